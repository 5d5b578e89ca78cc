"""VQ-LCMD's few-step DDIM against MaskGIT at equal calls, and short runs with and without the consistency loss."""

import argparse
import contextlib
import sys
from collections.abc import Iterator

import torch

from training.claims.arms import Arm, arm, compare
from training.method import Workspace
from training.methods.vq_lcmd import LcmdRecipe, VqLcmd
from training.trainer.loop import Budget, train

ABLATION_STEPS = 100


def arms(args: argparse.Namespace, workspace: Workspace) -> Iterator[Arm]:
    for steps in (2, 4):
        yield arm(workspace, f"DDIM, {steps} steps", "vq-lcmd", steps=steps, sampler="ddim", guidance=1)
        yield arm(workspace, f"MaskGIT, {steps + 1} steps", "maskgit", steps=steps + 1, guidance=1)
    for name, weight in (("with", 1), ("without", 0)):
        recipe = LcmdRecipe(workspace, workspace.weights / "vq-lcmd")
        recipe.consistency_weight = weight
        recipe.batch = 8
        with torch.enable_grad(), contextlib.redirect_stdout(sys.stderr):
            train(recipe, args.runs / "claims/vq-lcmd" / name, Budget(steps=ABLATION_STEPS))
        distance = torch.pdist(recipe.generator.embeddings).mean().item()
        title = f"{ABLATION_STEPS} more steps {name} L_CM (mean distance in E: {distance:.3f})"
        yield title, recipe.generator, VqLcmd.Options(steps=4, sampler="ddim", guidance=1)


if __name__ == "__main__":
    compare(__doc__, arms)
