"""Figures of merit, as plain functions of tensors."""

import torch
import torch.nn.functional as F
from torch import Tensor

from training.data.datasets import to_bytes


def psnr(output: Tensor, target: Tensor) -> Tensor:
    """Per picture, in dB, between the 8-bit pictures that a user would see."""
    error = (to_bytes(output).float() - to_bytes(target).float()).square().mean((1, 2, 3))
    return 10 * torch.log10(255**2 / error.clamp(min=1e-4))


def edge_energy(pictures: Tensor) -> Tensor:
    """Per picture, the mean squared difference of neighbouring pixels, in 8-bit levels."""
    levels = to_bytes(pictures).float()
    return (levels.diff(dim=1).square().mean((1, 2, 3)) + levels.diff(dim=2).square().mean((1, 2, 3))) / 2


def local_range(pictures: Tensor, window: int = 5) -> tuple[Tensor, Tensor]:
    """The lowest and the highest value of each channel in the square around each pixel."""

    def highest(x: Tensor) -> Tensor:
        rows = F.max_pool2d(x.permute(0, 3, 1, 2), (window, 1), 1, (window // 2, 0))
        return F.max_pool2d(rows, (1, window), 1, (0, window // 2)).permute(0, 2, 3, 1)

    return -highest(-pictures), highest(pictures)


def drawing_errors(output: Tensor, target: Tensor) -> dict[str, Tensor]:
    """Per picture, in 8-bit levels, the faults that show on a drawing. An edge reaches two pixels to either side.

    `overshoot` measures halos: at the target's edges, how far the output leaves the range of the colours that meet
    there. A blur stays within it. `flat_error` is the mean error everywhere else.
    """
    low, high = local_range(to_bytes(target).float())
    levels = to_bytes(output).float()
    outside = (levels - levels.clamp(low, high)).abs().mean(-1)  # (B, H, W)
    flat = (low == high).all(-1)

    def mean_over(mask: Tensor) -> Tensor:
        return (outside * mask).sum((1, 2)) / mask.sum((1, 2)).clamp(min=1)

    return {"overshoot": mean_over(~flat), "flat_error": mean_over(flat)}


def mmd_terms(a: Tensor, b: Tensor) -> Tensor:
    """(N, N): what each two pairs add to the squared MMD under a cubic kernel."""

    def kernel(x: Tensor, y: Tensor) -> Tensor:
        return (x.double() @ y.double().T / x.shape[1] + 1) ** 3

    return (kernel(a, a) + kernel(b, b) - kernel(a, b) - kernel(b, a)).fill_diagonal_(0)


def jackknife(terms: Tensor) -> tuple[float, float]:
    """The mean of symmetric terms (N, N) off the diagonal, and its standard error from leaving out each index."""
    n = len(terms)
    without = (terms.sum() - 2 * terms.sum(1)) / ((n - 1) * (n - 2))
    return terms.sum().item() / (n * (n - 1)), ((n - 1) * without.var(correction=0)).sqrt().item()


def kid(a: Tensor, b: Tensor) -> tuple[float, float]:
    """Kernel inception distance (Bińkowski et al., 2018), and its standard error.

    It is the unbiased squared MMD, in the form that lets a[i] depend on b[i]. When such a pair shares its labels, the
    luck of the labels cancels.
    """
    return jackknife(mmd_terms(a, b))


def kid_difference(a: Tensor, other: Tensor, b: Tensor) -> tuple[float, float]:
    """kid(a, b) − kid(other, b), and its standard error. The two share b and its luck, so their errors do not add."""
    return jackknife(mmd_terms(a, b) - mmd_terms(other, b))


def coverage(points: Tensor, manifold: Tensor, k: int = 3) -> float:
    """The share of points within some manifold point's k-th neighbour distance (Kynkäänniemi et al., 2019).

    Precision is coverage(generated, real), and recall is coverage(real, generated).
    """
    radii = torch.cdist(manifold, manifold).kthvalue(k + 1).values
    return (torch.cdist(points, manifold) <= radii).any(1).float().mean().item()


def copied_share(grids: Tensor, training: Tensor) -> float:
    """The share of grids that equal a training picture's: token for token or, if continuous, to an RMS of 0.1."""
    if grids.is_floating_point():
        nearest = torch.cdist(grids.flatten(1), training.flatten(1)).amin(1)
        return (nearest < 0.1 * grids[0].numel() ** 0.5).float().mean().item()
    known = {grid.tobytes() for grid in training.flatten(1).numpy()}
    return sum(grid.tobytes() in known for grid in grids.flatten(1).numpy()) / len(grids)


def auc(scores: Tensor, positive: Tensor) -> float:
    """The chance that a positive scores above a negative. Ties count half."""
    negatives = scores[~positive].sort().values
    positives = scores[positive]
    beaten = sum(torch.searchsorted(negatives, positives, right=right).float().mean() for right in (False, True))
    return float(beaten) / 2 / len(negatives)
