"""MVQ against plain dropout and against no mask at all: equal short runs of a tokenizer, and then of its priors."""

import argparse

import torch
from torch import Tensor

from training.common import cli
from training.data.datasets import Data
from training.data.tokens import SIZE, face_tokens
from training.judging.evaluator import Evaluator
from training.judging.metrics import psnr
from training.judging.splits import scored_split
from training.method import Workspace
from training.methods.mvq import Mvq, PriorsRecipe
from training.methods.mvq_tokenizer import HYPOTHESES, HypothesesRecipe, MvqTokenizer
from training.trainer.loop import Budget, train


class Maskless(MvqTokenizer):
    def switches(self, masks: Tensor) -> Tensor:
        return torch.ones_like(super().switches(masks))


class MasklessRecipe(HypothesesRecipe):
    kind = Maskless


class Arm(PriorsRecipe):
    """Encodes the latents that the tokenizer's recipe holds, which is far quicker than encoding pictures."""

    def __init__(self, workspace: Workspace, first: HypothesesRecipe) -> None:
        self.first = first
        super().__init__(workspace, None, first.tokenizer)

    @torch.no_grad()
    def tokens_of(self, data: Data) -> Tensor:
        tokenizer = self.first.tokenizer
        if data.split != "train":
            return face_tokens(tokenizer, data)
        return torch.cat([tokenizer.quantise(z.to(self.device), 0, 1).cpu() for z in self.first.latents.split(512)])


@torch.no_grad()
def fidelity(tokenizer: MvqTokenizer, pictures: Tensor, hypotheses: int) -> str:
    """PSNR after the search, and the RMS difference between two random masks, in levels of 255."""
    a, b = (tokenizer.decode(tokenizer.encode(pictures, seed, 1)) for seed in (1, 2))
    best = tokenizer.decode(tokenizer.encode(pictures, 0, hypotheses))
    return f"{psnr(best, pictures).mean():.2f} | {127.5 * (a - b).square().mean().sqrt():.1f} |"


def main(args: argparse.Namespace, workspace: Workspace) -> None:
    pictures = scored_split(workspace).faces.take(torch.arange(256), SIZE).to(workspace.device)
    print(
        "| shipped |", fidelity(MvqTokenizer.load(workspace, workspace.weights / "mvq-tokenizer"), pictures, HYPOTHESES)
    )
    arms = {"masked": (HypothesesRecipe, HYPOTHESES), "dropout": (HypothesesRecipe, 1), "maskless": (MasklessRecipe, 1)}
    for name, (kind, hypotheses) in arms.items():
        torch.manual_seed(0)
        recipe = kind(workspace, None)
        runs = args.runs / "claims/mvq" / name
        recipe.hypotheses = hypotheses
        train(recipe, runs / "tokenizer", Budget(steps=args.steps))
        torch.manual_seed(0)
        train(arm := Arm(workspace, recipe), runs / "priors", Budget(steps=args.steps // 3))
        evaluator = Evaluator(workspace, recipe.tokenizer, args.count)
        with torch.no_grad():
            distance = evaluator.distance(
                evaluator.decode(evaluator.draw(arm.generator, Mvq.Options(), evaluator.labels))
            )
        print(f"| {name} |", fidelity(recipe.tokenizer, pictures, hypotheses), "{:.1f} ± {:.1f} |".format(*distance))


if __name__ == "__main__":
    flags = cli.evaluation_parser(__doc__)
    flags.add_argument("--steps", type=int, default=600, help="per tokenizer. Its priors get a third as many")
    cli.run(flags, main)
