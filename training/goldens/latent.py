"""The goldens of the continuous methods. Most hold a sample of each output's values."""

import base64
from typing import Any

import torch
from torch import Tensor

from training.catalog import loaded
from training.goldens.common import PIXEL_STRIDE, Run, listed, pixels
from training.method import Workspace
from training.methods.l_dae import MOST_NOISE

LATENT_STRIDE = 13
SIGMA = 0.3
RUNS: list[tuple[str, dict[str, Any]]] = [
    ("mar", {"steps": 3, "headSteps": 3, "count": 2, "cache": False, "temperature": 0.8}),
    ("mar", {"steps": 7, "headSteps": 2, "budget": 32}),
    ("mar", {"steps": 4, "headSteps": 2, "guidance": 1, "denseBlocks": 2, "refreshPeriod": 3, "repaint": True}),
    ("dit", {"steps": 2, "count": 2, "cache": False}),
    ("dit", {}),
    ("dit", {"steps": 5, "guidance": 1, "repaint": True}),
    ("rae", {"steps": 3, "count": 2}),
    ("rae", {"steps": 2, "guidance": 1}),
]
DECODINGS: list[tuple[str, dict[str, int]]] = [
    ("l-detok", {"scale": 1}),
    ("l-detok", {"scale": 2}),
    ("ssdd", {"seed": 5}),
    ("ssdd", {"steps": 3}),
    ("epsilon-vae", {}),
]


def run(workspace: Workspace, name: str, given: dict[str, Any], picture: Tensor) -> dict[str, Any]:
    own = Run(workspace, name, given)
    return own.record | {"latents": listed(own.draw(picture).flatten()[::LATENT_STRIDE])}


def latent_goldens(workspace: Workspace, picture: Tensor) -> dict[str, Any]:
    names = {"rae-tokenizer", "l-dae", *(name for name, _ in DECODINGS)}
    models = {name: loaded(workspace, workspace.weights / name) for name in names}
    z = models["l-detok"].encode(picture[:, :40])  # Not square.
    rae = models["rae-tokenizer"]
    dae = models["l-dae"]
    wide = rae.encode(picture).half()
    components = dae.encode(picture)
    return {
        "strides": {"latents": LATENT_STRIDE, "pixels": PIXEL_STRIDE},
        "runs": [run(workspace, name, call, picture) for name, call in RUNS],
        "encoded": listed(z.flatten()),
        "decoded": [
            {"model": name, "options": options, "pixels": pixels(models[name].decode(z, **options))}
            for name, options in DECODINGS
        ],
        # From transformers' DINOv2, as f16.
        "rae": {
            "latents": base64.b64encode(wide.numpy().tobytes()).decode(),
            "pixels": pixels(rae.decode(wide.float())),
        },
        "dae": {
            "latents": listed(components.flatten()[::LATENT_STRIDE]),
            "decoded": pixels(dae.decode(components)),
            "sigma": SIGMA,
            "denoised": pixels(dae(dae.decode(components), torch.tensor([SIGMA / MOST_NOISE]))),
            "features": listed(dae.descriptor(picture)[0]),
        },
    }
