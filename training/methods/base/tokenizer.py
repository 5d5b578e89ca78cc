"""What tokenizers share: their interface and their folders."""

from abc import abstractmethod
from pathlib import Path
from typing import Any, ClassVar, Self

import torch
from torch import Tensor, nn

from training.common.model_folder import fingerprint, read_folder
from training.data.datasets import Data
from training.method import Workspace
from training.nn.codebook import Codebook


class Tokenizer(nn.Module):
    """Tokens are ids, (B, h, w), (B, h, w, depth) or a line (B, N), or else continuous latents (B, h, w, C)."""

    # If so, it takes one size of picture alone.
    fixed_size: ClassVar[bool] = False
    # If so, the first few of a position's ids decode without the rest.
    progressive: ClassVar[bool] = False
    # The weights that give tokens their meaning.
    meaning: ClassVar[tuple[str, ...]] = ("encoder.", "codebook.", "statistics.")
    config: dict[str, Any]
    # The values that `scale` may take.
    scales: list[int]

    @abstractmethod
    def encode(self, pictures: Tensor) -> Tensor: ...

    @abstractmethod
    def decode(self, tokens: Tensor, scale: int = 1) -> Tensor: ...

    def vectors(self, tokens: Tensor) -> Tensor:
        """What a generator may read for tokens of several ids. Continuous ones are their own."""
        return tokens

    def plain(self) -> "Tokenizer":
        """Without whatever finishes its pictures for showing. Most have no such thing."""
        return self

    def arrange(self, tokens: Tensor) -> Tensor:
        """From a row of tokens per picture, (B, T, ...), to what `decode` takes."""
        return tokens.unflatten(1, (round(tokens.shape[1] ** 0.5), -1))

    def encode_faces(self, data: Data, size: int) -> Tensor:
        """(N, T, ...), in the order of the labels. A slow encoder may stop short of the last."""
        return self.encode_first(len(data.faces), data, size)

    def encode_first(self, count: int, data: Data, size: int) -> Tensor:
        """(N, T, ...): at most so many faces."""
        device = next(self.parameters()).device
        batches = torch.arange(min(count, len(data.faces))).split(64)
        grids = (self.encode(data.faces.take(batch, size).to(device)).cpu() for batch in batches)
        return torch.cat([grid.flatten(1, 2) if grid.ndim > 2 else grid for grid in grids])

    def vocabulary(self) -> str:
        """Identifies what tokens mean. Training the decoder further leaves it unchanged."""
        return fingerprint({name: own for name, own in self.state_dict().items() if name.startswith(self.meaning)})

    @classmethod
    def load(cls, workspace: Workspace, folder: Path) -> Self:
        manifest, state = read_folder(folder)
        model = cls(manifest["config"])
        model.load_state_dict(state)
        return model.to(workspace.device)

    def export(self) -> tuple[dict[str, Tensor], dict[str, Any]]:
        state = {name: tensor for name, tensor in self.state_dict().items() if name != "idle"}
        about = {"kind": "tokenizer", "license": "CC-BY-4.0", "vocabulary": self.vocabulary()}
        return state, {**about, "config": self.config}


class Quantiser(Tokenizer):
    codebook: Codebook


class Statistics(nn.Module):
    """Generators see continuous latents with a mean of 0 and a variance of 1 in each channel."""

    mean: Tensor
    std: Tensor

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(channels))
        self.register_buffer("std", torch.ones(channels))

    def fit(self, latents: Tensor) -> None:
        self.std, self.mean = torch.std_mean(latents.flatten(0, -2), 0)

    def standardise(self, z: Tensor) -> Tensor:
        return (z - self.mean) / self.std

    def restore(self, latents: Tensor) -> Tensor:
        return latents * self.std + self.mean
