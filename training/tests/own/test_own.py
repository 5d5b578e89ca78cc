import hashlib
import json
import os
import signal
import subprocess
import sys
from argparse import Namespace
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image, ImageOps

from training.common.errors import UsageError
from training.common.model_folder import read_folder, read_manifest, write_manifest
from training.method import Workspace
from training.methods import maskgit
from training.own import __main__ as own
from training.own import recipes
from training.own.collection import listing
from training.own.pictures import Unreadable, read_square

ROOT = Path(__file__).parents[3]
# Four flat quarters, so that any turn or flip shows.
CLEAN = (
    np.array([[[220, 30, 30], [30, 200, 40]], [[20, 40, 210], [255, 255, 255]]], np.uint8).repeat(16, 0).repeat(16, 1)
)


def assert_reads_as(path, expected, tolerance=0):
    assert np.abs(np.asarray(read_square(path, 32), float) - expected).mean() <= tolerance


@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_orientations(tmp_path, orientation):
    turn = Image.Transpose
    undo = [None, turn.FLIP_LEFT_RIGHT, turn.ROTATE_180, turn.FLIP_TOP_BOTTOM]
    undo += [turn.TRANSPOSE, turn.ROTATE_90, turn.TRANSVERSE, turn.ROTATE_270]
    image = Image.fromarray(CLEAN)
    exif = Image.Exif()
    exif[274] = orientation
    stored = image if orientation == 1 else image.transpose(undo[orientation - 1])
    stored.save(path := tmp_path / "a.JPG", "JPEG", exif=exif, quality=100, subsampling=0)
    assert_reads_as(path, CLEAN, 1)


def test_pictures_are_read_as_a_viewer_shows_them(tmp_path):
    image = Image.fromarray(CLEAN)
    grey = CLEAN[..., 0]
    image.convert("CMYK").save(path := tmp_path / "cmyk.jpeg", quality=100)
    assert_reads_as(path, CLEAN, 1)
    hidden = np.dstack([CLEAN, np.full((32, 32), 255, np.uint8)])
    hidden[16:, 16:] = 0  # Black, and transparent.
    for name, twin in ("alpha.png", Image.fromarray(hidden)), ("palette.png", Image.fromarray(hidden).quantize()):
        twin.save(path := tmp_path / name)
        assert_reads_as(path, CLEAN)
    Image.fromarray(grey.astype(np.uint16) * 257).save(path := tmp_path / "deep.png")
    assert_reads_as(path, grey[..., None])
    ImageOps.expand(image, (9, 0)).save(path := tmp_path / "wide-and-misnamed.jpg", "WEBP", lossless=True)
    assert_reads_as(path, CLEAN)


@pytest.mark.parametrize(
    ("contents", "reason"),
    [
        (b"", "not a picture"),
        (b"\0\0\0\x18ftypheic", "HEIC"),
        (b"v/1\x01", "OpenEXR"),
        (b"#?RADIANCE\n", "Radiance"),
        (b"PF\n1 1\n-1.0\n", "colour PFM"),
        (bytes(128) + b"DICM", "DICOM"),
        (None, "damaged"),
    ],
)
def test_other_files_say_why_they_are_skipped(tmp_path, contents, reason):
    Image.effect_noise((64, 64), 50).save(path := tmp_path / "a.png")
    path.write_bytes(path.read_bytes()[:500] if contents is None else contents)
    with pytest.raises(Unreadable, match=reason):
        read_square(path, 32)


@pytest.fixture
def album(tmp_path):
    for name, colour in ("red things", "red"), ("blue", "blue"):
        (folder := tmp_path / "album" / name / "2024").mkdir(parents=True)
        for i in range(12):
            Image.blend(Image.new("RGB", (30 + i, 50), colour), Image.new("RGB", (30 + i, 50), "white"), i / 40).save(
                folder / f"{i}.PNG"
            )
    (tmp_path / "album/blue/notes.txt").write_text("Not a picture.")
    (tmp_path / "album/.DS_Store").write_text("")
    return tmp_path / "album"


@pytest.fixture
def command(album, tmp_path, monkeypatch):
    """Runs with tiny networks, for a number of steps in place of minutes."""
    small = {"codes": 16, "encoder": [[16, 0], [16, 1]], "trunk": [16, 1], "heads": {"1": [[16, 0]]}}
    preset = recipes.Preset(small, {"width": 32, "depth": 1, "heads": 2, "hidden": 32}, (8, 12))
    monkeypatch.setitem(recipes.PRESETS, 32, preset)

    def run(steps, **flags):
        monkeypatch.setattr(own.Budget, "progress", lambda _, spent: spent.steps / steps)
        defaults = {"pictures": album, "out": tmp_path / "out", "runs": tmp_path / "runs", "minutes": 1, "size": 32}
        args = Namespace(**defaults | {"fine_tune": False, "license": "MIT", "seed": 0, "bf16": False} | flags)
        own.main(args, workspace := Workspace(tmp_path, ROOT / "public/weights", torch.device("cpu")))
        return maskgit.MaskGit.load(workspace, args.out)

    return run


def test_a_folder_becomes_a_model_that_knows_its_classes(command, tmp_path, capsys):
    model = command(120)
    assert model.conditions[0]["values"] == ["blue", "red things"]
    with torch.no_grad():
        blue, red = model.tokenizer.decode(model.generate(torch.tensor([[0], [1]]), 0, model.Options())).mean((1, 2))
    assert (blue.argmax(), red.argmax()) == (2, 0)
    said = capsys.readouterr().out
    assert "Skipped blue/notes.txt: not a picture" in said and "Skipped .DS_Store: hidden" in said
    assert len(list(tmp_path.glob("runs/own/*/*/sheet.png"))) == 2
    assert "{" not in said
    assert (
        json.loads(next(tmp_path.glob("runs/own/*/tokenizer/log.jsonl")).read_text().splitlines()[-1])["steps"] == 120
    )


