"""DiffSparse's learned table against others of its budget and against fewer steps, by PSNR and by KID."""

import argparse
from collections.abc import Iterator
from dataclasses import replace

import torch
import torch.nn.functional as F
from torch import Tensor

from training.claims.arms import Arm, arm, compare_arms
from training.claims.verdicts import Claim
from training.common import cli
from training.judging.metrics import psnr
from training.judging.splits import scored_split
from training.method import Workspace
from training.methods.dit import Dit, periodic_levels
from training.nn.diffsparse import FULL
from training.nn.losses import perceptual_distance

COUNT = 48
SEED = 2026
CLAIMS = Claim("learned", "uniform"), Claim("learned", "periodic"), Claim("learned", "dense, half the steps")


def work(model: Dit, levels: Tensor) -> float:
    """A table's share of the dense run's multiplications in the blocks."""
    width = model.config["width"]
    hidden = model.config["hidden"]
    tokens = model.config["grid"] ** 2
    costs = torch.tensor([4 * width + 2 * tokens, 2 * hidden], device=levels.device).repeat(model.config["depth"])
    return ((levels * costs).sum() / (FULL * len(levels) * costs.sum())).item()


def tables(learned: Tensor) -> dict[str, Tensor]:
    """Levels (steps, sublayers) of one budget. The first step is dense in all."""
    torch.manual_seed(0)
    later = learned[1:].flatten()
    even = (torch.arange(len(later) + 1, device=later.device) * later.sum() // len(later)).diff()
    others = {"shuffled": later[torch.randperm(len(later))], "uniform": even}
    spread = {name: torch.cat([learned[:1], own.view(learned[1:].shape)]) for name, own in others.items()}
    return {"learned": learned, "periodic": periodic_levels(*learned.shape).to(learned), **spread}


@torch.no_grad()
def main(args: argparse.Namespace, workspace: Workspace) -> None:
    model = Dit.load(workspace, workspace.weights / "dit")
    labels = scored_split(workspace).faces.labels[-COUNT:]
    options = Dit.Options(steps=len(model.levels))

    def pictures(steps: int, levels: Tensor | None = None) -> Tensor:
        table = None if levels is None else F.one_hot(levels, FULL + 1).float()
        blank = model.blank(COUNT).to(workspace.device)
        own = replace(options, steps=steps)
        return model.tokenizer.decode(
            model.tokenizer.arrange(model.sample(blank, labels.to(blank.device), SEED, own, table))
        )

    def row(name: str, share: float, drawn: Tensor) -> None:
        distance = perceptual_distance(drawn, dense).mean()
        print(f"| {name} | {share:.2f} | {psnr(drawn, dense).mean():.1f} | {distance:.4f} |", flush=True)

    dense = pictures(options.steps)
    for name, levels in tables(model.levels.long()).items():
        row(name, work(model, levels), pictures(options.steps, levels))
    for steps in (options.steps // 2, options.steps // 2 + 1):
        row(f"dense, {steps} steps", steps / options.steps, pictures(steps))


def arms(workspace: Workspace) -> Iterator[Arm]:
    model = Dit.load(workspace, workspace.weights / "dit")
    steps = len(model.levels)
    every = tables(model.levels.long())
    for name in ("learned", "periodic", "uniform"):
        model.levels = every[name].float()
        yield name, model, Dit.Options(steps=steps)
    yield arm(workspace, "dense, half the steps", "dit", cache=False, steps=steps // 2)


def both_measures(args: argparse.Namespace, workspace: Workspace) -> None:
    main(args, workspace)
    compare_arms(args, workspace, arms(workspace), CLAIMS)


if __name__ == "__main__":
    cli.run(cli.evaluation_parser(__doc__), both_measures)
