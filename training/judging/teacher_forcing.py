"""An autoregressive run's logits from one teacher-forced pass with no cache, for cached passes to be compared with."""

from functools import singledispatch
from typing import Any

import torch
from torch import Tensor

from training.methods.checkerboard import Checkerboard
from training.methods.lpd import Lpd
from training.methods.raster import Raster


def masks(model: Any, labels: Tensor, cells: int) -> Tensor:
    return torch.full((len(labels), cells), model.mask_id, device=labels.device)


@singledispatch
def replay(model: Any, labels: Tensor, seed: int, options: Any) -> Tensor:
    """(B, draws, K): the conditional logits of each draw of a run from nothing, in the order of drawing."""
    raise NotImplementedError(f"{type(model).__name__} is not autoregressive.")


@replay.register
def _(model: Raster, labels: Tensor, seed: int, options: Any) -> Tensor:
    tokens = model.fill(masks(model, labels, len(model.positions)), labels, seed, options)
    return model.predict(tokens, model.rows(0, tokens.shape[1]), labels)


@replay.register
def _(model: Lpd, labels: Tensor, seed: int, options: Any) -> Tensor:
    blank = masks(model, labels, model.config["grid"] ** 2)
    groups = model.groups(blank, seed, options)
    logits = model.predict(model.fill(blank, labels, seed, options), model.sequence(numbered(groups)), labels)
    return logits.take_along_dim(torch.cat(groups, 1)[..., None], 1)


@replay.register
def _(model: Checkerboard, labels: Tensor, seed: int, options: Any) -> Tensor:
    pyramid = model.fill_pyramid(masks(model, labels, model.cells), labels, seed, options)
    slots = model.slots(model.block_sizes(options.blocks))
    return model.predict(pyramid, model.rows(model.parents(pyramid), slots), labels)


def numbered(groups: list[Tensor]) -> Tensor:
    """LPD's groups of cells to each cell's group, counted from 1."""
    numbers = torch.cat([torch.full_like(cells, k + 1) for k, cells in enumerate(groups)], 1)
    return numbers.gather(1, torch.cat(groups, 1).argsort(1))
