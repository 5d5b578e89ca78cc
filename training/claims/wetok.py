"""WeTok's noise-fed decoder against a noise-free one, after equal short adversarial runs, on photographs."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import torch

from training.claims.flow_decoders import figures_of, photographs, scores
from training.claims.seeds import Figures, replicate, trained
from training.claims.verdicts import Claim
from training.common import cli
from training.data.datasets import shrink
from training.judging.metrics import psnr
from training.method import Workspace
from training.methods.wetok_tokenizer import AdversarialRecipe, WeTokTokenizer

# The paper's, and five times the shipped decoder's.
ADVERSARIAL_WEIGHT = 0.1
CLAIMS = (Claim("noise-fed", "noise-free"),)


def trial(args: argparse.Namespace, workspace: Workspace, seed: int) -> Iterator[tuple[str, Figures]]:
    """Both start from the shipped decoder, without its weights for the noise."""
    pictures, wanted = photographs(workspace)
    for name, noise in {"noise-fed": 1, "noise-free": 0}.items():
        torch.manual_seed(seed)
        recipe = AdversarialRecipe(workspace, workspace.weights / "wetok-tokenizer")
        recipe.noise = noise
        recipe.adversarial_weight = ADVERSARIAL_WEIGHT
        model = recipe.tokenizer
        model.decoder.stem.weight[:, model.bits :] = 0
        trained(recipe, args.runs / name, seed, args.steps)
        yield name, figures_of(model.decode(model.encode(pictures), seed=seed), pictures, wanted)


@torch.no_grad()
def main(args: argparse.Namespace, workspace: Workspace) -> None:
    pictures, wanted = photographs(workspace)
    model = WeTokTokenizer.load(workspace, workspace.weights / "wetok-tokenizer")
    tokens = model.encode(pictures)
    a, b = (model.decode(tokens, seed=seed) for seed in (0, 1))
    print(f"Between two seeds: {psnr(a, b).mean():.1f} dB, and {psnr(shrink(a, 8), shrink(b, 8)).mean():.1f} at 8 px.")
    print("| shipped |", scores(a, pictures, wanted), flush=True)
    replicate(args, workspace, trial, CLAIMS)


if __name__ == "__main__":
    flags = cli.parser(__doc__)
    flags.add_argument("--steps", type=int, default=200, help="per arm and seed")
    flags.add_argument("--runs", type=Path, default=Path("runs/claims/wetok"), help="holds checkpoints and logs")
    cli.run(flags, main)
