"""Whether D-AR's groups run from coarse to fine, and whether previews improve as tokens stream (its Table 5)."""

import argparse

import torch
from torch import Tensor

from training.common import cli
from training.data.datasets import shrink
from training.data.tokens import SIZE
from training.judging.evaluator import BATCH, Evaluator
from training.judging.metrics import kid, psnr
from training.method import Workspace
from training.methods.d_ar import Dar
from training.methods.d_ar_networks import DarTokenizer

COARSE = 8


def stages(tokenizer: DarTokenizer, tokens: Tensor) -> list[Tensor]:
    runs = (tokenizer.stages(own) for own in tokens.split(BATCH))
    return [torch.cat(parts).cpu() for parts in zip(*runs, strict=True)]


def row(name: str, values: list[float], digits: int) -> None:
    print(f"| {name} |", " | ".join(f"{value:.{digits}f}" for value in values), "|", flush=True)


@torch.no_grad()
def main(args: argparse.Namespace, workspace: Workspace) -> None:
    model = Dar.load(workspace, workspace.weights / "d-ar")
    tokenizer = model.tokenizer
    assert isinstance(tokenizer, DarTokenizer)
    evaluator = Evaluator(workspace, tokenizer, args.count, args.runs / "drawn" if args.reuse else None)
    real = evaluator.heldout.faces.take(evaluator.requested, SIZE)
    tokens = evaluator.real_grids(evaluator.requested).to(workspace.device)
    decoded = stages(tokenizer, tokens)
    row("PSNR of real faces, dB", [psnr(stage, real).mean().item() for stage in decoded], 1)

    drawn = evaluator.draw(model, Dar.Options(), evaluator.labels).to(workspace.device)
    wanted = evaluator.features(real)
    row("KID of generated faces", [kid(evaluator.features(stage), wanted)[0] for stage in stages(tokenizer, drawn)], 1)

    group = torch.arange(tokens.shape[1], device=tokens.device) * tokenizer.config["groups"] // tokens.shape[1]
    swapped = (torch.where(group == i, tokens.roll(1, 0), tokens)[:BATCH] for i in group.unique())
    changes = [evaluator.decode(own) - decoded[-1][:BATCH] for own in swapped]
    coarse = [shrink(change, COARSE).square().mean().item() for change in changes]
    row("Another face's group: RMS change at 8 px", [energy**0.5 for energy in coarse], 3)
    row(
        "Its share of the squared change",
        [c / d.square().mean().item() for c, d in zip(coarse, changes, strict=True)],
        2,
    )


if __name__ == "__main__":
    cli.run(cli.evaluation_parser(__doc__), main)
