"""Which of a user's folders are splits, and which are classes."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from training.common.errors import UsageError
from training.own.pictures import is_picture
from training.own.split_names import Role, SplitName, is_filler, split_name

ROOT = Path()
MOST_LISTED = 4
# Each folder that leads to pictures, with its subfolders that do.
Tree = dict[Path, list[Path]]
Splits = dict[Path, SplitName]


class Place(NamedTuple):
    role: Role
    # Empty for pictures of no class.
    label: str


@dataclass(frozen=True)
class Layout:
    """Its paths are relative to the user's folder."""

    # For each folder that holds pictures. None for one that lies around the splits.
    places: dict[Path, Place | None]
    splits: Splits
    # The name of the only class, if no picture has one.
    title: str
    # That of the split which the sheets show, if there is one.
    held_out: Role | None

    def is_unused(self, path: Path) -> bool:
        """Whether the folder is in a split that is neither learnt nor shown."""
        split = split_of(path, self.splits)
        return split is not None and self.splits[split].role not in ("train", self.held_out)


def folders_with_pictures(folder: Path, files: list[Path]) -> list[Path]:
    found = set[Path]()
    for file in files:
        if file.parent not in found and is_picture(folder / file):
            found.add(file.parent)
    return sorted(found)


def tree_of(holders: list[Path]) -> Tree:
    tree: Tree = defaultdict(list)
    for path in sorted({path for holder in holders for path in (holder, *holder.parents)} - {ROOT}):
        tree[path.parent].append(path)
    return tree


def listed(folders: list[Path] | list[str]) -> str:
    more = f" and {len(folders) - MOST_LISTED:,} more" if len(folders) > MOST_LISTED else ""
    return ", ".join(f"{path}/" for path in folders[:MOST_LISTED]) + more


def paired_stems(named: Splits) -> set[str]:
    """seg_train and seg_test are a pair. steam_train and test_tube are not."""
    trained = {name.stem for name in named.values() if name.role == "train"}
    return trained & {name.stem for name in named.values() if name.role != "train"}


def ambiguity(folder: Path, splits: list[Path], others: list[Path]) -> UsageError:
    return UsageError(
        f"In {folder}, {listed(splits)} may be splits, but there are pictures in {listed(others)} too. "
        "Move those into a split or out of the folder, or name the training folder alone. "
        "If the former are classes, give them names that no split has."
    )


def splits_among(folder: Path, tree: Tree, siblings: list[Path]) -> Splits:
    """All of these folders, or none."""
    named = {path: name for path in siblings if (name := split_name(path.name))}
    plain = [path for path, name in named.items() if not name.stem]
    if stems := paired_stems(named):
        if any(name.role == "val" for name in named.values()):
            named = {path: name for path, name in named.items() if not name.includes_val}
        # Of train_a, val_a and train_b, the last is a class's too. Beside a plain train, train_masks may be anything.
        if "" in stems:
            named = {path: name for path, name in named.items() if name.role != "train" or not name.stem}
        if others := [path for path in siblings if path not in named]:
            raise ambiguity(folder, list(named), others)
        return named
    if len(plain) == len(siblings):
        return named
    # As in cats/, dogs/ and val/{cats,dogs}.
    others = [path for path in siblings if path not in named]
    classes = {path.name for path in others}
    if mirrors := [path for path in plain if any(child.name in classes for child in tree[path])]:
        raise ambiguity(folder, mirrors, others)
    return {}


def outermost_splits(folder: Path, tree: Tree, parent: Path) -> Splits:
    if splits := splits_among(folder, tree, tree[parent]):
        return splits
    return {path: name for child in tree[parent] for path, name in outermost_splits(folder, tree, child).items()}


def split_of(holder: Path, splits: Splits) -> Path | None:
    return next((path for path in (holder, *holder.parents) if path in splits), None)


def folders_around(splits: Splits) -> set[Path]:
    return {parent for path in splits for parent in path.parents}


def find_splits(folder: Path, tree: Tree, holders: list[Path]) -> Splits:
    """Without a pair, names such as train mean splits only if they take in every subfolder."""
    splits = outermost_splits(folder, tree, ROOT)
    around = folders_around(splits)
    outside = [holder for holder in holders if not split_of(holder, splits)]
    strays = [holder for holder in outside if holder not in around]
    nested = any(tree[path] for path in splits)
    if strays and not paired_stems(splits):
        return {}
    if outside and len(splits) == 1 and not nested:  # As in an album with a subfolder for pictures of a train.
        return {}
    if strays and nested:
        raise ambiguity(folder, list(splits), strays)
    if any(name.role == "train" for name in splits.values()):
        return splits
    if nested or len(splits) > 1:
        first = folder / next(iter(splits))
        raise UsageError(
            f"{folder} has pictures in {listed(list(splits))}, but no training split. "
            f"Put the pictures to learn in a train/ beside {first}, or name that folder itself to train on it."
        )
    return {}


def inside_wrappers(split: Path, tree: Tree) -> Path:
    """Passes through train/train/ and train/images/."""
    inner = split
    while len(only := tree[inner]) == 1 and (only[0].name == split.name or is_filler(only[0].name)):
        inner = only[0]
    return inner


def layout_of(folder: Path, files: list[Path]) -> Layout:
    """A picture's class is the first folder on its path that is neither a split nor a wrapper around all splits."""
    holders = folders_with_pictures(folder, files)
    tree = tree_of(holders)
    splits = find_splits(folder, tree, holders)
    wrapper = ROOT
    while splits and len(tree[wrapper]) == 1 and tree[wrapper][0] not in splits:
        wrapper = tree[wrapper][0]
    around = folders_around(splits)
    stems_are_classes = len({name.stem for name in splits.values() if name.role == "train"}) > 1

    def place(holder: Path) -> Place | None:
        if holder in around:
            return None
        above = holder.parts[len(wrapper.parts) :]
        if not (split := split_of(holder, splits)):
            return Place("train", above[0] if above else "")
        role, stem, _ = splits[split]
        below = holder.parts[len(inside_wrappers(split, tree).parts) :]
        if split.parent != wrapper:
            return Place(role, above[0])
        if stems_are_classes:
            return Place(role, stem)
        return Place(role, below[0] if below else "")

    title = wrapper.name if wrapper != ROOT and not is_filler(wrapper.name) else folder.resolve().name
    roles = {name.role for name in splits.values()}
    held_out: Role | None = "val" if "val" in roles else "test" if "test" in roles else None
    return Layout({holder: place(holder) for holder in holders}, splits, title, held_out)
