"""Pictures of more than 8 bits a channel. Pillow cannot write most of them, so the tests do."""

import struct
import zlib

import numpy as np
import pytest
from PIL import Image

from training.own.collection import listing, store
from training.own.pictures import Unreadable, read_square

GREY = np.linspace(10, 240, 32 * 32).round().reshape(32, 32, 1)
COLOUR = np.dstack([GREY, GREY[::-1], GREY.transpose(1, 0, 2)])


def spread(shown, black, white, kind):
    values = black + shown / 255 * (white - black)
    return (values if np.dtype(kind).kind == "f" else values.round()).astype(kind)


def write_tiff(path, values, order="<", deflate=False, planar=False, tags=None):
    height, width, channels = values.shape
    planes = np.moveaxis(values, -1, 0) if planar else [values]
    strips = [plane.astype(values.dtype.newbyteorder(order)).tobytes() for plane in planes]
    strips = [zlib.compress(strip) if deflate else strip for strip in strips]
    sizes = [len(strip) for strip in strips]
    fields = {
        256: [width],
        257: [height],
        258: [8 * values.itemsize] * channels,
        259: [8 if deflate else 1],
        262: [1 if channels == 1 else 2],
        273: [8 + sum(sizes[:i]) for i in range(len(sizes))],
        277: [channels],
        278: [height],
        279: sizes,
        284: [2 if planar else 1],
        339: [" uif".index(values.dtype.kind)] * channels,
    }
    body = b"".join(strips)
    entries = []
    for number, own in sorted((fields | (tags or {})).items()):
        packed = struct.pack(f"{order}{len(own)}H", *own)
        value = packed.ljust(4, b"\0") if len(packed) <= 4 else struct.pack(f"{order}I", 8 + len(body))
        body += packed
        entries.append(struct.pack(f"{order}HHI", number, 3, len(own)) + value)
    header = (b"II" if order == "<" else b"MM") + struct.pack(f"{order}HI", 42, 8 + len(body))
    path.write_bytes(header + body + struct.pack(f"{order}H", len(entries)) + b"".join(entries) + bytes(4))


def write_png(path, values):
    def chunk(contents):
        return struct.pack(">I", len(contents) - 4) + contents + struct.pack(">I", zlib.crc32(contents))

    height, width, channels = values.shape
    header = struct.pack(">IIBBBBB", width, height, 16, {1: 0, 2: 4, 3: 2, 4: 6}[channels], 0, 0, 0)
    rows = zlib.compress(b"".join(b"\0" + row.astype(">u2").tobytes() for row in values))
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR" + header) + chunk(b"IDAT" + rows) + chunk(b"IEND"))


def write_ppm(path, values, white=65535):
    magic = "P5" if values.shape[-1] == 1 else "P6"
    path.write_bytes(f"{magic} 32 32 {white}\n".encode() + values.astype(">u2").tobytes())


def assert_shows(path, expected):
    np.testing.assert_array_equal(read_square(path, 32), np.broadcast_to(expected, (32, 32, 3)))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "picture"


@pytest.mark.parametrize(("order", "deflate"), [("<", False), ("<", True), (">", False), (">", True)])
@pytest.mark.parametrize(
    ("kind", "black", "white"),
    [
        ("float32", 0, 1),
        ("float32", 0, 255),
        ("float32", 0, 4095),
        ("float32", 0, 65535),
        ("float32", -1, 1),
        *[("uint16", 0, 2**bits - 1) for bits in (8, 10, 12, 14, 16)],
        ("int8", -128, 127),
        ("int16", 0, 4095),
        ("int16", 0, 32767),
        ("int16", -32768, 32767),
        ("int32", 0, 255),
        ("int32", 0, 65535),
        ("int32", 0, 2**31 - 1),
        ("int32", -(2**31), 2**31 - 1),
    ],
)
def test_grey_tiffs_of_any_range(path, kind, black, white, order, deflate):
    write_tiff(path, spread(GREY, black, white, kind), order, deflate)
    assert_shows(path, GREY)


def test_unsigned_32_bits_do_not_wrap(path):
    write_tiff(path, spread(GREY, 0, 2**32 - 1, "uint32"))
    assert_shows(path, GREY)


@pytest.mark.parametrize("white", [255, 1023, 4095, 16383, 65535])
@pytest.mark.parametrize("shown", [GREY, COLOUR], ids=["grey", "colour"])
@pytest.mark.parametrize(
    ("write", "options"),
    [
        (write_png, {}),
        (write_ppm, {}),
        (write_tiff, {}),
        (write_tiff, {"order": ">"}),
        (write_tiff, {"order": ">", "deflate": True}),
    ],
)
def test_16_bit_files_that_hold_fewer(path, write, options, shown, white):
    write(path, spread(shown, 0, white, "uint16"), **options)
    assert_shows(path, shown)


@pytest.mark.parametrize(("white", "options"), [(4095, {}), (4095, {"order": ">"}), (65535, {"deflate": True})])
def test_colour_in_separate_planes(path, white, options):
    write_tiff(path, spread(COLOUR, 0, white, "uint16"), planar=True, **options)
    assert_shows(path, COLOUR)


@pytest.mark.parametrize("shown", [GREY, COLOUR], ids=["grey", "colour"])
@pytest.mark.parametrize(("white", "opaque"), [(4095, 4095), (4095, 65535), (65535, 65535)])
def test_deep_transparency(path, shown, white, opaque):
    write_png(path, np.dstack([spread(shown, 0, white, "uint16"), (GREY > 99) * opaque]))
    assert_shows(path, np.where(GREY > 99, shown, 255))


