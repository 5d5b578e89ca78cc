"""Faces as token grids, encoded once per vocabulary."""

import torch
from torch import Tensor

from training.data import Data
from training.tokenizer import Tokenizer

SIZE = 64


@torch.no_grad()
def face_tokens(tokenizer: Tokenizer, data: Data, device: torch.device, size: int = SIZE) -> Tensor:
    """(N, T), in the order of the labels."""

    def encode() -> Tensor:
        batches = torch.arange(len(data.faces)).split(64)
        return torch.cat(
            [tokenizer.encode(data.faces.take(batch, size).to(device)).flatten(1).cpu() for batch in batches]
        )

    return data.cached(f"tokens-{tokenizer.vocabulary()}-{size}px", encode)
