"""Builds a case from the libraries' own classes, and saves it by their own `save_pretrained`."""

import json
from itertools import pairwise
from pathlib import Path
from typing import Any

import diffusers
import safetensors.torch
import torch
import transformers
from tokenizers.pre_tokenizers import ByteLevel
from torch import Tensor, nn

from training.published.cases import Case, Settings

START = "<|startoftext|>"
END = "<|endoftext|>"
WORDS = "the", "red", "fox", "snow", "other", "in"
WEIGHTS = "diffusion_pytorch_model.safetensors"
CARD = "---\nlicense: cc0-1.0\n---\n\nRandom weights, for tests.\n"
# The standard deviation of a decoder's pixels, of which those in [-1, 1] are not clipped.
CONTRAST = 0.35
OLDER_NAMES = {"to_q": "query", "to_k": "key", "to_v": "value", "to_out.0": "proj_attn"}


def vocabulary(size: int) -> tuple[dict[str, int], list[Any]]:
    """Laid out as CLIP's is: bytes, bytes that end a word, merges, and the two marks at the very end."""
    letters = sorted(ByteLevel.alphabet())
    spelled = ([*word[:-1], f"{word[-1]}</w>"] for word in WORDS)
    steps = (pairwise("".join(parts[: i + 1]) for i in range(len(parts))) for parts in spelled)
    merges = list(dict.fromkeys((short, long.removeprefix(short)) for word in steps for short, long in word))
    tokens = [*letters, *(f"{letter}</w>" for letter in letters), *map("".join, merges)]
    tokens += [f"unused{i}" for i in range(size - len(tokens) - 2)]
    return {token: i for i, token in enumerate([*tokens, START, END])}, merges


def randomise(network: nn.Module, dtype: torch.dtype) -> None:
    """Every weight, since many start as zeros or ones, which would hide a mistake. Each fits `dtype` exactly."""
    for name, weight in network.named_parameters():
        spread = weight[0].numel() ** -0.5 if weight.squeeze().ndim > 1 else 0.2
        gain = weight.ndim == 1 and name.endswith("weight")
        weight.data = (gain + spread * torch.randn_like(weight)).to(dtype).float()


def build_part(name: str, settings: Settings, dtype: torch.dtype) -> Any:
    if name.startswith("CLIP"):
        last = settings.get("vocab_size", 49408) - 1
        config = transformers.CLIPTextConfig(**{"bos_token_id": last - 1, "eos_token_id": last, **settings})
        part = getattr(transformers, name)(config)
    else:
        part = getattr(diffusers, name)(**settings)
    if isinstance(part, nn.Module):
        randomise(part.eval().requires_grad_(False), dtype)
    return part


def expose(autoencoder: Any, latents: Tensor) -> None:
    """Rescales the last layer. A seeded decoder's pictures are flat or clipped, and either would hide a mistake."""
    # A tiny autoencoder's last layer gives [0, 1], which `decode` then stretches.
    centre, reach = (0.5, 0.5) if isinstance(autoencoder, diffusers.AutoencoderTiny) else (0, 1)
    layer: Any = [module for module in autoencoder.decoder.modules() if isinstance(module, nn.Conv2d)][-1]
    spread, mean = torch.std_mean(centre + reach * autoencoder.decode(latents).sample, (0, 2, 3))  # [3]
    gain = CONTRAST * reach / spread
    layer.weight.data *= gain.view(3, 1, 1, 1)
    layer.bias.data = centre + gain * (layer.bias - mean)


def build(case: Case) -> Any:
    """A pipeline, or a lone autoencoder."""
    torch.manual_seed(0)
    parts = {folder: build_part(*part, case.dtype) for folder, part in case.parts.items()}
    if "" in parts:
        return parts[""]
    if "unet" in parts:
        implicit = isinstance(parts["scheduler"], diffusers.DDIMScheduler)
        return (diffusers.DDIMPipeline if implicit else diffusers.DDPMPipeline)(**parts)
    if "vae" in parts:
        return diffusers.DiTPipeline(**parts)
    config = parts["text_encoder"].config
    words, merges = vocabulary(config.vocab_size)
    settings = {"pad_token": "!" if case.older else END, "model_max_length": config.max_position_embeddings}
    return diffusers.AmusedPipeline(**parts, tokenizer=transformers.CLIPTokenizer(words, merges, **settings))


def write_json(path: Path, settings: Settings) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(settings, indent=2))


def edit_json(path: Path, **changes: Any) -> None:
    write_json(path, json.loads(path.read_text()) | changes)


def rename_attentions(path: Path) -> None:
    tensors = safetensors.torch.load_file(path)
    for new, old in OLDER_NAMES.items():
        tensors = {name.replace(new, old): tensor.clone() for name, tensor in tensors.items()}
    safetensors.torch.save_file(tensors, path)


def flatten(folder: Path) -> None:
    """The first pipelines kept all their components' files side by side."""
    for subfolder in folder / "unet", folder / "scheduler":
        for path in list(subfolder.iterdir()):
            path.rename(folder / path.name)
        subfolder.rmdir()


def make_older(folder: Path) -> None:
    if (folder / "unet").exists():
        flatten(folder)
        rename_attentions(folder / WEIGHTS)
        return
    if (words := folder / "tokenizer" / "tokenizer.json").exists():
        model = json.loads(words.read_text("utf-8"))["model"]
        words.with_name("vocab.json").write_text(json.dumps(model["vocab"]))
        words.with_name("merges.txt").write_text("\n".join(["#version: 0.2", *map(" ".join, model["merges"])]), "utf-8")
        words.with_name("special_tokens_map.json").write_text(json.dumps({"bos_token": {"content": START}}))
        words.unlink()
        return
    edit_json(folder / "model_index.json", transformer=["diffusers", "Transformer2DModel"])
    edit_json(folder / "transformer" / "config.json", _class_name="Transformer2DModel", cross_attention_dim=None)
    rename_attentions(folder / "vae" / WEIGHTS)


def networks_of(model: Any) -> list[nn.Module]:
    return (
        [model] if isinstance(model, nn.Module) else [p for p in model.components.values() if isinstance(p, nn.Module)]
    )


def save(model: Any, case: Case, folder: Path) -> None:
    weights = [weight for network in networks_of(model) for weight in network.parameters()]
    for weight in weights:
        weight.data = weight.data.to(case.dtype)
    model.save_pretrained(folder, variant=case.variant, max_shard_size=case.shard_bytes)
    for weight in weights:
        weight.data = weight.data.float()
    (folder / "README.md").write_text(CARD)
    if "vae" in case.parts:  # The pipeline reads these, and does not write them.
        edit_json(folder / "model_index.json", id2label={i: f"kind {i % 999}, sort {i}" for i in range(1000)})
    if case.older:
        make_older(folder)


def quantise(model: Any, wanted: str) -> None:
    """Rounds the weights as the engine does while it loads them."""
    for network in networks_of(model):
        for name, layer in network.named_modules():
            exact = name.endswith(("quantize.embedding", "position_embedding", "depthwise"))
            if isinstance(layer, nn.Linear | nn.Conv2d | nn.Embedding) and not exact:
                blocks = wanted == "int4" and isinstance(layer, nn.Linear) and layer.in_features % 32 == 0
                runs = layer.weight.double().view(-1, 32) if blocks else layer.weight.double().flatten(1)
                scale = (runs.abs().amax(1, keepdim=True) / (7 if blocks else 127)).float()
                layer.weight.data = ((runs / scale + 0.5).floor() * scale).float().view_as(layer.weight)
