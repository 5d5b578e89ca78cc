"""Next-token prediction in reading order (Esser et al., 2021): the baseline of the autoregressive methods."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from training.generator import TokenRecipe
from training.method import Method, Stage, Workspace
from training.methods.base.autoregressive import Autoregressive, Decoding, Rows
from training.methods.maskgit import shipped
from training.sampling.categorical import Drawing


class Raster(Autoregressive):
    @dataclass(frozen=True)
    class Options(Drawing):
        # The engine's switch. It changes no token, so sampling here always caches.
        cache: bool = True

    def rows(self, start: int, stop: int) -> Rows:
        """Row i holds token i − 1, or at first the mask, and predicts token i."""
        cells = torch.arange(start, stop, device=self.positions.device)
        return Rows(cells, (cells - 1) % (len(self.positions) + 1), 2 * cells, len(cells))

    def guidances(self, options: Any) -> list[float]:
        return [options.guidance] * len(self.positions)

    def fill(self, tokens: Tensor, labels: Tensor, seed: int, options: Any) -> Tensor:
        guidances = self.guidances(options)
        decoding = Decoding(self, labels, seed, options, set(guidances) != {1})
        start = 0
        for cell in (tokens == self.mask_id).any(0).nonzero()[:, 0].tolist():
            rows = replace(self.rows(start, cell + 1), predicting=1)  # Kept tokens join the next open one's pass.
            tokens = decoding.advance(tokens, rows, len(rows.cells), cell, guidances[cell])
            start = cell + 1
        return tokens


class RasterRecipe(TokenRecipe):
    generator: Raster
    muon_rate = 0.005
    adam_rate = 2e-3
    batch = 32
    # How much of a new token table comes from the code vectors. An inherited table needs none.
    smoothing = 0.0

    def __init__(self, workspace: Workspace, start: Path | None) -> None:
        super().__init__(workspace, model := self.first_model(workspace, start))
        self.smooth(model.tokens, 0 if start else self.smoothing)
        self.smooth(model.head)

    def first_model(self, workspace: Workspace, start: Path | None) -> Raster:
        return Raster.load(workspace, start) if start else Raster.heir(shipped(workspace))

    def objective(self, tokens: Tensor, labels: Tensor) -> Tensor:
        return self.generator.loss(tokens, self.generator.rows(0, tokens.shape[1]), labels)


METHOD = Method({"generator": Stage(RasterRecipe, 1000)}, Raster.export, Raster.load)
