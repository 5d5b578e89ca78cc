"""ε-VAE's ablation (its Table 3), with each loss added in turn, and a twin that decodes without diffusion."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import torch
from torch import Tensor

from training.claims.flow_decoders import figures_of, photographs
from training.claims.seeds import Figures, replicate, trained
from training.claims.verdicts import Claim
from training.common import cli
from training.method import Workspace
from training.methods.epsilon_vae import EpsilonVae, PairedRecipe, from_teacher
from training.methods.ssdd import from_detok

# The weights that each arm sets to zero.
ARMS = {
    "flow": ("perceptual_weight", "adversarial_weight"),
    "perceptual": ("adversarial_weight",),
    "adversarial": (),
    "no-diffusion": (),
}
CLAIMS = Claim("adversarial", "no-diffusion"), Claim("perceptual", "flow"), Claim("adversarial", "perceptual")


class Blind(EpsilonVae):
    """The same network, which sees neither the noisy picture nor the time."""

    steps = 1

    def predict(self, x: Tensor, t: Tensor, z: Tensor, steps: int = 0) -> Tensor:
        return self.denoiser(torch.zeros_like(x), torch.ones_like(t), z)[0]


class PapersLosses(PairedRecipe):
    pixel_weight = 0
    adversarial_weight = 0.5


def trial(args: argparse.Namespace, workspace: Workspace, seed: int) -> Iterator[tuple[str, Figures]]:
    """All start from l-DeTok's decoder."""
    pictures, wanted = photographs(workspace)
    for name, left_out in ARMS.items():
        torch.manual_seed(seed)
        model = from_teacher(from_detok(workspace), Blind if name == "no-diffusion" else EpsilonVae)
        recipe = PapersLosses(workspace, None, model)
        for weight in left_out:
            setattr(recipe, weight, 0)
        trained(recipe, args.runs / name, seed, args.steps)
        yield name, figures_of(model.decode(model.encode(pictures), seed=seed), pictures, wanted)


def main(args: argparse.Namespace, workspace: Workspace) -> None:
    replicate(args, workspace, trial, CLAIMS)


if __name__ == "__main__":
    flags = cli.parser(__doc__)
    flags.add_argument("--steps", type=int, default=250, help="per arm and seed")
    flags.add_argument("--runs", type=Path, default=Path("runs/claims/epsilon-vae"), help="holds checkpoints and logs")
    cli.run(flags, main)
