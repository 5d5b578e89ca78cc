"""What file servers, operating systems and tools leave among a user's pictures."""

from pathlib import Path

# In lower case. A plain word, such as "trash" or "thumbnails", may be a class, and so may "@name" or "#tag".
NAMES = {
    # Synology
    "@eadir",
    "@sharebin",
    "@tmp",
    "#recycle",
    "#snapshot",
    # QNAP and NetApp
    "@__thumb",
    "@recently-snapshot",
    "@recycle",
    "@transcode",
    "~snapshot",
    # Windows
    "$recycle.bin",
    "desktop.ini",
    "ehthumbs.db",
    "system volume information",
    "thumbs.db",
    # macOS and Linux
    "icon\r",
    "lost+found",
    "network trash folder",
    "temporary items",
    # Tools
    "__pycache__",
    "_vti_cnf",
    "captureone",
    "node_modules",
}
# Lightroom's previews and masks, and the libraries of Apple's photo programs, which are full of thumbnails.
SUFFIXES = ".lrdata", ".lrcat-data", ".lrlibrary", ".photoslibrary", ".photolibrary", ".aplibrary"


def is_hidden(name: str) -> bool:
    return name.startswith(".") or name == "__MACOSX"


def is_junk(name: str) -> bool:
    return is_hidden(name) or name.lower() in NAMES or name.lower().endswith(SUFFIXES)


def without_junk(files: list[Path]) -> list[Path]:
    return [file for file in files if not any(map(is_junk, file.parts))]


def junk_reasons(files: list[Path]) -> dict[Path, str]:
    """A junk folder is one entry, however many files it holds."""
    reasons = dict[Path, str]()
    for file in files:
        for depth, name in enumerate(file.parts, 1):
            if is_junk(name):
                reasons[Path(*file.parts[:depth])] = "hidden" if is_hidden(name) else "left by a system or a program"
                break
    return reasons
