"""The transformer that token generators share. Its twin is src/engine/nn/transformer.ts."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn


def rope_2d(grid: int, head_width: int, base: float) -> Tensor:
    """(grid², head_width / 2, 2): (cos, sin). Half of a head's pairs turn with the row, half with the column."""
    frequencies = base ** -(torch.arange(head_width // 4) / (head_width // 4))
    coordinates = torch.cartesian_prod(torch.arange(grid), torch.arange(grid))  # (T, 2)
    angles = (coordinates[..., None] * frequencies).flatten(1)
    return torch.stack([angles.cos(), angles.sin()], -1)


def rotate(x: Tensor, rotations: Tensor) -> Tensor:
    """x is (B, T, heads, head_width). Neighbouring channels form the pairs."""
    turned = torch.view_as_complex(x.float().unflatten(-1, (-1, 2))) * torch.view_as_complex(rotations)[:, None]
    return torch.view_as_real(turned).flatten(-2).type_as(x)


class SelfAttention(nn.Module):
    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.norm = nn.LayerNorm(width)
        self.qkv = nn.Linear(width, 3 * width)
        self.out = nn.Linear(width, width)
        nn.init.zeros_(self.out.weight)

    def forward(self, x: Tensor, rotations: Tensor) -> Tensor:
        q, k, v = self.qkv(self.norm(x)).unflatten(-1, (3, self.heads, -1)).unbind(2)  # (B, T, heads, d) each
        q, k, v = (t.transpose(1, 2) for t in (rotate(q, rotations), rotate(k, rotations), v))
        return x + self.out(F.scaled_dot_product_attention(q, k, v).transpose(1, 2).flatten(2))


class FeedForward(nn.Module):
    def __init__(self, width: int, hidden: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.up = nn.Linear(width, hidden)
        self.down = nn.Linear(hidden, width)
        nn.init.zeros_(self.down.weight)

    def forward(self, x: Tensor) -> Tensor:
        return x + self.down(F.silu(self.up(self.norm(x))))


class Block(nn.Module):
    def __init__(self, width: int, heads: int, hidden: int) -> None:
        super().__init__()
        self.attention = SelfAttention(width, heads)
        self.mlp = FeedForward(width, hidden)

    def forward(self, x: Tensor, rotations: Tensor) -> Tensor:
        return self.mlp(self.attention(x, rotations))
