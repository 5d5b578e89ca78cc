"""Figures of merit, as plain functions of tensors."""

import torch
from torch import Tensor

from training.data import to_bytes


def psnr(output: Tensor, target: Tensor) -> Tensor:
    """Per picture, in dB, between the 8-bit pictures that a user would see."""
    error = (to_bytes(output).float() - to_bytes(target).float()).square().mean((1, 2, 3))
    return 10 * torch.log10(255**2 / error.clamp(min=1e-4))


def kid(a: Tensor, b: Tensor) -> float:
    """Kernel inception distance (Bińkowski et al., 2018): the unbiased squared MMD under a cubic kernel."""

    def mean_kernel(x: Tensor, y: Tensor) -> Tensor:
        kernel = (x.double() @ y.double().T / x.shape[1] + 1) ** 3
        return (kernel.sum() - kernel.trace()) / (len(x) * (len(x) - 1)) if x is y else kernel.mean()

    return (mean_kernel(a, a) + mean_kernel(b, b) - 2 * mean_kernel(a, b)).item()


def coverage(points: Tensor, manifold: Tensor, k: int = 3) -> float:
    """The share of points within some manifold point's k-th neighbour distance (Kynkäänniemi et al., 2019).

    Precision is coverage(generated, real), and recall is coverage(real, generated).
    """
    radii = torch.cdist(manifold, manifold).kthvalue(k + 1).values
    return (torch.cdist(points, manifold) <= radii).any(1).float().mean().item()


def copied_share(grids: Tensor, training: Tensor) -> float:
    """The share of token grids that equal a training picture's, token for token."""
    known = {grid.tobytes() for grid in training.flatten(1).numpy()}
    return sum(grid.tobytes() in known for grid in grids.flatten(1).numpy()) / len(grids)
