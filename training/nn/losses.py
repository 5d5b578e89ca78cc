"""Reconstruction losses that tokenizers and decoders share."""

import torch
import torch.nn.functional as F
from torch import Tensor

from training.nn.pretrained import resnet_maps


def reconstruction_loss(output: Tensor, target: Tensor) -> Tensor:
    """Pixel error, plus edge error relative to the local brightness.

    Pixel losses alone drop dark lines on dark skin first. Dividing edges by the brightness around them, as the
    eye does, makes those lines count as much as the same lines on light skin.
    """
    error = output.float() - target  # (B, H, W, 3)
    pixels = (error.square().mean((1, 2, 3)) + 1e-8).sqrt().mean() + 0.3 * error.abs().mean()
    brightness = F.avg_pool2d(target.mean(-1)[:, None], 5, 1, 2, count_include_pad=False)[:, 0] / 2 + 0.5
    weight = 0.5 / (0.15 + brightness)  # (B, H, W)
    grey = error.mean(-1)  # (B, H, W)
    edges = (grey.diff(dim=1).abs() * weight[:, 1:]).mean() + (grey.diff(dim=2).abs() * weight[:, :, 1:]).mean()
    return pixels + 0.4 * edges


def drawing_loss(output: Tensor, target: Tensor) -> Tensor:
    """`reconstruction_loss`, with more absolute error in each colour and its edges: fewer fringes and less mottling."""
    error = output.float() - target  # (B, H, W, 3)
    edges = error.diff(dim=1).abs().mean() + error.diff(dim=2).abs().mean()
    return reconstruction_loss(output, target) + error.abs().mean() + 0.5 * edges


def perceptual_distance(output: Tensor, target: Tensor) -> Tensor:
    """(B,): LPIPS's formula on ResNet-18's early features, with every channel weighted alike."""
    pairs = zip(resnet_maps(output.float()), resnet_maps(target), strict=True)
    return torch.stack([2 - 2 * F.cosine_similarity(a, b, eps=1e-3).mean((1, 2)) for a, b in pairs]).mean(0)
