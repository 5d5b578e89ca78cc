"""MVQ against plain dropout and against no mask at all: equal short runs of a tokenizer, and then of its priors."""

import argparse
from collections.abc import Iterator

import torch
from torch import Tensor

from training.claims.seeds import Figures, evaluator_of, first_draw, replicate, trained
from training.claims.verdicts import Claim
from training.common import cli
from training.data.datasets import Data
from training.data.tokens import SIZE, face_tokens
from training.judging.metrics import psnr
from training.judging.splits import scored_split
from training.method import Workspace
from training.methods.mvq import Mvq, PriorsRecipe
from training.methods.mvq_tokenizer import HYPOTHESES, HypothesesRecipe, MvqTokenizer

# The paper's 16 codes, half in each codebook. The mask keeps about the shipped one's length: 27 bits, for 28.
SIZES = {"codes": 8, "maskLength": 9}
FACES = 16_384
CLAIMS = Claim("masked", "maskless"), Claim("masked", "dropout"), Claim("masked", "maskless", "PSNR", "higher")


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
        batches = self.first.latents[:FACES].split(512)
        return torch.cat([tokenizer.quantise(z.to(self.device), 0, 1).cpu() for z in batches])


@torch.no_grad()
def reconstruction(tokenizer: MvqTokenizer, pictures: Tensor, hypotheses: int) -> Figures:
    """PSNR after the search, and the RMS difference between two random masks, in levels of 255."""
    a, b = (tokenizer.decode(tokenizer.encode(pictures, seed, 1)) for seed in (1, 2))
    best = tokenizer.decode(tokenizer.encode(pictures, 0, hypotheses))
    return {"PSNR": psnr(best, pictures).mean().item(), "Change": 127.5 * (a - b).square().mean().sqrt().item()}


def fidelity(tokenizer: MvqTokenizer, pictures: Tensor, hypotheses: int) -> str:
    return "{PSNR:.2f} | {Change:.1f} |".format(**reconstruction(tokenizer, pictures, hypotheses))


def scored_faces(workspace: Workspace) -> Tensor:
    return scored_split(workspace).faces.take(torch.arange(128), SIZE).to(workspace.device)


def trial(args: argparse.Namespace, workspace: Workspace, seed: int) -> Iterator[tuple[str, Figures]]:
    arms = {"masked": (HypothesesRecipe, HYPOTHESES), "dropout": (HypothesesRecipe, 1), "maskless": (MasklessRecipe, 1)}
    for name, (kind, hypotheses) in arms.items():
        runs = args.runs / "claims/mvq" / name
        torch.manual_seed(seed)
        recipe = kind(workspace, None, **SIZES)
        recipe.hypotheses = hypotheses
        tokenizer = trained(recipe, runs / "tokenizer", seed, args.steps).tokenizer
        torch.manual_seed(seed)
        priors = trained(Arm(workspace, recipe), runs / "priors", seed, args.steps // 3).generator
        evaluator = evaluator_of(args, workspace, tokenizer)
        grids = evaluator.draw(priors, Mvq.Options(), evaluator.labels, first_draw(seed))
        distance, _ = evaluator.distance(evaluator.decode(grids))
        yield name, {"KID": distance, **reconstruction(tokenizer, scored_faces(workspace), hypotheses)}


def main(args: argparse.Namespace, workspace: Workspace) -> None:
    shipped = MvqTokenizer.load(workspace, workspace.weights / "mvq-tokenizer")
    print("| shipped |", fidelity(shipped, scored_faces(workspace), HYPOTHESES))
    replicate(args, workspace, trial, CLAIMS)


if __name__ == "__main__":
    flags = cli.evaluation_parser(__doc__)
    flags.add_argument("--steps", type=int, default=600, help="per tokenizer. Its priors get a third as many")
    cli.run(flags, main)
