"""ReDDiT's ablations of its sampler (its Tables 3b, 4 and 6), on the shipped weights."""

import argparse
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from training.claims.arms import Arm, arm, compare
from training.method import Workspace
from training.methods.reddit import Reddit
from training.streams import Dice


class OneId(Reddit):
    def rehash(self, noise: Tensor, dice: Dice) -> Tensor:
        return torch.full_like(super().rehash(noise, dice), self.mask_id)


class NoRehash(Reddit):
    """Each position keeps the id that it was given first."""

    def rehash(self, noise: Tensor, dice: Dice) -> Tensor:
        return super().rehash(noise, Dice(dice.seed, 0))


def arms(_: argparse.Namespace, workspace: Workspace) -> Iterator[Arm]:
    base: dict[str, Any] = {"steps": 12, "guidance": 1, "refine": False}
    yield arm(workspace, "Rehashing", "reddit", **base)
    for name, kind in (("Random ids, never rehashed", NoRehash), ("One id", OneId)):
        yield name, kind.load(workspace, workspace.weights / "reddit"), Reddit.Options(**base)
    yield arm(workspace, "Linear timeline", "reddit", **base, timeline="linear")
    yield arm(workspace, "Refinement", "reddit", **base | {"refine": True})
    yield arm(workspace, "Cache interval 2", "reddit", **base, cacheInterval=2)


if __name__ == "__main__":
    compare(__doc__, arms)
