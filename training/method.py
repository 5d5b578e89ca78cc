"""What a method gives the shared commands."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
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

    @cached_property
    def train(self) -> Data:
        """All that weights may be fitted to, starting weights included."""
        return Data(self.data, "train")

    @property
    def validation(self) -> Data:
        """For a run's log, and for choosing settings. Published scores are of a third split: see `scored_split`."""
        return Data(self.data, "heldout")

    def splits(self) -> tuple[Data, Data]:
        """Prefer the names: a wrong index into this pair is easy to miss."""
        return self.train, self.validation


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
