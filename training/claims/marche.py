"""Whether attention picks the right rows to refresh (MARché's Table 3): by the error in z, and by KID."""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from training.claims.arms import Arm, compare_arms, heldout
from training.claims.verdicts import Claim
from training.common import cli
from training.data.tokens import face_tokens
from training.method import Workspace
from training.methods.mar import Mar
from training.nn.transformer import Extras, KVCache
from training.sampling.categorical import mask_counts

SCORES: dict[str, Callable[[Tensor], Tensor]] = {
    "high": torch.positive,
    "random": torch.rand_like,
    "low": torch.negative,
}
CLAIMS = Claim("high", "random"), Claim("high", "low")


class Ranked(Mar):
    @dataclass(frozen=True)
    class Options(Mar.Options):
        guidance: float = 1
        # Twice the default, so that the choice of rows has more to do.
        refresh_period: int = 8
        ranking: str = "high"

    def marche(
        self, x: Tensor, now: Tensor, before: Tensor, cache: list[KVCache], options: Any, score: Any = None
    ) -> Tensor:
        return super().marche(x, now, before, cache, options, SCORES[options.ranking])


def error(model: Mar, latents: Tensor, labels: Tensor, score: Callable[[Tensor], Tensor]) -> float:
    """The relative RMS error over a run's sparse steps. Real tokens fill the grid, so every arm sees the same ones."""
    torch.manual_seed(0)
    options = Mar.Options()
    count, length, _ = latents.shape
    order = torch.rand(count, length).argsort().to(latents.device)
    cache = [KVCache() for _ in model.blocks]
    ends = [0, *(length - left for left in mask_counts(length, options.steps))]
    errors = 0.0
    sizes = 0.0
    for step, (start, end) in enumerate(zip(ends, ends[1:], strict=False)):
        x = model.encode(latents, order[:, :start], labels)
        now = order[:, start:end]
        if step % options.refresh_period == 0:
            model.blocks(x, model.rotations, [Extras(cache=own, fresh=torch.ones_like(x[..., 0])) for own in cache])
            continue
        sparse = model.read_out(model.marche(x, now, order[:, ends[step - 1] : start], cache, options, score), now)
        dense = model.read_out(model.blocks(x, model.rotations), now)
        errors = errors + (sparse - dense).square().sum().item()
        sizes = sizes + dense.square().sum().item()
    return (errors / sizes) ** 0.5


@torch.no_grad()
def main(args: argparse.Namespace, workspace: Workspace) -> None:
    model = Mar.load(workspace, workspace.weights / "mar")
    latents, labels = heldout(workspace, lambda data: face_tokens(model.tokenizer, data), 32)
    for name, score in SCORES.items():
        print(f"| {name} | {error(model, latents, labels, score):.4f} |", flush=True)


def arms(workspace: Workspace) -> Iterator[Arm]:
    torch.manual_seed(0)
    model = Ranked.load(workspace, workspace.weights / "mar")
    for name in SCORES:
        yield name, model, Ranked.Options(ranking=name)
    yield "dense", model, Ranked.Options(cache=False)


def both_measures(args: argparse.Namespace, workspace: Workspace) -> None:
    main(args, workspace)
    compare_arms(args, workspace, arms(workspace), CLAIMS)


if __name__ == "__main__":
    cli.run(cli.evaluation_parser(__doc__), both_measures)
