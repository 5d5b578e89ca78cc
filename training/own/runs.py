"""Which folder under `--runs` belongs to a command. No checkpoint is ever resumed on the wrong data."""

import argparse
import filecmp
import hashlib
import json
import shutil
from pathlib import Path

from training.own.collection import NOTES, SKIPPED, store
from training.own.junk import is_hidden, without_junk

# Goes up when the same files come to give other pictures, classes or splits.
READER_VERSION = 2
STORED = Path("data", "faces")
# All that training reads there.
DATA_FILES = "attributes.json", "train.json", "heldout.json", "train.rgb", "heldout.rgb"


def digest_of(folder: Path, files: list[Path]) -> str:
    """Changes when one of the files is added, removed or edited."""
    present = (file for file in files if (folder / file).is_file())
    entries = [(str(file), (stat := (folder / file).stat()).st_size, stat.st_mtime_ns) for file in present]
    return hashlib.sha256(json.dumps(entries).encode()).hexdigest()


def identity(args: argparse.Namespace, files: list[Path], *more: int) -> str:
    settings = digest_of(args.pictures, files), args.size, args.fine_tune, args.seed, *more
    return hashlib.sha256(repr(settings).encode()).hexdigest()[:12]


class Runs:
    """The command's run, and the one that the first version of the reader would have made of it."""

    def __init__(self, args: argparse.Namespace, files: list[Path]) -> None:
        self.args = args
        self.files = files
        root: Path = args.runs / "own"
        self.current = root / identity(args, without_junk(files), READER_VERSION)
        # Holds the name of the earlier run, once that is found to have the right data.
        self.pointer = self.current.with_suffix(".txt")
        shown = [file for file in files if not any(map(is_hidden, file.parts))]
        self.earlier = root / (self.pointer.read_text() if self.pointer.exists() else identity(args, shown))

    def choose(self) -> Path:
        """The earlier run if it stored the very data that is read today. Otherwise that one is left as it is."""
        if self.pointer.exists():
            return self.earlier
        old = self.earlier / STORED
        new = self.current / STORED
        if not (old / SKIPPED).exists() or (self.current / "tokenizer").exists():
            return self.current
        if not (new / SKIPPED).exists():
            store(self.args.pictures, self.files, self.args.size, new)
        same, _, _ = filecmp.cmpfiles(old, new, DATA_FILES, shallow=False)
        if len(same) < len(DATA_FILES):
            return self.current
        for name in NOTES, SKIPPED:
            shutil.copyfile(new / name, old / name)
        (part := self.pointer.with_suffix(".part")).write_text(self.earlier.name)
        part.replace(self.pointer)
        shutil.rmtree(self.current)
        return self.earlier
