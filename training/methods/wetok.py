"""WeTok's generator: a raster transformer over positions, and a small one that draws a position's groups in turn."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn
from torch.nn.utils import parametrize

from training.data.tokens import fitting_tokens
from training.generator import CodeFeatures, GeneratorRecipe
from training.method import Method, Stage, Workspace
from training.methods import wetok_tokenizer
from training.methods.base.autoregressive import Decoding
from training.methods.base.bits import signs
from training.methods.base.latent import guided
from training.methods.raster import Raster
from training.nn.transformer import Blocks, Extras, cells_of, rotations_of, visible
from training.nn.warm_start import fit_linear
from training.sampling.categorical import Drawing, draw
from training.streams import Dice

CONFIG: dict[str, Any] = {"within": {"width": 128, "depth": 1, "heads": 4, "hidden": 256}}


class GroupEmbedding(nn.Embedding):
    """Ids (..., g) to a vector each, (..., g, C), from a table per group. A masked id's is zero."""

    def __init__(self, groups: int, codes: int, width: int) -> None:
        super().__init__(groups * codes, width)
        self.codes = codes
        nn.init.zeros_(self.weight)

    def forward(self, ids: Tensor) -> Tensor:
        starts = self.codes * torch.arange(ids.shape[-1], device=ids.device)
        return super().forward(starts + ids % self.codes) * (ids < self.codes)[..., None]


class Within(nn.Module):
    """Row k holds the position's context and the sum of its groups before k, and predicts group k."""

    rotations: Tensor

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__()
        own = config | config["within"]
        groups = config["tokenDepth"]
        self.tokens = GroupEmbedding(groups, own["codes"], own["width"])
        self.positions = nn.Parameter(0.3 * torch.randn(groups, own["width"]))
        self.blocks = Blocks.of(own, own["depth"])
        self.norm = nn.LayerNorm(own["width"])
        self.heads = nn.ModuleList(nn.Linear(own["width"], own["codes"]) for _ in range(groups))
        self.register_buffer("rotations", rotations_of(own, cells_of(groups)), persistent=False)
        for head in self.heads:
            nn.init.zeros_(head.get_parameter("weight"))

    def forward(self, context: Tensor, ids: Tensor) -> Tensor:
        """(N, C) and (N, g) to logits (N, g, K)."""
        before = F.pad(self.tokens(ids)[:, :-1].cumsum(1), (0, 0, 1, 0))
        causal = [Extras(visible=visible(2 * torch.arange(len(self.heads), device=ids.device)))] * len(self.blocks)
        x = self.norm(self.blocks(context[:, None] + before + self.positions, self.rotations, causal))
        return torch.stack([head(own) for head, own in zip(self.heads, x.unbind(1), strict=True)], 1)


class WeTok(Raster):
    tokenizer_method = "wetok-tokenizer", wetok_tokenizer.METHOD

    @dataclass(frozen=True)
    class Options(Drawing):
        temperature: float = 0.6

    def __init__(self, config: dict[str, Any], conditions: list[dict[str, Any]], tokenizer: Any) -> None:
        super().__init__(config, conditions, tokenizer)
        self.tokens = GroupEmbedding(config["tokenDepth"], self.mask_id, config["width"])
        self.head = nn.Linear(config["width"], config["within"]["width"])
        self.within = Within(config)

    def blank(self, count: int) -> Tensor:
        return torch.full((count, len(self.positions), self.config["tokenDepth"]), self.mask_id)

    def embedded(self, tokens: Tensor, sources: Tensor) -> Tensor:
        return self.tokens(F.pad(tokens, (0, 0, 0, 1), value=self.mask_id)[:, sources]).sum(-2)

    def fill(self, tokens: Tensor, labels: Tensor, seed: int, options: Any) -> Tensor:
        count, _, groups = tokens.shape
        tokens = tokens.clone()
        start = 0
        branches = Decoding(self, labels, seed, options, options.guidance != 1).branches
        for cell in (tokens == self.mask_id).any(2).any(0).nonzero()[:, 0].tolist():
            rows = replace(self.rows(start, cell + 1), predicting=1)
            ids = tokens[:, cell]
            start = cell + 1
            context = torch.cat([self.predict(tokens, rows, *branch, len(rows.cells))[:, 0] for branch in branches])
            for k in range(groups):
                logits = guided(self.within(context, ids.repeat(len(branches), 1))[:, k], count, options.guidance)
                drawn = draw(logits, torch.ones_like(ids[:, :1]), options, Dice(seed, cell * groups + k))[0]
                ids[:, k] = drawn.where(ids[:, k] == self.mask_id, ids[:, k])
        return tokens


@torch.no_grad()
def from_raster(workspace: Workspace) -> WeTok:
    """With `raster`'s blocks, and the sum of group embeddings that comes nearest to its table."""
    parent = Raster.load(workspace, workspace.weights / "raster").cpu()
    tokenizer = wetok_tokenizer.WeTokTokenizer.load(workspace, workspace.weights / "wetok-tokenizer")
    sizes = {"codes": tokenizer.codes, "tokenDepth": tokenizer.config["depth"]}
    model = WeTok(parent.config | sizes | CONFIG, parent.conditions, tokenizer.requires_grad_(False))
    model.inherit(parent)
    bits = tokenizer.vectors(fitting_tokens(tokenizer, workspace))
    linear = fit_linear(bits, parent.tokens(fitting_tokens(parent.tokenizer, workspace)))
    model.tokens.weight.copy_(F.linear(patterns(model, sizes["tokenDepth"]), linear["weight"]))
    model.positions[0] += parent.tokens.weight[parent.mask_id]
    model.positions[1:] += linear["bias"]
    return model


def patterns(model: WeTok, groups: int) -> Tensor:
    """(groups·K, groups·w): the signs that each row of a table stands for."""
    return torch.block_diag(*[signs(torch.arange(model.mask_id)[:, None], model.mask_id)] * groups)


class GroupsRecipe(GeneratorRecipe):
    generator: WeTok
    muon_rate = 0.005
    adam_rate = 2e-3
    batch = 32

    def __init__(self, workspace: Workspace, start: Path | None) -> None:
        super().__init__(workspace, model := WeTok.load(workspace, start) if start else from_raster(workspace))
        tables = {model.tokens: 0.0, model.within.tokens: 0 if start else 0.2} | dict.fromkeys(model.within.heads, 0.0)
        for table, std in tables.items():
            weight = table.get_parameter("weight")
            features = patterns(model, len(weight) // model.mask_id).to(self.device) / 2
            parametrize.register_parametrization(table, "weight", CodeFeatures(features, weight, std))

    def objective(self, tokens: Tensor, labels: Tensor) -> Tensor:
        model = self.generator
        context = model.predict(tokens, model.rows(0, tokens.shape[1]), labels)
        return F.cross_entropy(
            model.within(context.flatten(0, 1), tokens.flatten(0, 1)).flatten(0, 1), tokens.flatten()
        )


METHOD = Method({"generator": Stage(GroupsRecipe, 1191)}, WeTok.export, WeTok.load)
