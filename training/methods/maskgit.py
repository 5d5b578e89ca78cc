"""MaskGIT (Chang et al., 2022): a bidirectional transformer that learns to fill in masked tokens."""

import math
from pathlib import Path
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn
from torch.nn.utils import parametrize

from training.conditions import OPEN, AttributeEmbedding, complete_labels, drop_labels
from training.data import save_sheet
from training.errors import UsageError
from training.folder import read_folder
from training.loop import Recipe
from training.method import Method, Stage, Tokenizer, Workspace
from training.methods import grit_vq
from training.sampling import Sampling, decode_masked
from training.tokens import face_tokens
from training.transformer import Block, rope_2d

CONFIG: dict[str, Any] = {"grid": 8, "width": 192, "depth": 6, "heads": 6, "hidden": 512, "ropeBase": 16}
TOKENIZER = "grit-vq"


class MaskGit(nn.Module):
    rotations: Tensor
    tokenizer: Tokenizer

    def __init__(self, config: dict[str, Any], conditions: list[dict[str, Any]], tokenizer: Tokenizer) -> None:
        super().__init__()
        self.config, self.conditions = config, conditions
        self.__dict__["tokenizer"] = tokenizer  # Not a submodule: it is neither trained nor saved with this one.
        grid, width, heads = config["grid"], config["width"], config["heads"]
        self.mask_id: int = config["codes"]
        self.tokens = nn.Embedding(self.mask_id + 1, width)
        self.attributes = AttributeEmbedding(conditions, width)
        self.positions = nn.Parameter(0.5 * torch.randn(grid * grid, width))
        self.blocks = nn.ModuleList(Block(width, heads, config["hidden"]) for _ in range(config["depth"]))
        self.norm = nn.LayerNorm(width)
        self.head = nn.Linear(width, self.mask_id)
        self.register_buffer("rotations", rope_2d(grid, width // heads, config["ropeBase"]), persistent=False)
        nn.init.normal_(self.tokens.weight, std=0.1)
        nn.init.normal_(self.attributes.weight, std=0.2)
        nn.init.zeros_(self.head.weight)

    def forward(self, tokens: Tensor, labels: Tensor, rows: Tensor | None = None) -> Tensor:
        """Logits (B, T, K) or, for the N positions where `rows` is true, (N, K)."""
        x = self.tokens(tokens) + self.positions + self.attributes(labels)[:, None]  # (B, T, C)
        for block in self.blocks:
            x = block(x, self.rotations)
        return self.head(self.norm(x if rows is None else x[rows]))

    @torch.no_grad()
    def generate(self, labels: Tensor, seed: int, options: Sampling) -> Tensor:
        labels = complete_labels(self.conditions, labels, seed)

        def predict(tokens: Tensor) -> Tensor:
            logits: Tensor = self(tokens, labels, tokens == self.mask_id)
            if options.guidance == 1:
                return logits
            return torch.lerp(
                self(tokens, torch.full_like(labels, OPEN), tokens == self.mask_id), logits, options.guidance
            )

        grid = self.config["grid"]
        blank = torch.full((len(labels), grid * grid), self.mask_id, device=labels.device)
        return decode_masked(predict, blank, self.mask_id, options, seed).view(-1, grid, grid)


class CodeFeatures(nn.Module):
    """Adds to each row of a table a smooth function of its code's vector, so that similar codes learn together.

    Export folds it into the table.
    """

    features: Tensor

    def __init__(self, codebook: Tensor, table: Tensor, std: float) -> None:
        super().__init__()
        rows, width = table.shape
        waves = codebook @ (1.5 * torch.randn(codebook.shape[1], 60)).to(codebook.device)
        features = torch.cat([codebook, waves.cos() / 4, waves.sin() / 4], -1)
        self.register_buffer("features", F.pad(features, (0, 0, 0, rows - len(codebook))))
        self.mix = nn.Parameter(std * torch.randn(features.shape[1], width, device=codebook.device))

    def forward(self, table: Tensor) -> Tensor:
        return table + self.features @ self.mix


def load(workspace: Workspace, folder: Path) -> MaskGit:
    manifest, state = read_folder(folder)
    beside = folder.parent / manifest["tokenizer"]
    tokenizer = grit_vq.load(workspace, beside if beside.exists() else workspace.weights / manifest["tokenizer"])
    if tokenizer.vocabulary() != manifest["vocabulary"]:
        raise UsageError(f"{folder} was trained on other tokens than its tokenizer's present ones. Train it again.")
    model = MaskGit(manifest["config"], manifest["conditions"], tokenizer)
    model.load_state_dict(state)
    return model.to(workspace.device)


def export(model: MaskGit) -> tuple[dict[str, Tensor], dict[str, Any]]:
    state = {name: tensor for name, tensor in model.state_dict().items() if "parametrizations" not in name}
    state |= {"tokens.weight": model.tokens.weight, "head.weight": model.head.weight}
    about = {
        "kind": "generator",
        "license": "CC-BY-4.0",
        "tokenizer": TOKENIZER,
        "vocabulary": model.tokenizer.vocabulary(),
    }
    return state, {**about, "config": model.config, "conditions": model.conditions}


class MaskedRecipe(Recipe):
    model: MaskGit
    muon_rate = 0.01
    adam_rate = 4e-3
    batch = 64

    def __init__(self, workspace: Workspace, start: Path | None) -> None:
        self.device, splits = workspace.device, workspace.splits()
        tokenizer = grit_vq.load(workspace, workspace.weights / TOKENIZER)
        codebook = tokenizer.codebook().detach()
        config = {**CONFIG, "codes": len(codebook)}
        self.model = (
            load(workspace, start) if start else MaskGit(config, splits[0].faces.attributes, tokenizer).to(self.device)
        )
        for table, std in ((self.model.tokens, 0 if start else 0.3), (self.model.head, 0)):
            parametrize.register_parametrization(table, "weight", CodeFeatures(codebook, table.weight, std))
        self.train, self.heldout = ((face_tokens(tokenizer, data, self.device), data.faces.labels) for data in splits)

    def hidden_weights(self) -> list[nn.Parameter]:
        return [p for p in self.model.blocks.parameters() if p.ndim == 2]

    def masked_loss(self, tokens: Tensor, labels: Tensor) -> Tensor:
        count, length = tokens.shape
        progress = (torch.arange(count) + torch.rand(count)) / count  # Stratified over the cosine schedule.
        masked = (
            torch.rand(count, length).argsort()
            < (length * torch.cos(math.pi / 2 * progress)).ceil().clamp(min=1)[:, None]
        )
        tokens, labels, masked = (t.to(self.device) for t in (tokens, drop_labels(labels), masked))
        return F.cross_entropy(
            self.model(tokens.masked_fill(masked, self.model.mask_id), labels, masked), tokens[masked]
        )

    def loss(self, step: int) -> Tensor:
        tokens, labels = self.train
        chosen = torch.randint(len(tokens), (self.batch,))
        return self.masked_loss(tokens[chosen], labels[chosen])

    def report(self, sheet: Path) -> dict[str, float]:
        tokens, labels = self.heldout
        grids = self.model.generate(labels[:16].to(self.device), 0, Sampling(guidance=1))
        save_sheet(self.model.tokenizer.decode(grids), sheet, 8)
        torch.manual_seed(0)  # The same masks every time.
        return {"heldout_loss": self.masked_loss(tokens[:128], labels[:128]).item()}


METHOD = Method({"generator": Stage(MaskedRecipe, 3369)}, export, load)
