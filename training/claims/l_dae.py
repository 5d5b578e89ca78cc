"""Linear probes on l-DAE's features, against a twin trained on pixel noise and against an untrained network."""

import argparse
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import torch
import torch.nn.functional as F
from torch import Tensor

from training.claims.seeds import Figures, replicate, trained
from training.claims.verdicts import Claim, print_row
from training.common import cli
from training.data.datasets import Data
from training.data.tokens import SIZE
from training.judging.splits import scored_split
from training.method import Workspace
from training.methods.l_dae import MOST_NOISE, DenoisingRecipe, LDae
from training.sampling.flow import across

FACES = 2048
STEPS = 400
CLAIMS = (Claim("latent-noise", "pixel-noise", "flowers", "higher"),)


class PixelNoise(DenoisingRecipe):
    """The same σ in every dimension of the untouched picture, on the scale that gives those a mean variance of 1."""

    residual_weight = 1  # Plain squared error, so that the PCA has no part in this arm.

    def corrupt(self, pictures: Tensor, t: Tensor) -> Tensor:
        return pictures + MOST_NOISE * across(t, pictures) * pictures.std() * torch.randn_like(pictures)


def labelled(data: Data) -> dict[str, tuple[Tensor, Tensor]]:
    """Pictures and classes: each flower's folder, and each face's expression."""
    photos = data.photos
    faces = data.faces
    kinds = sorted({path.parent.name for path in photos.paths})
    column = faces.labels[:FACES, [attribute["name"] for attribute in faces.attributes].index("expression")]
    return {
        "flowers": (
            photos.take(torch.arange(len(photos)), SIZE),
            torch.tensor([kinds.index(p.parent.name) for p in photos.paths]),
        ),
        "expression": (faces.take((column >= 0).nonzero()[:, 0], SIZE), column[column >= 0]),
    }


def probe(features: Tensor, classes: Tensor, heldout: Tensor, wanted: Tensor) -> float:
    """The held-out accuracy of logistic regression on standardised features."""
    std, mean = torch.std_mean(features, 0)
    layer = torch.nn.Linear(features.shape[1], int(classes.max()) + 1)
    optimiser = torch.optim.LBFGS(layer.parameters(), max_iter=200, line_search_fn="strong_wolfe")

    def loss() -> Tensor:
        optimiser.zero_grad()
        total = F.cross_entropy(layer((features - mean) / std), classes) + 1e-4 * layer.weight.square().sum()
        total.backward()
        return total

    optimiser.step(loss)
    return (layer((heldout - mean) / std).argmax(1) == wanted).float().mean().item()


@cache
def tasks(workspace: Workspace) -> tuple[dict[str, tuple[Tensor, Tensor]], ...]:
    """What the probes learn from, and what they are scored on."""
    return labelled(workspace.train), labelled(scored_split(workspace))


@torch.no_grad()
def accuracies(workspace: Workspace, model: LDae, depth: int | None = None) -> Figures:
    """By task, in per cent."""

    def features(pictures: Tensor) -> Tensor:
        return torch.cat([model.features(own.to(workspace.device), depth).cpu() for own in pictures.split(128)])

    learn, judge = tasks(workspace)
    return {
        task: 100 * probe(features(pictures), classes, features(judge[task][0]), judge[task][1])
        for task, (pictures, classes) in learn.items()
    }


def trial(args: argparse.Namespace, workspace: Workspace, seed: int) -> Iterator[tuple[str, Figures]]:
    torch.manual_seed(seed)
    yield "untrained", accuracies(workspace, DenoisingRecipe(workspace, None).model)
    for name, kind in {"latent-noise": DenoisingRecipe, "pixel-noise": PixelNoise}.items():
        torch.manual_seed(seed)
        yield name, accuracies(workspace, trained(kind(workspace, None), args.runs / name, seed, STEPS).model)


def main(args: argparse.Namespace, workspace: Workspace) -> None:
    shipped = LDae.load(workspace, workspace.weights / "l-dae")
    torch.manual_seed(0)
    for depth in (1, len(shipped.blocks) // 2, len(shipped.blocks)):
        figures = accuracies(workspace, shipped, depth)
        print_row(f"shipped, block {depth}", *(f"{task} {value:.1f}" for task, value in figures.items()))
    replicate(args, workspace, trial, CLAIMS)


if __name__ == "__main__":
    flags = cli.parser(__doc__)
    flags.add_argument("--runs", type=Path, default=Path("runs/claims/l-dae"), help="holds checkpoints and logs")
    cli.run(flags, main)
