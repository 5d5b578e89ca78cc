"""RAE's three claims: a flow needs a head as wide as its tokens, times shifted to the noise, and a noised decoder."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from training.claims.seeds import Figures, evaluator_of, first_draw, from_scratch, judged, replicate, small, trained
from training.claims.verdicts import Claim
from training.common import cli
from training.data.tokens import SIZE
from training.judging.metrics import psnr
from training.judging.splits import scored_split
from training.method import Workspace
from training.methods.dit import Dit
from training.methods.rae import DitDh, MainRecipe, Rae, flow_loss
from training.methods.rae_tokenizer import NoisyRecipe
from training.nn.transformer import block_weights
from training.trainer.loop import Recipe

CLAIMS = Claim("wide-head", "plain", "Error"), Claim("shifted", "unshifted"), Claim("noisy", "clean")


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


def overfitted(args: argparse.Namespace, workspace: Workspace, model: Rae, seed: int) -> Iterator[tuple[str, Figures]]:
    """Each seed has a picture of its own."""
    faces = scored_split(workspace).faces
    z = model.tokenizer.encode(faces.take(torch.tensor([seed]), SIZE).to(workspace.device)).flatten(1, 2)
    torch.manual_seed(seed)
    for name, network in widths(model).items():
        overfit = Overfit(network, z, faces.labels[[seed]].to(workspace.device))
        yield name, {"Error": trained(overfit, args.runs / "claims/rae" / name, seed, args.steps).error(256).item()}


def shifts(args: argparse.Namespace, workspace: Workspace, model: Rae, seed: int) -> Iterator[tuple[str, Figures]]:
    """Small generators, each trained and sampled with its own shift. A base of the latents' size gives none."""
    config = model.config
    for name, base in {"shifted": config["shiftBase"], "unshifted": config["grid"] ** 2 * config["latent"]}.items():
        torch.manual_seed(seed)
        recipe = from_scratch(MainRecipe(workspace, None, small(Rae, model, shiftBase=base)))
        generator = trained(recipe, args.runs / "claims/rae" / name, seed, 2 * args.steps).generator
        yield name, judged(args, workspace, generator, Rae.Options(guidance=1), seed)


def decoders(args: argparse.Namespace, workspace: Workspace, model: Rae, seed: int) -> Iterator[tuple[str, Figures]]:
    """Both go on from the shipped decoder, and paint the same generated tokens."""
    evaluator = evaluator_of(args, workspace, model.tokenizer)
    drawn = evaluator.draw(model, Rae.Options(), evaluator.labels, first_draw(seed))
    real = evaluator.real_grids(evaluator.requested)
    for name, noise in {"noisy": NoisyRecipe.noise, "clean": 0}.items():
        recipe = NoisyRecipe(workspace, workspace.weights / "rae-tokenizer")
        recipe.noise = noise
        evaluator.tokenizer = trained(recipe, args.runs / "claims/rae" / name, seed, args.steps).model
        fidelity = psnr(evaluator.decode(real), evaluator.heldout.faces.take(evaluator.requested, SIZE))
        yield name, {"KID": evaluator.distance(evaluator.decode(drawn))[0], "PSNR": fidelity.mean().item()}


def trial(args: argparse.Namespace, workspace: Workspace, seed: int) -> Iterator[tuple[str, Figures]]:
    model = Rae.load(workspace, workspace.weights / "rae")
    for part in (overfitted, shifts, decoders):
        yield from part(args, workspace, model, seed)


def main(args: argparse.Namespace, workspace: Workspace) -> None:
    replicate(args, workspace, trial, CLAIMS)


if __name__ == "__main__":
    flags = cli.evaluation_parser(__doc__)
    flags.add_argument("--steps", type=int, default=150, help="per arm and seed. A generator gets twice as many")
    cli.run(flags, main)
