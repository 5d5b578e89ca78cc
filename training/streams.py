"""The engine's counter-based randomness (src/wgsl/random.ts), so that whole sampling runs can be compared."""

from enum import IntEnum

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor


class Purpose(IntEnum):
    TOKEN = 0
    ORDER = 1
    ATTRIBUTE = 3


def scramble(value: ArrayLike) -> NDArray[np.uint32]:
    h = np.atleast_1d(np.asarray(value, np.uint32)) + np.uint32(0x9E3779B9)
    h = (h ^ (h >> 16)) * np.uint32(0x7FEB352D)
    h = (h ^ (h >> 15)) * np.uint32(0x846CA68B)
    return np.asarray(h ^ (h >> 16), np.uint32)


def stream(*place: ArrayLike) -> NDArray[np.uint32]:
    """The key of (seed, image, step, position, purpose)."""
    key = np.zeros(1, np.uint32)
    for part in place:
        key = scramble(key ^ np.asarray(part, np.uint32))
    return key


def uniform(seed: int, image: int, position: int, purpose: Purpose) -> float:
    return int(stream(seed, image, 0, position, purpose)[0]) / 2**32


def gumbel(seed: int, image: Tensor, step: int, position: Tensor, purpose: Purpose, draws: int) -> Tensor:
    """(N, draws) Gumbel variates, for N pairs of image index and position."""
    key = stream(seed, image.cpu().numpy(), step, position.cpu().numpy(), purpose)
    bits = scramble(key[:, None] ^ scramble(np.arange(draws)))
    uniform = (torch.from_numpy((bits >> 9).astype(np.float32)) + 0.5) / 2**23
    return -torch.log(-torch.log1p(-uniform)).to(image.device)
