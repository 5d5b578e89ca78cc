import json
import signal
from argparse import Namespace

import pytest
import torch

from training import evaluate, train
from training.errors import UsageError
from training.folder import read_folder
from training.loop import Budget
from training.loop import train as run_loop
from training.methods import grit_vq, maskgit
from training.sampling import Sampling


def run(workspace, method, steps, **flags):
    defaults = {
        "stage": None,
        "minutes": None,
        "init": None,
        "seed": 0,
        "bf16": False,
        "runs": workspace.data.parent / "runs",
    }
    train.main(Namespace(method=method, steps=steps, **defaults | flags), workspace)


def test_an_interrupted_run_resumes_to_the_same_weights(workspace, tmp_path):
    def weights(name, interrupt_at=None):
        torch.manual_seed(0)
        recipe = grit_vq.TokenizerRecipe(workspace, None)
        after_step = recipe.after_step

        def interrupting(step, progress):
            after_step(step, progress)
            if step == interrupt_at:
                signal.raise_signal(signal.SIGTERM)

        recipe.after_step = interrupting
        return run_loop(recipe, tmp_path / name, Budget(steps=5)).steps, recipe.model.state_dict()

    assert weights("cut", interrupt_at=1)[0] == 2
    torch.testing.assert_close(weights("cut"), weights("whole"), atol=0, rtol=0)


def test_the_pair_trains_exports_learns_its_attributes_and_is_evaluated(workspace, tmp_path, capsys, monkeypatch):
    run(workspace, "grit-vq", 70, stage="tokenizer")
    vocabulary = read_folder(workspace.weights / "grit-vq")[0]["vocabulary"]
    run(workspace, "grit-vq", 2, stage="decoder")
    manifest = read_folder(workspace.weights / "grit-vq")[0]
    assert (manifest["vocabulary"], [entry["steps"] for entry in manifest["training"]]) == (vocabulary, [70, 2])
    run(workspace, "maskgit", 150)

    # DINOv2 needs a download. Any features will do to check the report.
    monkeypatch.setattr(evaluate, "features", lambda pictures, _: pictures[:, ::32, ::32].flatten(1))
    probe = evaluate.trained_probe
    monkeypatch.setattr(evaluate, "trained_probe", lambda workspace: probe(workspace, 40))
    reports = []
    for model in ("grit-vq", "maskgit"):
        capsys.readouterr()
        evaluate.main(Namespace(model=model, count=64, sheets=tmp_path, **vars(Sampling())), workspace)
        reports.append(json.loads(capsys.readouterr().out))
        assert (tmp_path / f"{model}.png").exists()
    assert reports[0]["bits_per_picture"] == 64 * 5
    assert reports[0]["psnr"]["faces_64px"] > 15
    assert min(reports[1]["attributes_all_requested"].values()) > 0.9
    assert reports[1]["real"]["copies"] == 1  # The data set has only four different pictures.

    run(workspace, "grit-vq", 1, stage="tokenizer", runs=tmp_path / "again")
    with pytest.raises(UsageError, match="other tokens"):
        maskgit.load(workspace, workspace.weights / "maskgit")


def test_missing_inputs_name_their_cure(workspace):
    with pytest.raises(UsageError, match="Train that model first"):
        run(workspace, "maskgit", 1)
    with pytest.raises(UsageError, match="tokenizer, decoder"):
        run(workspace, "grit-vq", 1, stage="third")
