"""The transformer block that token generators share. Its twin is src/engine/nn/transformer.ts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from training.nn.token_merging import Merging, merge, unmerge

# A scale, a shift and perhaps a gate, each (B, 1 or T, C).
Modulation = Sequence[Tensor]


@dataclass
class KVCache:
    """One block's keys and values, (B, heads, rows, d) each, kept from pass to pass."""

    past: tuple[Tensor, Tensor] | None = None

    def extend(self, k: Tensor, v: Tensor, keep: int) -> tuple[Tensor, Tensor]:
        """Those held, and then the given ones, of which the first `keep` are held from now on."""
        if self.past:
            keep += self.past[0].shape[2]
            k, v = torch.cat([self.past[0], k], 2), torch.cat([self.past[1], v], 2)
        self.past = k[:, :, :keep], v[:, :, :keep]
        return k, v

    def refresh(self, k: Tensor, v: Tensor, fresh: Tensor) -> tuple[Tensor, Tensor]:
        """The given rows where `fresh` (B, T) is 1, and those held where it is 0. All are held from now on."""
        if self.past:
            k, v = (old.lerp(new, fresh[:, None, :, None]) for old, new in zip(self.past, (k, v), strict=True))
        self.past = k, v
        return k, v


@dataclass(frozen=True)
class Extras:
    """What one pass asks of one block, beyond the plain computation."""

    # The attention's, and then the MLP's.
    modulation: Modulation = ()
    merging: Merging | None = None
    # (T, T) or (B, T, T): which of the pass's rows each one sees. All see the cache.
    visible: Tensor | None = None
    # Where keys stand elsewhere than their rows' queries.
    key_rotations: Tensor | None = None
    cache: KVCache | None = None
    # How many of the pass's first rows join the cache.
    keep: int = 0
    # If so, the pass adds no keys of its own, and reads those of the cache alone.
    stale: bool = False
    # (B, T): the rows whose keys and values replace the cache's. The engine computes these rows alone.
    fresh: Tensor | None = None
    # (heads, T, T), added to the attention's logits.
    bias: Tensor | None = None
    # Is shown the attention's probabilities, (B, heads, T, T).
    watch: Callable[[Tensor], None] | None = None


def visible(ranks: Tensor) -> Tensor:
    """(..., T) to (..., T, T). A row sees its own rank and every lower even one, so odd ranks are private."""
    query = ranks[..., :, None]
    key = ranks[..., None, :]
    return (key == query) | ((key < query) & (key % 2 == 0))


def cells_of(*sides: int) -> Tensor:
    """(T, axes): the coordinates of a line's or a grid's cells, row by row."""
    return torch.cartesian_prod(*(torch.arange(side) for side in sides)).view(-1, len(sides))


def rope_angles(coordinates: Tensor, head_width: int, base: float) -> Tensor:
    """(T, axes) to (T, head_width / 2). Each axis turns an equal share of a head's pairs."""
    pairs = head_width // 2 // coordinates.shape[1]
    return (coordinates[..., None] * base ** -(torch.arange(pairs) / pairs)).flatten(1)


def turns(angles: Tensor) -> Tensor:
    return torch.stack([angles.cos(), angles.sin()], -1)


