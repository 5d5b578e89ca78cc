"""The one exporter: model folders, as the engine reads them. docs/formats.md defines them."""

import hashlib
import json
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from torch import Tensor

from training.common.errors import UsageError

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
        if tensor.ndim < 2 or not name.endswith(".weight") or not tensor.is_floating_point():
            packed[name] = tensor
        elif tensor.numel() < INT8_FROM:
            packed[name] = tensor.half()
        else:
            # Scales are rounded to f16 precision, which makes packing unpacked weights change nothing.
            scale = (tensor.flatten(1).abs().amax(1) / 127).clamp(min=1e-4).half().float()
            packed[name] = (tensor.flatten(1) / scale[:, None]).round().to(torch.int8).view(tensor.shape)
            packed[name + SCALE_SUFFIX] = scale
    return packed


def to_nibbles(values: Tensor) -> Tensor:
    """Whole numbers from -8 to 7, two to a byte, with the first of each pair in the low half."""
    low, high = (values.long() & 15).unflatten(-1, (-1, 2)).unbind(-1)
    return (low | high << 4).to(torch.uint8)


def from_nibbles(packed: Tensor) -> Tensor:
    return (torch.stack([packed & 15, packed >> 4], -1).flatten(-2).long() ^ 8) - 8


def unpack(packed: dict[str, Tensor]) -> dict[str, Tensor]:
    state = {
        name: (from_nibbles(tensor) if tensor.dtype == torch.uint8 else tensor).float()
        for name, tensor in packed.items()
        if not name.endswith(SCALE_SUFFIX)
    }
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


def file_entry(name: str, contents: bytes) -> dict[str, Any]:
    return {"path": name, "bytes": len(contents), "sha256": hashlib.sha256(contents).hexdigest()}


def write_weights(folder: Path, name: str, state: dict[str, Tensor]) -> list[dict[str, Any]]:
    weights = safetensors.torch.save(pack(state))
    folder.mkdir(parents=True, exist_ok=True)
    (folder / name).write_bytes(weights)
    return [file_entry(name, weights)]


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    (folder / "manifest.json").write_text(json.dumps(manifest, indent=2) + "\n")


def write_folder(folder: Path, state: dict[str, Tensor], description: dict[str, Any]) -> None:
    """The new manifest lists no variants: any that the folder had were made from other weights."""
    files = write_weights(folder, WEIGHTS_FILE, state)
    write_manifest(folder, {"format": "smalti-model", "version": FORMAT_VERSION, **description, "files": files})


def lineage(earlier: Path | None, vocabulary: str | None) -> dict[str, list[str]]:
    """For the manifest of a tokenizer that grew from that folder: the weights whose codes it still decodes."""
    manifest = read_manifest(earlier) if earlier else {}
    if manifest.get("kind") != "tokenizer" or manifest["vocabulary"] != vocabulary:
        return {}
    weights = f"{manifest['architecture']}:{'+'.join(file['sha256'] for file in manifest['files'])}"
    return {"replaces": [*manifest.get("replaces", []), weights]}


def write_variant(folder: Path, name: str, state: dict[str, Tensor], training: list[dict[str, Any]]) -> None:
    """Adds another set of weights for the folder's network."""
    manifest = read_manifest(folder)
    variant = {"training": training, "files": write_weights(folder, f"{name}.safetensors", state)}
    write_manifest(folder, manifest | {"variants": manifest.get("variants", {}) | {name: variant}})


def read_manifest(folder: Path) -> dict[str, Any]:
    if not (folder / "manifest.json").exists():
        raise UsageError(f"{folder} is not a model folder: it has no manifest.json. Train that model first.")
    manifest: dict[str, Any] = json.loads((folder / "manifest.json").read_text())
    if manifest.get("version") != FORMAT_VERSION:
        raise UsageError(f"{folder} has format version {manifest.get('version')}. Update Smalti to read it.")
    return manifest


def read_folder(folder: Path, variant: str | None = None) -> tuple[dict[str, Any], dict[str, Tensor]]:
    manifest = read_manifest(folder)
    if variant:
        if variant not in manifest.get("variants", {}):
            raise UsageError(f"{folder} has no {variant!r} weights. Train that stage first.")
        manifest |= manifest["variants"][variant]
    packed: dict[str, Tensor] = {}
    for file in manifest["files"]:
        packed |= safetensors.torch.load_file(folder / file["path"])
    return manifest, unpack(packed)
