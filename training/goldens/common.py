"""What the goldens of all methods share."""

from typing import Any

import torch
from torch import Tensor

from training.catalog import configured
from training.generator import Generator
from training.method import Workspace
from training.nn.conditions import OPEN

PIXEL_STRIDE = 61
CONDITION = {"style": "dylan", "background": "blue"}
# Rows and columns of tokens.
REPAINTED = {"top": 2, "left": 1, "side": 4}


def listed(values: Tensor) -> list[float]:
    return [round(value, 5) for value in values.tolist()]


def labels_of(model: Generator, condition: dict[str, str], count: int = 1) -> Tensor:
    row = [c["values"].index(condition[c["name"]]) if c["name"] in condition else OPEN for c in model.conditions]
    return torch.tensor([row] * count)


def pixels(pictures: Tensor) -> list[float]:
    return listed(pictures.flatten()[::PIXEL_STRIDE])


class Run:
    """One call of `generate`. `repaint` redraws a square of a picture, and `layout` keeps its first tokens."""

    def __init__(self, workspace: Workspace, name: str, given: dict[str, Any]) -> None:
        call: dict[str, Any] = {"seed": 1, "count": 1, "condition": CONDITION} | given
        self.repaint = call.pop("repaint", False)
        self.layout = call.get("layout")
        self.seed = call["seed"]
        own = {
            option: value for option, value in call.items() if option not in ("seed", "count", "condition", "layout")
        }
        self.model, self.options = configured(workspace, workspace.weights / name, own)
        self.labels = labels_of(self.model, call["condition"], call["count"])
        self.record = {"model": name, "options": call, "repaint": self.repaint}

    def draw(self, picture: Tensor | None) -> Tensor:
        if picture is None or not (self.repaint or self.layout):
            return self.model.generate(self.labels, self.seed, self.options)
        start = self.model.tokenizer.encode(picture)
        blank = self.model.blank(1)
        top, left, side = REPAINTED.values()
        opened = start[:, top : top + side, left : left + side] if self.repaint else start[:, self.layout :]
        opened.fill_(blank.flatten()[0])
        return self.model.fill(start.view_as(blank), self.labels, self.seed, self.options)
