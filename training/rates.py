"""Bits against PSNR on held-out 64 px pictures, for every tokenizer and for JPEG and WebP. Prints JSON."""

import argparse
import io
import json
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from training.catalog import METHODS, loaded
from training.common import cli
from training.common.model_folder import read_manifest
from training.data.datasets import to_bytes, to_unit
from training.data.tokens import SIZE
from training.judging.evaluator import BATCH
from training.judging.metrics import psnr
from training.judging.splits import scored_split
from training.method import Workspace
from training.methods.base.tokenizer import Tokenizer

FACES = 512
QUALITIES = 1, 5, 10, 20, 35, 50, 70, 85, 95
CODECS: dict[str, dict[str, Any]] = {"JPEG": {"optimize": True}, "WebP": {"method": 6}}

# Pictures to one point of a curve after another: the mean bits, and the pictures that come back.
Curve = Callable[[Tensor], Iterator[tuple[float, Tensor]]]


def of_tokenizer(tokenizer: Tokenizer, pictures: Tensor) -> Iterator[tuple[float, Tensor]]:
    device = next(tokenizer.parameters()).device
    codes = tokenizer.config.get("codes")
    tokens = torch.cat([tokenizer.encode(batch.to(device)) for batch in pictures.split(BATCH)])
    for depth in range(1 if tokenizer.progressive else tokens.shape[-1], tokens.shape[-1] + 1):
        kept = tokens[..., :depth]
        bits = kept[0].numel() * (math.ceil(math.log2(codes)) if codes else 32)
        yield bits, torch.cat([tokenizer.decode(batch).cpu() for batch in kept.split(BATCH)])


def of_codec(name: str, pictures: Tensor) -> Iterator[tuple[float, Tensor]]:
    """Whole files, with their headers."""
    for quality in QUALITIES:
        files = [io.BytesIO() for _ in pictures]
        for picture, file in zip(to_bytes(pictures).numpy(), files, strict=True):
            Image.fromarray(picture).save(file, name, quality=quality, **CODECS[name])
        drawn = torch.from_numpy(np.stack([np.array(Image.open(file).convert("RGB")) for file in files]))
        yield 8 * sum(len(file.getvalue()) for file in files) / len(files), to_unit(drawn)


@torch.no_grad()
def main(args: argparse.Namespace, workspace: Workspace) -> None:
    data = scored_split(workspace)
    folders = [workspace.weights / name for name in METHODS]
    faces = torch.arange(min(FACES, len(data.faces)))
    photos = torch.arange(len(data.photos))
    sets = {"faces": data.faces.take(faces, SIZE), "flowers": data.photos.take(photos, SIZE)}
    tokenizers = (folder for folder in folders if folder.exists() and read_manifest(folder)["kind"] == "tokenizer")
    curves: dict[str, Curve] = {folder.name: partial(of_tokenizer, loaded(workspace, folder)) for folder in tokenizers}
    points = [
        {"name": name, "set": sort, "bits": round(bits), "psnr": round(psnr(drawn, pictures).mean().item(), 2)}
        for name, curve in (curves | {name: partial(of_codec, name) for name in CODECS}).items()
        for sort, pictures in sets.items()
        for bits, drawn in curve(pictures)
    ]
    print(json.dumps({"counts": {sort: len(pictures) for sort, pictures in sets.items()}, "points": points}))


if __name__ == "__main__":
    cli.run(cli.parser(__doc__), main)
