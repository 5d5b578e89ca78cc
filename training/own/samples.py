"""The numbers that a deep picture's file holds. Pillow alone would cut, wrap or misorder some of them."""

import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps
from PIL.ExifTags import Base as Tag
from PIL.ImageFile import ImageFile
from PIL.TiffImagePlugin import TiffImageFile

from training.own.ranges import SIXTEEN_BITS, Range
from training.own.unreadable import SAVE_SHALLOW, Unreadable

# Pillow's raw modes that keep only the high byte. Premultiplied colour and CMYK come from editors, which use all bits.
DEEP_COLOUR = re.compile(r"(RGB[AX]?|LA|[RGBA]);16([BLN])")
# Values of TIFF tags.
SIGNED = 2
SEPARATE_PLANES = 2
WHITE_IS_ZERO = 0


@dataclass(frozen=True)
class Samples:
    colour: NDArray[Any]  # (H, W, 1 or 3), upright
    alpha: NDArray[Any] | None  # (H, W)
    # Where the file leaves no doubt.
    known_range: Range | None
    inverted: bool


def tag(image: ImageFile, name: Tag) -> Any:
    """Of a TIFF. For a tag with a value per channel, the first."""
    value = image.tag_v2.get(name) if isinstance(image, TiffImageFile) else None
    return value[0] if isinstance(value, tuple) else value


def raw_mode(image: ImageFile) -> str:
    args = image.tile[0].args if image.tile else None
    return str(args[0] if isinstance(args, tuple) else args)


def change_raw_modes(image: ImageFile, change: Callable[[str], str]) -> None:
    for i, tile in enumerate(image.tile):
        args = (change(tile.args[0]), *tile.args[1:]) if isinstance(tile.args, tuple) else change(str(tile.args))
        image.tile[i] = tile._replace(args=args)


def ppm_white(image: ImageFile) -> int | None:
    """The header's, where Pillow scales the values by it."""
    args = image.tile[0].args if image.format == "PPM" and image.mode != "F" else None
    return int(args[-1]) if isinstance(args, tuple) else None


def has_deep_planes(image: ImageFile) -> bool:
    planar = tag(image, Tag.PlanarConfiguration) == SEPARATE_PLANES
    return planar and tag(image, Tag.BitsPerSample) == 16 and len(image.getbands()) > 1


def mend_decoder(image: ImageFile) -> None:
    """Each case can go once the tests of deep pictures pass without it."""
    codec = image.tile[0].codec_name if image.tile else None
    if codec == "libtiff":
        # libtiff gives the machine's byte order, and Pillow would swap these once more.
        native = {"F;32BF": "F;32NF", "I;16BS": "I;16NS", "I;32BS": "I;32NS"}
        change_raw_modes(image, lambda mode: native.get(mode, mode))
    elif codec == "ppm" and image.mode == "RGB" and ppm_white(image) == SIXTEEN_BITS.white:
        # That decoder rounds to 8 bits.
        image.tile = [image.tile[0]._replace(codec_name="raw", args="RGB;16B")]
    elif isinstance(image, TiffImageFile) and has_deep_planes(image):
        # Pillow would take each byte of a plane for a pixel.
        if image.mode == "CMYK":
            raise Unreadable(f"16-bit CMYK in separate planes. {SAVE_SHALLOW}")
        order = "B" if image.tag_v2.prefix == b"MM" else "L"
        change_raw_modes(image, lambda band: f"{band};16{order}")


def upright(image: Image.Image) -> NDArray[Any]:
    return np.atleast_3d(np.asarray(ImageOps.exif_transpose(image)))


def in_other_byte_order(mode: str) -> str:
    little = mode.endswith("L") or (mode.endswith("N") and sys.byteorder == "little")
    return mode[:-1] + ("B" if little else "L")


def colour_values(image: ImageFile) -> NDArray[Any]:
    """Pillow keeps the high bytes. Told the other byte order, it keeps the low ones."""
    if raw_mode(image) == "LA;16B":
        change_raw_modes(image, lambda _: "RGBA")  # The four bytes of a pixel, as they are.
        grey_and_alpha = np.ascontiguousarray(upright(image)).view(">u2").astype(np.uint16)
        return grey_and_alpha[..., [0, 0, 0, 1]]
    compressed_planes = has_deep_planes(image) and image.tile[0].codec_name == "libtiff"
    high = upright(image).astype(np.uint16)
    if compressed_planes:  # Their decoder ignores the byte order.
        if high[..., :3].max() < 64:
            raise Unreadable(f"dark 16-bit colour in compressed planes, whose low bits are not read. {SAVE_SHALLOW}")
        return high * 257
    with Image.open(image.filename, formats=[str(image.format)]) as twin:
        mend_decoder(twin)
        change_raw_modes(twin, in_other_byte_order)
        return high << 8 | upright(twin)


def grey_values(image: ImageFile) -> NDArray[Any]:
    """Pillow holds signed bytes as unsigned ones, and most deeper integers as int32."""
    values = upright(image)
    if image.mode == "F":
        return values
    sign = "int" if tag(image, Tag.SampleFormat) == SIGNED else "uint"
    bits = tag(image, Tag.BitsPerSample)
    return values.astype(f"{sign}{bits if bits in (8, 32) else 16}")


def known_range(image: ImageFile, white: int | None, colour: NDArray[Any]) -> Range | None:
    if tag(image, Tag.BitsPerSample) == 12:
        return Range(0, 4095)
    scaled = white is not None and white != SIXTEEN_BITS.white
    widened_from_bytes = colour.dtype == np.uint16 and not (colour % 257).any()
    return SIXTEEN_BITS if scaled or widened_from_bytes else None


def deep_samples(image: ImageFile) -> Samples | None:
    """Of a file that is open and not yet decoded. None if Pillow's own reading is right."""
    mend_decoder(image)
    white = ppm_white(image)
    if DEEP_COLOUR.fullmatch(raw_mode(image)):
        values = colour_values(image)
    elif image.mode.startswith(("I", "F")) or tag(image, Tag.SampleFormat) == SIGNED:
        values = grey_values(image)
    else:
        return None
    has_alpha = values.shape[-1] == 4
    colour = values[..., :-1] if has_alpha else values
    alpha = values[..., -1] if has_alpha else None
    if "transparency" in image.info:
        alpha = (colour != image.info["transparency"]).any(-1) * SIXTEEN_BITS.white
    inverted = tag(image, Tag.PhotometricInterpretation) == WHITE_IS_ZERO
    return Samples(colour, alpha, known_range(image, white, colour), inverted)
