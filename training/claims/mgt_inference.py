"""Each add-on against plain masked decoding, at an equal number of network calls."""

import argparse
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from training.claims.arms import UNAIDED, Arm, arm, compare
from training.claims.verdicts import Claim
from training.data.tokens import SIZE, face_tokens
from training.judging.splits import scored_split
from training.method import Workspace
from training.methods.maskgit import MaskGit, cosine_masks, masked_loss
from training.nn.quantisation import input_ranges, lowest_third, simulate_int4, use_int8
from training.sampling.masked import MaskedDecoder
from training.streams import Dice, Purpose

STEPS = 8
ADD_ONS: dict[str, dict[str, Any]] = {
    "Baseline": {},
    "(1 − t)^0.6": {"schedule": "(1-t)^rho"},
    "1 − t^0.6": {"schedule": "1-t^rho"},
    "Logit noise 1": {"logitNoise": 1},
    "Differential 0.75": {"differential": 0.75},
    "Merging 0.25": {"merge": 0.25},
    "SCQ": {"variant": "scq"},
    "Z-sampling": {"zigzag": True},
    "Baseline at Z-sampling's calls": {"steps": 3 * STEPS - 2},
    # At 22 calls, the baseline leaves nothing to gain.
    "Z-sampling, 7 calls": {"steps": 3, "zigzag": True},
    "Baseline, 7 calls": {"steps": 7},
    # The paper finds that it helps only at 16 and 20 steps.
    "Momentum, 16 steps": {"steps": 16, "momentum": True},
    "Baseline, 16 steps": {"steps": 16},
}
CLAIMS = (
    Claim("Z-sampling, 7 calls", "Baseline, 7 calls"),
    Claim("Z-sampling", "Baseline at Z-sampling's calls"),
    Claim("Z-sampling", "Z-sampling that reopens at random"),
    Claim("(1 − t)^0.6", "Baseline"),
    Claim("Logit noise 1", "Baseline"),
    Claim("Differential 0.75", "Baseline"),
    Claim("Momentum, 16 steps", "Baseline, 16 steps"),
    Claim("SCQ", "Rounded to int4 and int8"),
)


class RandomBacktracking(MaskedDecoder):
    def doubt(self, tokens: Tensor, drawn: Tensor, dice: Dice) -> Tensor:
        return dice.uniform(drawn, Purpose.TOKEN)[:, 0]


class RandomZigzag(MaskGit):
    def fill(self, tokens: Tensor, labels: Tensor, seed: int, options: Any) -> Tensor:
        return RandomBacktracking(self.predictor(labels, options), tokens, self.mask_id, options, seed).decode()


def compare_thirds(workspace: Workspace) -> None:
    """The error that int8 activations add to the int4 network's logits, by which layers take them."""
    model = MaskGit.load(workspace, workspace.weights / "maskgit", "scq")
    heldout = scored_split(workspace)
    tokens = face_tokens(model.tokenizer, heldout)[:16].to(workspace.device)
    labels = heldout.faces.labels[:16].to(workspace.device)
    torch.manual_seed(0)
    masked = cosine_masks(tokens)

    def logits() -> Tensor:
        return model(tokens.masked_fill(masked, model.mask_id), labels, masked)

    use_int8(model, {}, [])
    exact = logits()
    ranges = input_ranges(model, logits)

    def error(chosen: list[str]) -> float:
        use_int8(model, ranges, chosen)
        return round((logits() - exact).square().mean().sqrt().item(), 4)

    randoms = [[list(ranges)[i] for i in torch.randperm(len(ranges))[: len(ranges) // 3]] for _ in range(10)]
    print(f"RMS logit error: lowest third {error(lowest_third(ranges))}, random thirds {sorted(map(error, randoms))}")


def rounded(workspace: Workspace) -> MaskGit:
    """Plain quantisation after training: no tuning, and int8 inputs to every layer."""
    model = MaskGit.load(workspace, workspace.weights / "maskgit")
    simulate_int4(model)
    tokens = model.tokenizer.encode_first(32, workspace.train, SIZE).to(workspace.device)
    labels = workspace.train.faces.labels[: len(tokens)].to(workspace.device)
    torch.manual_seed(0)
    ranges = input_ranges(model, lambda: masked_loss(model, tokens, labels))
    use_int8(model, ranges, ranges)
    return model


def arms(_: argparse.Namespace, workspace: Workspace) -> Iterator[Arm]:
    compare_thirds(workspace)
    base: dict[str, Any] = UNAIDED | {"steps": STEPS}
    for name, options in ADD_ONS.items():
        yield arm(workspace, name, "maskgit", **base | options)
    random = RandomZigzag.load(workspace, workspace.weights / "maskgit")
    yield "Z-sampling that reopens at random", random, MaskGit.Options(**base, zigzag=True)
    yield "Rounded to int4 and int8", rounded(workspace), MaskGit.Options(**base)


if __name__ == "__main__":
    compare(__doc__, arms, CLAIMS)
