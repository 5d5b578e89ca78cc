"""The engine's counter-based randomness (src/wgsl/random.ts), so that whole sampling runs can be compared."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor


class Purpose(IntEnum):
    TOKEN = 0
    ORDER = 1
    ATTRIBUTE = 3
    NOISE = 4
    MERGE = 5
    REHASH = 6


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


def uniform(seed: int, image: int, position: int, purpose: Purpose, step: int = 0) -> float:
    """For the choices that the engine makes outside its kernels."""
    return int(stream(seed, image, step, position, purpose)[0]) / 2**32


@dataclass(frozen=True)
class Dice:
    """One step's randomness. Each method gives (N, draws) variates, for the N true places of a (B, T) grid."""

    seed: int
    step: int

    def uniform(self, places: Tensor, purpose: Purpose, draws: int = 1) -> Tensor:
        image, position = places.cpu().numpy().nonzero()
        bits = scramble(stream(self.seed, image, self.step, position, purpose)[:, None] ^ scramble(np.arange(draws)))
        return (torch.from_numpy((bits >> 9).astype(np.float32)).to(places.device) + 0.5) / 2**23

    def gumbel(self, places: Tensor, purpose: Purpose, draws: int = 1) -> Tensor:
        return -torch.log(-torch.log1p(-self.uniform(places, purpose, draws)))

    def normal(self, places: Tensor, draws: int) -> Tensor:
        return 2**0.5 * torch.erfinv(2 * self.uniform(places, Purpose.NOISE, draws) - 1)
