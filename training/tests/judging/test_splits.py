from training.judging.evaluator import Evaluator
from training.judging.splits import scored_split


def test_scores_are_of_the_test_split_and_choices_of_the_validation_split(workspace):
    assert [data.split for data in workspace.splits()] == ["train", "heldout"]
    assert Evaluator(workspace, None, 64).heldout.split == "test"
    assert Evaluator(workspace, None, 64, choosing=True).heldout.split == "heldout"


def test_a_data_set_without_test_faces_is_scored_on_its_validation_split_and_says_so(workspace, capsys):
    (workspace.data / "faces/test.json").unlink()
    assert scored_split(workspace).split == "heldout"
    assert "validation split" in capsys.readouterr().err
