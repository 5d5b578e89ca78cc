"""Token merging (Bolya and Hoffman, 2023), as src/engine/ops/merge.ts does it."""

from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

from training.streams import Purpose, uniform


@dataclass(frozen=True)
class Merging:
    # Positions: one from each 2×2 cell, and all the others.
    destinations: list[int]
    sources: list[int]
    merged: int

    def slots(self, x: Tensor) -> Tensor:
        """(B, T): each token's place in the shorter sequence. The sources most like a destination join it."""
        unit = F.normalize(x, dim=-1)
        kept = len(self.destinations)
        likeness, partner = (unit[:, self.sources] @ unit[:, self.destinations].mT).max(-1)
        rank = likeness.argsort(dim=1, descending=True, stable=True).argsort(1)
        slots = torch.empty(x.shape[:2], dtype=torch.long, device=x.device)
        slots[:, self.destinations] = torch.arange(kept, device=x.device)
        slots[:, self.sources] = torch.where(rank < self.merged, partner, kept + rank - self.merged)
        return slots


def random_merging(grid: int, share: float, seed: int, step: int, block: int) -> Merging:
    cells = grid // 2
    corners = (int(4 * uniform(seed, block, cell, Purpose.MERGE, step)) for cell in range(cells**2))
    destinations = [(2 * (i // cells) + c // 2) * grid + 2 * (i % cells) + c % 2 for i, c in enumerate(corners)]
    sources = [position for position in range(grid**2) if position not in destinations]
    return Merging(destinations, sources, min(len(sources), int(share * grid**2)))


def merge(x: Tensor, slots: Tensor) -> Tensor:
    """(B, T, ...) to (B, slots, ...): the mean of the tokens in each slot."""
    members = F.one_hot(slots).mT.to(x.dtype)
    return (members @ x.flatten(2) / members.sum(-1, keepdim=True)).unflatten(2, x.shape[2:])


def unmerge(x: Tensor, slots: Tensor) -> Tensor:
    return x.take_along_dim(slots[..., None], 1)
