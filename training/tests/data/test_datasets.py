import numpy as np
import pytest
import torch

from training.common.errors import UsageError
from training.data.datasets import Faces, Photos


def test_photographs_are_split_without_overlap(workspace):
    train, heldout = (set(Photos(workspace.data / "flowers", split).paths) for split in ("train", "heldout"))
    assert len(train | heldout) == len(train) + len(heldout) == 40
    with pytest.raises(UsageError, match="holds no train photographs"):
        Photos(workspace.data / "missing", "train")


def test_large_faces_come_from_their_own_file_which_may_be_short_or_missing(workspace):
    faces = Faces(workspace.data / "faces", "train")
    assert faces.sample(2, 128).shape == (2, 128, 128, 3)
    with pytest.raises(UsageError, match="no faces at 256 px.*npm run faces"):
        faces.sample(2, 256)
    np.full((3, 256, 256, 3), 255, np.uint8).tofile(faces.large_path)
    assert faces.sample(20, 256).equal(torch.ones(20, 256, 256, 3))
    with pytest.raises(UsageError, match="only 3 of 128 faces.*--large 128"):
        faces.take(torch.tensor([3]), 256)
