"""Writes small files with torch.save, and the tensors that the engine must find in each."""

import argparse
import io
import json
import os
import shutil
import zipfile
from collections import OrderedDict
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.torch
import torch
from torch import Tensor, nn
from torch.utils.serialization import config as serialization

Tensors = dict[str, Tensor]

WEIGHTS = "diffusion_pytorch_model"
# As safetensors spells them.
DTYPES = {
    torch.float64: "F64",
    torch.float32: "F32",
    torch.float16: "F16",
    torch.bfloat16: "BF16",
    torch.int64: "I64",
    torch.int32: "I32",
    torch.int16: "I16",
    torch.int8: "I8",
    torch.uint8: "U8",
    torch.bool: "BOOL",
    torch.complex64: "C64",
    torch.uint16: "U16",
    torch.uint32: "U32",
    torch.uint64: "U64",
    torch.float8_e4m3fn: "F8_E4M3",
    torch.float8_e5m2: "F8_E5M2",
}


def take(path: Path) -> Tensors:
    """Reads a safetensors file and deletes it, so that only its pickled copy can be loaded."""
    tensors = safetensors.torch.load(path.read_bytes())
    path.unlink()
    return OrderedDict(sorted(tensors.items()))


def copy_case(out: Path, name: str, copy: str) -> Path:
    shutil.rmtree(out / copy, ignore_errors=True)
    return shutil.copytree(out / name, out / copy)


def as_views(tensors: Tensors) -> Tensors:
    """The same values, with the biases in one storage, convolutions channels-last and the queries transposed."""
    views = OrderedDict(tensors)
    biases = [name for name in tensors if name.endswith(".bias")]
    shared = torch.cat([tensors[name] for name in biases])
    views.update(zip(biases, shared.split([len(tensors[name]) for name in biases]), strict=True))
    for name, tensor in tensors.items():
        if tensor.ndim == 4:
            views[name] = tensor.contiguous(memory_format=torch.channels_last)
        elif name.endswith("to_q.weight"):
            views[name] = tensor.T.contiguous().T
    return views


