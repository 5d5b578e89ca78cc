"""Whether D-AR's groups run from coarse to fine, and whether previews improve as tokens stream (its Table 5)."""

import argparse

import torch
from torch import Tensor

from training.claims.verdicts import Claim, Estimate
from training.common import cli
from training.data.datasets import shrink
from training.data.tokens import SIZE
from training.judging.evaluator import BATCH, Evaluator
from training.judging.metrics import kid, kid_difference, psnr
from training.method import Workspace
from training.methods.d_ar import Dar
from training.methods.d_ar_networks import DarTokenizer

COARSE = 8
STREAMING = Claim("Every group", "The first group")
ORDER = Claim("The first group", "The last group", "Share of its change that shows at 8 px", "higher")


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
    previews = [evaluator.features(stage) for stage in stages(tokenizer, drawn)]
    row("KID of generated faces", [kid(preview, wanted)[0] for preview in previews], 1)
    first, *_, last = previews[-1 - tokenizer.config["groups"] : -1]  # After the sketches, and before the picture.
    STREAMING.report(Estimate(*kid_difference(last, first, wanted)))

    group = torch.arange(tokens.shape[1], device=tokens.device) * tokenizer.config["groups"] // tokens.shape[1]
    swapped = (torch.where(group == i, tokens.roll(1, 0), tokens)[:BATCH] for i in group.unique())
    changes = [evaluator.decode(own) - decoded[-1][:BATCH] for own in swapped]
    coarse = torch.stack([shrink(change, COARSE).square().mean((1, 2, 3)) for change in changes])  # (groups, B)
    shares = coarse / torch.stack(changes).square().mean((2, 3, 4)).clamp(min=1e-12)
    row("Another face's group: RMS change at 8 px", coarse.mean(1).sqrt().tolist(), 3)
    row("Its share of the squared change", shares.mean(1).tolist(), 2)
    ORDER.report(Estimate.mean_of(shares[0] - shares[-1]))


if __name__ == "__main__":
    cli.run(cli.evaluation_parser(__doc__), main)
