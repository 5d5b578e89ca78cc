"""VQ-LCMD's few-step DDIM against MaskGIT at equal calls, and small twins with and without the consistency loss."""

import argparse
from collections.abc import Iterator

import torch

from training.claims.arms import UNAIDED, Arm, arm, compare_arms
from training.claims.seeds import Figures, from_scratch, judged, replicate, small, trained
from training.claims.verdicts import Claim
from training.common import cli
from training.method import Workspace
from training.methods.maskgit import MaskGit, shipped
from training.methods.vq_lcmd import LcmdRecipe, VqLcmd

ABLATION_STEPS = 600
SPREAD = "Mean distance in E"
SAMPLER_CLAIMS = Claim("DDIM, 2 steps", "MaskGIT, 3 steps"), Claim("DDIM, 4 steps", "MaskGIT, 5 steps")
TRAINING_CLAIMS = Claim("consistency", "no-consistency"), Claim("consistency", "no-consistency", SPREAD, "higher")


class FreeEmbeddings(LcmdRecipe):
    """E learns at the full rate, so that it has time to collapse."""

    embedding_slowing = 1
    clean_stride = 4


def arms(_: argparse.Namespace, workspace: Workspace) -> Iterator[Arm]:
    for steps in (2, 4):
        yield arm(
            workspace, f"DDIM, {steps} steps", "vq-lcmd", variant="longer", steps=steps, sampler="ddim", **UNAIDED
        )
        yield arm(workspace, f"MaskGIT, {steps + 1} steps", "maskgit", steps=steps + 1, **UNAIDED)


def trial(args: argparse.Namespace, workspace: Workspace, seed: int) -> Iterator[tuple[str, Figures]]:
    for name, weight in {"consistency": 1, "no-consistency": 0}.items():
        torch.manual_seed(seed)
        recipe = from_scratch(FreeEmbeddings(workspace, None, small(MaskGit, shipped(workspace))))
        recipe.consistency_weight = weight
        recipe.batch = 16
        model = trained(recipe, args.runs / "claims/vq-lcmd" / name, seed, ABLATION_STEPS).generator
        figures = judged(args, workspace, model, VqLcmd.Options(steps=8, **UNAIDED), seed)
        yield name, figures | {SPREAD: torch.pdist(model.embeddings).mean().item()}


def main(args: argparse.Namespace, workspace: Workspace) -> None:
    compare_arms(args, workspace, arms(args, workspace), SAMPLER_CLAIMS)
    replicate(args, workspace, trial, TRAINING_CLAIMS)


if __name__ == "__main__":
    cli.run(cli.evaluation_parser(__doc__), main)
