"""Writes what PyTorch computes from the shipped weights, for the engine's tests to match. It needs no data set."""

import argparse
import base64
import json
from dataclasses import asdict, replace
from typing import Any

import torch
from torch import Tensor

from training.catalog import METHODS, configured
from training.common.model_folder import read_manifest
from training.data.datasets import to_bytes, to_unit
from training.generator import TokenGenerator
from training.goldens.common import CONDITION, PIXEL_STRIDE, REPAINTED, Run, labels_of, listed, pixels
from training.goldens.latent import latent_goldens
from training.goldens.quantised import quantised_goldens
from training.judging.teacher_forcing import replay
from training.method import Workspace
from training.methods.vq_lcmd import Noise
from training.nn.conditions import complete_labels
from training.nn.quantisation import use_int8
from training.streams import Dice

LOGIT_STRIDE = 331  # A prime, so that the sample reaches every position and every column of a tile.
# Edits start from the first run's picture. A run with `replay` also has its teacher-forced logits written.
ADD_ONS: dict[str, Any] = {"zigzag": True, "logitNoise": 1, "differential": 0.75, "momentum": True, "merge": 0.25}
RUNS: list[tuple[str, dict[str, Any]]] = [
    ("maskgit", {"seed": 7, "count": 2}),
    ("maskgit", {"seed": 4_000_000_000, "condition": {}, "steps": 3, "temperature": 0.8, "topK": 40, "topP": 0.9}),
    ("maskgit", {"steps": 3, "schedule": "(1-t)^rho", "rho": 0.5, "zigzagGuidance": -1, **ADD_ONS}),
    ("maskgit", {"steps": 3, "schedule": "1-t^rho", "zigzag": True, "momentum": True, "repaint": True}),
    ("maskgit", {"steps": 3, "variant": "scq", "merge": 0.5, "mergeBlocks": 6}),
    ("reddit", {"steps": 4, "refine": True}),
    ("reddit", {"steps": 4, "refine": False, "timeline": "linear", "cacheInterval": 2, "repaint": True}),
    ("dpc", {"steps": 8, "rounds": 1}),
    ("dpc", {"steps": 2, "rounds": 2, "schedule": "full", "guidance": 2, "repaint": True}),
    ("addp", {"steps": 3}),
    ("addp", {"steps": 2, "schedule": "linear", "repaint": True}),
    ("vq-lcmd", {"steps": 3, "sampler": "ancestral"}),
    ("vq-lcmd", {"steps": 2, "sampler": "ddim", "shift": 0, "repaint": True}),
    ("raster", {"replay": True}),
    ("raster", {"guidance": 1, "temperature": 1, "repaint": True}),
    ("lpd", {"steps": 6, "replay": True}),
    ("lpd", {"steps": 3, "count": 2, "guidance": 6, "temperature": 1, "order": "random"}),
    ("lpd", {"steps": 4, "repulsion": 1, "repaint": True}),
    ("checkerboard", {"blocks": 3, "unguidedSteps": 5, "replay": True}),
    ("checkerboard", {"blocks": 1, "count": 2, "guidance": 1, "replay": True}),
    ("d-ar", {"replay": True}),
    ("d-ar", {"firstGuidance": 0, "guidance": 4, "temperature": 1, "layout": 19}),
    ("addp", {"steps": 3, "variant": "pixels"}),
    ("vq-lcmd", {"steps": 3, "variant": "longer"}),
]


def rgb(pictures: Tensor) -> str:
    return base64.b64encode(to_bytes(pictures).numpy().tobytes()).decode()


def run(workspace: Workspace, name: str, given: dict[str, Any], picture: Tensor | None) -> dict[str, Any]:
    own = Run(workspace, name, {option: value for option, value in given.items() if option != "replay"})
    model = own.model
    assert isinstance(model, TokenGenerator)
    use_int8(model, {}, [])  # A last-bit difference can flip an int8 rounding, and no two runs would stay alike.
    result = own.record | {"tokens": own.draw(picture).flatten(1).tolist()}
    if given.get("replay"):
        logits = replay(model, complete_labels(model.conditions, own.labels, own.seed), own.seed, own.options)
        result["forced"] = listed(logits[0].flatten()[::LOGIT_STRIDE])
    return result


