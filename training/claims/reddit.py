"""ReDDiT's ablations (its Tables 3b, 4 and 6): of the shipped weights' sampler, and of mask tokens in small twins."""

import argparse
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from training.claims.arms import UNAIDED, Arm, arm, compare_arms
from training.claims.seeds import Figures, from_scratch, judged, replicate, small, trained
from training.claims.verdicts import Claim
from training.common import cli
from training.method import Workspace
from training.methods.reddit import MASK_TOKENS, Reddit, RedditRecipe
from training.streams import Dice

STEPS = 700
OPTIONS: dict[str, Any] = UNAIDED | {"steps": 8, "refine": False}
SAMPLER_CLAIMS = Claim("Rehashing", "Random ids, never rehashed"), Claim("Rehashing", "Linear timeline")
TRAINING_CLAIMS = (Claim("many-masks", "one-mask"),)


class OneId(Reddit):
    def rehash(self, noise: Tensor, dice: Dice) -> Tensor:
        return torch.full_like(super().rehash(noise, dice), self.mask_id)


class NoRehash(Reddit):
    """Each position keeps the id that it was given first."""

    def rehash(self, noise: Tensor, dice: Dice) -> Tensor:
        return super().rehash(noise, Dice(dice.seed, 0))


def arms(_: argparse.Namespace, workspace: Workspace) -> Iterator[Arm]:
    yield arm(workspace, "Rehashing", "reddit", **OPTIONS)
    for name, kind in (("Random ids, never rehashed", NoRehash), ("One id", OneId)):
        yield name, kind.load(workspace, workspace.weights / "reddit"), Reddit.Options(**OPTIONS)
    yield arm(workspace, "Linear timeline", "reddit", **OPTIONS, timeline="linear")
    yield arm(workspace, "Refinement", "reddit", **OPTIONS | {"refine": True})
    yield arm(workspace, "Cache interval 2", "reddit", **OPTIONS, cacheInterval=2)


def trial(args: argparse.Namespace, workspace: Workspace, seed: int) -> Iterator[tuple[str, Figures]]:
    shipped = Reddit.load(workspace, workspace.weights / "reddit")
    for name, masks in {"many-masks": MASK_TOKENS, "one-mask": 1}.items():
        torch.manual_seed(seed)
        recipe = from_scratch(RedditRecipe(workspace, None, small(Reddit, shipped, maskTokens=masks)))
        trained(recipe, args.runs / "claims/reddit" / name, seed, STEPS)
        yield name, judged(args, workspace, recipe.generator, Reddit.Options(**OPTIONS), seed)


def main(args: argparse.Namespace, workspace: Workspace) -> None:
    compare_arms(args, workspace, arms(args, workspace), SAMPLER_CLAIMS)
    replicate(args, workspace, trial, TRAINING_CLAIMS)


if __name__ == "__main__":
    cli.run(cli.evaluation_parser(__doc__), main)
