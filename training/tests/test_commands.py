import inspect
import json
import signal
from argparse import Namespace

import pytest
import torch

from training import evaluate, rates, train
from training.catalog import METHODS
from training.common.errors import UsageError
from training.common.model_folder import read_folder
from training.data import datasets
from training.judging import evaluator
from training.method import Stage
from training.methods import grit_vq, maskgit
from training.trainer.loop import Budget
from training.trainer.loop import train as run_loop


def only_for_reports(source):
    """The same source of pictures, but a split other than the training one opens only from within a `report`."""

    def guarded(folder, split):
        reporting = any(frame.function == "report" for frame in inspect.stack(0))
        assert split == "train" or (split == "heldout" and reporting), f"Training read the split {split!r}."
        return source(folder, split)

    return guarded


def run(workspace, method, steps, **flags):
    defaults = {
        "stage": None,
        "minutes": None,
        "init": None,
        "seed": 0,
        "bf16": False,
        "runs": workspace.data.parent / "runs",
    }
    with pytest.MonkeyPatch.context() as patch:
        for name in ("Faces", "Photos"):
            patch.setattr(datasets, name, only_for_reports(getattr(datasets, name)))
        train.main(Namespace(method=method, steps=steps, **defaults | flags), workspace)


def test_a_recipe_that_starts_from_the_validation_split_is_caught(workspace, monkeypatch):
    def peeking(workspace, start):
        workspace.validation.faces.take(torch.arange(2), 64)

    monkeypatch.setitem(METHODS["grit-vq"].stages, "tokenizer", Stage(peeking, 1))
    with pytest.raises(AssertionError, match="read the split 'heldout'"):
        run(workspace, "grit-vq", 1, stage="tokenizer")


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


