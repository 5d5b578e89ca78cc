"""Writes a case as a published repository is laid out, with one network in memory at a time."""

from pathlib import Path

import diffusers
import safetensors.torch
import torch

from training.published import seeded
from training.published.cases import Settings
from training.published.seeded import write_json
from training.published.stable_diffusion.cases import Case
from training.published.stable_diffusion.settings import Part

CONTEXT = 77
# The standard deviation of the latents which a seeded U-Net leaves, roughly.
LATENT_SPREAD = 10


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


def write_network(folder: Path, part: Part, case: Case) -> None:
    dtype = torch.float16 if case.half else torch.float32
    network = seeded.build_part(*part, dtype)
    if folder.name == "vae":
        seeded.expose(network, LATENT_SPREAD / network.config.scaling_factor * torch.randn(1, 4, 8, 8))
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
