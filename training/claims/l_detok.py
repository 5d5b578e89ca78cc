"""l-DeTok against a twin that never sees corruption: how each bears noise, and how equal generators fare on each."""

import argparse
from pathlib import Path

import torch
from torch import Tensor

from training.common import cli
from training.data.datasets import Data
from training.data.tokens import SIZE
from training.judging.evaluator import Evaluator
from training.judging.metrics import psnr
from training.judging.splits import scored_split
from training.method import Workspace
from training.methods.dit import Dit, FlowRecipe
from training.methods.l_detok import DenoisingRecipe, LDetok, interpolate
from training.trainer.loop import Budget, train

TAUS = 0, 0.1, 0.2, 0.4, 0.6


class Plain(DenoisingRecipe):
    def corruption(self, corrupted: Tensor, grid: int) -> tuple[Tensor, Tensor]:
        return super().corruption(torch.zeros_like(corrupted), grid)


class Arm(FlowRecipe):
    """A DiT on the given tokenizer. Its few steps need only the first faces."""

    def __init__(self, workspace: Workspace, tokenizer: LDetok, steps: int) -> None:
        self.faces = steps * self.batch
        super().__init__(workspace, None, tokenizer)

    @torch.no_grad()
    def tokens_of(self, data: Data) -> Tensor:
        batches = torch.arange(min(self.faces, len(data.faces))).split(64)
        pictures = (data.faces.take(batch, SIZE).to(self.device) for batch in batches)
        return torch.cat([self.generator.tokenizer.encode(own).flatten(1, 2).cpu() for own in pictures])


@torch.no_grad()
def sweep(tokenizer: LDetok, pictures: Tensor) -> list[float]:
    """On standardised latents, so that neither gains from its scale."""
    z = tokenizer.encode(pictures)
    figures = []
    for tau in TAUS:
        torch.manual_seed(0)
        figures.append(psnr(tokenizer.decode(interpolate(z, z.new_full((1,), tau), 1)), pictures).mean().item())
    return figures


def main(args: argparse.Namespace, workspace: Workspace) -> None:
    pictures = scored_split(workspace).faces.take(torch.arange(64), SIZE).to(workspace.device)
    for name, kind in {"denoising": DenoisingRecipe, "plain": Plain}.items():
        runs: Path = args.runs / "claims/l-detok" / name
        torch.manual_seed(0)
        train(recipe := kind(workspace, None), runs / "tokenizer", Budget(steps=args.steps))
        tokenizer = recipe.finished().requires_grad_(False)
        torch.manual_seed(0)
        train(arm := Arm(workspace, tokenizer, args.steps // 2), runs / "dit", Budget(steps=args.steps // 2))
        evaluator = Evaluator(workspace, tokenizer, args.count)
        grids = evaluator.draw(arm.generator, Dit.Options(cache=False), evaluator.labels)
        with torch.no_grad():
            distance, error = evaluator.distance(evaluator.decode(grids))
        print(
            f"| {name} |",
            *(f"{value:.1f} |" for value in sweep(tokenizer, pictures)),
            f"{distance:.1f} ± {error:.1f} |",
        )


if __name__ == "__main__":
    flags = cli.evaluation_parser(__doc__)
    flags.add_argument("--steps", type=int, default=300, help="per tokenizer. Each generator gets half as many")
    cli.run(flags, main)
