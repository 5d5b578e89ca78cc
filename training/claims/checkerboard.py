"""Checkerboard's blocks per scale, on one checkpoint, and its 13 steps against those of single-scale LPD."""

import argparse
from collections.abc import Iterator

from training.claims.arms import Arm, arm, compare, heldout
from training.method import Workspace
from training.methods.checkerboard import Checkerboard

BLOCKS = (1, 2, 4, 8, 16)


def arms(_: argparse.Namespace, workspace: Workspace) -> Iterator[Arm]:
    model = Checkerboard.load(workspace, workspace.weights / "checkerboard")
    pyramid, labels = heldout(workspace, lambda data: model.pyramids(data, workspace.device))
    sequences = (model.rows(model.parents(pyramid), model.slots(model.block_sizes(blocks))) for blocks in BLOCKS)
    print(
        f"Nats per held-out token, at {BLOCKS} blocks:",
        *(f"{model.loss(pyramid, rows, labels):.3f}" for rows in sequences),
    )
    yield arm(workspace, "1 block, 4 steps", "checkerboard", blocks=1)
    yield arm(workspace, "4 blocks, 13 steps", "checkerboard", blocks=4)
    yield arm(workspace, "LPD, 13 steps", "lpd", steps=13)


if __name__ == "__main__":
    compare(__doc__, arms)