def save_shards(tensors: Tensors, folder: Path, count: int) -> None:
    files = [f"{WEIGHTS}-{i + 1:05}-of-{count:05}.bin" for i in range(count)]
    weight_map = {name: files[i * count // len(tensors)] for i, name in enumerate(tensors)}
    for file in files:
        torch.save({name: tensors[name] for name in tensors if weight_map[name] == file}, folder / file)
    metadata = {"total_size": sum(tensor.nbytes for tensor in tensors.values())}
    (folder / f"{WEIGHTS}.bin.index.json").write_text(json.dumps({"metadata": metadata, "weight_map": weight_map}))


def adam_state(tensors: Tensors) -> dict[str, Any]:
    """After one step on copies of the tensors, so with two moments for each."""
    parameters = [nn.Parameter(tensor.clone()) for tensor in tensors.values()]
    for parameter in parameters:
        parameter.grad = torch.ones_like(parameter)
    optimizer = torch.optim.Adam(parameters)
    optimizer.step()
    return optimizer.state_dict()


def write_copies(out: Path) -> None:
    """Copies three of the cases in `out`, with the same values in pickles instead of safetensors."""
    dit = copy_case(out, "dit", "dit-pickled")
    path = dit / "transformer" / f"{WEIGHTS}.safetensors"
    torch.save(as_views(take(path)), path.with_suffix(".bin"))
    path = dit / "vae" / f"{WEIGHTS}.safetensors"
    torch.save(take(path), path.with_suffix(".bin"), _use_new_zipfile_serialization=False)

    amused = copy_case(out, "amused", "amused-pickled")
    path = amused / "text_encoder" / "model.safetensors"
    torch.save(take(path), path.with_name("pytorch_model.bin"))
    path = amused / "vqvae" / f"{WEIGHTS}.safetensors"
    torch.save(take(path), path.with_suffix(".bin"))
    path = amused / "transformer" / f"{WEIGHTS}.safetensors"
    save_shards(take(path), path.parent, 3)

    path = copy_case(out, "taesd", "taesd-trainer") / f"{WEIGHTS}.safetensors"
    weights = take(path)
    checkpoint = {
        "args": argparse.Namespace(lr=1e-4, output_dir=Path("runs")),
        "optimizer": adam_state(weights),
        "state_dict": weights,
        "epoch": 7,
    }
    torch.save(checkpoint, path.with_suffix(".bin"))


class Command:
    """Python's unpickler would run a shell command for it."""

    def __reduce__(self) -> tuple[Any, ...]:
        return os.system, ("echo unpickled",)


def views() -> Tensors:
    grid = torch.randn(4, 6)
    noted = nn.Parameter(torch.randn(2))
    tagged = torch.randn(3)
    # An attribute makes them _rebuild_parameter_with_state and _rebuild_from_type_v2.
    vars(noted)["note"] = "decay"
    vars(tagged)["note"] = "frozen"
    return {
        "grid": grid,
        "tied": grid,
        "rows": grid[1:3],
        "columns": grid[:, 1::2],
        "transposed": grid.T,
        "expanded": grid[2, :3].expand(2, 3),
        "one row": grid.T[:, 1:2].T,
        "channels last": torch.randn(2, 3, 2, 2).half().contiguous(memory_format=torch.channels_last),
        "scalar": grid[3, 5],
        "empty": torch.zeros(0, 3),
        "empty view": grid[4:],
        "parameter": nn.Parameter(torch.randn(2)),
        "noted": noted,
        "tagged": tagged,
        "__proto__": torch.randn(1),
        "größe": torch.randn(1),
    }


def trainer() -> dict[str, Any]:
    model = nn.Sequential(nn.Linear(2, 3), nn.LayerNorm(3)).state_dict()
    args = argparse.Namespace(lr=1e-4, hidden=torch.ones(2), tags={"a"}, fixed=frozenset("b"), seed=2**70)
    args.itself = args
    return {
        "args": args,
        "step": torch.tensor(9),
        "best": np.float64(0.5),
        "history": np.arange(3),
        "raw": [b"\xff\x00", bytearray(b"ab"), -(2**40), "long " * 60],
        "hook": Command(),
        "sparse": torch.eye(2).to_sparse(),
        "optimizer": adam_state(model),
        "model": model,
        "model_ema": model,
        "nets": {"critic": {"weight": torch.randn(2)}},
    }


def describe(tensor: Tensor) -> dict[str, Any]:
    values = tensor.detach().clone(memory_format=torch.contiguous_format)
    return {"dtype": DTYPES[tensor.dtype], "shape": list(tensor.shape), "hex": bytes(values.untyped_storage()).hex()}


def listing(tree: dict[str, Any], path: tuple[str, ...] = ()) -> dict[str, Any]:
    """The dense tensors under string keys, by the path of their dictionary."""
    named = {key: value for key, value in tree.items() if isinstance(key, str)}
    own = {key: describe(value) for key, value in named.items() if isinstance(value, Tensor) and not value.is_sparse}
    found = {"/".join(path): own} if own else {}
    for key, value in named.items():
        if isinstance(value, dict):
            found |= listing(value, (*path, key))
    return found


def zip_again(source: Path, target: Path, compression: int) -> None:
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in sorted(old.namelist()):
            new.writestr(zipfile.ZipInfo(name), old.read(name), compression)


def write_fixtures(out: Path) -> None:
    """A file's name begins with its contents' key in expected.json, unless the engine must refuse it."""
    out.mkdir(parents=True, exist_ok=True)
    torch.manual_seed(0)
    contents = {
        "views": views(),
        "dtypes": {name: torch.arange(6).view(2, 3).to(dtype).T for dtype, name in DTYPES.items()},
        "trainer": trainer(),
    }
    for name, tree in contents.items():
        torch.save(tree, out / f"{name}.pt")
        torch.save(tree, out / f"{name}-legacy.pt", _use_new_zipfile_serialization=False)
    for protocol in 3, 4, 5:
        torch.save(contents["trainer"], out / f"trainer-protocol-{protocol}.pt", pickle_protocol=protocol)
    torch.save(contents["views"], out / "views-legacy-4.pt", pickle_protocol=4, _use_new_zipfile_serialization=False)
    # A stream has no name, so its archive's folder is "archive".
    stream = io.BytesIO()
    with serialization.patch({"save.storage_alignment": 256}):  # type: ignore[attr-defined]
        torch.save(contents["views"], stream)
    (out / "views-aligned-256.pt").write_bytes(stream.getvalue())
    zip_again(out / "views.pt", out / "views-zipped-again.pt", zipfile.ZIP_STORED)
    expected = {name: listing(tree) for name, tree in contents.items()}
    (out / "expected.json").write_text(json.dumps(expected) + "\n")

    zip_again(out / "views.pt", out / "deflated.pt", zipfile.ZIP_DEFLATED)
    torch.jit.save(torch.jit.script(nn.Identity()), out / "torchscript.pt")
    torch.save(nn.Linear(2, 2), out / "module.pt")
    torch.save({"imaginary": torch.tensor([1 + 2j]).conj().imag}, out / "negated.pt")


if __name__ == "__main__":
    flags = argparse.ArgumentParser(prog="python -m training.published.pickles", description=__doc__)
    flags.add_argument("out", type=Path, nargs="?", default=Path("tests/fixtures/pickles"), help="gets the files")
    write_fixtures(flags.parse_args().out)