def test_a_stopped_run_resumes_to_the_same_model(command, tmp_path, monkeypatch):
    command(4, out=tmp_path / "whole", runs=tmp_path / "other-runs")
    with monkeypatch.context() as patched:
        patched.setattr(recipes.OwnGeneratorRecipe, "after_step", lambda *_: signal.raise_signal(signal.SIGTERM))
        with pytest.raises(SystemExit):
            command(4)
    assert not (tmp_path / "out").exists()
    command(4)
    torch.testing.assert_close(read_folder(tmp_path / "out")[1], read_folder(tmp_path / "whole")[1], atol=0, rtol=0)


def add_thumbnail(folder):
    (place := folder / "@eaDir/0.PNG").mkdir(parents=True)
    Image.new("RGB", (8, 8), "green").save(place / "SYNOPHOTO_THUMB_S.jpg")


def test_new_thumbnails_start_no_new_run(command, album, tmp_path):
    command(1)
    add_thumbnail(album / "blue")
    (album / "Thumbs.db").write_text("")
    command(1)
    assert len(list(tmp_path.glob("runs/own/*"))) == 1


def as_first_release_left_it(album, tmp_path):
    """Renames the only run as that release named it, and takes out what it did not write."""
    files = [file for file in listing(album) if not file.name.startswith(".")]
    entries = [(str(file), (album / file).stat().st_size, (album / file).stat().st_mtime_ns) for file in files]
    settings = hashlib.sha256(json.dumps(entries).encode()).hexdigest(), 32, False, 0
    name = hashlib.sha256(repr(settings).encode()).hexdigest()[:12]
    (run,) = tmp_path.glob("runs/own/*")
    run = run.rename(run.with_name(name))
    (run / "data/faces/notes.txt").unlink()
    for folder in run / "model", tmp_path / "out":
        write_manifest(folder, read_manifest(folder) | {"run": name})
    return run


def test_an_earlier_release_s_run_resumes_if_its_data_is_right(command, album, tmp_path, monkeypatch):
    (album / "Thumbs.db").write_text("")
    command(2)
    earlier = as_first_release_left_it(album, tmp_path)
    monkeypatch.setattr(recipes.OwnTokenizerRecipe, "loss", lambda *_: pytest.fail("It trained afresh."))
    for folder in "blue", "red things":
        command(2)
        assert read_manifest(tmp_path / "out")["run"] == earlier.name
        assert list(tmp_path.glob("runs/own/*/")) == [earlier]
        add_thumbnail(album / folder)


def test_an_earlier_release_s_run_on_misread_data_is_kept_and_replaced(command, album, tmp_path, capsys):
    command(1)
    earlier = as_first_release_left_it(album, tmp_path)
    stored = earlier / "data/faces/train.rgb"
    stored.write_bytes(white := b"\xff" * stored.stat().st_size)
    before = (tmp_path / "out/manifest.json").read_text()
    command(1)
    current = earlier.with_name(read_manifest(tmp_path / "out")["run"])
    assert stored.read_bytes() == white != (current / "data/faces/train.rgb").read_bytes()
    assert (current / f"replaced-{earlier.name}/manifest.json").read_text() == before
    assert f"{earlier} read these files differently" in capsys.readouterr().out


def test_fine_tuning_starts_from_the_bundled_pair(command, tmp_path):
    ours = command(1, fine_tune=True)
    theirs = read_folder(ROOT / "public/weights/maskgit")[1]
    name = "blocks.0.mlp.up.weight"
    assert torch.cosine_similarity(ours.state_dict()[name].flatten(), theirs[name].flatten(), 0) > 0.99
    assert "CC BY 4.0" in (tmp_path / "out/README.md").read_text()


def test_mistakes_are_refused_and_nothing_is_overwritten(command, album, tmp_path):
    (tmp_path / "empty").mkdir()
    for flags, message in (
        ({"out": album}, "did not write"),
        ({"pictures": tmp_path / "nowhere"}, "is not a folder"),
        ({"pictures": tmp_path / "empty"}, "no readable picture"),
        ({"minutes": 0}, "above zero"),
    ):
        with pytest.raises(UsageError, match=message):
            command(1, **flags)


def torchrun(*arguments):
    launch = [
        sys.executable,
        "-m",
        "torch.distributed.run",
        "--standalone",
        "--local-addr=127.0.0.1",
        "--nproc-per-node=2",
    ]
    subprocess.run([*launch, *map(str, arguments)], cwd=ROOT, env=os.environ | {"PYTHONPATH": str(ROOT)}, check=True)


def test_two_processes_get_the_gradients_of_one_that_sees_both_batches(album, tmp_path, capfd):
    torchrun(
        "-m",
        "training.own",
        album,
        "--out",
        tmp_path / "out",
        "--runs",
        tmp_path / "runs",
        "--size=32",
        "--minutes=0.03",
        "--device=cpu",
    )
    assert json.loads((tmp_path / "out/manifest.json").read_text())["training"][0]["steps"] > 0
    said, errors = capfd.readouterr()
    assert "{" not in said
    assert "broadcast_buffers" not in errors
    assert said.count("Training on") == said.count("Read ") == 1
    # That script compares them in each process.
    torchrun(Path(__file__).with_name("two_processes.py"), next(tmp_path.glob("runs/own/*/data")), tmp_path)
