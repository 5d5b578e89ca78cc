"""Converts a published checkpoint's pickles to safetensors, beside them. No code in a pickle is run."""

import argparse
import json
import pickle
from pathlib import Path

import safetensors.torch
import torch

from training.common import cli
from training.common.errors import UsageError
from training.method import Workspace

SUFFIXES = ".bin", ".pt", ".pth", ".ckpt"


def converted_name(name: str) -> str:
    """As the libraries name them: transformers drops the prefix, and diffusers keeps its own."""
    return Path("model" + name.removeprefix("pytorch_model") if name.startswith("pytorch_model") else name).stem


def convert(path: Path) -> Path:
    try:
        state = torch.load(path, "cpu", weights_only=True)
    except (pickle.UnpicklingError, RuntimeError, EOFError):
        raise UsageError(f"{path} is damaged, or holds more than tensors. Get a copy of its weights alone.") from None
    state = state.get("state_dict", state) if isinstance(state, dict) else None
    if not state or not all(isinstance(value, torch.Tensor) for value in state.values()):
        raise UsageError(f"{path} is not a table of tensors. Name a diffusers folder, as it was published.")
    target = path.with_name(f"{converted_name(path.name)}.safetensors")
    # Copies, since safetensors refuses tensors that share memory.
    tensors = {name: value.contiguous().clone() for name, value in state.items()}
    safetensors.torch.save_file(tensors, target.with_suffix(".part"), {"format": "pt"})
    return target.with_suffix(".part").replace(target)


def convert_index(path: Path) -> Path:
    index = json.loads(path.read_text())
    index["weight_map"] = {name: f"{converted_name(file)}.safetensors" for name, file in index["weight_map"].items()}
    # A variant, such as fp16, stands between the two last suffixes.
    stem, rest = path.name.split(".bin.index", 1)
    target = path.with_name(f"{converted_name(stem + '.bin')}.safetensors.index{rest}")
    target.write_text(json.dumps(index, indent=2))
    return target


def main(args: argparse.Namespace, _: Workspace) -> None:
    files = [args.checkpoint] if args.checkpoint.is_file() else sorted(args.checkpoint.rglob("*"))
    pickles = [path for path in files if path.suffix in SUFFIXES and path.is_file()]
    if not pickles:
        raise UsageError(f"{args.checkpoint} holds no {', '.join(SUFFIXES)} file. Name the checkpoint's folder.")
    for path in pickles:
        done = path.with_name(f"{converted_name(path.name)}.safetensors")
        print(f"Kept {done}." if done.exists() else f"Wrote {convert(path)}.")
    for path in files:
        if ".bin.index" in path.name:
            print(f"Wrote {convert_index(path)}.")


if __name__ == "__main__":
    flags = cli.parser(__doc__, data=False)
    flags.add_argument("checkpoint", type=Path, help="a folder, or one file")
    cli.run(flags, main)
