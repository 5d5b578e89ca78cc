"""ADDP's soft filling against sampled filling and against no pixels, and its order noise against none."""

import argparse
from collections.abc import Iterator
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from training.claims.arms import Arm, arm, compare
from training.claims.verdicts import Claim
from training.method import Workspace
from training.methods.addp import Addp

# As in the paper's ablations. Each step is then five of the training's grid, which is the most that it has seen.
STEPS = 20
# The standard weights do almost as well without their picture, so no filling could matter to them.
VARIANT = "pixels"
CLAIMS = (
    Claim("WeightedSum at temperature 1", "Sampled filling at temperature 1"),
    Claim("WeightedSum", "No order noise"),
    Claim("WeightedSum", "A grey picture"),
)


class SampledFilling(Addp):
    def paint(self, tokens: Tensor, p: Tensor) -> Tensor:
        return super().paint(tokens, F.one_hot(torch.multinomial(p, 1)[:, 0], self.mask_id).to(p.dtype))


class GreyPictures(Addp):
    def paint(self, tokens: Tensor, p: Tensor) -> Tensor:
        return torch.zeros_like(super().paint(tokens, p))


def arms(_: argparse.Namespace, workspace: Workspace) -> Iterator[Arm]:
    base: dict[str, Any] = {"steps": STEPS, "guidance": 1}
    torch.manual_seed(0)
    yield arm(workspace, "WeightedSum", "addp", **base, variant=VARIANT)
    for name, kind in (("Sampled filling", SampledFilling), ("A grey picture", GreyPictures)):
        yield name, kind.load(workspace, workspace.weights / "addp", VARIANT), Addp.Options(**base)
    yield arm(workspace, "No order noise", "addp", **base, variant=VARIANT, orderNoise=0)
    # At the default temperature, KID is near zero and a draw is mostly the likeliest code, so fillings hardly differ.
    for name, filling in (("WeightedSum", Addp), ("Sampled filling", SampledFilling)):
        model = filling.load(workspace, workspace.weights / "addp", VARIANT)
        yield f"{name} at temperature 1", model, Addp.Options(**base, temperature=1)


if __name__ == "__main__":
    compare(__doc__, arms, CLAIMS)
