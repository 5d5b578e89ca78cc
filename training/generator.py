"""What generators share: their interface, their folders, and the frame of their recipes."""

import math
from abc import abstractmethod
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import torch
import torch.nn.functional as F
from torch import Tensor, nn
from torch.nn.utils import parametrize

from training.common.errors import UsageError
from training.common.model_folder import read_folder
from training.data.datasets import Data, save_sheet
from training.data.tokens import face_tokens
from training.method import Method, Workspace
from training.methods import grit_vq
from training.methods.base.tokenizer import Quantiser, Tokenizer
from training.nn.backbone import shape_of
from training.nn.conditions import complete_labels, drop_labels
from training.nn.quantisation import packed_int4
from training.nn.transformer import block_weights
from training.trainer.loop import Recipe

TOKENIZER = "grit-vq"


class Generator(nn.Module):
    # A dataclass, with the engine's defaults.
    Options: ClassVar[type[Any]]
    # The folder of the tokenizer that it is trained with, and how to read one.
    tokenizer_method: ClassVar[tuple[str, Method]]
    config: dict[str, Any]
    conditions: list[dict[str, Any]]
    tokenizer: Tokenizer

    def describe(self, config: dict[str, Any], conditions: list[dict[str, Any]], tokenizer: Tokenizer) -> None:
        self.config = config
        self.conditions = conditions
        self.decode_with(tokenizer)

    def decode_with(self, tokenizer: Tokenizer) -> None:
        self.__dict__["tokenizer"] = tokenizer  # Not a submodule: it is neither trained nor saved with this one.

    @abstractmethod
    def blank(self, count: int) -> Tensor:
        """(B, T, ...): tokens of which every one is open."""

    @abstractmethod
    def fill(self, tokens: Tensor, labels: Tensor, seed: int, options: Any) -> Tensor:
        """Draws the open positions of (B, T, ...) grids, each of which has equally many."""

    @torch.no_grad()
    def generate(self, labels: Tensor, seed: int, options: Any) -> Tensor:
        """Labels (B, A) to tokens, in the shape that the tokenizer decodes."""
        blank = self.blank(len(labels)).to(labels.device)
        complete = complete_labels(self.conditions, labels, seed)
        return self.tokenizer.arrange(self.fill(blank, complete, seed, options))

    @classmethod
    def load(cls, workspace: Workspace, folder: Path, variant: str | None = None) -> Self:
        manifest, state = read_folder(folder, variant)
        places = [parent / manifest["tokenizer"] for parent in (folder, folder.parent, workspace.weights)]
        place = next((own for own in places if own.exists()), places[-1])
        tokenizer = cls.tokenizer_method[1].load(workspace, place)
        if tokenizer.vocabulary() != manifest["vocabulary"]:
            raise UsageError(f"{folder} was trained on other tokens than its tokenizer's present ones. Train it again.")
        model = cls(manifest["config"], manifest["conditions"], tokenizer.requires_grad_(False))
        model.load_state_dict(state)
        return model.to(workspace.device)

    def export(self) -> tuple[dict[str, Tensor], dict[str, Any]]:
        state = {name: tensor for name, tensor in self.state_dict().items() if "parametrizations" not in name}
        for prefix, module in self.named_modules():
            for name in getattr(module, "parametrizations", ()):
                state[f"{prefix}.{name}".lstrip(".")] = getattr(module, name)
        state |= packed_int4(self)
        about = {"kind": "generator", "license": "CC-BY-4.0", "tokenizer": self.tokenizer_method[0]}
        vocabulary = self.tokenizer.vocabulary()
        return state, {**about, "vocabulary": vocabulary, "config": self.config, "conditions": self.conditions}


class TokenGenerator(Generator):
    """Draws ids. The one past the last code marks an open position."""

    tokenizer_method = TOKENIZER, grit_vq.METHOD
    tokenizer: Quantiser

    @property
    def mask_id(self) -> int:
        return int(self.config["codes"])

    def blank(self, count: int) -> Tensor:
        return torch.full((count, math.prod(shape_of(self.config))), self.mask_id)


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


class GeneratorRecipe(Recipe):
    """Learns from the faces' token grids. The defaults suit a start from trained weights."""

    muon_rate = 0.002
    adam_rate = 7e-4
    batch = 48
    # For the sheet that each checkpoint draws.
    glance: ClassVar[dict[str, Any]] = {"guidance": 1}

    def __init__(self, workspace: Workspace, generator: Generator) -> None:
        self.device = workspace.device
        self.model = self.generator = generator.to(self.device)
        self.validation = workspace.validation
        self.train = self.examples(workspace.train)

    @cached_property
    def heldout(self) -> tuple[Tensor, Tensor]:
        """Read only once a report asks."""
        return self.examples(self.validation)

    def examples(self, data: Data) -> tuple[Tensor, Tensor]:
        return self.tokens_of(data), data.faces.labels

    def tokens_of(self, data: Data) -> Tensor:
        return face_tokens(self.generator.tokenizer, data)

    def hidden_weights(self) -> list[nn.Parameter]:
        return block_weights(self.model)

    @abstractmethod
    def objective(self, tokens: Tensor, labels: Tensor) -> Tensor:
        """The loss on grids (B, T, ...) with labels (B, A)."""

    def loss(self, step: int) -> Tensor:
        tokens, labels = self.train
        chosen = torch.randint(len(tokens), (self.batch,))
        return self.objective(tokens[chosen].to(self.device), drop_labels(labels[chosen]).to(self.device))

    def report(self, sheet: Path) -> dict[str, float]:
        tokens, labels = (t[:64].to(self.device) for t in self.heldout)
        grids = self.generator.generate(labels[:16], 0, self.generator.Options(**self.glance))
        save_sheet(self.generator.tokenizer.decode(grids), sheet, 8)
        torch.manual_seed(0)  # The same masks every time.
        return {"heldout_loss": self.objective(tokens, labels).item()}


class TokenRecipe(GeneratorRecipe):
    generator: TokenGenerator

    def smooth(self, table: nn.Embedding | nn.Linear, std: float = 0) -> None:
        codebook = self.generator.tokenizer.codebook().detach()
        parametrize.register_parametrization(table, "weight", CodeFeatures(codebook, table.weight, std))
