"""Telling the user how a folder was understood."""

from collections import defaultdict
from pathlib import Path

from training.own.layout import Layout, listed
from training.own.ranges import Range
from training.own.split_names import split_name


def split_notes(layout: Layout, learnt: list[str], held: list[str]) -> list[str]:
    """`learnt` and `held` have each picture's class."""
    if not layout.splits:
        lookalikes = [label for label in sorted(set(learnt)) if (name := split_name(label)) and not name.stem]
        return [f"Took {listed(lookalikes)} for a class, not for a split."] if lookalikes else []
    trained = [path for path, name in layout.splits.items() if name.role == "train"]
    shown = [path for path, name in layout.splits.items() if name.role == layout.held_out]
    notes = [f"The training split is {listed(trained)}."]
    if shown:
        notes.append(f"Held out {len(held):,} pictures of {listed(shown)}.")
    if unused := [path for path in layout.splits if layout.is_unused(path)]:
        notes.append(f"Left {listed(unused)} unused.")
    if unknown := sorted(set(held) - {"", *learnt}):
        notes.append(f"The training split lacks {listed(unknown)}, so those pictures are held out without a class.")
    return notes


def range_notes(ranges: dict[Path, Range]) -> list[str]:
    files = defaultdict[Range, list[Path]](list)
    for file, span in ranges.items():
        files[span].append(file)
    return [
        f"Read values from {span} as black to white in {own[0]}" + (f" and {len(own) - 1:,} more." if own[1:] else ".")
        for span, own in sorted(files.items())
    ]
