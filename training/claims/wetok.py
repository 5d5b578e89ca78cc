"""WeTok's noise-fed decoder against a noise-free one, after equal short adversarial runs, on photographs."""

import argparse
from pathlib import Path

import torch

from training.claims.flow_decoders import photographs, scores
from training.common import cli
from training.data.datasets import shrink
from training.judging.metrics import psnr
from training.method import Workspace
from training.methods.wetok_tokenizer import AdversarialRecipe, WeTokTokenizer
from training.trainer.loop import Budget, train


@torch.no_grad()
def main(args: argparse.Namespace, workspace: Workspace) -> None:
    folder = workspace.weights / "wetok-tokenizer"
    pictures, wanted = photographs(workspace)
    model = WeTokTokenizer.load(workspace, folder)
    tokens = model.encode(pictures)
    a, b = (model.decode(tokens, seed=seed) for seed in (0, 1))
    print(f"Between two seeds: {psnr(a, b).mean():.1f} dB, and {psnr(shrink(a, 8), shrink(b, 8)).mean():.1f} at 8 px.")
    print("| shipped |", scores(a, pictures, wanted), flush=True)
    for name, noise in {"noise-fed": 1, "noise-free": 0}.items():
        torch.manual_seed(0)
        recipe = AdversarialRecipe(workspace, folder)
        recipe.noise = noise
        recipe.tokenizer.decoder.stem.weight[:, model.bits :] = 0
        with torch.enable_grad():
            train(recipe, args.runs / name, Budget(steps=args.steps))
        print(f"| {name} |", scores(recipe.tokenizer.decode(tokens), pictures, wanted), flush=True)


if __name__ == "__main__":
    flags = cli.parser(__doc__)
    flags.add_argument("--steps", type=int, default=200, help="per arm")
    flags.add_argument("--runs", type=Path, default=Path("runs/claims/wetok"), help="holds checkpoints and logs")
    cli.run(flags, main)
