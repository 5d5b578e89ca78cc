"""ε-VAE's ablation (its Table 3): equal short runs from one start, with each of its losses added in turn."""

import argparse
from pathlib import Path

import torch

from training.claims.flow_decoders import photographs, scores
from training.common import cli
from training.method import Workspace
from training.methods.epsilon_vae import PairedRecipe
from training.trainer.loop import Budget, train

ARMS = {"flow": ("perceptual_weight", "adversarial_weight"), "perceptual": ("adversarial_weight",), "adversarial": ()}


def main(args: argparse.Namespace, workspace: Workspace) -> None:
    pictures, wanted = photographs(workspace)
    for name, left_out in ARMS.items():
        torch.manual_seed(0)
        recipe = PairedRecipe(workspace, None)
        for weight in left_out:
            setattr(recipe, weight, 0)
        train(recipe, args.runs / name, Budget(steps=args.steps))
        with torch.no_grad():
            print(f"| {name} |", scores(recipe.decoder.decode(recipe.decoder.encode(pictures)), pictures, wanted))


if __name__ == "__main__":
    flags = cli.parser(__doc__)
    flags.add_argument("--steps", type=int, default=120, help="per arm")
    flags.add_argument("--runs", type=Path, default=Path("runs/claims/epsilon-vae"), help="holds checkpoints and logs")
    cli.run(flags, main)
