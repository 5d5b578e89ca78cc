"""Random tensors in GGUF's types. The gguf package can expand the K types but not make them, so their bytes are drawn.

Run as a module, this writes tests/fixtures/gguf/types.gguf.
"""

from pathlib import Path
from typing import Any

import gguf
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# By type: where a block has its f16 scale, and if a minimum follows that, the ratio which centres its values.
SCALES: dict[str, tuple[int, float | None]] = {
    "Q4_0": (0, None),
    "Q4_1": (0, -7.5),
    "Q5_0": (0, None),
    "Q5_1": (0, -15.5),
    "Q8_0": (0, None),
    "Q2_K": (80, 1.5),
    "Q3_K": (108, None),
    "Q4_K": (0, 7.5),
    "Q5_K": (0, 15.5),
    "Q6_K": (208, None),
    "IQ4_XS": (0, None),
}


def set_scales(blocks: Array, kind: str, scales: Array) -> None:
    at, ratio = SCALES[kind]
    halves = np.stack([scales] if ratio is None else [scales, ratio * scales], -1).astype(np.float16).view(np.uint8)
    blocks[:, at : at + halves.shape[1]] = halves


def random_tensor(kind: str, shape: tuple[int, ...], spread: float, rng: np.random.Generator) -> Array:
    """As a file holds it. Its values have about this standard deviation, and its blocks' scales either sign."""
    own = gguf.GGMLQuantizationType[kind]
    if kind not in SCALES:
        return gguf.quantize(spread * rng.standard_normal(shape, np.float32), own)
    values, size = gguf.GGML_QUANT_SIZES[own]
    blocks = rng.integers(256, size=(int(np.prod(shape)) // values, size), dtype=np.uint8)
    set_scales(blocks, kind, np.ones(len(blocks)))
    unit = spread / gguf.dequantize(blocks[:64], own).std()
    set_scales(blocks, kind, unit * rng.uniform(0.5, 1.5, len(blocks)) * rng.choice([-1, 1], len(blocks)))
    return blocks.reshape(*shape[:-1], -1)


def add_tensor(writer: gguf.GGUFWriter, name: str, kind: str, stored: Array) -> None:
    writer.add_tensor(name, stored, raw_dtype=gguf.GGMLQuantizationType[kind])


def finish(writer: gguf.GGUFWriter) -> None:
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()


def write_types(path: Path) -> None:
    """Each type under its name, with subnormal scales in its last row. NAME.values is gguf's expansion of it."""
    rng = np.random.default_rng(0)
    writer = gguf.GGUFWriter(path, "test")
    writer.add_custom_alignment(64)
    writer.add_array("test.words", ["the", "", "\u72d0"])
    writer.add_array("test.numbers", [1, 2, 3])
    writer.add_float64("test.float", 0.5)
    writer.add_bool("test.flag", True)
    for kind in ["F16", "BF16", *SCALES]:
        stored = np.concatenate([random_tensor(kind, (n, 512), spread, rng) for n, spread in ((3, 1), (1, 2e-4))])
        add_tensor(writer, kind, kind, stored)
        add_tensor(writer, f"{kind}.values", "F32", gguf.dequantize(stored, gguf.GGMLQuantizationType[kind]))
    finish(writer)


if __name__ == "__main__":
    write_types(Path("tests/fixtures/gguf/types.gguf"))
