"""The convolutional autoencoder that tokenizers share. Feature maps are (B, H, W, C), as in the engine.

Norms act on one pixel's channels, so the networks work at any size and tile exactly.
"""

import torch.nn.functional as F
from torch import Tensor, nn

from training.nn import winograd
from training.nn.palette import Palette
from training.nn.transformer import Modulation, modulate


class Conv(nn.Conv2d):
    def __init__(self, inputs: int, outputs: int, kernel: int, stride: int = 1) -> None:
        super().__init__(inputs, outputs, kernel, stride, padding=(kernel - stride) // 2)

    def forward(self, x: Tensor) -> Tensor:
        if self.kernel_size == (3, 3) and self.bias is not None and winograd.pays_off(x, self.weight):
            return winograd.conv3x3(x, self.weight, self.bias)
        return super().forward(x.permute(0, 3, 1, 2)).permute(0, 2, 3, 1)


def depth_to_space(x: Tensor, factor: int) -> Tensor:
    """(B, H, W, f·f·C) -> (B, H·f, W·f, C), with channels ordered (row, column, C)."""
    batch, height, width, _ = x.shape
    return (
        x.reshape(batch, height, width, factor, -1).transpose(2, 3).reshape(batch, height * factor, width * factor, -1)
    )


def space_to_depth(x: Tensor, factor: int) -> Tensor:
    """The inverse of `depth_to_space`."""
    return x.unflatten(2, (-1, factor)).unflatten(1, (-1, factor)).transpose(2, 3).flatten(3)


class ResBlock(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.conv = Conv(width, width, 3)
        self.proj = nn.Linear(width, width)
        nn.init.zeros_(self.proj.weight)

    def forward(self, x: Tensor, modulation: Modulation = ()) -> Tensor:
        return x + self.proj(F.silu(self.conv(modulate(self.norm(x), modulation))))


def res_blocks(width: int, depth: int) -> nn.Sequential:
    return nn.Sequential(*(ResBlock(width) for _ in range(depth)))


class Encoder(nn.Module):
    """Pictures to latents at an eighth of their size. Stages are (width, depth), at 1/4 and then 1/8."""

    def __init__(self, stages: list[list[int]], latent: int) -> None:
        super().__init__()
        (fine, fine_depth), (coarse, coarse_depth) = stages
        self.stem = Conv(3, fine, 4, stride=4)
        self.fine = res_blocks(fine, fine_depth)
        self.down = Conv(fine, coarse, 2, stride=2)
        self.coarse = res_blocks(coarse, coarse_depth)
        self.norm = nn.LayerNorm(coarse)
        self.out = nn.Linear(coarse, latent)

    def features(self, pictures: Tensor) -> Tensor:
        x = self.fine(self.stem(pictures))  # (B, H/4, W/4, fine)
        return self.norm(self.coarse(self.down(x)))  # (B, H/8, W/8, coarse)

    def forward(self, pictures: Tensor) -> Tensor:
        return self.out(self.features(pictures))  # (B, H/8, W/8, latent)


class UpStage(nn.Module):
    def __init__(self, inputs: int, width: int, depth: int) -> None:
        super().__init__()
        self.up = nn.Linear(inputs, 4 * width)
        self.blocks = res_blocks(width, depth)

    def forward(self, x: Tensor) -> Tensor:
        return self.blocks(depth_to_space(self.up(x), 2))


class PixelHead(nn.Module):
    """Doubles the trunk's features once per stage, then paints 4×4 pixels from each position."""

    def __init__(self, inputs: int, stages: list[list[int]]) -> None:
        super().__init__()
        widths = [inputs, *(width for width, _ in stages)]
        self.stages = nn.Sequential(*(UpStage(widths[i], *stage) for i, stage in enumerate(stages)))
        self.out = Conv(widths[-1], 4 * 4 * 3, 3)

    def forward(self, x: Tensor) -> Tensor:
        return depth_to_space(self.out(self.stages(x)), 4)


class Decoder(nn.Module):
    """Latents to pictures: one trunk on the token grid, and a head for each output scale.

    With a `palette`, which is a number of colours, every head's picture then passes through the same `Palette`.
    """

    def __init__(self, latent: int, trunk: list[int], heads: dict[str, list[list[int]]], palette: int = 0) -> None:
        super().__init__()
        width, depth = trunk
        self.stem = Conv(latent, width, 3)
        self.trunk = res_blocks(width, depth)
        self.heads = nn.ModuleDict({scale: PixelHead(width, stages) for scale, stages in heads.items()})
        self.palette = Palette(palette) if palette else None

    def features(self, latents: Tensor) -> Tensor:
        return self.trunk(self.stem(latents))  # (B, h, w, width)

    def forward(self, latents: Tensor, scale: int = 1) -> Tensor:
        pictures = self.heads[str(scale)](self.features(latents))  # (B, 8·scale·h, 8·scale·w, 3)
        return self.palette(pictures) if self.palette else pictures