def test_every_method_trains_exports_learns_its_attributes_and_is_evaluated(workspace, tmp_path, capsys, monkeypatch):
    run(workspace, "grit-vq", 70, stage="tokenizer")
    vocabulary = read_folder(workspace.weights / "grit-vq")[0]["vocabulary"]
    run(workspace, "grit-vq", 2, stage="decoder")
    manifest = read_folder(workspace.weights / "grit-vq")[0]
    assert (manifest["vocabulary"], [entry["steps"] for entry in manifest["training"]]) == (vocabulary, [70, 2])
    run(workspace, "maskgit", 150, stage="generator")

    # DINOv2 is slow. Any features will do to check the report.
    monkeypatch.setattr(evaluator, "features", lambda pictures, _: pictures[:, ::32, ::32].flatten(1))
    probe = evaluator.trained_probe
    monkeypatch.setattr(evaluator, "trained_probe", lambda workspace: probe(workspace, 40))

    def report(model, **options):
        capsys.readouterr()
        evaluate.main(
            Namespace(model=model, count=64, runs=tmp_path, options=options, reuse=True, alone=True), workspace
        )
        assert (tmp_path / f"sheets/{model}.png").exists()
        return json.loads(capsys.readouterr().out)

    def vocabulary_of(model):
        return read_folder(workspace.weights / model)[0]["vocabulary"]

    tokenizer = report("grit-vq")
    generator = report("maskgit")
    assert tokenizer["bits_per_picture"] == 64 * 5
    assert tokenizer["psnr"]["faces_64px"] > 15
    assert min(generator["generated"]["attributes"].values()) > 0.9
    assert generator["real"]["copies"] == 1  # The data set has only four different pictures.
    assert report("maskgit") == generator
    with pytest.raises(UsageError, match="no option 'rounds'.*steps"):
        report("maskgit", rounds=2)

    for model, options in (("maskgit", {"variant": "scq"}), ("reddit", {}), ("dpc", {}), ("addp", {})):
        run(workspace, model, 10, stage=options.get("variant"))
        assert min(report(model, steps=6, **options)["generated"]["attributes"].values()) > 0.9, model
    # Its input is unlike its parent's, so it needs longer to regain what that knew.
    run(workspace, "vq-lcmd", 120)
    for variant in ("standard", "longer"):
        assert min(report("vq-lcmd", steps=6, variant=variant)["generated"]["attributes"].values()) > 0.9, variant
    assert read_folder(workspace.weights / "addp", "pixels")[1]["tokens.weight"][:-1].diff(dim=0).abs().max() == 0

    run(workspace, "d-ar-tokenizer", 300, stage="tokenizer")
    vocabulary = read_folder(workspace.weights / "d-ar-tokenizer")[0]["vocabulary"]
    run(workspace, "d-ar-tokenizer", 2, stage="sketches")
    assert read_folder(workspace.weights / "d-ar-tokenizer")[0]["vocabulary"] == vocabulary
    assert report("d-ar-tokenizer")["bits_per_picture"] == 8 * 5
    # Under teacher forcing, only a half's first token needs its attribute, so these learn them more slowly.
    for model, steps in (("raster", 500), ("lpd", 300), ("checkerboard", 80), ("d-ar", 200)):
        run(workspace, model, steps)
        assert min(report(model)["generated"]["attributes"].values()) > 0.9, model

    run(workspace, "l-detok", 20)
    assert report("l-detok")["bits_per_picture"] == 64 * 16 * 32
    for model in ("ssdd", "epsilon-vae"):
        run(workspace, model, 2)
        assert read_folder(workspace.weights / model)[0]["vocabulary"] == vocabulary_of("l-detok")
    run(workspace, "dit", 200, stage="generator")
    before = read_folder(workspace.weights / "dit")[1]
    run(workspace, "dit", 2, stage="table")
    after = read_folder(workspace.weights / "dit")[1]
    assert after.pop("levels").sum() == before.pop("levels").sum()
    torch.testing.assert_close(after, before, atol=0, rtol=0)
    run(workspace, "mar", 200)
    run(workspace, "rae-tokenizer", 120)
    run(workspace, "rae", 300, stage="generator")
    run(workspace, "rae", 2, stage="weak")
    for model, options in (("dit", {"decoder": "ssdd"}), ("mar", {"steps": 4}), ("rae", {"guidance": 1})):
        assert min(report(model, **options)["generated"]["attributes"].values()) > 0.9, model
    with pytest.raises(UsageError, match="other tokens"):
        report("rae", decoder="ssdd")
    run(workspace, "l-dae", 2)
    assert report("l-dae")["psnr"]["faces_64px"] > 40  # Four flat pictures lie within its 16 components.

    for tokenizer, model, steps, bits in (
        ("rvq", "resgen", 150, 64 * 9),
        ("wetok-tokenizer", "wetok", 300, 64 * 40),
        ("bld-tokenizer", "bld", 150, 64 * 32),
        ("mvq-tokenizer", "mvq", 100, 9 * 7),
    ):
        run(workspace, tokenizer, 60)
        assert report(tokenizer)["bits_per_picture"] == bits
        run(workspace, model, steps)
        assert min(report(model)["generated"]["attributes"].values()) > 0.9, model
    rates.main(Namespace(), workspace)
    points = [p for p in json.loads(capsys.readouterr().out)["points"] if p["set"] == "flowers"]
    assert len({point["name"] for point in points}) == 11 + 2
    assert [point["bits"] for point in points if point["name"] == "rvq"] == [192, 384, 576]

    run(workspace, "grit-vq", 1, stage="tokenizer", runs=tmp_path / "again")
    with pytest.raises(UsageError, match="other tokens"):
        maskgit.MaskGit.load(workspace, workspace.weights / "maskgit")


def test_missing_inputs_name_their_cure(workspace):
    with pytest.raises(UsageError, match="Train that model first"):
        run(workspace, "maskgit", 1)
    with pytest.raises(UsageError, match="tokenizer, decoder"):
        run(workspace, "grit-vq", 1, stage="third")
