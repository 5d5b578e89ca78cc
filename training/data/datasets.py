"""The one data pipeline. Pictures are float tensors of shape (B, H, W, 3) in [-1, 1]."""

import hashlib
import json
import math
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
import torch
import torch.nn.functional as F
from PIL import Image, ImageOps
from torch import Tensor

from training.common.errors import UsageError

# As their files are named. "heldout" is the validation split.
Split = Literal["train", "heldout", "test"]
PHOTO_SUFFIXES = {".jpg", ".jpeg", ".png", ".webp"}
# `npm run faces` draws the first faces of each split again at this size.
LARGE_SIZE = 256


def to_unit(pixels: Tensor) -> Tensor:
    return pixels.float() / 127.5 - 1


def to_bytes(pictures: Tensor) -> Tensor:
    return ((pictures + 1) * 127.5).round().clamp(0, 255).byte()


def shrink(pictures: Tensor, size: int) -> Tensor:
    """Averages square pictures down by a whole factor, as drawing them at that size would."""
    factor = pictures.shape[1] // size
    return F.avg_pool2d(pictures.permute(0, 3, 1, 2), factor).permute(0, 2, 3, 1) if factor > 1 else pictures


class Faces:
    """Square pictures with attribute labels, as `npm run faces` or `training.own` stores them. -1 is no value."""

    def __init__(self, folder: Path, split: Split) -> None:
        if not (folder / f"{split}.json").exists():
            raise UsageError(f"{folder} holds no {split} faces. Draw them with `npm run faces`.")
        self.attributes: list[dict[str, Any]] = json.loads((folder / "attributes.json").read_text())
        self.labels = torch.tensor(json.loads((folder / f"{split}.json").read_text()))  # (N, attributes)
        for attribute, column in zip(self.attributes, self.labels.T, strict=True):
            counts = column[column >= 0].bincount(minlength=len(attribute["values"])).tolist()
            attribute["shares"] = [max(round(count / (sum(counts) or 1), 3), 0.001) for count in counts]
        pixels = np.memmap(folder / f"{split}.rgb", np.uint8, "r")
        self.size = math.isqrt(len(pixels) // (3 * len(self.labels)))
        self.pixels = pixels.reshape(len(self.labels), self.size, self.size, 3)
        self.identity = hashlib.sha256(self.labels.numpy().tobytes() + self.pixels[:256].tobytes()).hexdigest()[:8]
        self.large_path = folder / f"{split}-{LARGE_SIZE}.rgb"

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def large_pixels(self) -> np.ndarray:
        length = self.large_path.stat().st_size if self.large_path.exists() else 0
        count = min(length // (3 * LARGE_SIZE**2), len(self))
        if not count:
            raise UsageError(
                f"{self.large_path.parent} holds no faces at {LARGE_SIZE} px. Draw them with `npm run faces`."
            )
        return np.memmap(self.large_path, np.uint8, "r", shape=(count, LARGE_SIZE, LARGE_SIZE, 3))

    def pixels_for(self, size: int) -> np.ndarray:
        """The stored pictures that serve this size. The large ones may stop short of the last face."""
        return self.large_pixels if self.size < size == LARGE_SIZE else self.pixels

    def take(self, indices: Tensor, size: int) -> Tensor:
        pixels = self.pixels_for(size)
        if len(pixels) < len(self) and indices.max() >= len(pixels):
            raise UsageError(
                f"{self.large_path} holds only {len(pixels)} of {len(self)} faces. "
                f"Draw them all with `npm run faces -- --large {len(self)}`."
            )
        return shrink(to_unit(torch.from_numpy(pixels[indices.tolist()])), size)

    def sample(self, count: int, size: int) -> Tensor:
        return self.take(torch.randint(len(self.pixels_for(size)), (count,)), size)


class Photos:
    """A folder of photographs. A hash of the file name holds out a tenth, which is too few to divide again."""

    def __init__(self, folder: Path, split: Split) -> None:
        paths = sorted(path for path in folder.glob("*/*") if path.suffix.lower() in PHOTO_SUFFIXES)
        self.paths = [path for path in paths if is_held_out(path.name) == (split != "train")]
        if not self.paths:
            raise UsageError(
                f"{folder} holds no {split} photographs. Unpack flower_photos there: see docs/training.md."
            )

    def __len__(self) -> int:
        return len(self.paths)

    @cached_property
    def images(self) -> list[Image.Image]:
        return [ImageOps.exif_transpose(Image.open(path)).convert("RGB") for path in self.paths]

    def take(self, indices: Tensor, size: int) -> Tensor:
        """The largest central square of each photograph."""
        return torch.stack([crop(self.images[i], size, 1, 0.5, 0.5) for i in indices.tolist()])

    def sample(self, count: int, size: int) -> Tensor:
        """Squares of half the short side or more, flipped half the time."""
        crops = []
        for i in torch.randint(len(self), (count,)).tolist():
            zoom, x, y, flip = torch.rand(4).tolist()
            picture = crop(self.images[i], size, 1 - 0.5 * zoom * zoom, x, y)
            crops.append(picture.flip(1) if flip < 0.5 else picture)
        return torch.stack(crops)


class Data:
    """Both sorts of picture in one split. Each is read when first used."""

    def __init__(self, root: Path, split: Split) -> None:
        self.root = root
        self.split: Split = split

    def exists(self) -> bool:
        return (self.root / "faces" / f"{self.split}.json").exists()

    @cached_property
    def faces(self) -> Faces:
        return Faces(self.root / "faces", self.split)

    @cached_property
    def photos(self) -> Photos:
        return Photos(self.root / "flowers", self.split)

    def cache_path(self, name: str) -> Path:
        """For something derived from this split's faces. Drawing other faces gives another path."""
        return self.root / "cache" / f"{self.split}-{self.faces.identity}-{name}"

    def cached(self, name: str, compute: Callable[[], Tensor]) -> Tensor:
        path = self.cache_path(f"{name}.pt")
        if not path.exists():
            path.parent.mkdir(exist_ok=True)
            torch.save(compute(), path.with_suffix(".part"))
            path.with_suffix(".part").replace(path)
        tensor: Tensor = torch.load(path, weights_only=True)
        return tensor

    def mix(self, faces: int, photos: int, size: int) -> Tensor:
        return torch.cat([self.faces.sample(faces, size), self.photos.sample(photos, size)])


def is_held_out(name: str) -> bool:
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:4], "little") % 10 == 0


def crop(image: Image.Image, size: int, share: float, x: float, y: float) -> Tensor:
    side = min(image.size) * share
    left, top = (image.width - side) * x, (image.height - side) * y
    square = image.resize((size, size), Image.Resampling.BICUBIC, (left, top, left + side, top + side))
    return to_unit(torch.from_numpy(np.array(square)))


def save_sheet(pictures: Tensor, path: Path, columns: int) -> None:
    count, height, width, _ = pictures.shape
    padded = F.pad(to_bytes(pictures).cpu(), (0, 0, 0, 0, 0, 0, 0, -count % columns), value=255)
    grid = padded.reshape(-1, columns, height, width, 3).transpose(1, 2)
    Image.fromarray(grid.reshape(-1, columns * width, 3).numpy()).save(path)
