"""The networks of D-AR's tokenizer. Their twin is src/engine/tokenizers/d-ar.ts."""

from collections.abc import Iterator
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from training.methods.base.tokenizer import Quantiser
from training.nn.backbone import TIME_FEATURES, time_features
from training.nn.codebook import Codebook
from training.nn.convnet import Conv, PixelHead
from training.nn.transformer import Blocks, Extras, SelfAttention, cells_of, rotations_of, visible
from training.streams import Dice

PATCH = 8
SHIFT = 2
# The flow runs from noise to pictures scaled by this.
SIGNAL = 0.6


def warp(a: Tensor) -> Tensor:
    """Progress to time. Steps crowd near the noise."""
    return a / (a + SHIFT * (1 - a))


class Patches(nn.Module):
    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__()
        self.project = Conv(3, config["width"], PATCH, stride=PATCH)
        self.positions = nn.Parameter(0.5 * torch.randn(config["grid"] ** 2, config["width"]))

    def forward(self, pictures: Tensor) -> Tensor:
        return self.project(pictures).flatten(1, 2) + self.positions  # (B, P, C)


class Encoder(nn.Module):
    """Patches see patches. Each query sees them too, and the queries up to itself."""

    rotations: Tensor
    visible: Tensor

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__()
        length = config["length"]
        width = config["width"]
        cells = cells_of(config["grid"], config["grid"])
        self.patches = Patches(config)
        self.queries = nn.Parameter(0.2 * torch.randn(length, width))
        self.blocks = Blocks.of(config, config["encoderDepth"])
        self.norm = nn.LayerNorm(width)
        self.out = nn.Linear(width, config["latent"])
        ranks = F.pad(2 + 2 * torch.arange(length), (len(cells), 0))
        self.register_buffer("rotations", rotations_of(config, F.pad(cells, (0, 0, 0, length))), persistent=False)
        self.register_buffer("visible", visible(ranks), persistent=False)
        for attention in (own for own in self.modules() if isinstance(own, SelfAttention)):
            attention.out.reset_parameters()  # The queries' only way to the picture cannot start at zero.

    def forward(self, pictures: Tensor) -> Tensor:
        x = torch.cat([self.patches(pictures), self.queries.expand(len(pictures), -1, -1)], 1)  # (B, P + N, C)
        x = self.blocks(x, self.rotations, [Extras(visible=self.visible)] * len(self.blocks))
        return F.normalize(self.out(self.norm(x[:, -len(self.queries) :])).float(), dim=-1)  # (B, N, d)


class Reader(nn.Module):
    """The causal transformer from code vectors to what the decoder attends to."""

    rotations: Tensor

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__()
        self.project = nn.Linear(config["latent"], config["width"])
        self.positions = nn.Parameter(0.2 * torch.randn(config["length"], config["width"]))
        self.blocks = Blocks.of(config, config["causalDepth"])
        self.norm = nn.LayerNorm(config["width"])
        self.register_buffer("rotations", rotations_of(config, cells_of(config["length"])), persistent=False)

    def forward(self, codes: Tensor) -> Tensor:
        cells = torch.arange(codes.shape[1], device=codes.device)
        causal = [Extras(visible=visible(2 * cells))] * len(self.blocks)
        x = self.blocks(self.project(codes) + self.positions[cells], self.rotations[cells], causal)
        return self.norm(x)  # (B, N, C)


class Conditioner(nn.Module):
    """Patches attend to the group. With the time, that gives each its own scales, shifts and gates."""

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__()
        width = config["width"]
        self.heads = config["crossHeads"]
        inner = self.heads * width // config["heads"]
        self.norm = nn.LayerNorm(width)
        self.q = nn.Linear(width, inner)
        self.kv = nn.Linear(width, 2 * inner)
        self.time = nn.Linear(TIME_FEATURES, inner)
        self.modulation = nn.Linear(inner, 6 * width)

    def forward(self, x: Tensor, group: Tensor, time: Tensor) -> Extras:
        parts = self.q(self.norm(x)), *self.kv(group).chunk(2, -1)
        q, k, v = (part.unflatten(-1, (self.heads, -1)).transpose(1, 2) for part in parts)
        read = F.scaled_dot_product_attention(q, k, v).transpose(1, 2).flatten(2)  # (B, P, inner)
        return Extras(self.modulation(read + self.time(time)[:, None]).chunk(6, -1))


