"""Why a file is skipped."""

from pathlib import Path

HEIC_BRANDS = b"ftypheic", b"ftypheix", b"ftypmif1", b"ftypmsf1"
TIFF_SIGNATURES = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"
# Deep formats that are not read, each with its signature and where that stands.
DEEP_FORMATS = (
    ("OpenEXR", b"v/1\x01", 0),
    ("Radiance HDR", b"#?RADIANCE", 0),
    ("Radiance HDR", b"#?RGBE", 0),
    ("colour PFM", b"PF\n", 0),
    ("FITS", b"SIMPLE  =", 0),
    ("DICOM", b"DICM", 128),
)
NOT_A_PICTURE = "not a picture"
SAVE_SHALLOW = "Save it with 8 bits a channel"


class Unreadable(Exception):
    """The message says why a file is skipped."""


def why_unidentified(path: Path) -> str:
    """For a file that Pillow does not open."""
    with path.open("rb") as file:
        start = file.read(132)
    if start[4:12] in HEIC_BRANDS:
        return "HEIC, which must first be saved as JPEG"
    if start.startswith(TIFF_SIGNATURES):
        kinds = "colour in floats, 64-bit floats or many channels"
        return f"a damaged TIFF, or a kind that is not read, such as {kinds}. {SAVE_SHALLOW}"
    for name, signature, offset in DEEP_FORMATS:
        if start.startswith(signature, offset):
            return f"{name}, which must first be saved as an 8-bit PNG"
    return NOT_A_PICTURE
