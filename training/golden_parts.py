"""What the goldens of discrete and of continuous methods share."""

import torch
from torch import Tensor

from training.conditions import OPEN
from training.generator import Generator

PIXEL_STRIDE = 61
CONDITION = {"style": "dylan", "background": "blue"}
# Rows and columns of tokens.
REPAINTED = {"top": 2, "left": 1, "side": 4}


def listed(values: Tensor) -> list[float]:
    return [round(value, 5) for value in values.tolist()]


def labels_of(model: Generator, condition: dict[str, str], count: int = 1) -> Tensor:
    row = [c["values"].index(condition[c["name"]]) if c["name"] in condition else OPEN for c in model.conditions]
    return torch.tensor([row] * count)
