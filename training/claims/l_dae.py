"""Linear probes on l-DAE's features, against a twin trained on pixel noise and against an untrained network."""

import argparse
from pathlib import Path

import torch
import torch.nn.functional as F
from torch import Tensor

from training.common import cli
from training.common.model_folder import read_manifest
from training.data.datasets import Data
from training.data.tokens import SIZE
from training.judging.splits import scored_split
from training.method import Workspace
from training.methods.l_dae import MOST_NOISE, DenoisingRecipe, LDae
from training.sampling.flow import across
from training.trainer.loop import Budget, train

FACES = 2048


class PixelNoise(DenoisingRecipe):
    """The same σ in every dimension of the untouched picture, on the scale that gives those a mean variance of 1."""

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


def main(args: argparse.Namespace, workspace: Workspace) -> None:
    folder = workspace.weights / "l-dae"
    learn = labelled(workspace.train)
    judge = labelled(scored_split(workspace))
    torch.manual_seed(0)
    untrained = DenoisingRecipe(workspace, None).model
    torch.manual_seed(0)
    steps = sum(stage["steps"] for stage in read_manifest(folder)["training"])
    train(twin := PixelNoise(workspace, None), args.runs, Budget(steps=steps))
    shipped = LDae.load(workspace, folder)
    half = len(shipped.blocks) // 2
    last = len(shipped.blocks)
    arms = [("l-dae", shipped, depth) for depth in (1, half, last)]
    for name, model, depth in [*arms, ("pixel noise", twin.model, half), ("untrained", untrained, half)]:
        accuracies = []
        for task in learn:
            with torch.no_grad():
                batches = (own[task][0].to(workspace.device).split(128) for own in (learn, judge))
                known, new = (torch.cat([model.features(b, depth).cpu() for b in own]) for own in batches)
            accuracies.append(f"{probe(known, learn[task][1], new, judge[task][1]):.1%} of {len(new)} |")
        print(f"| {name}, block {depth} |", *accuracies, flush=True)


if __name__ == "__main__":
    flags = cli.parser(__doc__)
    flags.add_argument(
        "--runs", type=Path, default=Path("runs/claims/l-dae"), help="holds the twin's checkpoint and log"
    )
    cli.run(flags, main)
