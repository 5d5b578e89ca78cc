"""A user's folder of pictures, stored once in the form that `training.data` reads."""

import hashlib
import json
import os
import unicodedata
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from training.common.errors import UsageError
from training.nn.conditions import OPEN
from training.own.pictures import Unreadable, read_square

ATTRIBUTE = "class"
MOST_HELD_OUT = 256
# Files that are decoded side by side.
CHUNK = 256


def is_hidden(name: str) -> bool:
    return name.startswith(".") or name == "__MACOSX"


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


def digest_of(folder: Path, files: list[Path]) -> str:
    """Changes when a picture is added, removed or edited, and not when a file manager leaves its notes."""
    shown = (file for file in files if not any(map(is_hidden, file.parts)) and (folder / file).is_file())
    entries = [(str(file), (stat := (folder / file).stat()).st_size, stat.st_mtime_ns) for file in shown]
    return hashlib.sha256(json.dumps(entries).encode()).hexdigest()


def class_name(name: str) -> str:
    """macOS stores accents apart from their letters, and old archives hold names that are not UTF-8."""
    return unicodedata.normalize("NFC", os.fsencode(name).decode(errors="replace"))


def store(folder: Path, files: list[Path], size: int, into: Path) -> None:
    """Writes both splits, and then the list of what was skipped, which marks the work as done."""

    def read(file: Path) -> bytes | str:
        if any(map(is_hidden, file.parts)):
            return "hidden"
        try:
            return read_square(folder / file, size).tobytes()
        except Unreadable as reason:
            return str(reason)

    into.mkdir(parents=True, exist_ok=True)
    kept: dict[str, list[Path]] = {"train": [], "heldout": []}
    skipped: list[str] = []
    # One in ten at most, evenly spread, and never a class's first picture.
    period = max(10, len(files) // MOST_HELD_OUT)
    counts = dict[tuple[str, ...], int]()
    with ExitStack() as stack:
        pool = stack.enter_context(ThreadPoolExecutor())
        outputs = {split: stack.enter_context((into / f"{split}.rgb").open("wb")) for split in kept}
        for first in range(0, len(files), CHUNK):
            chunk = files[first : first + CHUNK]
            for file, pixels in zip(chunk, pool.map(read, chunk), strict=True):
                if isinstance(pixels, str):
                    skipped.append(f"{class_name(str(file))}: {pixels}")
                    continue
                number = counts[file.parent.parts[:1]] = counts.get(file.parent.parts[:1], 0) + 1
                split = "train" if number % period else "heldout"
                kept[split].append(file)
                outputs[split].write(pixels)
            if first % (20 * CHUNK) == 0:
                print(f"Read {first + len(chunk):,} of {len(files):,} files.", flush=True)
    if not kept["train"]:
        reasons = "".join(f"\n  {line}" for line in skipped[:20])
        raise UsageError(f"{folder} holds no readable picture. Put JPEG, PNG or WebP files in it.{reasons}")
    if not kept["heldout"]:  # Too few to spare any, so the sheets show training pictures.
        kept["heldout"] = kept["train"]
        (into / "heldout.rgb").write_bytes((into / "train.rgb").read_bytes())
    write_labels(folder, kept, into)
    (into / "skipped.txt").write_text("".join(f"{line}\n" for line in skipped), "utf-8")


def write_labels(folder: Path, kept: dict[str, list[Path]], into: Path) -> None:
    """Pictures beside the subfolders have no class. Without subfolders, the folder itself is the only one."""
    named = {split: [class_name(f.parts[0]) if len(f.parts) > 1 else "" for f in own] for split, own in kept.items()}
    classes = sorted(set(named["train"]) - {""})
    numbers = {name: i for i, name in enumerate(classes)} if classes else {"": 0}
    attribute = {"name": ATTRIBUTE, "values": classes or [class_name(folder.resolve().name)]}
    (into / "attributes.json").write_text(json.dumps([attribute]))
    for split, names in named.items():
        (into / f"{split}.json").write_text(json.dumps([[numbers.get(name, OPEN)] for name in names]))
