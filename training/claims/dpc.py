"""DPC's corrector against one that has no opinion, against one round a level, and against MaskGIT, at equal calls."""

import argparse
from collections.abc import Iterator
from typing import Any

import torch

from training.claims.arms import UNAIDED, Arm, arm, compare
from training.claims.verdicts import Claim
from training.method import Workspace
from training.methods.dpc import CorrectorRecipe, Dpc

# A round is two calls.
ROUNDS = 12
CLAIMS = Claim("Corrector", "Constant logits"), Claim("Corrector", "One round a level"), Claim("Corrector", "MaskGIT")


def arms(_: argparse.Namespace, workspace: Workspace) -> Iterator[Arm]:
    recipe = CorrectorRecipe(workspace, workspace.weights / "dpc")
    torch.manual_seed(0)
    print("Held-out AUC by share masked:", {share: round(recipe.auc(share, 512), 3) for share in (0.5, 0.875)})
    base: dict[str, Any] = UNAIDED | {"schedule": "full", "steps": ROUNDS // 3, "rounds": 3}
    yield arm(workspace, "Corrector", "dpc", **base)
    constant = Dpc.load(workspace, workspace.weights / "dpc")
    constant.corrector.head.weight.zero_()
    yield "Constant logits", constant, Dpc.Options(**base)
    yield arm(workspace, "One round a level", "dpc", **base | {"steps": ROUNDS, "rounds": 1})
    yield arm(workspace, "MaskGIT", "maskgit", steps=2 * ROUNDS, **UNAIDED)


if __name__ == "__main__":
    compare(__doc__, arms, CLAIMS)
