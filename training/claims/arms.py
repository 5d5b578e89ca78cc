"""What the comparisons of samplers share: one evaluator, one seed per batch, and one row of a table per arm."""

import argparse
from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

from training.catalog import configured
from training.common import cli
from training.data.datasets import Data
from training.generator import Generator
from training.judging.evaluator import Evaluator
from training.judging.splits import scored_split
from training.method import Workspace

# A name, a generator and its options.
Arm = tuple[str, Generator, Any]


def arm(workspace: Workspace, name: str, model: str, **options: Any) -> Arm:
    return (name, *configured(workspace, workspace.weights / model, options))


def heldout(workspace: Workspace, tokens_of: Callable[[Data], Tensor], count: int = 128) -> tuple[Tensor, Tensor]:
    """The tokens and labels of held-out faces, for comparing likelihoods."""
    data = scored_split(workspace)
    return tokens_of(data)[:count].to(workspace.device), data.faces.labels[:count].to(workspace.device)


def compare(description: str | None, arms: Callable[[argparse.Namespace, Workspace], Iterable[Arm]]) -> None:
    @torch.no_grad()
    def main(args: argparse.Namespace, workspace: Workspace) -> None:
        evaluator = None
        for name, generator, options in arms(args, workspace):
            # A palette is the same for every arm, and is no part of any paper.
            generator.decode_with(generator.tokenizer.plain())
            drawn = args.runs / "drawn" if args.reuse else None
            evaluator = evaluator or Evaluator(workspace, generator.tokenizer, args.count, drawn)
            figures = evaluator.score(evaluator.draw(generator, options, evaluator.labels))["reconstructed"]
            print(
                "| {} | {kid:.2f} ± {kid_error:.2f} | {precision:.2f} | {recall:.2f} |".format(name, **figures),
                flush=True,
            )

    cli.run(cli.evaluation_parser(description), main)
