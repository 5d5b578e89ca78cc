import copy
from argparse import Namespace

import numpy as np
import pytest
import torch

from training import evaluate, train
from training.common.model_folder import lineage, pack, read_folder, write_folder
from training.data.datasets import shrink, to_unit
from training.methods import grit_vq, grit_vq_crisp, l_detok
from training.methods.grit_vq import GritVq
from training.methods.grit_vq_crisp import CELLS, CROP, CrispRecipe, choose_corners, crops, forgive_clipping
from training.own.recipes import OwnTokenizerRecipe

FACES = 8


@pytest.fixture
def folder(workspace, monkeypatch):
    """An untrained tokenizer, and a few faces at both sizes."""
    monkeypatch.setattr(grit_vq_crisp, "HEAD", [[32, 1], [8, 0], [8, 1]])
    for split in ("train", "heldout"):
        path = workspace.data / "faces" / split
        pixels = np.fromfile(f"{path}.rgb", np.uint8).reshape(-1, 128, 128, 3)[:FACES]
        pixels.tofile(f"{path}.rgb")
        pixels.repeat(2, 1).repeat(2, 2).tofile(f"{path}-256.rgb")
        path.with_suffix(".json").write_text(str((pixels[:, [0, -1], 0, 2] > 128).astype(int).tolist()))
    state, description = GritVq(grit_vq.CONFIG).export()
    write_folder(workspace.weights / "grit-vq", state, {"architecture": "grit-vq", **description, "training": []})
    return workspace.weights / "grit-vq"


def run(workspace, stage):
    flags = {"minutes": None, "init": None, "seed": 0, "bf16": False, "runs": workspace.data.parent / "runs"}
    train.main(Namespace(method="grit-vq", stage=stage, steps=2, **flags), workspace)


def test_the_stage_adds_a_head_and_a_palette_that_other_recipes_leave_behind(workspace, folder, tmp_path):
    old_manifest, old = copy.deepcopy(read_folder(folder))  # The tensors map a file that is about to change.
    run(workspace, "crisp")
    manifest, new = read_folder(folder)
    assert manifest["vocabulary"] == old_manifest["vocabulary"]
    assert manifest["replaces"] == [f"grit-vq:{old_manifest['files'][0]['sha256']}"]
    assert lineage(folder, "another vocabulary") == {}
    assert manifest["config"]["palette"] == 2
    torch.testing.assert_close({name: new[name] for name in old}, old, atol=0, rtol=0)
    assert new["decoder.heads.4.stages.0.blocks.0.proj.weight"].any()

    model = GritVq.load(workspace, folder)
    with torch.no_grad():
        figures = evaluate.evaluate_tokenizer(model, workspace.splits()[1], workspace.device, tmp_path / "sheet.png")
    assert figures["psnr"]["faces_256px"] > 0
    assert set(figures["faces_256px"]) >= {"psnr_by_skin", "edge_energy", "overshoot", "flat_error"}

    torch.testing.assert_close(pack(CrispRecipe(workspace, folder).model.state_dict()), pack(new), atol=0, rtol=0)
    assert grit_vq.DecoderRecipe(workspace, folder).model.config == old_manifest["config"]
    assert l_detok.DenoisingRecipe(workspace, None).model.scales == [1, 2]
    assert OwnTokenizerRecipe(workspace, 64, workspace.weights).model.decoder.palette is None


def test_each_target_is_the_crop_of_the_picture_that_its_tokens_encode(workspace, folder):
    large = np.random.default_rng(0).integers(256, size=(FACES, 256, 256, 3), dtype=np.uint8)
    large.tofile(workspace.data / "faces/train-256.rgb")
    recipe = CrispRecipe(workspace, folder)
    recipe.tokens = torch.arange(FACES).view(-1, 1, 1).expand(-1, 8, 8)
    tokens, targets, corners = recipe.draw()
    faces = slice(recipe.faces)
    pictures = to_unit(torch.from_numpy(large))[tokens[faces, 0, 0]]
    torch.testing.assert_close(shrink(targets[faces], CROP), crops(shrink(pictures, CELLS), corners[faces]))


def test_crops_favour_detail():
    pictures = torch.zeros(200, 64, 64, 3)
    pictures[:, :8, -8:] = torch.rand(8, 8, 3)
    corners = choose_corners(pictures)
    assert max(corners, key=corners.count) == [0, CELLS - CROP]


def test_only_values_past_a_black_or_white_target_are_forgiven():
    output = torch.tensor([-1.5, 1.5, 1.5, -1.5, -0.5])
    target = torch.tensor([-1, 1, -1, -0.9, -1])
    assert forgive_clipping(output, target).tolist() == [-1, 1, 1.5, -1.5, -0.5]
