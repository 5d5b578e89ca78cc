"""Which pictures are learnt, which are held out, and as which class."""

import json

import numpy as np
import pytest
from PIL import Image

from training.common.errors import UsageError
from training.own.collection import listing, store


def expanded(pattern):
    """As a shell expands braces."""
    if "{" not in pattern:
        return [pattern]
    before, rest = pattern.split("{", 1)
    choices, after = rest.split("}", 1)
    return [path for choice in choices.split(",") for path in expanded(before + choice + after)]


def paths(patterns):
    return [path for pattern in patterns.split("|") for path in expanded(pattern.strip())]


@pytest.fixture
def stored(tmp_path):
    """Gives each folder one picture. Returns the class of each folder that was learnt, and of each held out."""

    def run(patterns):
        album = tmp_path / "album"
        into = tmp_path / "data"
        folders = paths(patterns)
        for number, folder in enumerate(folders):
            (album / folder).mkdir(parents=True, exist_ok=True)
            Image.new("L", (4, 4), number).save(album / folder / "a.png")
        store(album, listing(album), 1, into)
        classes = [*json.loads((into / "attributes.json").read_text())[0]["values"], None]

        def split(name):
            numbers = np.fromfile(into / f"{name}.rgb", np.uint8)[::3]
            labels = json.loads((into / f"{name}.json").read_text())
            return {folders[number]: classes[label] for number, (label,) in zip(numbers, labels, strict=True)}

        return split("train"), split("heldout")

    return run


def pets(patterns):
    return {path: "cats" if "cats" in path else "dogs" for path in paths(patterns)}


@pytest.mark.parametrize(
    ("train", "held"),
    [
        ("train", "val"),
        ("Training", "Validation"),
        ("TRAIN", "VALID"),
        ("train", "dev"),
        ("train", "eval"),
        ("training", "Testing"),
        ("train2017", "val2017"),
        ("train2014", "test2015"),
        ("training_set", "test_set"),
        ("TrainImages", "testimages"),
        ("1-train", "2-val"),
        ("trainval", "test"),
        ("seg_train/seg_train", "seg_test/seg_test"),
        ("train/images", "val/images"),
        ("download/pets/train", "download/pets/val"),
    ],
)
def test_split_folders_are_no_classes(stored, train, held):
    learnt = train + "/{cats,dogs}"
    shown = held + "/{cats,dogs}"
    assert stored(f"{learnt} | {shown}") == (pets(learnt), pets(shown))


@pytest.mark.parametrize(
    ("learnt", "held", "unused"),
    [
        ("train/{cats,dogs}", "val/{cats,dogs}", "test/{cats,dogs}"),
        ("train/{cats,dogs}", "val/cats", "test | test-dev | ."),
        ("{cats,dogs}/train", "{cats,dogs}/val", "{cats,dogs}/test"),
        ("pets/{cats,dogs}/train", "pets/cats/val", ". | pets"),
        ("cats/train | dogs", "cats/val", "cats/test"),
        ("train_{cats,dogs}", "val_{cats,dogs}", "test_cats"),
        ("train{2014,2017}/{cats,dogs}/2024", "val2017/cats", "test2017"),
    ],
)
def test_other_layouts_hold_out_val_and_leave_the_rest(stored, learnt, held, unused):
    assert stored(f"{learnt} | {held} | {unused}") == (pets(learnt), pets(held))


@pytest.mark.parametrize("patterns", ["train/{cats,dogs}", "pets/Training/{cats,dogs}", "{cats,dogs}/train"])
def test_a_lone_training_split_is_no_class(stored, patterns):
    assert stored(patterns)[0] == pets(patterns)


def test_a_tenth_of_a_lone_training_split_is_held_out(stored):
    _, held = stored("train/{cats,dogs}/{0,1,2,3,4,5,6,7,8,9}")
    assert held == pets("train/{cats,dogs}/9")


@pytest.mark.parametrize(("wrapper", "title"), [("", "album"), ("images/", "album"), ("cats/", "cats")])
def test_splits_without_classes(stored, wrapper, title):
    assert stored(wrapper + "{train,val,test}") == ({f"{wrapper}train": title}, {f"{wrapper}val": title})


