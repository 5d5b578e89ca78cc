"""The transformer that token generators share. Its twin is src/engine/generators/backbone.ts."""

import math
from collections.abc import Sequence
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from training.nn.conditions import AttributeEmbedding
from training.nn.transformer import Blocks, Extras, Modulation, cells_of, rotations_of
from training.nn.warm_start import load_shared

TIME_FEATURES = 16


def time_features(t: Tensor) -> Tensor:
    """(B,) in [0, 1] to (B, TIME_FEATURES): the first terms of a cosine series."""
    return torch.cos(math.pi * t[:, None] * torch.arange(TIME_FEATURES, device=t.device))


class TimeModulation(nn.Linear):
    """AdaLN from a time: a scale, a shift and a gate for each of so many branches. All start at zero."""

    def __init__(self, width: int, branches: int) -> None:
        super().__init__(TIME_FEATURES, 3 * branches * width)
        self.width = width
        nn.init.zeros_(self.weight)
        nn.init.zeros_(self.bias)

    def branches(self, t: Tensor) -> list[Modulation]:
        return [own.chunk(3, -1) for own in self(time_features(t))[:, None].split(3 * self.width, -1)]

    def blocks(self, t: Tensor) -> list[Extras]:
        return [Extras(own.chunk(6, -1)) for own in self(time_features(t))[:, None].split(6 * self.width, -1)]


def shape_of(config: dict[str, Any]) -> tuple[int, ...]:
    """Tokens lie on a square grid, or in a line."""
    return (config["grid"],) * 2 if "grid" in config else (config["length"],)


class Backbone(nn.Module):
    rotations: Tensor

    def __init__(self, config: dict[str, Any], conditions: list[dict[str, Any]], outputs: int) -> None:
        super().__init__()
        width = config["width"]
        cells = cells_of(*shape_of(config))
        cells = F.pad(cells, (0, 0, 0, config.get("buffer", 0)))  # Rows that hold no token, and do not turn.
        self.attributes = AttributeEmbedding(conditions, width)
        self.positions = nn.Parameter(0.5 * torch.randn(len(cells), width))
        self.blocks = Blocks.of(config, config["depth"])
        self.norm = nn.LayerNorm(width)
        self.head = nn.Linear(width, outputs)
        self.register_buffer("rotations", rotations_of(config, cells), persistent=False)
        nn.init.normal_(self.attributes.weight, std=0.2)
        nn.init.zeros_(self.head.weight)

    def transform(self, x: Tensor, labels: Tensor, rows: Tensor | None = None, extras: Sequence[Extras] = ()) -> Tensor:
        """Embedded tokens (B, T, C) to (B, T, outputs) or, for the N positions where `rows` is true, (N, outputs)."""
        x = self.blocks(x + self.positions + self.attributes(labels)[:, None], self.rotations, extras)
        return self.head(self.norm(x if rows is None else x[rows]))

    def inherit(self, parent: "Backbone", blocks: Sequence[int] | None = None) -> None:
        """Starts from every tensor of the parent that has the same name and shape here, with only the given blocks."""
        load_shared(self, parent)
        for block, source in zip(self.blocks, blocks or range(len(self.blocks)), strict=True):
            block.load_state_dict(parent.blocks[source].state_dict())
