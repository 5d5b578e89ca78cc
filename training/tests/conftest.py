import json

import numpy as np
import pytest
import torch
from PIL import Image

from training.method import Workspace
from training.methods import (
    addp,
    d_ar,
    d_ar_tokenizer,
    dpc,
    grit_vq,
    l_dae,
    mar,
    maskgit,
    mvq,
    mvq_tokenizer,
    rae,
    rae_tokenizer,
    rvq,
    ssdd,
    vq_lcmd,
    wetok,
)
from training.methods.base import bits

COLOURS = np.array([[230, 40, 40], [40, 40, 230]], np.uint8)


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    """Tiny networks, and a data set whose attributes are the colours of a picture's two halves."""
    tiny = {
        "codes": 32,
        "encoder": [[32, 1], [32, 1]],
        "trunk": [32, 1],
        "heads": {"1": [[8, 1]], "2": [[8, 1], [8, 0]]},
    }
    monkeypatch.setattr(grit_vq, "CONFIG", grit_vq.CONFIG | tiny)
    monkeypatch.setattr(maskgit, "CONFIG", maskgit.CONFIG | {"width": 32, "depth": 1, "heads": 2, "hidden": 32})
    monkeypatch.setattr(maskgit.ScqRecipe, "own_grids", 16)
    monkeypatch.setattr(dpc, "CORRECTOR_DEPTH", 1)
    monkeypatch.setattr(addp, "ENCODER_DEPTH", 1)
    monkeypatch.setattr(addp, "DECODER_BLOCKS", (0,))
    monkeypatch.setattr(addp.PixelsRecipe, "reading_steps", 5)
    monkeypatch.setitem(vq_lcmd.SIZES, "embedding", 8)
    small = {"width": 32, "heads": 2, "hidden": 32}
    tiny_flow = small | {"length": 8, "codes": 32, "encoderDepth": 1, "decoderDepth": 2, "pixelHead": [[8, 1]]}
    monkeypatch.setattr(d_ar_tokenizer, "CONFIG", d_ar_tokenizer.CONFIG | tiny_flow)
    monkeypatch.setattr(d_ar, "CONFIG", d_ar.CONFIG | small | {"depth": 1})
    monkeypatch.setattr(mar, "CONFIG", mar.CONFIG | {"headDepth": 1, "headHidden": 32})
    monkeypatch.setitem(ssdd.CONFIG, "attention", {"depth": 1, "heads": 2, "hidden": 32})
    monkeypatch.setattr(rae_tokenizer, "CONFIG", rae_tokenizer.CONFIG | small | {"depth": 1})
    monkeypatch.setattr(rae, "CONFIG", rae.CONFIG | {"weak": {"depth": 1, "headDepth": 0}})
    monkeypatch.setitem(rae.CONFIG, "head", rae.CONFIG["head"] | {"hidden": 32})
    monkeypatch.setattr(l_dae, "CONFIG", l_dae.CONFIG | small | {"depth": 2})
    monkeypatch.setattr(bits, "FIT_STEPS", 20)
    monkeypatch.setattr(rvq, "CONFIG", {"codes": 8, "depth": 3})
    monkeypatch.setattr(rvq.DecoderRecipe, "fitted_batches", 2)
    monkeypatch.setitem(wetok.CONFIG, "within", small | {"depth": 1})
    monkeypatch.setattr(mvq_tokenizer, "CONFIG", mvq_tokenizer.CONFIG | {"inner": [32, 1], "outer": [8, 0]})
    monkeypatch.setitem(mvq.CONFIG, "depth", 1)
    random = np.random.default_rng(0)
    faces = tmp_path / "data/faces"
    flowers = tmp_path / "data/flowers/daisy"
    faces.mkdir(parents=True)
    flowers.mkdir(parents=True)
    (faces / "attributes.json").write_text(
        json.dumps([{"name": n, "values": ["red", "blue"]} for n in ("hair", "skin")])
    )
    for split in ("train", "heldout", "test"):
        labels = random.integers(2, size=(128, 2))
        np.broadcast_to(COLOURS[labels][:, :, None, None], (128, 2, 64, 128, 3)).copy().tofile(faces / f"{split}.rgb")
        (faces / f"{split}.json").write_text(json.dumps(labels.tolist()))
    for i in range(40):
        Image.fromarray(random.integers(256, size=(40, 50, 3), dtype=np.uint8)).save(flowers / f"{i}.png")
    torch.manual_seed(0)
    return Workspace(tmp_path / "data", tmp_path / "weights", torch.device("cpu"))
