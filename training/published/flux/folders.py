"""Writes a case as black-forest-labs/FLUX.2-klein-4B is laid out."""

import json
from pathlib import Path
from typing import Any

import diffusers
import torch
import transformers

from training.published import seeded
from training.published.flux import ggufs, loras, texts
from training.published.flux.cases import Case
from training.published.seeded import write_json

INDEX = {
    "_class_name": "Flux2KleinPipeline",
    "scheduler": ["diffusers", "FlowMatchEulerDiscreteScheduler"],
    "text_encoder": ["transformers", "Qwen3ForCausalLM"],
    "tokenizer": ["transformers", "Qwen2TokenizerFast"],
    "transformer": ["diffusers", "Flux2Transformer2DModel"],
    "vae": ["diffusers", "AutoencoderKLFlux2"],
}


def repository_of(folder: Path, component: str) -> Path:
    return folder.with_name(f"{folder.name}-{component}")


def seeded_vae(case: Case) -> Any:
    """With statistics, and a last layer that makes its pictures neither flat nor clipped."""
    vae = seeded.build_part("AutoencoderKLFlux2", case.vae, case.dtype)
    vae.bn.running_mean.normal_(0, 0.3)
    vae.bn.running_var.uniform_(0.5, 3)
    seeded.expose(vae, 2 * torch.randn(1, vae.config.latent_channels, 8, 8))
    return vae


def save(network: Any, case: Case, folder: Path) -> None:
    torch.nn.Module.to(network, case.dtype).save_pretrained(folder, max_shard_size=case.shard_bytes)


def write_encoder(case: Case, folder: Path, tokens: list[str]) -> None:
    config = transformers.Qwen3Config(**case.text_encoder, architectures=["Qwen3ForCausalLM"])
    if mixture := case.ggufs.get("text_encoder"):
        config.save_pretrained(folder / "text_encoder")
        ggufs.write_encoder(repository_of(folder, "text_encoder"), config, mixture, tokens)
        return
    encoder = transformers.Qwen3ForCausalLM(config)
    seeded.randomise(encoder, case.dtype)
    save(encoder, case, folder / "text_encoder")


def write_transformer(case: Case, folder: Path) -> None:
    with torch.device("meta"):
        hollow: Any = diffusers.Flux2Transformer2DModel(**case.transformer)
    if mixture := case.ggufs.get("transformer"):
        hollow.save_config(folder / "transformer")
        ggufs.write(repository_of(folder, "transformer"), "flux", ggufs.original_shapes(hollow.config), mixture, [])
    else:
        save(seeded.build_part("Flux2Transformer2DModel", case.transformer, case.dtype), case, folder / "transformer")
    if any("loras" in options for options in case.runs.values()):
        loras.write(folder / "loras", hollow.config)


def write(case: Case, folder: Path) -> None:
    torch.manual_seed(0)
    write_json(folder / "model_index.json", INDEX | ({"is_distilled": True} if case.distilled else {}))
    (folder / "README.md").write_text(seeded.CARD)
    seeded.build_part("FlowMatchEulerDiscreteScheduler", case.scheduler, case.dtype).save_pretrained(
        folder / "scheduler"
    )
    tokenizer = texts.tokenizer_of(case.text_encoder["vocab_size"] - 20)
    tokenizer.save_pretrained(folder / "tokenizer")
    (folder / "ids.json").write_text(json.dumps(texts.expected_ids(folder / "tokenizer")))
    write_encoder(case, folder, sorted(tokenizer.get_vocab()))
    write_transformer(case, folder)
    save(seeded_vae(case), case, folder / "vae")
