"""DiffSparse: a table says how many tokens each sublayer recomputes at each step. The others reuse their outputs.

The engine (src/engine/nn/diffsparse.ts) gathers the chosen tokens. Here all are computed and then blended with the
cache, which gives the same values and lets gradients reach the table.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import torch
import torch.nn.functional as F
from torch import Tensor

from training.nn.transformer import Block, Blocks, Extras, KVCache, add_gated, highest, modulate, received

# Level s recomputes s/FULL of the tokens.
FULL = 4
AGE_WEIGHT = 0.25 / 3
TILE = 2
TILE_BOOST = 0.6


def allocate(costs: Tensor, budget: int) -> Tensor:
    """The levels (n,) that sum to `budget` at the least cost, from costs (n, FULL + 1), by dynamic programming."""
    best = F.pad(costs.new_zeros(1), (0, budget), value=torch.inf)
    choices = []
    for row in costs.detach():
        earlier = F.pad(best, (FULL, 0), value=torch.inf).unfold(0, FULL + 1, 1).flip(1)  # [b, s] is best[b − s]
        best, choice = (earlier + row).min(1)
        choices.append(choice)
    levels = []
    for choice in reversed(choices):
        levels.append(level := int(choice[budget]))
        budget -= level
    return torch.tensor(levels[::-1], device=costs.device)


def importance(attention: Tensor, ages: Tensor) -> Tensor:
    """(B, T) on a square grid. Each tile's best token is boosted, which spreads the choice over the picture."""
    scores = (attention + AGE_WEIGHT * ages).unflatten(1, (1, round(ages.shape[1] ** 0.5), -1))
    best = F.max_pool2d(scores, TILE, ceil_mode=True, return_indices=True)[1].flatten(1)
    return scores.flatten(1) * torch.ones_like(ages).scatter(1, best, 1 + TILE_BOOST)


@dataclass
class Sublayer:
    """One branch's outputs (B, T, C) before its gate, and how many steps ago each was computed."""

    output: Tensor | None = None
    ages: Tensor | None = None

    def choose(self, attention: Tensor, level: Tensor) -> Tensor:
        """(B, T): 1 for the tokens to recompute. `level` is one-hot, and may carry gradients."""
        scores = attention if self.ages is None else importance(attention, self.ages)
        masks = torch.stack([highest(scores, s * scores.shape[1] // FULL) for s in range(FULL + 1)], -1)
        stale = 1 - masks[..., int(level.argmax())]
        self.ages = stale if self.ages is None else stale * (self.ages + 1)
        return masks @ level

    def blend(self, output: Tensor, fresh: Tensor) -> Tensor:
        self.output = output if self.output is None else self.output.lerp(output, fresh[..., None])
        return self.output


@dataclass
class BlockCache:
    attention: Sublayer = field(default_factory=Sublayer)
    mlp: Sublayer = field(default_factory=Sublayer)
    keys: KVCache = field(default_factory=KVCache)
    # (B, T): what each token received when the attention last ran.
    received: Tensor | None = None

    def run(self, block: Block, x: Tensor, rotations: Tensor, extras: Extras, levels: Tensor) -> Tensor:
        first = extras.modulation[:3]
        second = extras.modulation[3:]
        seen = list[Tensor]()
        before = torch.zeros_like(x[..., 0]) if self.received is None else self.received
        fresh = self.attention.choose(before, levels[0])
        own = Extras(cache=self.keys, fresh=fresh, watch=seen.append)
        attended = block.attention.attend(modulate(block.attention.norm(x), first), rotations, own)
        x = add_gated(x, self.attention.blend(attended, fresh), first)
        self.received = received(seen[0], fresh.detach()) if levels[0].argmax() else before
        fresh = self.mlp.choose(self.received, levels[1])
        return add_gated(x, self.mlp.blend(block.mlp.transform(modulate(block.mlp.norm(x), second)), fresh), second)


class BranchCache:
    """One run's caches. Its first step must recompute everything."""

    def __init__(self, blocks: Blocks) -> None:
        self.blocks = [(block, BlockCache()) for block in blocks if isinstance(block, Block)]

    def run(self, x: Tensor, rotations: Tensor, extras: Sequence[Extras], levels: Tensor) -> Tensor:
        """`levels` is (2·depth, FULL + 1), one-hot."""
        for (block, cache), own, pair in zip(self.blocks, extras, levels.split(2), strict=True):
            x = cache.run(block, x, rotations, own, pair)
        return x
