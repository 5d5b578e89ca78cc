"""Rectified flow: x_t = (1 − t)·x + t·ε, from noise at t = 1 to data at 0.

Its twin is src/engine/sampling/schedulers/flow-match.ts.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import TypeVar

import torch
from torch import Tensor

Time = TypeVar("Time", float, Tensor)


def shifted(u: Time, shift: float) -> Time:
    """Fixes 0 and 1, and crowds the times between towards the noise (Esser et al., 2024)."""
    return shift * u / (1 + (shift - 1) * u)


def shifted_times(steps: int, shift: float) -> list[float]:
    return [shifted(1 - i / steps, shift) for i in range(steps + 1)]


def across(t: Tensor, x: Tensor) -> Tensor:
    """A time per row of x, shaped to broadcast over that row."""
    return t.view(-1, *(1,) * (x.ndim - 1))


def add_noise(x: Tensor, t: Tensor) -> Tensor:
    return x.lerp(torch.randn_like(x), across(t, x))


def velocity_error(predicted: Tensor, x: Tensor, t: Tensor, nearest: float) -> Tensor:
    """The velocity's squared error, for a network that predicts x. Times below `nearest` count as that one."""
    return ((predicted - x) / across(t, x).clamp(min=nearest)).square().mean()


def euler_sample(x: Tensor, times: Sequence[float], clean: Callable[[Tensor, Tensor, int], Tensor]) -> Tensor:
    """Euler's steps. `clean` predicts the flow's end from the state, a time per row, and the step's number."""
    for step, (t, later) in enumerate(pairwise(times)):
        x = x.lerp(clean(x, x.new_full((len(x),), t), step), 1 - later / t)
    return x
