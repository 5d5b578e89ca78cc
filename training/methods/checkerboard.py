"""Progressive Checkerboards (Eigen): a pyramid of grids, each drawn in a few evenly spread blocks."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn
from torch.nn.utils import parametrize

from training.data.datasets import Data
from training.data.tokens import SIZE, face_tokens
from training.generator import TokenRecipe
from training.method import Method, Stage, Workspace
from training.methods.base.autoregressive import Autoregressive, Decoding, Rows
from training.methods.base.tokenizer import Quantiser
from training.methods.maskgit import shipped
from training.nn.conditions import AttributeEmbedding
from training.nn.transformer import Modulation, by_block, cells_of, rope_angles, turns
from training.sampling.categorical import Drawing

OWN_CONFIG: dict[str, Any] = {"sides": [1, 2, 4, 8], "latent": 8, "adaWidth": 32}
QUADRANTS = ((0, 0), (1, 1), (1, 0), (0, 1))


def balanced_order(side: int) -> list[int]:
    """Cells by rank. Any prefix fills the nodes of a quadtree's level evenly."""
    places = [(0, 0)]
    span = 2 ** math.ceil(math.log2(side))
    while (span := span // 2) > 0:
        places = [(x + span * dx, y + span * dy) for dx, dy in QUADRANTS for x, y in places]
    return [y * side + x for x, y in places if max(x, y) < side]


@dataclass(frozen=True)
class Slots:
    """Rows of the sequence. Cells are numbered through the whole pyramid, from its top."""

    cells: Tensor
    # The cell of the same slot in the block before, or one past the last cell in a scale's first block.
    earlier: Tensor
    blocks: Tensor


class Checkerboard(Autoregressive):
    @dataclass(frozen=True)
    class Options(Drawing):
        blocks: int = 8
        unguided_steps: int = 0

    def __init__(self, config: dict[str, Any], conditions: list[dict[str, Any]], tokenizer: Quantiser) -> None:
        super().__init__(config, conditions, tokenizer)
        self.sides = config["sides"]
        C = config["width"]
        ada = config["adaWidth"]
        self.sizes = [side * side for side in self.sides]
        self.cells = cells = sum(self.sizes)
        # One row more than there are cells: the class token's, and the one that stands in for an earlier slot.
        self.positions = nn.Parameter(0.5 * torch.randn(cells + 1, C))
        self.earlier = nn.Parameter(0.1 * torch.randn(cells + 1, C))
        self.angles = nn.Parameter(F.pad(torch.cat([self.first_angles(side) for side in self.sides]), (0, 0, 0, 1)))
        self.parent_up = nn.Linear(config["latent"], C)
        self.parent_down = nn.Linear(C, C)
        self.label = AttributeEmbedding(conditions, ada)
        self.modulation = nn.Linear(ada, config["depth"] * 4 * C)
        nn.init.normal_(self.parent_up.weight, std=1.5)
        nn.init.normal_(self.label.weight, std=0.3)
        for silent in (*self.parent_down.parameters(), *self.modulation.parameters()):
            nn.init.zeros_(silent)

    def first_angles(self, side: int) -> Tensor:
        """Cell centres on the finest grid. Each axis gives up its slowest pair, an eighth, to the scale."""
        config = self.config
        ratio = self.config["grid"] / side
        angles = rope_angles(
            (cells_of(side, side) + 0.5) * ratio - 0.5, config["width"] // config["heads"], config["ropeBase"]
        ).unflatten(1, (2, -1))
        angles[..., -1] = math.log2(ratio) * torch.tensor([0.5, 1])
        return angles.flatten(1)

    def turns(self) -> Tensor:
        return turns(self.angles)

    def modulations(self, labels: Tensor) -> list[Modulation]:
        return by_block(self.modulation(self.label(labels)), len(self.blocks))

    def pyramids(self, data: Data, device: torch.device) -> Tensor:
        """(N, cells). Each scale is the face, shrunk and encoded afresh."""
        sizes = [SIZE * side // self.sides[-1] for side in self.sides]
        return torch.cat([face_tokens(self.tokenizer, data, size) for size in sizes], 1)

    def slots(self, block_sizes: list[int]) -> Slots:
        cells: list[int] = []
        earlier = []
        blocks = [-1]
        for side, size in zip(self.sides, block_sizes, strict=True):
            order = [len(cells) + cell for cell in balanced_order(side)]
            first = blocks[-1] + 1
            cells += order
            earlier += ([self.cells] * size + order)[: len(order)]
            blocks += [first + rank // size for rank in range(len(order))]
        return Slots(*(torch.tensor(own, device=self.angles.device) for own in (cells, earlier, blocks[1:])))

    def parents(self, pyramid: Tensor) -> Tensor:
        """(B, cells, d): the code vectors of the scale above each cell, enlarged. The top has zeros."""
        grids = F.embedding(pyramid, F.pad(self.tokenizer.codebook(), (0, 0, 0, 1))).mT.split(self.sizes, 2)
        enlarged = [
            F.interpolate(grid.unflatten(2, (above, above)), side, mode="bilinear").flatten(2)
            for grid, above, side in zip(grids, self.sides, self.sides[1:], strict=False)
        ]
        return F.normalize(F.pad(torch.cat(enlarged, 2), (self.sizes[0], 0)).mT, dim=-1)

    def rows(self, parents: Tensor, slots: Slots) -> Rows:
        """The class token comes before the first block."""
        first = (int(slots.blocks[0] == 0), 0)
        cells, earlier = (F.pad(own, first, value=self.cells) for own in (slots.cells, slots.earlier))
        extra = self.parent_down(F.silu(self.parent_up(F.pad(parents[:, slots.cells], (0, 0, *first)))))
        keys = torch.where(earlier < self.cells, earlier, cells)
        ranks = F.pad(2 + 2 * slots.blocks, first)
        return Rows(cells, earlier, ranks, len(slots.cells), extra + self.earlier[earlier], keys)

    def block_sizes(self, blocks: int) -> list[int]:
        return [max(1, size // blocks) for size in self.sizes]

    def fill(self, tokens: Tensor, labels: Tensor, seed: int, options: Any) -> Tensor:
        pyramid = F.pad(tokens, (self.cells - tokens.shape[1], 0), value=self.mask_id)
        return self.fill_pyramid(pyramid, labels, seed, options)[:, -tokens.shape[1] :]

    def fill_pyramid(self, pyramid: Tensor, labels: Tensor, seed: int, options: Any) -> Tensor:
        slots = self.slots(self.block_sizes(options.blocks))
        decoding = Decoding(self, labels, seed, options, options.guidance != 1)
        for step in range(int(slots.blocks[-1]) + 1):
            block = Slots(*(own[slots.blocks == step] for own in (slots.cells, slots.earlier, slots.blocks)))
            rows = self.rows(self.parents(pyramid), block)
            guidance = options.guidance if step >= options.unguided_steps else 1
            pyramid = decoding.advance(pyramid, rows, len(rows.cells), step, guidance)
        return pyramid


def from_maskgit(workspace: Workspace) -> Checkerboard:
    """MaskGIT's rows hold a token and its position. Here that is the earlier slot's."""
    parent = shipped(workspace)
    model = Checkerboard.heir(parent, **OWN_CONFIG)
    grid = parent.config["grid"]
    table = parent.positions.detach().cpu().T.unflatten(1, (grid, grid))
    pooled = torch.cat([F.adaptive_avg_pool2d(table, side).flatten(1).T for side in model.sides])
    by_scale = 0.3 * torch.randn(len(model.sides), len(table))
    by_scale[-1] = 0
    model.positions.data[:-1] = pooled + by_scale.repeat_interleave(torch.tensor(model.sizes), 0)
    model.earlier.data[:-1] = 0.5 * pooled
    return model


class CheckerboardRecipe(TokenRecipe):
    generator: Checkerboard
    muon_rate = 0.005
    adam_rate = 2e-3
    batch = 32
    # Parts of a batch, each with its own block sizes.
    parts = 4
    corrupted_parents = 0.05

    def __init__(self, workspace: Workspace, start: Path | None) -> None:
        super().__init__(workspace, model := Checkerboard.load(workspace, start) if start else from_maskgit(workspace))
        self.smooth(model.tokens)
        self.smooth(model.head)

    def tokens_of(self, data: Data) -> Tensor:
        return self.generator.pyramids(data, self.device)

    def random_sizes(self) -> list[int]:
        sizes = [(side * side, int(torch.randint(side, ())) + 1) for side in self.generator.sides]
        return [x if torch.rand(()) < 0.5 else cells // x for cells, x in sizes]

    def forced_loss(self, pyramid: Tensor, labels: Tensor) -> Tensor:
        model = self.generator
        slots = self.generator.slots(self.random_sizes())
        wrong = torch.rand(pyramid.shape, device=self.device) < self.corrupted_parents
        parents = model.parents(torch.where(wrong, torch.randint_like(pyramid, model.mask_id), pyramid))
        return model.loss(pyramid, model.rows(parents, slots), labels)

    def objective(self, tokens: Tensor, labels: Tensor) -> Tensor:
        parts = zip(tokens.chunk(self.parts), labels.chunk(self.parts), strict=True)
        with parametrize.cached():
            losses = [self.forced_loss(*part) for part in parts]
        return torch.stack(losses).mean()


METHOD = Method({"generator": Stage(CheckerboardRecipe, 2400)}, Checkerboard.export, Checkerboard.load)
