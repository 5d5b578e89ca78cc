"""What a method gives the shared commands."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from training.data.datasets import Data
from training.trainer.loop import Recipe


@dataclass(frozen=True)
class Workspace:
    """Where a command finds data and models, and where it computes."""

    data: Path
    weights: Path
    device: torch.device

    def splits(self) -> tuple[Data, Data]:
        return Data(self.data, "train"), Data(self.data, "heldout")


@dataclass(frozen=True)
class Stage:
    """One run of the loop. It starts afresh, or from the model folder it is given."""

    recipe: Callable[[Workspace, Path | None], Recipe]
    # As many as the shipped weights had.
    steps: int
    # If named, the result joins the folder as a variant, and leaves its standard weights as they are.
    variant: str | None = None


@dataclass(frozen=True)
class Method:
    stages: dict[str, Stage]
    # The tensors and manifest fields of a trained network.
    export: Callable[[Any], tuple[dict[str, Tensor], dict[str, Any]]]
    # The network of a model folder, ready to run. A generator's also takes the name of a variant.
    load: Callable[..., Any]
