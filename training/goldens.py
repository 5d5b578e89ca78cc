"""Writes what PyTorch computes from the shipped weights, for the engine's tests to match. It needs no data set."""

import argparse
import base64
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from training import cli
from training.conditions import OPEN
from training.data import to_bytes, to_unit
from training.folder import read_folder
from training.method import Workspace
from training.methods import maskgit
from training.sampling import Sampling

LOGIT_STRIDE = 61  # A prime, so that the sample reaches every position and every column of a tile.
CONDITION = {"style": "dylan", "background": "blue"}
RUNS: list[dict[str, Any]] = [
    {"seed": 7, "count": 2, "condition": CONDITION},
    {"seed": 4_000_000_000, "count": 1, "condition": {}, "steps": 5, "temperature": 0.8, "topK": 40, "topP": 0.9},
]
PYTHON_NAMES = {"steps": "steps", "temperature": "temperature", "topK": "top_k", "topP": "top_p"}


def rgb(pictures: Tensor) -> str:
    return base64.b64encode(to_bytes(pictures).numpy().tobytes()).decode()


def labels_of(model: maskgit.MaskGit, condition: dict[str, str], count: int) -> Tensor:
    row = [c["values"].index(condition[c["name"]]) if c["name"] in condition else OPEN for c in model.conditions]
    return torch.tensor([row] * count)


@torch.no_grad()
def main(args: argparse.Namespace, workspace: Workspace) -> None:
    workspace = replace(workspace, device=torch.device("cpu"))
    model = maskgit.load(workspace, workspace.weights / "maskgit")
    tokenizer = model.tokenizer
    runs = []
    for call in RUNS:
        options = Sampling(**{PYTHON_NAMES[name]: value for name, value in call.items() if name in PYTHON_NAMES})
        runs.append((call, model.generate(labels_of(model, call["condition"], call["count"]), call["seed"], options)))
    grid = runs[0][1][:1]
    partial = grid.flatten(1).masked_fill(torch.arange(grid.numel()) % 3 > 0, model.mask_id)
    logits = model(partial, labels_of(model, CONDITION, 1)).flatten()[::LOGIT_STRIDE]
    picture = tokenizer.decode(grid)
    goldens = {
        "weights": {
            name: read_folder(workspace.weights / name)[0]["files"][0]["sha256"] for name in ("grit-vq", "maskgit")
        },
        "runs": [{"options": call, "tokens": tokens.flatten(1).tolist()} for call, tokens in runs],
        "logits": {
            "tokens": partial[0].tolist(),
            "condition": CONDITION,
            "stride": LOGIT_STRIDE,
            "values": [round(value, 5) for value in logits.tolist()],
        },
        "decoded": {"1": rgb(picture), "2": rgb(tokenizer.decode(grid, 2))},
        # Not square, and not on the grid that the picture was drawn on.
        "encoded": {
            "top": 3,
            "height": 40,
            "tokens": tokenizer.encode(to_unit(to_bytes(picture))[:, 3:43]).flatten().tolist(),
        },
    }
    args.out.write_text(json.dumps(goldens, separators=(",", ":")) + "\n")
    print(f"Wrote {args.out}.")


if __name__ == "__main__":
    flags = cli.parser(__doc__)
    flags.add_argument("--out", type=Path, default=Path("tests/goldens.json"), help="the file to write")
    cli.run(flags, main)
