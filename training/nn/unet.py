"""The pixel denoiser that SSDD and ε-VAE share. Its twin is src/engine/nn/unet.ts.

Its way up is l-DeTok's decoder, under the same names, so it starts as that decoder.
"""

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from training.nn.backbone import TIME_FEATURES, time_features
from training.nn.convnet import Conv, Decoder, ResBlock, depth_to_space
from training.nn.transformer import Blocks, Extras, cells_of


def zeroed(layer: nn.Linear | nn.Conv2d) -> nn.Module:
    for parameter in layer.parameters():
        nn.init.zeros_(parameter)
    return layer


def window_bias(table: Tensor, rows: int, columns: int) -> Tensor:
    """(heads, T, T), from a table (heads, 2r + 1, 2r + 1) by a key's offset from its query. Further keys are hidden."""
    radius = table.shape[1] // 2
    cells = cells_of(rows, columns).to(table.device)
    down, right = (cells[None] - cells[:, None]).clamp(-radius - 1, radius + 1).add(radius + 1).unbind(-1)
    return F.pad(table, (1, 1, 1, 1), value=-torch.inf)[:, down, right]


class Level(nn.Module):
    """Residual blocks whose norms are modulated by the time and, position by position, by the latents."""

    def __init__(self, width: int, depth: int, latent: int, zoom: int) -> None:
        super().__init__()
        self.width = width
        self.zoom = zoom
        self.blocks = nn.ModuleList(ResBlock(width) for _ in range(depth))
        self.spatial = zeroed(nn.Linear(latent, zoom**2 * 2 * depth * width))
        self.time = zeroed(nn.Linear(TIME_FEATURES, 2 * depth * width))

    def forward(self, x: Tensor, time: Tensor, z: Tensor) -> Tensor:
        modulation = depth_to_space(self.spatial(z), self.zoom) + self.time(time)[:, None, None]
        for block, own in zip(self.blocks, modulation.split(2 * self.width, -1), strict=True):
            x = block(x, own.chunk(2, -1))
        return x


class UNet(nn.Module):
    """Predicts the clean picture, from which the velocity follows."""

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__()
        latent = config["latent"]
        width, depth = config["trunk"]
        fine, fine_depth = config["fine"]
        side = 2 * config["window"] + 1
        attention = config["attention"]
        self.pixels = Conv(3, fine, 4, stride=4)
        self.enlarge = nn.Linear(latent, 4 * fine)
        self.descent = Level(fine, 1, latent, zoom=2)
        self.down = zeroed(Conv(fine, width, 2, stride=2))
        self.stem = Conv(latent, width, 3)
        self.middle = Level(width, depth, latent, zoom=1)
        self.blocks = Blocks.of({"width": width, **attention}, attention["depth"])
        self.offsets = nn.Parameter(torch.zeros(attention["depth"], attention["heads"], side, side))
        self.up = nn.Linear(width, 4 * fine)
        self.skip = zeroed(nn.Linear(fine, fine))
        self.ascent = Level(fine, fine_depth, latent, zoom=2)
        self.out = Conv(fine, 4 * 4 * 3, 3)

    def forward(self, noisy: Tensor, t: Tensor, z: Tensor) -> tuple[Tensor, Tensor]:
        """The picture (B, H, W, 3), and the transformer's features (B, H/8, W/8, C)."""
        time = time_features(t)
        skipped = self.descent(self.pixels(noisy) + depth_to_space(self.enlarge(z), 2), time, z)  # (B, H/4, W/4, fine)
        x = self.middle(self.down(skipped) + self.stem(z), time, z)  # (B, H/8, W/8, C)
        windows = [Extras(bias=window_bias(table, *z.shape[1:3])) for table in self.offsets]
        features = self.blocks(x.flatten(1, 2), None, windows).view(x.shape)
        x = self.ascent(depth_to_space(self.up(features), 2) + self.skip(skipped), time, z)
        return depth_to_space(self.out(x), 4), features

    @torch.no_grad()
    def inherit(self, decoder: Decoder, mean: Tensor, std: Tensor) -> None:
        """`decoder` reads latents that have these statistics, and this network reads standardised ones."""
        pairs = {"stem": "stem", "middle.blocks": "trunk", "up": "heads.1.stages.0.up", "out": "heads.1.out"}
        for own, theirs in (pairs | {"ascent.blocks": "heads.1.stages.0.blocks"}).items():
            self.get_submodule(own).load_state_dict(decoder.get_submodule(theirs).state_dict())
        self.stem.get_parameter("bias").add_(self.stem.weight.sum((2, 3)) @ mean)
        self.stem.weight.mul_(std[:, None, None])
