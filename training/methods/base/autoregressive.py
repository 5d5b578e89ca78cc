"""What autoregressive generators share. Its twin is src/engine/generators/autoregressive.ts."""

from dataclasses import dataclass, replace

import torch
import torch.nn.functional as F
from torch import Tensor

from training.methods.maskgit import TokenTransformer
from training.nn.conditions import OPEN
from training.nn.transformer import Extras, KVCache, Modulation, visible
from training.sampling.categorical import Drawing, draw
from training.streams import Dice


@dataclass(frozen=True)
class Rows:
    """One pass: a whole sequence in training, and its next few rows in sampling. Each list is (T,) or (B, T).

    Cells are indices of tokens. One past the last is the class token's cell and, as a source, holds the mask.
    """

    # Where each row stands, and the cell whose token it holds.
    cells: Tensor
    sources: Tensor
    # See `visible`.
    ranks: Tensor
    # How many of the last rows predict their cell's token.
    predicting: int
    # (B, T, C), added to the input.
    extra: Tensor | float = 0
    # Where the keys stand, if not in their rows' cells.
    key_cells: Tensor | None = None

    def targets(self, batch: int) -> Tensor:
        """(B, predicting): the cells that are predicted."""
        return self.cells.expand(batch, -1)[:, -self.predicting :]


class Autoregressive(TokenTransformer):
    def turns(self) -> Tensor:
        return self.rotations

    def modulations(self, labels: Tensor) -> list[Modulation]:
        return [()] * len(self.blocks)

    def embedded(self, tokens: Tensor, sources: Tensor) -> Tensor:
        return self.tokens(F.pad(tokens, (0, 1), value=self.mask_id).gather(1, sources.expand(len(tokens), -1)))

    def predict(
        self, tokens: Tensor, rows: Rows, labels: Tensor, caches: list[KVCache] | None = None, keep: int = 0
    ) -> Tensor:
        """(B, predicting, K). The first `keep` rows join the caches."""
        x = self.embedded(tokens, rows.sources) + F.embedding(rows.cells, self.positions) + rows.extra
        x = x + self.attributes(labels)[:, None]
        turns = self.turns()
        key_turns = None if rows.key_cells is None else turns[rows.key_cells]
        shared = Extras(visible=visible(rows.ranks), key_rotations=key_turns, keep=keep)
        extras = [
            replace(shared, modulation=modulation, cache=caches[i] if caches else None)
            for i, modulation in enumerate(self.modulations(labels))
        ]
        return self.head(self.norm(self.blocks(x, turns[rows.cells], extras)[:, -rows.predicting :]))

    def loss(self, tokens: Tensor, rows: Rows, labels: Tensor, counted: Tensor | None = None) -> Tensor:
        """Teacher-forced cross-entropy, over all predictions or those where `counted` (B, predicting) is true."""
        targets = tokens.gather(1, rows.targets(len(tokens)))
        losses = F.cross_entropy(self.predict(tokens, rows, labels).flatten(0, 1), targets.flatten(), reduction="none")
        return (losses if counted is None else losses[counted.flatten()]).mean()


class Decoding:
    """One run: a cache per guidance branch, and the draws."""

    def __init__(self, model: Autoregressive, labels: Tensor, seed: int, options: Drawing, guided: bool) -> None:
        self.model = model
        self.seed = seed
        self.options = options
        branches = [labels, torch.full_like(labels, OPEN)] if guided else [labels]
        self.branches = [(branch, [KVCache() for _ in model.blocks]) for branch in branches]

    def advance(self, tokens: Tensor, rows: Rows, keep: int, step: int, guidance: float | Tensor) -> Tensor:
        """Draws those of the predicted cells that are masked. The guidance may be one per cell, (predicting, 1)."""
        logits = [self.model.predict(tokens, rows, labels, caches, keep) for labels, caches in self.branches]
        guided = torch.lerp(logits[-1], logits[0], guidance).flatten(0, 1)
        cells = rows.targets(len(tokens))
        drawn = draw(guided, torch.ones_like(cells), self.options, Dice(self.seed, step))[0].view_as(cells)
        present = tokens.gather(1, cells)
        return tokens.scatter(1, cells, torch.where(present == self.model.mask_id, drawn, present))
