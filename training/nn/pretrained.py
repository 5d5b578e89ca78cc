"""Published networks that training and evaluation lean on. Each loads by name from Hugging Face, and stays frozen."""

from functools import cache
from pathlib import Path
from typing import Any

import torch
import torch.nn.functional as F
from huggingface_hub import hf_hub_download
from safetensors import safe_open
from torch import Tensor

from training.common.model_folder import WEIGHTS_FILE, file_entry

DINOV2 = "facebook/dinov2-small"
RESNET = "timm/resnet18.a1_in1k"
IMAGENET_MEAN = torch.tensor([0.485, 0.456, 0.406])
IMAGENET_STD = torch.tensor([0.229, 0.224, 0.225])


@cache
def dinov2_model(device: torch.device) -> Any:
    from transformers import AutoModel, logging  # Slow to import, and most commands do without it.

    logging.disable_progress_bar()
    return AutoModel.from_pretrained(DINOV2).to(device).eval().requires_grad_(False)


def as_imagenet(pictures: Tensor) -> Tensor:
    """(B, H, W, 3) in [-1, 1] to (B, 3, H, W), normalised as these networks expect."""
    mean = IMAGENET_MEAN.to(pictures.device)
    std = IMAGENET_STD.to(pictures.device)
    return ((pictures / 2 + 0.5 - mean) / std).permute(0, 3, 1, 2)


def dinov2(pictures: Tensor, size: int) -> Any:
    resized = F.interpolate(as_imagenet(pictures), size, mode="bicubic")
    return dinov2_model(pictures.device)(resized, output_hidden_states=True)


@torch.no_grad()
def patch_tokens(pictures: Tensor, size: int) -> Tensor:
    """(B, size/14, size/14, 384): DINOv2's patch tokens, after its last norm without that norm's weights."""
    tokens = dinov2(pictures, size).hidden_states[-1][:, 1:]
    return F.layer_norm(tokens, tokens.shape[-1:], eps=1e-6).unflatten(1, (size // 14, -1))


@cache
def resnet_layer(conv: str, norm: str, device: torch.device) -> tuple[Tensor, Tensor]:
    """A convolution's weight and bias, with the batch norm after it folded in."""
    with safe_open(hf_hub_download(RESNET, WEIGHTS_FILE), "pt") as file:
        parts = (f"{conv}.weight", *(f"{norm}.{part}" for part in ("weight", "bias", "running_mean", "running_var")))
        weight, gain, bias, mean, variance = (file.get_tensor(name).to(device) for name in parts)
    gain = gain / (variance + 1e-5).sqrt()
    return weight * gain.view(-1, 1, 1, 1), bias - gain * mean


def resnet_maps(pictures: Tensor) -> list[Tensor]:
    """ResNet-18's features (B, C, h, w) after its stem, its first stage, and the first block of its second."""

    def layer(x: Tensor, conv: str, norm: str, stride: int = 1) -> Tensor:
        weight, bias = resnet_layer(conv, norm, x.device)
        return F.conv2d(x, weight, bias, stride, weight.shape[-1] // 2)

    def block(x: Tensor, name: str, stride: int = 1) -> Tensor:
        shortcut = x if stride == 1 else layer(x, f"{name}.downsample.0", f"{name}.downsample.1", stride)
        inner = layer(x, f"{name}.conv1", f"{name}.bn1", stride).relu()
        return (shortcut + layer(inner, f"{name}.conv2", f"{name}.bn2")).relu()

    stem = layer(as_imagenet(pictures), "conv1", "bn1", 2).relu()
    first = block(block(F.max_pool2d(stem, 3, 2, 1), "layer1.0"), "layer1.1")
    return [stem, first, block(first, "layer2.0", 2)]


def dinov2_source() -> tuple[dict[str, Any], dict[str, Any]]:
    """For a manifest: the published file that the engine downloads, and the sizes of the network in it."""
    weights = Path(hf_hub_download(DINOV2, WEIGHTS_FILE)).read_bytes()
    config = dinov2_model(torch.device("cpu")).config
    sizes = {
        "depth": config.num_hidden_layers,
        "heads": config.num_attention_heads,
        "hidden": config.mlp_ratio * config.hidden_size,
        "patch": config.patch_size,
        "positions": config.image_size // config.patch_size,
    }
    return {"repository": DINOV2, "files": [file_entry(WEIGHTS_FILE, weights)]}, sizes
