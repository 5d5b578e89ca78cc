"""ResGEN with few passes, and a small one against an autoregressive twin and against one Gaussian."""

import argparse
from collections.abc import Iterator
from typing import Any

import torch
from torch.nn.utils import parametrize

from training.claims.arms import Arm, arm, compare_arms
from training.claims.seeds import Figures, from_scratch, judged, replicate, small, trained
from training.claims.verdicts import Claim
from training.common import cli
from training.generator import CodeFeatures, GeneratorRecipe
from training.method import Workspace
from training.methods.resgen import CONFIG, MixtureRecipe, ResGen, centred
from training.methods.wetok import GroupsRecipe, WeTok

STEPS = 600
WITHIN: dict[str, Any] = {"width": 48, "depth": 1, "heads": 2, "hidden": 96}
CLAIMS = Claim("mixture", "autoregressive"), Claim("mixture", "one-gaussian")


class Autoregressive(GroupsRecipe):
    """WeTok's generator is an RQ-Transformer. Here it reads and predicts `rvq`'s ids, and knows their vectors."""

    def __init__(self, workspace: Workspace, like: ResGen) -> None:
        GeneratorRecipe.__init__(self, workspace, model := small(WeTok, like, within=WITHIN))
        vectors = like.tokenizer.codebook.vectors / like.config["latent"] ** 0.5  # (D, K, H)
        inputs = [(table, vectors.flatten(0, 1), 0.3) for table in (model.tokens, model.within.tokens)]
        heads = [(head, own, 0.0) for head, own in zip(model.within.heads, vectors, strict=True)]
        for table, own, std in (*inputs, *heads):
            features = CodeFeatures(own, table.get_parameter("weight"), std)
            parametrize.register_parametrization(table, "weight", features)


def arms(_: argparse.Namespace, workspace: Workspace) -> Iterator[Arm]:
    for steps in (4, 8):
        yield arm(workspace, f"{steps} steps", "resgen", steps=steps)


def trial(args: argparse.Namespace, workspace: Workspace, seed: int) -> Iterator[tuple[str, Figures]]:
    """Each sampler has its default temperature and passes: 24 for ResGEN, and 64 for its twin."""
    shipped = ResGen.load(workspace, workspace.weights / "resgen")

    def mixture(components: int) -> GeneratorRecipe:
        return MixtureRecipe(workspace, None, fresh=centred(small(ResGen, shipped, components=components), workspace))

    for name, components in {"mixture": CONFIG["components"], "one-gaussian": 1, "autoregressive": None}.items():
        torch.manual_seed(seed)
        recipe = from_scratch(mixture(components) if components else Autoregressive(workspace, shipped))
        model = trained(recipe, args.runs / "claims/resgen" / name, seed, STEPS).generator
        yield name, judged(args, workspace, model, model.Options(guidance=1), seed)


def main(args: argparse.Namespace, workspace: Workspace) -> None:
    compare_arms(args, workspace, arms(args, workspace), ())
    replicate(args, workspace, trial, CLAIMS)


if __name__ == "__main__":
    cli.run(cli.evaluation_parser(__doc__), main)
