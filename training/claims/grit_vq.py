"""GRIT-VQ's ablation (its Table 10) on a small network: each half of the method on and off, with no code resets."""

import argparse
import json
from pathlib import Path
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from training.common import cli
from training.judging.metrics import psnr
from training.method import Workspace
from training.methods.grit_vq import CONFIG, GritVq, TokenizerRecipe
from training.nn.codebook import Codebook
from training.trainer.loop import Budget, train

SIZE = 32
SMALL: dict[str, Any] = CONFIG | {
    "codes": 512,
    "encoder": [[32, 1], [64, 1]],
    "trunk": [64, 2],
    "heads": {"1": [[32, 1]]},
}


def straight_through(z: Tensor, nearest: Tensor, power: float = 0) -> Tensor:
    return z + (nearest - z).detach()


class FreeCodebook(Codebook):
    """Each code is a parameter of its own."""

    def forward(self) -> Tensor:
        return F.normalize(self.A, dim=-1)


class Arm(TokenizerRecipe):
    def __init__(self, workspace: Workspace, radius: bool, transform: bool) -> None:
        super().__init__(workspace, None)
        self.model = GritVq(SMALL)
        kind = Codebook if transform else FreeCodebook
        self.model.codebook = kind(SMALL["codes"], SMALL["latent"], SMALL["rank"])
        self.model.to(self.device)
        if not radius:
            self.surrogate = straight_through

    def loss(self, step: int) -> Tensor:
        return self.autoencode(self.train.mix(21, 3, SIZE).to(self.device))

    def after_step(self, step: int, progress: float) -> None:
        self.model.codebook.bound()

    def report(self, sheet: Path) -> dict[str, float]:
        faces = self.heldout.faces.take(torch.arange(min(512, len(self.heldout.faces))), SIZE).to(self.device)
        tokens = self.model.encode(faces)
        return {
            "psnr": psnr(self.model.decode(tokens), faces).mean().item(),
            "codes_in_use": len(tokens.unique()) / SMALL["codes"],
        }


def main(args: argparse.Namespace, workspace: Workspace) -> None:
    for name, halves in {
        "full": (True, True),
        "no-radius": (False, True),
        "no-transform": (True, False),
        "neither": (False, False),
    }.items():
        torch.manual_seed(0)
        arm = Arm(workspace, *halves)
        train(arm, args.runs / name, Budget(steps=args.steps))
        with torch.no_grad():
            print(name, json.dumps(arm.report(args.runs)))


if __name__ == "__main__":
    flags = cli.parser(__doc__)
    flags.add_argument("--steps", type=int, default=500, help="per arm")
    flags.add_argument("--runs", type=Path, default=Path("runs/claims/grit-vq"), help="holds checkpoints and logs")
    cli.run(flags, main)
