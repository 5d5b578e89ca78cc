"""Writes a case as a published repository is laid out, with one network in memory at a time."""

import json
from pathlib import Path
from typing import Any

import diffusers
import safetensors.torch
import torch
from torch import nn

from training.published import seeded
from training.published.cases import Settings
from training.published.stable_diffusion.cases import Case
from training.published.stable_diffusion.settings import Part

CONTEXT = 77
# The standard deviation of a decoder's pixels, of which those in [-1, 1] are not clipped.
CONTRAST = 0.35
# That of the latents which a seeded U-Net leaves, roughly.
LATENT_SPREAD = 10


def write_json(path: Path, settings: Settings) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(settings, indent=2))


def write_tokenizer(folder: Path, size: int, padding: str) -> None:
    """As in SD 2, only special_tokens_map.json has the right padding token."""
    words, merges = seeded.vocabulary(size)
    marks = {"bos_token": seeded.START, "eos_token": seeded.END, "unk_token": seeded.END, "pad_token": seeded.END}
    settings = {"tokenizer_class": "CLIPTokenizer", "do_lower_case": True, "model_max_length": CONTEXT}
    write_json(folder / "vocab.json", words)
    write_json(folder / "tokenizer_config.json", settings | marks)
    write_json(folder / "special_tokens_map.json", marks | {"pad_token": padding})
    (folder / "merges.txt").write_text("\n".join(["#version: 0.2", *map(" ".join, merges), ""]), "utf-8")


def give_older_names(path: Path) -> None:
    """transformers 4 put `text_model.` before each of CLIP's names, and once saved its positions too."""
    tensors = safetensors.torch.load_file(path)
    tensors["embeddings.position_ids"] = torch.arange(CONTEXT)[None]
    renamed = {f"text_model.{name.removeprefix('text_model.')}": tensor.clone() for name, tensor in tensors.items()}
    safetensors.torch.save_file(renamed, path, {"format": "pt"})


def expose(autoencoder: Any) -> None:
    """Rescales the last layer. A seeded decoder's pictures are flat or clipped, and either would hide a mistake."""
    # A tiny autoencoder's last layer gives [0, 1], which `decode` then stretches.
    centre, reach = (0.5, 0.5) if isinstance(autoencoder, diffusers.AutoencoderTiny) else (0, 1)
    layer: Any = [module for module in autoencoder.decoder.modules() if isinstance(module, nn.Conv2d)][-1]
    latents = LATENT_SPREAD / autoencoder.config.scaling_factor * torch.randn(1, 4, 8, 8)
    spread, mean = torch.std_mean(centre + reach * autoencoder.decode(latents).sample, (0, 2, 3))  # [3]
    gain = CONTRAST * reach / spread
    layer.weight.data *= gain.view(3, 1, 1, 1)
    layer.bias.data = centre + gain * (layer.bias - mean)


def write_network(folder: Path, part: Part, case: Case) -> None:
    dtype = torch.float16 if case.half else torch.float32
    network = seeded.build_part(*part, dtype)
    if folder.name == "vae":
        expose(network)
    for weight in network.parameters():
        weight.data = weight.data.to(dtype)
    network.save_pretrained(folder, variant="fp16" if case.half else None)

    (path,) = folder.glob("*.safetensors")
    if case.older and folder.name == "vae":
        seeded.rename_attentions(path)
    if case.older and folder.name == "text_encoder":
        give_older_names(path)


def write_safety_checker(folder: Path) -> None:
    """Only something to leave alone: neither side reads it."""
    write_json(folder / "feature_extractor" / "preprocessor_config.json", {"size": 224})
    write_json(folder / "safety_checker" / "config.json", {"architectures": ["StableDiffusionSafetyChecker"]})
    safetensors.torch.save_file(
        {"concept_embeds": torch.ones(17, 768)}, folder / "safety_checker" / "model.safetensors"
    )


def write(case: Case, folder: Path) -> None:
    torch.manual_seed(0)
    index: Settings = {"_class_name": case.pipeline, "_diffusers_version": diffusers.__version__}
    for name, part in case.parts.items():
        kind, settings = part
        index[name] = ["transformers" if kind.startswith("CLIP") else "diffusers", kind]
        if name == "scheduler":
            # Not by `save_pretrained`, which would add this class's defaults, for another scheduler to inherit.
            write_json(folder / name / "scheduler_config.json", {"_class_name": kind} | settings)
        else:
            write_network(folder / name, part, case)

    for suffix, padding in zip(("", "_2"), case.padding, strict=False):
        _, encoder = case.parts[f"text_encoder{suffix}"]
        write_tokenizer(folder / f"tokenizer{suffix}", encoder.get("vocab_size", 49408), padding)
        index[f"tokenizer{suffix}"] = ["transformers", "CLIPTokenizer"]

    if case.safety_checker:
        write_safety_checker(folder)
        index["safety_checker"] = ["stable_diffusion", "StableDiffusionSafetyChecker"]
        index["feature_extractor"] = ["transformers", "CLIPFeatureExtractor"]
    elif "text_encoder_2" in case.parts:
        index["force_zeros_for_empty_prompt"] = case.zero_negative
    else:
        index |= {"safety_checker": [None, None], "feature_extractor": [None, None], "requires_safety_checker": False}
    write_json(folder / "model_index.json", index)
    (folder / "README.md").write_text(seeded.CARD)
