"""The goldens of the tokenizers that have several ids per position or a mask, and of their generators."""

from typing import Any

from torch import Tensor

from training.catalog import loaded
from training.goldens.common import Run, pixels
from training.method import Workspace

RUNS: list[tuple[str, dict[str, Any]]] = [
    ("resgen", {"steps": 4, "count": 2}),
    ("resgen", {"steps": 3, "unmasking": "confidence", "temperature": 1, "guidance": 1, "repaint": True}),
    ("wetok", {}),
    ("wetok", {"guidance": 1, "temperature": 1, "topK": 20, "repaint": True}),
    ("bld", {"steps": 3, "count": 2}),
    ("bld", {"steps": 5, "posterior": "mixed", "guidance": 1, "repaint": True}),
    ("mvq", {"count": 2}),
    ("mvq", {"temperature": 1, "guidance": 1, "layout": 2}),
]
# A folder, its options for encoding, and those for decoding.
CODINGS: list[tuple[str, dict[str, Any], dict[str, Any]]] = [
    ("rvq", {}, {"scale": 2}),
    ("wetok-tokenizer", {}, {"seed": 5}),
    ("bld-tokenizer", {"seed": 9}, {}),
    ("bld-tokenizer", {"sample": False}, {}),
    ("mvq-tokenizer", {}, {}),
    ("mvq-tokenizer", {"hypotheses": 7, "seed": 3}, {}),
]


def coding(workspace: Workspace, picture: Tensor, name: str, encode: dict[str, Any], decode: dict[str, Any]) -> Any:
    model = loaded(workspace, workspace.weights / name)
    given = picture if model.fixed_size else picture[:, :24]  # Not square.
    tokens = model.encode(given, **encode)
    options = {"encode": encode, "decode": decode}
    drawn = pixels(model.decode(tokens, **decode))
    return {"model": name, **options, "height": given.shape[1], "tokens": tokens.flatten().tolist(), "pixels": drawn}


def quantised_goldens(workspace: Workspace, picture: Tensor) -> dict[str, Any]:
    runs = [Run(workspace, name, call) for name, call in RUNS]
    return {
        "runs": [run.record | {"tokens": run.draw(picture).flatten(1).tolist()} for run in runs],
        "codings": [coding(workspace, picture, *own) for own in CODINGS],
    }
