"""LPD: position queries draw any group of cells at once, and only real tokens are cached."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from training.generator import TokenRecipe
from training.method import Method, Stage, Workspace
from training.methods.base.autoregressive import Autoregressive, Decoding, Rows
from training.methods.base.tokenizer import Quantiser
from training.methods.maskgit import shipped
from training.sampling.categorical import Sampling
from training.sampling.locality import group_sizes, locality_order


class Lpd(Autoregressive):
    @dataclass(frozen=True)
    class Options(Sampling):
        steps: int = 12
        guidance: float = 2
        order: str = "locality"
        repulsion: int = 2

    def __init__(self, config: dict[str, Any], conditions: list[dict[str, Any]], tokenizer: Quantiser) -> None:
        super().__init__(config, conditions, tokenizer)
        self.positions = nn.Parameter(F.pad(self.positions, (0, 0, 0, 1)))  # The last is the class token's.
        self.rotations = torch.cat([self.rotations, self.rotations[:1]])  # Cell 0 does not turn, and nor does it.

    def rows(self, context: Tensor, queries: Tensor, ranks: Tensor, first: bool) -> Rows:
        """The class token if this is the first pass, the tokens in the context's cells (B, n), and then queries."""
        beyond = len(self.positions) - 1
        context = F.pad(context, (int(first), 0), value=beyond)
        ranks = F.pad(ranks, (int(first), 0))
        sources = F.pad(context, (0, queries.shape[1]), value=beyond)
        return Rows(torch.cat([context, queries], 1), sources, ranks, queries.shape[1])

    def sequence(self, groups: Tensor) -> Rows:
        """All passes as one. `groups` (B, T) numbers each cell's group from 1, or is 0 where the token is given."""
        cells = torch.arange(groups.shape[1], device=groups.device).expand_as(groups)
        return self.rows(cells, cells, torch.cat([2 * groups, 2 * groups - 1], 1), True)

    def groups(self, tokens: Tensor, seed: int, options: Any) -> list[Tensor]:
        """Per step, the cells (B, n) that it draws."""
        free = (tokens == self.mask_id).tolist()
        sizes = group_sizes(sum(free[0]), options.steps)
        orders = [locality_order(own, sizes, options.order, options.repulsion, seed, i) for i, own in enumerate(free)]
        return list(torch.tensor(orders, device=tokens.device).split(sizes, 1))

    def fill(self, tokens: Tensor, labels: Tensor, seed: int, options: Any) -> Tensor:
        context = (tokens != self.mask_id).nonzero()[:, 1].view(len(tokens), -1)
        decoding = Decoding(self, labels, seed, options, options.guidance != 1)
        slope = (options.guidance - 1) / (tokens.shape[1] - context.shape[1])
        drawn = 0
        for step, queries in enumerate(self.groups(tokens, seed, options)):
            rows = self.rows(context, queries, F.pad(torch.ones_like(queries[0]), (context.shape[1], 0)), step == 0)
            guidance = 1 + slope * (drawn + torch.arange(rows.predicting, device=tokens.device)[:, None])
            tokens = decoding.advance(tokens, rows, len(rows.ranks) - rows.predicting, step, guidance)
            context = queries
            drawn = drawn + rows.predicting
        return tokens


def from_maskgit(workspace: Workspace) -> Lpd:
    """MaskGIT's rows are LPD's already: a token or the mask, and a position."""
    model = Lpd.heir(parent := shipped(workspace))
    model.positions.data[:-1] = parent.positions.data
    return model


class LpdRecipe(TokenRecipe):
    generator: Lpd
    muon_rate = 0.003
    adam_rate = 1e-3
    batch = 24
    step_counts = (1, 2, 4, 6, 8, 8, 8, 10, 12, 12, 12, 16, 16, 20, 32, 64)
    # Of the grids, this share begins with a prefill of random size, as repainting does.
    prefilled = 0.1

    def __init__(self, workspace: Workspace, start: Path | None) -> None:
        super().__init__(workspace, model := Lpd.load(workspace, start) if start else from_maskgit(workspace))
        self.smooth(model.tokens)
        self.smooth(model.head)

    def random_groups(self, length: int) -> Tensor:
        prefill, given, choice = torch.rand(3).tolist()
        given = int(given * length) * (prefill < self.prefilled)
        sizes = group_sizes(length - given, self.step_counts[int(choice * len(self.step_counts))])
        return torch.repeat_interleave(torch.tensor([given, *sizes]))[torch.randperm(length)]

    def objective(self, tokens: Tensor, labels: Tensor) -> Tensor:
        groups = torch.stack([self.random_groups(len(row)) for row in tokens]).to(self.device)
        return self.generator.loss(tokens, self.generator.sequence(groups), labels, groups > 0)


METHOD = Method({"generator": Stage(LpdRecipe, 2100)}, Lpd.export, Lpd.load)
