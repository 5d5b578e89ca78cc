"""The one exporter: model folders, as the engine reads them. docs/formats.md defines them."""

import hashlib
import json
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from torch import Tensor

from training.errors import UsageError

FORMAT_VERSION = 1
WEIGHTS_FILE = "model.safetensors"
SCALE_SUFFIX = "_scale"
# Matrices with fewer values than this are the sensitive first and last layers, and cost little as f16.
INT8_FROM = 30_000


def pack(state: dict[str, Tensor]) -> dict[str, Tensor]:
    """Large weights become int8 with one scale per row, small ones f16, and everything else stays f32."""
    packed = {}
    for name, value in state.items():
        tensor = value.detach().cpu().contiguous()
        if tensor.ndim < 2 or not name.endswith(".weight"):
            packed[name] = tensor
        elif tensor.numel() < INT8_FROM:
            packed[name] = tensor.half()
        else:
            # Scales are rounded to f16 precision, which makes packing unpacked weights change nothing.
            scale = (tensor.flatten(1).abs().amax(1) / 127).clamp(min=1e-4).half().float()
            packed[name] = (tensor.flatten(1) / scale[:, None]).round().to(torch.int8).view(tensor.shape)
            packed[name + SCALE_SUFFIX] = scale
    return packed


def unpack(packed: dict[str, Tensor]) -> dict[str, Tensor]:
    state = {name: tensor.float() for name, tensor in packed.items() if not name.endswith(SCALE_SUFFIX)}
    for name, tensor in state.items():
        if (scale := packed.get(name + SCALE_SUFFIX)) is not None:
            state[name] = (tensor.flatten(1) * scale[:, None]).view(tensor.shape)
    return state


def fingerprint(state: dict[str, Tensor]) -> str:
    """Identifies these weights as they are stored."""
    digest = hashlib.sha256()
    for name, tensor in sorted(pack(state).items()):
        digest.update(name.encode() + tensor.numpy().tobytes())
    return digest.hexdigest()[:16]


def write_folder(folder: Path, state: dict[str, Tensor], description: dict[str, Any]) -> None:
    weights = safetensors.torch.save(pack(state))
    files = [{"path": WEIGHTS_FILE, "bytes": len(weights), "sha256": hashlib.sha256(weights).hexdigest()}]
    manifest = {"format": "smalti-model", "version": FORMAT_VERSION, **description, "files": files}
    folder.mkdir(parents=True, exist_ok=True)
    (folder / WEIGHTS_FILE).write_bytes(weights)
    (folder / "manifest.json").write_text(json.dumps(manifest, indent=2) + "\n")


def read_folder(folder: Path) -> tuple[dict[str, Any], dict[str, Tensor]]:
    if not (folder / "manifest.json").exists():
        raise UsageError(f"{folder} is not a model folder: it has no manifest.json. Train that model first.")
    manifest = json.loads((folder / "manifest.json").read_text())
    if manifest.get("version") != FORMAT_VERSION:
        raise UsageError(f"{folder} has format version {manifest.get('version')}. Update Smalti to read it.")
    packed: dict[str, Tensor] = {}
    for file in manifest["files"]:
        packed |= safetensors.torch.load_file(folder / file["path"])
    return manifest, unpack(packed)
