"""Reading a picture file as a viewer would show it."""

import io
import warnings
from pathlib import Path

import numpy as np
from PIL import Image, ImageCms, ImageOps, UnidentifiedImageError

# Known by their contents. Some of Pillow's other formats would run outside programs.
FORMATS = "JPEG", "PNG", "WEBP", "AVIF", "GIF", "BMP", "TIFF", "PPM"
HEIC_BRANDS = b"ftypheic", b"ftypheix", b"ftypmif1", b"ftypmsf1"


class Unreadable(Exception):
    """The message says why a file is skipped."""


def to_eight_bits(image: Image.Image) -> Image.Image:
    """Pillow would clip deep greys at 255."""
    if not image.mode.startswith(("I", "F")):
        return image
    values = np.asarray(image, np.float64)
    grey = Image.fromarray((values * (255 if image.mode == "F" else 1 / 257)).round().clip(0, 255).astype(np.uint8))
    if "transparency" in image.info:
        grey.putalpha(Image.fromarray(np.where(values == image.info["transparency"], 0, 255).astype(np.uint8)))
    return grey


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


def flattened(image: Image.Image) -> Image.Image:
    """Upright, in sRGB, and with transparency on white."""
    profile = image.info.get("icc_profile")
    image = to_eight_bits(ImageOps.exif_transpose(image))
    if not image.has_transparency_data:
        return to_srgb(image, profile)
    image = image if image.mode == "LA" else image.convert("RGBA")
    return Image.composite(to_srgb(image, profile), Image.new("RGB", image.size, "white"), image.getchannel("A"))


def read_square(path: Path, size: int) -> Image.Image:
    """The picture's largest central square, at `size`."""
    if not path.is_file():
        raise Unreadable("not a file")
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=FORMATS) as image:
            image.draft(None, (2 * size, 2 * size))  # A large JPEG decodes far sooner at a fraction of its size.
            return ImageOps.fit(flattened(image), (size, size), Image.Resampling.BICUBIC)
    except UnidentifiedImageError:
        with path.open("rb") as file:
            heic = file.read(12)[4:] in HEIC_BRANDS
        raise Unreadable("HEIC, which must first be saved as JPEG" if heic else "not a picture") from None
    except Image.DecompressionBombError:
        raise Unreadable("too large, and must first be shrunk") from None
    except (OSError, ValueError, SyntaxError, EOFError) as error:
        raise Unreadable(f"damaged or unreadable ({error})") from None