class Denoiser(nn.Module):
    """Predicts the picture, from which the velocity follows: a patch has more values than the network has channels."""

    rotations: Tensor

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__()
        self.grid = grid = config["grid"]
        self.patches = Patches(config)
        self.blocks = Blocks.of(config, config["decoderDepth"])
        self.conditioners = nn.ModuleList(Conditioner(config) for _ in self.blocks)
        self.norm = nn.LayerNorm(config["width"])
        self.head = PixelHead(config["width"], config["pixelHead"])
        self.register_buffer("rotations", rotations_of(config, cells_of(grid, grid)), persistent=False)

    def forward(self, noisy: Tensor, t: Tensor, group: Tensor) -> tuple[Tensor, Tensor]:
        """The picture (B, H, W, 3), and the features halfway (B, P, C)."""
        states = [self.patches(noisy)]
        time = time_features(t)
        for block, conditioner in zip(self.blocks, self.conditioners, strict=True):
            states.append(block(states[-1], self.rotations, conditioner(states[-1], group, time)))
        return self.head(self.norm(states[-1]).unflatten(1, (self.grid, self.grid))), states[len(states) // 2]


class DarTokenizer(Quantiser):
    fixed_size = True

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__()
        self.config = config
        self.scales = [1]
        self.encoder = Encoder(config)
        self.codebook = Codebook(config["codes"], config["latent"], config["rank"])
        self.reader = Reader(config)
        self.denoiser = Denoiser(config)

    def encode(self, pictures: Tensor) -> Tensor:
        return self.codebook.nearest(self.encoder(pictures))  # (B, N)

    def arrange(self, tokens: Tensor) -> Tensor:
        return tokens

    def noise(self, tokens: Tensor) -> Tensor:
        """The same for every picture, so that a picture is a function of its tokens."""
        size = PATCH * self.config["grid"]
        noise = Dice(0, 0).normal(torch.ones(1, size * size, device=tokens.device), 3)
        return noise.view(1, size, size, 3).expand(len(tokens), -1, -1, -1)

    def sketch(self, first: Tensor) -> Tensor:
        """The first step's preview, from only the first tokens (B, n) of its group."""
        return self.denoiser(self.noise(first), first.new_zeros(len(first)), self.reader(self.codebook()[first]))[0]

    def flow(self, tokens: Tensor, momentum: float = 0.5) -> Iterator[Tensor]:
        """A preview per group, and then the picture. The solver is Adams-Bashforth's, or Euler's without momentum."""
        steps = self.config["groups"]
        x = self.noise(tokens)
        before = None
        times = warp(torch.arange(steps + 1, device=tokens.device) / steps)
        groups = self.reader(self.codebook()[tokens]).chunk(steps, 1)
        for group, t, later in zip(groups, times, times[1:], strict=False):
            yield (preview := self.denoiser(x, t.expand(len(x)), group)[0])
            v = (SIGNAL * preview - x) / (1 - t)
            x = x + (later - t) * (v if before is None else v + momentum * (v - before))
            before = v
        yield x / SIGNAL

    def stages(self, tokens: Tensor) -> list[Tensor]:
        """Sketches from 1, 2 and 4 tokens, each group's preview, and then the picture."""
        return [*(self.sketch(tokens[:, :known]) for known in (1, 2, 4)), *self.flow(tokens)]

    def decode(self, tokens: Tensor, scale: int = 1) -> Tensor:
        *_, picture = self.flow(tokens)
        return picture
