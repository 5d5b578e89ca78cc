"""GRIT-VQ's ablation (its Table 10) on a small network: each half of the method on and off, with no code resets."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from training.claims.seeds import Figures, replicate, trained
from training.claims.verdicts import Claim
from training.common import cli
from training.data.datasets import Data
from training.judging.judges import features
from training.judging.metrics import kid, psnr
from training.judging.splits import scored_split
from training.method import Workspace
from training.methods.grit_vq import CONFIG, GritVq, TokenizerRecipe
from training.nn.codebook import Codebook

SIZE = 32
SMALL: dict[str, Any] = CONFIG | {
    "codes": 512,
    "encoder": [[32, 1], [64, 1]],
    "trunk": [64, 2],
    "heads": {"1": [[32, 1]]},
}
# Whether each has the radius, and the transform.
HALVES = {"full": (True, True), "no-radius": (False, True), "no-transform": (True, False), "neither": (False, False)}
USE = "Codes in use, %"
CLAIMS = (
    Claim("full", "neither"),
    Claim("full", "no-radius"),
    Claim("full", "no-transform"),
    Claim("full", "neither", USE, "higher"),
)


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
        return self.fidelity(first_faces(self.heldout, 512).to(self.device))

    def fidelity(self, faces: Tensor) -> dict[str, float]:
        tokens = self.model.encode(faces)
        return {
            "psnr": psnr(self.model.decode(tokens), faces).mean().item(),
            "codes_in_use": len(tokens.unique()) / SMALL["codes"],
        }


def first_faces(data: Data, count: int) -> Tensor:
    return data.faces.take(torch.arange(min(count, len(data.faces))), SIZE)


def trial(args: argparse.Namespace, workspace: Workspace, seed: int) -> Iterator[tuple[str, Figures]]:
    faces = first_faces(scored_split(workspace), 512).to(workspace.device)
    judged = faces[:128]
    wanted = features(judged, workspace.device)
    for name, halves in HALVES.items():
        torch.manual_seed(seed)
        arm = trained(Arm(workspace, *halves), args.runs / name, seed, args.steps)
        own = arm.fidelity(faces)
        distance, _ = kid(features(arm.model.decode(arm.model.encode(judged)), workspace.device), wanted)
        yield name, {"KID": distance, "PSNR": own["psnr"], USE: 100 * own["codes_in_use"]}


def main(args: argparse.Namespace, workspace: Workspace) -> None:
    replicate(args, workspace, trial, CLAIMS)


if __name__ == "__main__":
    flags = cli.parser(__doc__)
    flags.add_argument("--steps", type=int, default=1500, help="per arm and seed")
    flags.add_argument("--runs", type=Path, default=Path("runs/claims/grit-vq"), help="holds checkpoints and logs")
    cli.run(flags, main)
