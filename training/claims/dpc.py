"""DPC's corrector against one that has no opinion, at an equal number of evaluations."""

import argparse
from collections.abc import Iterator

import torch

from training.claims.arms import Arm, arm, compare
from training.method import Workspace
from training.methods.dpc import CorrectorRecipe, Dpc


def arms(_: argparse.Namespace, workspace: Workspace) -> Iterator[Arm]:
    recipe = CorrectorRecipe(workspace, workspace.weights / "dpc")
    torch.manual_seed(0)
    print("Held-out AUC by share masked:", {share: round(recipe.auc(share, 512), 3) for share in (0.5, 0.875)})
    yield arm(workspace, "Corrector", "dpc")
    constant = Dpc.load(workspace, workspace.weights / "dpc")
    constant.corrector.head.weight.zero_()
    yield "Constant logits", constant, Dpc.Options()


if __name__ == "__main__":
    compare(__doc__, arms)