def rotations_of(config: dict[str, Any], coordinates: Tensor) -> Tensor:
    return turns(rope_angles(coordinates, config["width"] // config["heads"], config["ropeBase"]))


def apply_rope(x: Tensor, rotations: Tensor) -> Tensor:
    """x is (B, T, heads, head_width). Neighbouring channels form the pairs."""
    pairs = torch.view_as_complex(x.float().unflatten(-1, (-1, 2)))
    return torch.view_as_real(pairs * torch.view_as_complex(rotations).unsqueeze(-2)).flatten(-2).type_as(x)


def modulate(x: Tensor, modulation: Modulation) -> Tensor:
    return torch.addcmul(modulation[1], x, 1 + modulation[0]) if modulation else x


def add_gated(x: Tensor, branch: Tensor, modulation: Modulation) -> Tensor:
    return torch.addcmul(x, branch, 1 + modulation[2]) if len(modulation) > 2 else x + branch


class SelfAttention(nn.Module):
    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.norm = nn.LayerNorm(width)
        self.qkv = nn.Linear(width, 3 * width)
        self.out = nn.Linear(width, width)
        nn.init.zeros_(self.out.weight)

    def attend(self, x: Tensor, rotations: Tensor | None, extras: Extras) -> Tensor:
        q, k, v = self.qkv(x).unflatten(-1, (3, self.heads, -1)).unbind(2)  # (B, T, heads, d) each
        if rotations is not None:
            q = apply_rope(q, rotations)
            k = apply_rope(k, rotations if extras.key_rotations is None else extras.key_rotations)
        q, k, v = (t.transpose(1, 2) for t in (q, k, v))
        if extras.cache and extras.fresh is not None:
            k, v = extras.cache.refresh(k, v, extras.fresh)
        elif cache := extras.cache:
            k, v = cache.past if extras.stale and cache.past else cache.extend(k, v, extras.keep)
        if extras.watch:
            extras.watch((q.detach() @ k.detach().mT / q.shape[-1] ** 0.5).softmax(-1))
        mask = extras.bias
        if extras.visible is not None:
            cached = k.shape[2] - x.shape[1]
            mask = F.pad(extras.visible, (cached, 0), value=True).view(-1, 1, x.shape[1], k.shape[2])
        return self.out(F.scaled_dot_product_attention(q, k, v, mask).transpose(1, 2).flatten(2))

    def forward(self, x: Tensor, rotations: Tensor | None, modulation: Modulation, extras: Extras) -> Tensor:
        normed = modulate(self.norm(x), modulation)
        if not extras.merging or rotations is None:
            return add_gated(x, self.attend(normed, rotations, extras), modulation)
        slots = extras.merging.slots(x)  # (B, T)
        averaged = merge(rotations.expand(len(x), -1, -1, -1), slots)  # No longer rotations, and left so.
        return x + unmerge(self.attend(merge(normed, slots), averaged, Extras()), slots)


class FeedForward(nn.Module):
    def __init__(self, width: int, hidden: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.up = nn.Linear(width, hidden)
        self.down = nn.Linear(hidden, width)
        nn.init.zeros_(self.down.weight)

    def transform(self, x: Tensor) -> Tensor:
        return self.down(F.silu(self.up(x)))

    def forward(self, x: Tensor, modulation: Modulation) -> Tensor:
        return add_gated(x, self.transform(modulate(self.norm(x), modulation)), modulation)


class Block(nn.Module):
    def __init__(self, width: int, heads: int, hidden: int) -> None:
        super().__init__()
        self.attention = SelfAttention(width, heads)
        self.mlp = FeedForward(width, hidden)

    def forward(self, x: Tensor, rotations: Tensor | None, extras: Extras) -> Tensor:
        half = len(extras.modulation) // 2
        return self.mlp(self.attention(x, rotations, extras.modulation[:half], extras), extras.modulation[half:])


class Blocks(nn.ModuleList):
    @classmethod
    def of(cls, config: dict[str, Any], depth: int) -> Self:
        return cls(Block(config["width"], config["heads"], config["hidden"]) for _ in range(depth))

    def forward(self, x: Tensor, rotations: Tensor | None, extras: Sequence[Extras] = ()) -> Tensor:
        for i, block in enumerate(self):
            x = block(x, rotations, extras[i] if i < len(extras) else Extras())
        return x


def highest(scores: Tensor, count: int) -> Tensor:
    """(B, T) of 1 at the `count` highest scores and 0 elsewhere. Ties go to the lowest index."""
    return (scores.argsort(dim=1, descending=True, stable=True).argsort(1) < count).to(scores.dtype)


def received(probabilities: Tensor, queries: Tensor) -> Tensor:
    """(B, T), of unit length: the attention that each key gets, over all heads, from the rows where `queries` is 1."""
    return F.normalize(torch.einsum("bhqk,bq->bk", probabilities, queries), dim=1)


def by_block(modulation: Tensor, depth: int) -> list[Modulation]:
    """(B, depth·4·C): per block, a scale and a shift for the attention and then for the MLP."""
    return [own.chunk(4, -1) for own in modulation[:, None].chunk(depth, -1)]


def block_weights(model: nn.Module) -> list[nn.Parameter]:
    """The trainable matrices inside a model's blocks, which are Muon's to update."""
    return [p for name, p in model.named_parameters() if "blocks." in name and p.ndim == 2 and p.requires_grad]
