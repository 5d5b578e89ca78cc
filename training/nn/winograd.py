"""3×3 convolution by Winograd's F(4×4, 3×3) (Lavin and Gray, 2016), which PyTorch's CPU backend lacks.

It needs a quarter of the multiplications, and autograd carries the saving into the backward pass.
"""

from functools import cache

import torch
from torch import Tensor

B_T = torch.tensor(
    [
        [4, 0, -5, 0, 1, 0],
        [0, -4, -4, 1, 1, 0],
        [0, 4, -4, -1, 1, 0],
        [0, -2, -1, 2, 1, 0],
        [0, 2, -1, -2, 1, 0],
        [0, 4, 0, -5, 0, 1.0],
    ]
)
G = torch.tensor([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
A_T = torch.tensor([[1, 1, 1, 1, 1, 0], [0, 1, -1, 2, -2, 0], [0, 1, 1, 4, 4, 0], [0, 1, -1, 8, -8, 1.0]])
GG = torch.kron(G, G)


@cache
def transforms(size: int) -> tuple[Tensor, Tensor]:
    """Along one axis: zero padding, tiling and Bᵀ as one matrix, and Aᵀ and untiling as another."""
    tiles = size // 4
    inward = torch.zeros(6, tiles, size + 2)
    outward = torch.zeros(size, 6, tiles)
    for tile in range(tiles):
        inward[:, tile, 4 * tile : 4 * tile + 6] = B_T
        outward[4 * tile : 4 * tile + 4, :, tile] = A_T
    return inward[..., 1:-1].flatten(0, 1).contiguous(), outward.flatten(1)


def pays_off(x: Tensor, weight: Tensor) -> bool:
    """True for CPU training on many small, wide maps. Elsewhere the transforms cost more than they save."""
    batch, height, width, channels = x.shape
    plain_cpu_training = (
        x.is_cpu and weight.requires_grad and torch.is_grad_enabled() and not torch.is_autocast_enabled("cpu")
    )
    return plain_cpu_training and height == width and width in (8, 16) and channels >= 64 and batch >= 12


def conv3x3(x: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
    """(B, S, S, C) -> (B, S, S, O), zero-padded. S is a multiple of 4."""
    batch, size, _, inputs = x.shape
    outputs = len(weight)
    tiles = size // 4
    inward, outward = transforms(size)
    u = (GG @ weight.view(-1, 9).T).view(36, outputs, inputs)
    v = inward @ x.permute(1, 2, 0, 3).reshape(size, -1)  # (6·tiles, S·B·C)
    v = torch.bmm(inward.expand(6 * tiles, -1, -1), v.view(6 * tiles, size, -1))  # (6·tiles, 6·tiles, B·C)
    v = v.view(6, tiles, 6, -1).transpose(1, 2).reshape(36, -1, inputs)  # (36, tiles²·B, C)
    m = torch.bmm(v, u.mT).view(6, 6, tiles, -1).transpose(1, 2).reshape(6 * tiles, 6 * tiles, -1)
    y = outward @ torch.bmm(outward.expand(6 * tiles, -1, -1), m).view(6 * tiles, -1)  # (S, S·B·O)
    return y.view(size, size, batch, outputs).permute(2, 0, 1, 3).contiguous() + bias
