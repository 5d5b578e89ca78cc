"""RAE's two claims: a flow needs an output stage as wide as its tokens, and a noise-trained decoder helps it."""

import argparse
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from training.common import cli
from training.data.tokens import SIZE, face_tokens
from training.judging.evaluator import Evaluator
from training.judging.metrics import psnr
from training.method import Workspace
from training.methods.dit import Dit
from training.methods.rae import DitDh, Rae, flow_loss
from training.methods.rae_tokenizer import NoisyRecipe
from training.nn.transformer import block_weights
from training.trainer.loop import Budget, Recipe, train


class Overfit(Recipe):
    """One picture's velocity, ε − z, at uniform times."""

    muon_rate = 0.01
    adam_rate = 5e-3

    def __init__(self, network: nn.Module, z: Tensor, labels: Tensor) -> None:
        self.model = network.to(z.device)
        self.z = z
        self.labels = labels

    def hidden_weights(self) -> list[nn.Parameter]:
        return block_weights(self.model)

    def error(self, count: int) -> Tensor:
        return flow_loss(self.model, self.z.expand(count, -1, -1), self.labels.expand(count, -1), shift=1)

    def loss(self, step: int) -> Tensor:
        return self.error(16)

    def report(self, sheet: Path) -> dict[str, float]:
        torch.manual_seed(0)
        return {"error": self.error(256).item()}


def widths(model: Rae) -> dict[str, nn.Module]:
    """A plain transformer, and a shallower one of the same width under the wide head."""
    config: dict[str, Any] = model.config
    plain = Dit(config | {"depth": 4, "tableSteps": 1}, model.conditions, model.tokenizer)
    return {"plain": plain, "wide-head": DitDh(config | {"depth": 1}, model.conditions)}


def main(args: argparse.Namespace, workspace: Workspace) -> None:
    model = Rae.load(workspace, workspace.weights / "rae")
    runs = args.runs / "claims/rae"
    evaluator = Evaluator(workspace, model.tokenizer, args.count, args.runs / "drawn" if args.reuse else None)
    z = face_tokens(model.tokenizer, evaluator.heldout)[:1]
    labels = evaluator.heldout.faces.labels[:1]
    torch.manual_seed(0)
    for name, network in widths(model).items():
        train(
            overfit := Overfit(network, z.to(workspace.device), labels.to(workspace.device)),
            runs / name,
            Budget(steps=args.steps),
        )
        print(f"| {name} | {overfit.report(runs)['error']:.2f} |", flush=True)

    drawn = evaluator.draw(model, Rae.Options(), evaluator.labels)
    real = evaluator.real_grids(evaluator.requested)
    for name, noise in {"noisy": NoisyRecipe.noise, "clean": 0}.items():
        torch.manual_seed(0)
        recipe = NoisyRecipe(workspace, None)
        recipe.noise = noise
        train(recipe, runs / name, Budget(steps=args.steps))
        evaluator.tokenizer = recipe.model
        with torch.no_grad():
            fidelity = psnr(evaluator.decode(real), evaluator.heldout.faces.take(evaluator.requested, SIZE)).mean()
            print(
                "| {} | {:.1f} | {:.1f} ± {:.1f} |".format(name, fidelity, *evaluator.distance(evaluator.decode(drawn)))
            )


if __name__ == "__main__":
    flags = cli.evaluation_parser(__doc__)
    flags.add_argument("--steps", type=int, default=150, help="per arm")
    cli.run(flags, main)
