import pytest

from training.common.errors import UsageError
from training.data.datasets import Photos


def test_photographs_are_split_without_overlap(workspace):
    train, heldout = (set(Photos(workspace.data / "flowers", split).paths) for split in ("train", "heldout"))
    assert len(train | heldout) == len(train) + len(heldout) == 40
    with pytest.raises(UsageError, match="holds no train photographs"):
        Photos(workspace.data / "missing", "train")
