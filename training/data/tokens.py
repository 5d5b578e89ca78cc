"""Faces as token grids, encoded once per vocabulary."""

import torch
from torch import Tensor

from training.data.datasets import Data
from training.method import Workspace
from training.methods.base.tokenizer import Tokenizer

SIZE = 64
FITTED_FACES = 2048


@torch.no_grad()
def face_tokens(tokenizer: Tokenizer, data: Data, size: int = SIZE) -> Tensor:
    """(N, T) ids or (N, T, C) latents, in the order of the labels."""
    return data.cached(f"tokens-{tokenizer.vocabulary()}-{size}px", lambda: tokenizer.encode_faces(data, size))


@torch.no_grad()
def fitting_tokens(tokenizer: Tokenizer, workspace: Workspace) -> Tensor:
    """(N, T, ...): the first training faces, for fitting starting weights. It offers no choice of split."""
    return tokenizer.encode_first(FITTED_FACES, workspace.train, SIZE)
