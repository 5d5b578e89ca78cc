"""The one conditioning scheme: named categorical attributes, each of which may be left open."""

from bisect import bisect
from itertools import accumulate
from typing import Any

import torch
from torch import Tensor, nn

from training.streams import Purpose, uniform

OPEN = -1


class AttributeEmbedding(nn.Embedding):
    """Labels (B, A) to the sum of their rows, (B, C). Each attribute has a row for "open", then one per value."""

    starts: Tensor

    def __init__(self, conditions: list[dict[str, Any]], width: int) -> None:
        rows = torch.tensor([1 + len(condition["values"]) for condition in conditions])
        super().__init__(int(rows.sum()), width)
        self.register_buffer("starts", rows.cumsum(0) - rows, persistent=False)

    def forward(self, labels: Tensor) -> Tensor:
        return super().forward(self.starts + 1 + labels).sum(1)


def drop_labels(labels: Tensor, all_open: float = 0.1, some_open: float = 0.2) -> Tensor:
    """Opens every label of some pictures, for guidance, and a random share of others', for editing."""
    kind = torch.rand(len(labels), 1)
    share = torch.where(kind < all_open, 1, (kind < all_open + some_open) * torch.rand(len(labels), 1))
    return labels.masked_fill(torch.rand(labels.shape) < share, OPEN)


def goes_together(conditions: list[dict[str, Any]], choice: dict[str, str]) -> bool:
    limited = ((c["name"], c["limits"]) for c in conditions if "limits" in c and c["name"] in choice)
    return all(
        choice[name] in limits["values"].get(choice.get(limits["attribute"]), [choice[name]])
        for name, limits in limited
    )


def complete_labels(conditions: list[dict[str, Any]], labels: Tensor, seed: int) -> Tensor:
    """Draws each open attribute by its share of the training data, as src/engine/sampling/conditions.ts does."""
    rows = labels.tolist()
    for image, row in enumerate(rows):
        choice = {c["name"]: c["values"][label] for c, label in zip(conditions, row, strict=True) if label != OPEN}
        for i, condition in enumerate(conditions):
            name = condition["name"]
            values = condition["values"]
            offered = [n for n, value in enumerate(values) if goes_together(conditions, choice | {name: value})]
            if row[i] == OPEN and offered:
                bounds = list(accumulate(condition["shares"][n] for n in offered))
                row[i] = offered[bisect(bounds, uniform(seed, image, i, Purpose.ATTRIBUTE) * bounds[-1])]
                choice[name] = values[row[i]]
    return torch.tensor(rows, device=labels.device)
