"""Checkerboard's blocks per scale, on one checkpoint, and its steps against as many of single-scale LPD."""

import argparse
from collections.abc import Iterator

from training.claims.arms import UNAIDED, Arm, arm, compare, heldout
from training.claims.verdicts import Claim
from training.method import Workspace
from training.methods.checkerboard import Checkerboard

BLOCKS = (1, 2, 4, 8, 16)
CLAIMS = Claim("4 blocks, 13 steps", "1 block, 4 steps"), Claim("2 blocks, 7 steps", "LPD, 7 steps")


def arms(_: argparse.Namespace, workspace: Workspace) -> Iterator[Arm]:
    model = Checkerboard.load(workspace, workspace.weights / "checkerboard")
    pyramid, labels = heldout(workspace, lambda data: model.pyramids(data, workspace.device))
    sequences = (model.rows(model.parents(pyramid), model.slots(model.block_sizes(blocks))) for blocks in BLOCKS)
    print(
        f"Nats per held-out token, at {BLOCKS} blocks:",
        *(f"{model.loss(pyramid, rows, labels):.3f}" for rows in sequences),
    )
    yield arm(workspace, "1 block, 4 steps", "checkerboard", blocks=1, **UNAIDED)
    yield arm(workspace, "2 blocks, 7 steps", "checkerboard", blocks=2, **UNAIDED)
    yield arm(workspace, "4 blocks, 13 steps", "checkerboard", blocks=4, **UNAIDED)
    yield arm(workspace, "LPD, 7 steps", "lpd", steps=7, **UNAIDED)


if __name__ == "__main__":
    compare(__doc__, arms, CLAIMS)
