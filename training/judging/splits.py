"""The way to the test split. No method imports this module, so nothing can be fitted to the faces that score it."""

import sys

from training.data.datasets import Data
from training.method import Workspace


def scored_split(workspace: Workspace) -> Data:
    """A data set that has no test faces, such as one of `training.own`, is scored on its validation split."""
    test = Data(workspace.data, "test")
    if test.exists():
        return test
    print(f"{workspace.data} has no test faces, so these figures are of the validation split.", file=sys.stderr)
    return workspace.validation
