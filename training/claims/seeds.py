"""What the comparisons of trained arms share. Every arm is trained once for each seed, and errors are across seeds.

The arms of one seed have the same starting weights and batches, as far as their shapes allow. So a claim is decided
on the differences within each seed.
"""

import argparse
import json
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import torch

from training.claims.verdicts import Claim, Estimate, print_row
from training.common.errors import UsageError
from training.generator import Generator, GeneratorRecipe
from training.judging.evaluator import BATCH, Evaluator
from training.judging.metrics import kid
from training.method import Workspace
from training.methods.base.tokenizer import Tokenizer
from training.trainer.loop import Budget, Recipe, train

SEEDS = range(3)
# A tenth of the shipped generators' size. From random weights, so that no arm inherits a head start.
SMALL: dict[str, Any] = {"width": 96, "depth": 3, "heads": 3, "hidden": 256}

# By measure.
Figures = dict[str, float]
# Trains every arm with one seed, and gives its name and figures.
Trial = Callable[[argparse.Namespace, Workspace, int], Iterable[tuple[str, Figures]]]
R = TypeVar("R", bound=Recipe)
G = TypeVar("G", bound=Generator)
GR = TypeVar("GR", bound=GeneratorRecipe)


def small(kind: type[G], like: Generator, **config: Any) -> G:
    """An untrained generator of the same tokens."""
    return kind(like.config | SMALL | config, like.conditions, like.tokenizer)


def from_scratch(recipe: GR) -> GR:
    """The methods' own rates are for a start from trained weights."""
    recipe.muon_rate = 0.015
    recipe.adam_rate = 4e-3
    recipe.batch = 32
    return recipe


def trained(recipe: R, folder: Path, seed: int, steps: int) -> R:
    """No arm is scored after fewer or more steps than its rivals."""
    run = folder / f"seed-{seed}"
    with torch.enable_grad():
        taken = train(recipe, run, Budget(steps=steps), seed, quiet=True).steps
    if taken < steps:
        raise UsageError(f"{run} stopped at step {taken} of {steps}. The same command resumes it.")
    if taken > steps:
        raise UsageError(f"{run} has had {taken} steps, and not {steps}. Name another folder with --runs.")
    return recipe


def evaluator_of(args: argparse.Namespace, workspace: Workspace, tokenizer: Tokenizer) -> Evaluator:
    """Each seed draws half of `--count`."""
    return Evaluator(workspace, tokenizer.plain(), max(BATCH, args.count // 2))


def first_draw(seed: int) -> int:
    """Seeds share no randomness in sampling either."""
    return 1000 * seed


def judged(args: argparse.Namespace, workspace: Workspace, generator: Generator, options: Any, seed: int) -> Figures:
    """KID against reconstructions, for arms that share a tokenizer."""
    evaluator = evaluator_of(args, workspace, generator.tokenizer)
    return {"KID": kid(evaluator.sample(generator, options, first_draw(seed)), evaluator.reconstructions)[0]}


@torch.no_grad()
def replicate(args: argparse.Namespace, workspace: Workspace, trial: Trial, claims: Iterable[Claim]) -> None:
    """Prints a row for each arm, and then one for each claim."""
    runs: dict[str, list[Figures]] = defaultdict(list)
    for seed in SEEDS:
        for name, figures in trial(args, workspace, seed):
            print(json.dumps({"arm": name, "seed": seed, **figures}), file=sys.stderr, flush=True)
            runs[name].append(figures)
    for name, own in runs.items():
        print_row(name, *(f"{measure} {Estimate.mean_of([run[measure] for run in own])}" for measure in own[0]))
    for claim in claims:
        pairs = zip(runs[claim.arm], runs[claim.baseline], strict=True)
        claim.report(Estimate.mean_of([arm[claim.measure] - baseline[claim.measure] for arm, baseline in pairs]))
