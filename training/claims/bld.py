"""BLD's targets (its Table 7): small networks that predict flips, or the clean bits."""

import argparse
from collections.abc import Iterator

import torch
from torch import Tensor

from training.claims.arms import Arm
from training.claims.seeds import Figures, from_scratch, judged, replicate, small, trained
from training.claims.verdicts import Claim
from training.common import cli
from training.method import Workspace
from training.methods.bld import Bld, FlipRecipe

STEPS = 1200
CLAIMS = (Claim("flips", "clean-bits"),)


class FlipsAlone(Bld):
    """The paper's head, which is linear in the flip."""

    def flips(self, either: Tensor, agreeing: Tensor) -> Tensor:
        return either


class CleanAlone(Bld):
    """The same loss on these logits is the cross-entropy of the clean bits."""

    def flips(self, either: Tensor, agreeing: Tensor) -> Tensor:
        return -agreeing


def arms(args: argparse.Namespace, workspace: Workspace, seed: int = 0) -> Iterator[Arm]:
    shipped = Bld.load(workspace, workspace.weights / "bld")
    for name, kind in {"flips": FlipsAlone, "clean-bits": CleanAlone}.items():
        torch.manual_seed(seed)
        recipe = from_scratch(FlipRecipe(workspace, None, fresh=small(kind, shipped)))
        yield name, trained(recipe, args.runs / "claims/bld" / name, seed, STEPS).generator, Bld.Options(guidance=1)


def trial(args: argparse.Namespace, workspace: Workspace, seed: int) -> Iterator[tuple[str, Figures]]:
    for name, generator, options in arms(args, workspace, seed):
        yield name, judged(args, workspace, generator, options, seed)


def main(args: argparse.Namespace, workspace: Workspace) -> None:
    replicate(args, workspace, trial, CLAIMS)


if __name__ == "__main__":
    cli.run(cli.evaluation_parser(__doc__), main)