def line_outputs(tokenizer: Any, picture: Tensor) -> dict[str, Any]:
    """D-AR's tokens for the picture, and each stage of decoding them."""
    tokens = tokenizer.encode(picture)
    stages = [listed(stage.flatten()[::PIXEL_STRIDE]) for stage in tokenizer.flow(tokens)]
    sketch = listed(tokenizer.sketch(tokens[:, :2]).flatten()[::PIXEL_STRIDE])
    return {"tokens": tokens[0].tolist(), "stride": PIXEL_STRIDE, "stages": stages, "sketch": sketch}


def outputs(models: dict[str, Any], grid: Tensor, picture: Tensor) -> dict[str, Any]:
    """One pass of each network, on the first run's tokens or on every third of them."""
    maskgit = models["maskgit"]
    labels = labels_of(models["maskgit"], CONDITION)
    position = torch.arange(grid.numel())
    partial = grid.masked_fill(position % 3 > 0, maskgit.mask_id)
    z = 2 * Dice(3, 0).normal(torch.ones_like(grid), models["vq-lcmd"].config["embedding"])[None]
    noise = Noise(torch.tensor([0.3]))
    logits = {
        "maskgit": maskgit(partial, labels),
        "scq": models["scq"](partial, labels),
        "reddit": models["reddit"](partial + (partial == maskgit.mask_id) * (position % 16), labels),
        "addp": models["addp"].transform(models["addp"].slots(picture, partial), labels),
        "vq-lcmd": models["vq-lcmd"](z, noise, labels),
    }
    use_int8(models["scq"], {}, [])
    logits["int4"] = models["scq"](partial, labels)
    sampled = {name: values.flatten()[::LOGIT_STRIDE] for name, values in logits.items()}
    sampled["corrector"] = models["dpc"].corrector(grid, torch.tensor([0.5]), labels).flatten()
    values = {name: listed(own) for name, own in sampled.items()}
    inputs = {"tokens": partial[0].tolist(), "condition": CONDITION, "logSnr": noise.log_snr.item()}
    return {**inputs, "stride": LOGIT_STRIDE, "values": values}


@torch.no_grad()
def main(args: argparse.Namespace, workspace: Workspace) -> None:
    workspace = replace(workspace, device=torch.device("cpu"))
    manifests = {name: read_manifest(workspace.weights / name) for name in METHODS}
    generators = [name for name, manifest in manifests.items() if manifest["kind"] == "generator"]
    models = {name: configured(workspace, workspace.weights / name, {})[0] for name in generators}
    models["scq"] = configured(workspace, workspace.weights / "maskgit", {"variant": "scq"})[0]
    tokenizer = models["maskgit"].tokenizer
    first = run(workspace, *RUNS[0], None)
    grid = torch.tensor(first["tokens"][:1])
    decoded = {scale: tokenizer.decode(grid.view(1, 8, 8), scale) for scale in (1, 2)}
    picture = to_unit(to_bytes(decoded[1]))
    goldens = {
        "weights": {
            f"{name}/{file['path']}": file["sha256"]
            for name, manifest in manifests.items()
            for weights in (manifest, *manifest.get("variants", {}).values())
            for file in weights["files"]
        },
        "defaults": {name: asdict(models[name].Options()) for name in generators},
        "repainted": REPAINTED,
        "runs": [first, *(run(workspace, name, call, picture) for name, call in RUNS[1:])],
        "logits": outputs(models, grid, picture),
        "line": line_outputs(models["d-ar"].tokenizer, picture),
        "latent": latent_goldens(workspace, picture),
        "quantised": quantised_goldens(workspace, picture),
        "decoded": {scale: rgb(pictures) for scale, pictures in decoded.items()},
        "large": {"stride": PIXEL_STRIDE, "values": pixels(tokenizer.decode(grid.view(1, 8, 8), 4))},
        # Not square, and not on the grid that the picture was drawn on.
        "encoded": {"top": 3, "height": 40, "tokens": tokenizer.encode(picture[:, 3:43]).flatten().tolist()},
    }
    args.out.write_text(json.dumps(goldens, separators=(",", ":")) + "\n")
    print(f"Wrote {args.out}.")
