"""ResGEN with fewer passes than depths, and its mixture against one Gaussian after equal short runs."""

import argparse
from collections.abc import Iterator

import torch

from training.claims.arms import Arm, arm, compare
from training.method import Workspace
from training.methods.resgen import CONFIG, MixtureRecipe, ResGen
from training.trainer.loop import Budget, train

STEPS = 200


def arms(args: argparse.Namespace, workspace: Workspace) -> Iterator[Arm]:
    for steps in (4, 8):
        yield arm(workspace, f"{steps} steps", "resgen", steps=steps)
    for components in (1, CONFIG["components"]):
        torch.manual_seed(0)
        recipe = MixtureRecipe(workspace, None, CONFIG | {"components": components})
        with torch.enable_grad():
            train(recipe, args.runs / f"claims/resgen/{components}", Budget(steps=STEPS))
        yield f"K = {components}", recipe.generator, ResGen.Options(steps=12)


if __name__ == "__main__":
    compare(__doc__, arms)
