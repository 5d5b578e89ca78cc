"""What the comparisons of samplers share: one evaluator, one seed per batch, and one row of a table per arm."""

import argparse
from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

from training.catalog import configured
from training.claims.verdicts import Claim, Estimate, print_row
from training.common import cli
from training.data.datasets import Data
from training.generator import Generator
from training.judging.evaluator import Evaluator, distances
from training.judging.metrics import kid_difference
from training.judging.splits import scored_split
from training.method import Workspace

# A name, a generator and its options.
Arm = tuple[str, Generator, Any]
# With guidance and a low temperature, most samplers score a KID near zero, and none could show a gain.
UNAIDED: dict[str, Any] = {"guidance": 1, "temperature": 1}


def arm(workspace: Workspace, name: str, model: str, **options: Any) -> Arm:
    return (name, *configured(workspace, workspace.weights / model, options))


def heldout(workspace: Workspace, tokens_of: Callable[[Data], Tensor], count: int = 128) -> tuple[Tensor, Tensor]:
    """The tokens and labels of held-out faces, for comparing likelihoods."""
    data = scored_split(workspace)
    return tokens_of(data)[:count].to(workspace.device), data.faces.labels[:count].to(workspace.device)


@torch.no_grad()
def compare_arms(args: argparse.Namespace, workspace: Workspace, arms: Iterable[Arm], claims: Iterable[Claim]) -> None:
    """Prints each arm's KID against reconstructions, its precision and its recall, and then a row for each claim."""
    evaluator = None
    samples = {}
    for name, generator, options in arms:
        # A palette is the same for every arm, and is no part of any paper.
        generator.decode_with(generator.tokenizer.plain())
        drawn = args.runs / "drawn" if args.reuse else None
        evaluator = evaluator or Evaluator(workspace, generator.tokenizer, args.count, drawn)
        samples[name] = evaluator.sample(generator, options)
        figures = distances(samples[name], evaluator.reconstructions, evaluator.other_reconstructions)
        print_row(name, "{kid:.2f} ± {kid_error:.2f} | {precision:.2f} | {recall:.2f}".format(**figures))
    for claim in claims:
        assert evaluator
        claim.report(Estimate(*kid_difference(samples[claim.arm], samples[claim.baseline], evaluator.reconstructions)))


def compare(
    description: str | None,
    arms: Callable[[argparse.Namespace, Workspace], Iterable[Arm]],
    claims: Iterable[Claim] = (),
) -> None:
    """The command of a test that is only a list of arms."""

    def main(args: argparse.Namespace, workspace: Workspace) -> None:
        compare_arms(args, workspace, arms(args, workspace), claims)

    cli.run(cli.evaluation_parser(description), main)
