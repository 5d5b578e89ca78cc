"""A user's folder of pictures, stored once in the form that `training.data` reads."""

import json
import os
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from PIL import Image

from training.common.errors import UsageError
from training.nn.conditions import OPEN
from training.own.junk import junk_reasons, without_junk
from training.own.layout import Layout, layout_of
from training.own.notes import range_notes, split_notes
from training.own.pictures import measure, read_square
from training.own.ranges import Range, usual_ranges
from training.own.unreadable import Unreadable

ATTRIBUTE = "class"
MOST_HELD_OUT = 256
# Files that are decoded side by side.
CHUNK = 256
# Each may hold several copies of a large, deep picture.
THREADS = min(8, os.cpu_count() or 1)
# Files that are looked at first, for the usual range of deep pictures.
SURVEYED = 256
NOTES = "notes.txt"
SKIPPED = "skipped.txt"


def listing(folder: Path, *ignored: Path) -> list[Path]:
    """Every file, relative to the folder. Links are followed, but no folder is entered twice."""
    if not folder.is_dir():
        raise UsageError(f"{folder} is not a folder. Name one that holds pictures, with a subfolder for each class.")
    seen = {path.resolve() for path in ignored}
    files = list[Path]()
    for parent, folders, names in os.walk(folder, followlinks=True):
        folders.sort()
        if (real := Path(parent).resolve()) in seen:
            folders.clear()
            continue
        seen.add(real)
        files += [Path(parent, name).relative_to(folder) for name in sorted(names)]
    return files


def class_name(name: str) -> str:
    """macOS stores accents apart from their letters, and old archives hold names that are not UTF-8."""
    return unicodedata.normalize("NFC", os.fsencode(name).decode(errors="replace"))


def printable(line: str) -> str:
    """A file's name may hold line breaks and a terminal's control codes."""
    return "".join(repr(c)[1:-1] if unicodedata.category(c) == "Cc" else c for c in class_name(line))


def write_lines(path: Path, lines: list[str]) -> None:
    path.write_text("".join(f"{printable(line)}\n" for line in lines), "utf-8")


def read_all(folder: Path, files: list[Path], size: int) -> Iterator[tuple[Path, Image.Image | str]]:
    """Each file in turn, with its square or the reason to skip it."""

    def read(file: Path) -> Image.Image | str:
        try:
            return read_square(folder / file, size, usual)
        except Unreadable as reason:
            return str(reason)

    # Threads share the filters, so one that ends its own silence would end another's.
    with warnings.catch_warnings(action="ignore"), ThreadPoolExecutor(THREADS) as pool:
        # An odd stride does not fall on the sidecar of every picture.
        surveyed = [folder / file for file in files[:: len(files) // SURVEYED | 1]]
        usual = usual_ranges(filter(None, pool.map(measure, surveyed)))
        for first in range(0, len(files), CHUNK):
            chunk = files[first : first + CHUNK]
            yield from zip(chunk, pool.map(read, chunk), strict=True)
            if first % (20 * CHUNK) == 0 or first + CHUNK >= len(files):
                print(f"Read {first + len(chunk):,} of {len(files):,} files.", flush=True)


def store(folder: Path, files: list[Path], size: int, into: Path) -> None:
    """Writes both splits, and then the list of what was skipped, which marks the work as done."""
    own = without_junk(files)
    layout = layout_of(folder, own)
    wanted = [file for file in own if not layout.is_unused(file.parent)]
    into.mkdir(parents=True, exist_ok=True)
    labels: dict[str, list[str]] = {"train": [], "heldout": []}
    reasons = dict[Path, str]()
    ranges = dict[Path, Range]()
    # Where no split is held out: one in ten at most, evenly spread, and never a class's first picture.
    period = max(10, len(files) // MOST_HELD_OUT)
    counts = Counter[str]()
    with ExitStack() as stack:
        outputs = {split: stack.enter_context((into / f"{split}.rgb").open("wb")) for split in labels}
        for file, square in read_all(folder, wanted, size):
            if isinstance(square, str):
                reasons[file] = square
                continue
            if not (place := layout.places.get(file.parent)):
                reasons[file] = "outside the split folders"
                continue
            counts[place.label] += 1
            held = place.role == layout.held_out if layout.held_out else counts[place.label] % period == 0
            split = "heldout" if held else "train"
            labels[split].append(class_name(place.label))
            outputs[split].write(square.tobytes())
            if square.info["range"]:
                ranges[file] = square.info["range"]
    skipped = [f"{path}: {reason}" for path, reason in (reasons | junk_reasons(files)).items()]
    if not labels["train"]:
        shown = "".join(f"\n  {printable(line)}" for line in skipped[:20])
        where = " in its training split" if layout.splits else ""
        raise UsageError(f"{folder} holds no readable picture{where}. Put JPEG, PNG or WebP files in it.{shown}")
    write_lines(into / NOTES, split_notes(layout, labels["train"], labels["heldout"]) + range_notes(ranges))
    if not labels["heldout"]:  # Too few to spare any, so the sheets show training pictures.
        labels["heldout"] = labels["train"]
        (into / "heldout.rgb").write_bytes((into / "train.rgb").read_bytes())
    write_labels(layout, labels, into)
    write_lines(into / SKIPPED, skipped)


def write_labels(layout: Layout, labels: dict[str, list[str]], into: Path) -> None:
    """Pictures beside the subfolders have no class. Without subfolders, the folder itself is the only one."""
    classes = sorted(set(labels["train"]) - {""})
    numbers = {name: i for i, name in enumerate(classes)} if classes else {"": 0}
    attribute = {"name": ATTRIBUTE, "values": classes or [class_name(layout.title)]}
    (into / "attributes.json").write_text(json.dumps([attribute]))
    for split, names in labels.items():
        (into / f"{split}.json").write_text(json.dumps([[numbers.get(name, OPEN)] for name in names]))