@pytest.mark.parametrize("shown", [GREY, COLOUR], ids=["grey", "colour"])
def test_deep_pictures_are_turned_upright(path, shown):
    write_tiff(path, spread(np.rot90(shown), 0, 4095, "uint16"), tags={274: [6]})
    assert_shows(path, shown)


@pytest.mark.parametrize(("kind", "white"), [("uint16", 65535), ("float32", 1)])
def test_zero_may_be_white(path, kind, white):
    write_tiff(path, spread(255 - GREY, 0, white, kind), tags={262: [0]})
    assert_shows(path, GREY)


def test_a_dark_picture_stays_dark_where_its_file_tells_the_range(path):
    dark = GREY // 8
    write_ppm(path, spread(dark, 0, 4095, "uint16"), 4095)
    assert_shows(path, dark)
    write_png(path, dark * 257)
    assert_shows(path, dark)
    first, second = spread(dark, 0, 4095, "uint16").reshape(32, 16, 2).transpose(2, 0, 1)
    packed = np.dstack([first >> 4, first << 4 | second >> 8, second]).astype(np.uint8).reshape(32, 48, 1)
    write_tiff(path, packed, tags={256: [32], 258: [12]})
    assert_shows(path, dark)


@pytest.mark.parametrize("white", [1, 255])
def test_overshoot_is_clipped(path, white):
    sharpened = GREY.copy()
    sharpened[0, :2, 0] = -9.5, 266.5
    write_tiff(path, spread(sharpened, 0, white, "float32"))
    assert_shows(path, sharpened.clip(0, 255))


def with_one(value, values):
    values[0, 0] = value
    return values


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        (with_one(np.nan, spread(GREY, 0, 1, "float32")), "NaN or infinite"),
        (with_one(np.inf, spread(GREY, 0, 1, "float32")), "NaN or infinite"),
        (np.exp(spread(GREY, -8, 5, "float32")), "HDR"),
        (spread(GREY, 0, 3, "float32"), "HDR"),
        (spread(GREY, 0, 1e6, "float32"), "white is unknown"),
        (spread(GREY, -2.1, 2.6, "float32"), "black is unknown"),
        (spread(GREY, -1024, 3071, "int16"), "black is unknown"),
        (spread(GREY, 0, 1e-4, "float32"), "nearly black"),
        (spread(GREY, 0, 2**20, "int32"), "nearly black"),
        (spread(GREY, 0, 5, "uint16"), "nearly black"),
        (with_one(65535, spread(GREY, 0, 1023, "uint16")), "nearly black"),
        (spread(COLOUR, 0, 255, "float32"), "colour in floats"),
        (spread(GREY, 0, 1, "float64"), "64-bit floats"),
    ],
)
def test_unclear_values_are_skipped_with_the_reason(path, values, reason):
    write_tiff(path, values)
    with pytest.raises(Unreadable, match=reason):
        read_square(path, 32)


def test_few_bits_in_compressed_planes_are_skipped(path):
    write_tiff(path, spread(COLOUR, 0, 255, "uint16"), deflate=True, planar=True)
    with pytest.raises(Unreadable, match="compressed planes"):
        read_square(path, 32)


def stored(tmp_path, pictures):
    (album := tmp_path / "album").mkdir()
    for number, values in enumerate(pictures):
        write_tiff(album / f"{number}.tif", values)
    store(album, listing(album), 32, tmp_path)
    return np.fromfile(tmp_path / "train.rgb", np.uint8).reshape(-1, 32, 32, 3)[..., :1]


@pytest.mark.parametrize(
    ("kind", "black", "white", "dull"),
    [("uint16", 0, 65535, GREY // 8), ("uint16", 0, 4095, GREY // 8), ("float32", -1, 1, 130 + GREY // 2)],
)
def test_a_dull_picture_takes_the_range_of_the_others(tmp_path, kind, black, white, dull):
    shown = np.stack([GREY, GREY, dull])
    values = spread(shown + 0.1, black, white, kind)  # Not multiples of 257, which would tell the range.
    np.testing.assert_array_equal(stored(tmp_path, values), shown)


def test_a_folder_may_mix_ranges(tmp_path):
    full = with_one(255, GREY.copy())
    ranges = [(255, "float32")] * 2 + [(1, "float32")] + [(65535, "uint16")] * 3 + [(255, "uint16")]
    pictures = [spread(GREY, 0, *own) for own in ranges] + [spread(full, 0, 4095, "uint16")]
    np.testing.assert_array_equal(stored(tmp_path, pictures), [GREY] * 7 + [full])
    assert "from 0 to 255 as black to white in 0.tif and 2 more." in (tmp_path / "notes.txt").read_text()


def test_a_picture_that_is_either_black_or_shallower_than_the_others_is_skipped(tmp_path):
    assert len(stored(tmp_path, [spread(GREY, 0, white, "uint16") for white in (65535, 65535, 1023)])) == 2
    assert (tmp_path / "skipped.txt").read_text().startswith("2.tif: its values run from 40 to 963, so it is nearly")


def test_a_float_tiff_that_pillow_wrote(path):
    Image.fromarray(GREY[..., 0].astype(np.float32)).save(path, "TIFF", compression="tiff_lzw")
    assert_shows(path, GREY)
