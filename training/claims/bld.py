"""BLD's targets (its Table 7): equal short runs that predict flips or clean bits. Also Eq. 8's posterior."""

import argparse
from collections.abc import Iterator

import torch
from torch import Tensor

from training.claims.arms import Arm, arm, compare
from training.method import Workspace
from training.methods.bld import Bld, FlipRecipe
from training.trainer.loop import Budget, train

STEPS = 120


class FlipsAlone(Bld):
    """The paper's head, which is linear in the flip."""

    def flips(self, either: Tensor, agreeing: Tensor) -> Tensor:
        return either


class CleanAlone(Bld):
    """The same loss on these logits is the cross-entropy of the clean bits."""

    def flips(self, either: Tensor, agreeing: Tensor) -> Tensor:
        return -agreeing


def arms(args: argparse.Namespace, workspace: Workspace) -> Iterator[Arm]:
    for kind in (FlipsAlone, CleanAlone, Bld):
        torch.manual_seed(0)
        recipe = FlipRecipe(workspace, None, kind)
        runs = args.runs / "claims/bld" / kind.__name__
        with torch.enable_grad():
            train(recipe, runs, Budget(steps=STEPS))
        print(f"| {kind.__name__} | {recipe.report(runs / 'sheet.png')['heldout_loss']:.4f} |", flush=True)
    yield arm(workspace, "mixed posterior", "bld", posterior="mixed")


if __name__ == "__main__":
    compare(__doc__, arms)
