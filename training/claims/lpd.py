"""LPD's orders (its Figure 9c) against each other and against raster, by held-out likelihood and by KID."""

import argparse
from collections.abc import Iterator
from typing import Any

import torch

from training.claims.arms import UNAIDED, Arm, arm, compare, heldout
from training.claims.verdicts import Claim
from training.data.tokens import face_tokens
from training.judging.teacher_forcing import numbered
from training.method import Workspace
from training.methods.lpd import Lpd
from training.methods.raster import Raster

ORDERS: dict[str, dict[str, Any]] = {
    "Locality": {},
    "Proximity alone": {"repulsion": 0},
    "Random": {"order": "random"},
}
STEPS = (4, 8, 16, 64)
CLAIMS = Claim("Locality", "Random"), Claim("Locality", "Proximity alone"), Claim("Locality", "Raster")


def arms(_: argparse.Namespace, workspace: Workspace) -> Iterator[Arm]:
    lpd = Lpd.load(workspace, workspace.weights / "lpd")
    raster = Raster.load(workspace, workspace.weights / "raster")
    tokens, labels = heldout(workspace, lambda data: face_tokens(lpd.tokenizer, data))
    print(
        f"Nats per held-out token, at {STEPS} steps. Raster has {raster.loss(tokens, raster.rows(0, 64), labels):.3f}."
    )
    for name, order in ORDERS.items():
        runs = (lpd.groups(torch.full_like(tokens, lpd.mask_id), 0, Lpd.Options(steps=k, **order)) for k in STEPS)
        losses = (lpd.loss(tokens, lpd.sequence(numbered(groups)), labels) for groups in runs)
        print(f"| {name} |", " | ".join(f"{loss:.3f}" for loss in losses), "|", flush=True)
    for name, order in ORDERS.items():
        yield arm(workspace, name, "lpd", steps=8, **order, **UNAIDED)
    yield arm(workspace, "Raster", "raster", **UNAIDED)


if __name__ == "__main__":
    compare(__doc__, arms, CLAIMS)
