"""The one conditioning scheme: named categorical attributes, each of which may be left open."""

from typing import Any

import torch
from torch import Tensor, nn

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


def drop_labels(labels: Tensor, all_open: float = 0.12, most_open: float = 0.75) -> Tensor:
    """Opens every label of some pictures, for guidance, and a random share of the others', for partial requests."""
    share = torch.where(torch.rand(len(labels), 1) < all_open, 1, most_open * torch.rand(len(labels), 1))
    return labels.masked_fill(torch.rand(labels.shape) < share, OPEN)