def test_held_out_pictures_add_no_class(stored, tmp_path):
    learnt, held = stored("train/{cats,dogs} | test | test/{birds,dogs}")
    assert learnt == pets("train/{cats,dogs}")
    assert held == {"test": None, "test/birds": None, "test/dogs": "dogs"}
    assert "lacks birds/" in (tmp_path / "data/notes.txt").read_text()


def test_folders_without_pictures_do_not_count(stored, tmp_path):
    for name in "annotations", "val":
        (tmp_path / "album" / name).mkdir(parents=True)
        (tmp_path / "album" / name / "labels.json").write_text("{}")
    assert stored("{train,test}/{cats,dogs}") == (pets("train/{cats,dogs}"), pets("test/{cats,dogs}"))


@pytest.mark.parametrize(
    "patterns",
    [
        "car | train",
        "{car,train}/{2023,2024}",
        "valid | invalid",
        "Dev | Val | Priya",
        "steam_train | test_tube",
        "train_station",
        "test",
        "vehicles/train | animals/cat",
        "vehicles/{train,car}",
        "holiday | holiday/train",
        "@alice | #sunset | trash | recycled | thumbnails",
    ],
)
def test_classes_with_the_names_of_splits_or_junk_stay_classes(stored, patterns):
    assert stored(patterns)[0] == {path: path.split("/")[0] for path in paths(patterns)}


def test_a_split_may_hold_classes_with_the_names_of_splits(stored):
    learnt, held = stored("{train,val}/{train,test}")
    assert learnt == {"train/train": "train", "train/test": "test"}
    assert held == {"val/train": "train", "val/test": "test"}


@pytest.mark.parametrize(
    ("patterns", "message"),
    [
        ("train | test | car", "pictures in car/ too. Move"),
        ("{train,val}/cats | unlabelled", "pictures in unlabelled/ too"),
        ("{train,val}_{images,masks}", "pictures in train_masks/ too"),
        ("train | val | trainval", "pictures in trainval/ too"),
        ("cats | dogs | val/{cats,dogs}", "val/ may be splits"),
        ("pets/{train,val}/cats | figures", "pictures in figures/ too"),
        ("val | test", "no training split"),
        ("test/{cats,dogs}", "no training split"),
        ("{cats,dogs} | {cats,dogs}/val", "no training split"),
    ],
)
def test_unclear_layouts_are_refused_before_anything_is_stored(stored, tmp_path, patterns, message):
    with pytest.raises(UsageError, match=message):
        stored(patterns)
    assert not (tmp_path / "data").exists()


@pytest.mark.parametrize(
    "junk",
    paths(
        "@eaDir | #recycle | #snapshot | @Recycle | @Recently-Snapshot | .@__thumb | __MACOSX | $RECYCLE.BIN"
        "| $Recycle.Bin | System Volume Information | lost+found | .thumbnails | .ipynb_checkpoints"
        "| Catalog Previews.lrdata | Photos Library.photoslibrary | CaptureOne"
    ),
)
def test_junk_is_not_learnt_and_takes_one_line(stored, tmp_path, junk):
    learnt, held = stored(f"{{train,val}}/cats | {junk}/{{1,2}} | train/cats/{junk}/{{1,2}}")
    assert (learnt, held) == (pets("train/cats"), pets("val/cats"))
    skipped = (tmp_path / "data/skipped.txt").read_text().splitlines()
    assert [line.split(":")[0] for line in skipped] == [junk, f"train/cats/{junk}"]


def test_skipped_files_come_before_junk_and_keep_to_one_line(stored, tmp_path):
    (tmp_path / "album").mkdir()
    (tmp_path / "album/two\nlines\x1b[2J").write_text("")
    (tmp_path / "album/.DS_Store").write_text("")
    stored("cats")
    assert (tmp_path / "data/skipped.txt").read_text() == "two\\nlines\\x1b[2J: not a picture\n.DS_Store: hidden\n"
