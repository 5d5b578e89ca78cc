"""The transformer block that token generators share. Its twin is src/engine/nn/transformer.ts."""

from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from training.merging import Merging, merge, unmerge


@dataclass
class KeyValues:
    """One block's keys and values, kept from pass to pass."""

    stale: bool = False
    held: tuple[Tensor, Tensor] | None = None


@dataclass(frozen=True)
class Extras:
    """What one pass asks of one block, beyond the plain computation."""

    # (B, 2, 2, C): a scale and a shift after the attention's norm, then after the MLP's.
    modulation: Tensor | None = None
    merging: Merging | None = None
    cache: KeyValues | None = None


def rope_2d(grid: int, head_width: int, base: float) -> Tensor:
    """(grid², head_width / 2, 2): (cos, sin). Half of a head's pairs turn with the row, half with the column."""
    frequencies = base ** -(torch.arange(head_width // 4) / (head_width // 4))
    coordinates = torch.cartesian_prod(torch.arange(grid), torch.arange(grid))  # (T, 2)
    angles = (coordinates[..., None] * frequencies).flatten(1)
    return torch.stack([angles.cos(), angles.sin()], -1)


def rotate(x: Tensor, rotations: Tensor) -> Tensor:
    """x is (B, T, heads, head_width). Neighbouring channels form the pairs."""
    pairs = torch.view_as_complex(x.float().unflatten(-1, (-1, 2)))
    return torch.view_as_real(pairs * torch.view_as_complex(rotations).unsqueeze(-2)).flatten(-2).type_as(x)


def modulate(x: Tensor, modulation: Tensor | None, index: int) -> Tensor:
    if modulation is None:
        return x
    scale, shift = modulation[:, index, :, None].unbind(1)
    return torch.addcmul(shift, x, 1 + scale)


class SelfAttention(nn.Module):
    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.norm = nn.LayerNorm(width)
        self.qkv = nn.Linear(width, 3 * width)
        self.out = nn.Linear(width, width)
        nn.init.zeros_(self.out.weight)

    def attend(self, x: Tensor, rotations: Tensor, cache: KeyValues | None) -> Tensor:
        q, k, v = self.qkv(x).unflatten(-1, (3, self.heads, -1)).unbind(2)  # (B, T, heads, d) each
        q, k, v = (t.transpose(1, 2) for t in (rotate(q, rotations), rotate(k, rotations), v))
        if cache:
            k, v = cache.held = cache.held if cache.stale and cache.held else (k, v)
        return self.out(F.scaled_dot_product_attention(q, k, v).transpose(1, 2).flatten(2))

    def forward(self, x: Tensor, rotations: Tensor, extras: Extras) -> Tensor:
        normed = modulate(self.norm(x), extras.modulation, 0)
        if not extras.merging:
            return x + self.attend(normed, rotations, extras.cache)
        slots = extras.merging.slots(x)  # (B, T)
        averaged = merge(rotations.expand(len(x), -1, -1, -1), slots)  # No longer rotations, and left so.
        return x + unmerge(self.attend(merge(normed, slots), averaged, None), slots)


class FeedForward(nn.Module):
    def __init__(self, width: int, hidden: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.up = nn.Linear(width, hidden)
        self.down = nn.Linear(hidden, width)
        nn.init.zeros_(self.down.weight)

    def forward(self, x: Tensor, extras: Extras) -> Tensor:
        return x + self.down(F.silu(self.up(modulate(self.norm(x), extras.modulation, 1))))


class Block(nn.Module):
    def __init__(self, width: int, heads: int, hidden: int) -> None:
        super().__init__()
        self.attention = SelfAttention(width, heads)
        self.mlp = FeedForward(width, hidden)

    def forward(self, x: Tensor, rotations: Tensor, extras: Extras) -> Tensor:
        return self.mlp(self.attention(x, rotations, extras), extras)
