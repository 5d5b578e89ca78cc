"""The names that data sets give to their splits."""

import re
from typing import Literal, NamedTuple

Role = Literal["train", "val", "test"]

ROLE_WORDS: dict[Role, str] = {
    "train": "train ?val|training|train",
    "val": "validation|validating|validate|valid|val|dev|evaluation|eval|hold ?out|held ?out",
    "test": "testing|tests|test",
}
# Words that say nothing of what pictures show.
FILLERS = "dataset|data|sets?|split|images?|imgs?|pictures|photos"


class SplitName(NamedTuple):
    role: Role
    # What else the name says: "seg" in seg_train, "a" in trainA, and nothing in Training_Set or val2017.
    stem: str
    # As trainval does, which may repeat the pictures of val.
    includes_val: bool


def words(name: str) -> str:
    """In lower case, with single spaces, and without numbers."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W\d_]+", spaced)).lower()


def is_filler(name: str) -> bool:
    return re.fullmatch(FILLERS, name.lower()) is not None


def split_name(name: str) -> SplitName | None:
    """What the name would mean if it were a split's. Only the folders around it can tell whether it is."""
    roles = "|".join(f"(?P<{role}>{pattern})" for role, pattern in ROLE_WORDS.items())
    # Its capitals may part words, as in trainA, or mean nothing.
    for text in words(name), words(name.lower()):
        if found := re.search(rf"\b(?:{roles})(?:{FILLERS})?\b", text):
            role = next(role for role in ROLE_WORDS if found[role])
            rest = f"{text[: found.start()]} {text[found.end() :]}".split()
            stem = " ".join(word for word in rest if not is_filler(word))
            return SplitName(role, stem, role == "train" and found[role].endswith("val"))
    return None
