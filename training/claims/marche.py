"""Whether attention picks the right rows to refresh (MARché's Table 3): the error in z, against a dense pass."""

import argparse
from collections.abc import Callable

import torch
from torch import Tensor

from training.claims.arms import heldout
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


if __name__ == "__main__":
    cli.run(cli.parser(__doc__), main)
