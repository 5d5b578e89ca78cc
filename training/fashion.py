"""Saves Fashion-MNIST's training set as a folder of pictures, with a subfolder for each class."""

import argparse
import gzip
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from training.common import cli
from training.common.errors import UsageError
from training.method import Workspace

CLASSES = "t-shirt", "trouser", "pullover", "dress", "coat", "sandal", "shirt", "sneaker", "bag", "ankle-boot"


def read_split(source: Path, split: str) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """Pictures (N, 28, 28) and their classes, of "train" or "t10k"."""

    def values(name: str, header: int) -> NDArray[np.uint8]:
        if not (path := source / f"{split}-{name}-ubyte.gz").exists():
            raise UsageError(f"{path} is missing. Install Debian's dataset-fashion-mnist, or pass --source.")
        return np.frombuffer(gzip.decompress(path.read_bytes()), np.uint8, offset=header).copy()

    return values("images-idx3", 16).reshape(-1, 28, 28), values("labels-idx1", 8)


def parser(description: str | None) -> argparse.ArgumentParser:
    flags = cli.parser(description)
    default = Path("/usr/share/datasets/fashion-mnist")
    flags.add_argument("--source", type=Path, default=default, help="holds the data set's four .gz files")
    return flags


def main(args: argparse.Namespace, workspace: Workspace) -> None:
    folders = [workspace.data / "fashion" / name for name in CLASSES]
    pictures, labels = read_split(args.source, "train")
    for folder in folders:
        folder.mkdir(parents=True, exist_ok=True)
    for i, (picture, label) in enumerate(zip(pictures, labels, strict=True)):
        Image.fromarray(picture).save(folders[label] / f"{i:05}.png")
    print(f"Wrote {len(pictures):,} pictures to {folders[0].parent}.")


if __name__ == "__main__":
    cli.run(parser(__doc__), main)
