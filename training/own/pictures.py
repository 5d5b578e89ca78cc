"""Reading a picture file as a viewer would show it."""

import io
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageCms, ImageOps, UnidentifiedImageError
from PIL.ImageFile import ImageFile

from training.own.ranges import SIXTEEN_BITS, Range, UsualRanges, own_range, range_of
from training.own.samples import Samples, deep_samples
from training.own.unreadable import NOT_A_PICTURE, Unreadable, why_unidentified

# Known by their contents. Some of Pillow's other formats would run outside programs.
FORMATS = "JPEG", "PNG", "WEBP", "AVIF", "GIF", "BMP", "TIFF", "PPM"

# Pillow would print its complaints amid the progress. The list of skipped files has the reasons.
logging.getLogger("PIL").addHandler(logging.NullHandler())


@contextmanager
def opened(path: Path) -> Iterator[ImageFile]:
    """Whatever is wrong with the file, now or while it is decoded, raises `Unreadable`."""
    if not path.is_file():
        raise Unreadable("not a file")
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=FORMATS) as image:
            yield image
    except UnidentifiedImageError:
        raise Unreadable(why_unidentified(path)) from None
    except Image.DecompressionBombError:
        raise Unreadable("too large, and must first be shrunk") from None
    except (OSError, ValueError, SyntaxError, EOFError) as error:
        raise Unreadable(f"damaged or unreadable ({error})") from None


def is_picture(path: Path) -> bool:
    """By its header alone. One that will be skipped counts too."""
    try:
        with opened(path):
            return True
    except Unreadable as reason:
        return path.is_file() and str(reason) != NOT_A_PICTURE


def measure(path: Path) -> tuple[str, Range] | None:
    """The number type and the range of a deep picture, taken by itself."""
    try:
        with opened(path) as image:
            samples = deep_samples(image)
        if not samples:
            return None
        return samples.colour.dtype.name, samples.known_range or own_range(samples.colour)
    except Unreadable:
        return None


def to_band(values: NDArray[Any], span: Range) -> Image.Image:
    scaled = values.astype(np.float64)  # The one copy: a large picture's takes hundreds of megabytes.
    scaled -= span.black
    scaled *= 255 / (span.white - span.black)
    return Image.fromarray(scaled.round(out=scaled).clip(0, 255, out=scaled).astype(np.uint8))


def to_eight_bits(samples: Samples, span: Range) -> Image.Image:
    if span == SIXTEEN_BITS and samples.colour.shape[-1] == 3:  # The high bytes, as viewers show them.
        channels = [samples.colour] if samples.alpha is None else [samples.colour, samples.alpha]
        return Image.fromarray((np.dstack(channels) >> 8).astype(np.uint8))
    ends = Range(span.white, span.black) if samples.inverted else span
    bands = [to_band(values, ends) for values in np.moveaxis(samples.colour, -1, 0)]
    image = Image.merge("L" if len(bands) == 1 else "RGB", bands)
    if samples.alpha is not None:
        image.putalpha(to_band(samples.alpha, span if samples.alpha.max() <= span.white else SIXTEEN_BITS))
    return image


def to_srgb(image: Image.Image, profile: bytes | None) -> Image.Image:
    """A profile that is damaged, or is for other channels, is passed over as browsers do."""
    if profile:
        own = image if image.mode == "CMYK" else image.convert("L" if image.mode in ("1", "L", "LA") else "RGB")
        try:
            srgb = ImageCms.createProfile("sRGB")
            return ImageCms.profileToProfile(own, io.BytesIO(profile), srgb, outputMode="RGB") or own
        except ImageCms.PyCMSError:
            pass
    return image.convert("RGB")


def flattened(image: Image.Image, profile: bytes | None) -> Image.Image:
    """In sRGB, and with transparency on white."""
    if not image.has_transparency_data:
        return to_srgb(image, profile)
    image = image if image.mode == "LA" else image.convert("RGBA")
    return Image.composite(to_srgb(image, profile), Image.new("RGB", image.size, "white"), image.getchannel("A"))


def read_square(path: Path, size: int, usual: UsualRanges | None = None) -> Image.Image:
    """The picture's largest central square, at `size`. Its `info["range"]` is the range of a deep one, or None."""
    with opened(path) as image:
        image.draft(None, (2 * size, 2 * size))  # A large JPEG decodes far sooner at a fraction of its size.
        profile = image.info.get("icc_profile")
        if samples := deep_samples(image):
            span = samples.known_range or range_of(samples.colour, (usual or {}).get(samples.colour.dtype.name))
            upright = to_eight_bits(samples, span)
        else:
            span = None
            upright = ImageOps.exif_transpose(image)
        square = ImageOps.fit(flattened(upright, profile), (size, size), Image.Resampling.BICUBIC)
    square.info["range"] = span
    return square
