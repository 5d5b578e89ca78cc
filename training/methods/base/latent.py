"""What generators of continuous latents share."""

import math
from typing import Any, Self

import torch
from torch import Tensor, nn

from training.data.tokens import fitting_tokens
from training.generator import Generator
from training.method import Workspace
from training.methods import l_detok
from training.methods.base.tokenizer import Tokenizer
from training.methods.maskgit import shipped
from training.nn.backbone import Backbone
from training.nn.conditions import OPEN
from training.nn.warm_start import fit_linear
from training.streams import Dice


class LatentGenerator(Backbone, Generator):
    """Draws latents (B, T, C). NaN marks an open position."""

    tokenizer_method = "l-detok", l_detok.METHOD

    def __init__(
        self, config: dict[str, Any], conditions: list[dict[str, Any]], tokenizer: Tokenizer, outputs: int
    ) -> None:
        super().__init__(config, conditions, outputs)
        self.describe(config, conditions, tokenizer)
        self.embed = nn.Linear(config["latent"], config["width"])

    def blank(self, count: int) -> Tensor:
        return torch.full((count, self.config["grid"] ** 2, self.config["latent"]), math.nan)

    @classmethod
    @torch.no_grad()
    def from_maskgit(
        cls, workspace: Workspace, own: dict[str, Any], tokenizer: Tokenizer | None = None
    ) -> tuple[Self, Tensor]:
        """With MaskGIT's blocks, and the linear embedding that comes nearest to its table. Also its mask's row."""
        parent = shipped(workspace)
        name, method = cls.tokenizer_method
        tokenizer = tokenizer or method.load(workspace, workspace.weights / name).requires_grad_(False)
        sizes = {size: value for size, value in parent.config.items() if size != "codes"}
        model: Self = cls(sizes | {"latent": tokenizer.config["latent"]} | own, parent.conditions, tokenizer)  # type: ignore[call-arg]
        model.inherit(parent)
        model.positions[: len(parent.positions)] = parent.positions.cpu()
        latents = tokenizer.vectors(fitting_tokens(tokenizer, workspace).to(workspace.device))
        table = parent.tokens.weight.cpu()
        model.embed.load_state_dict(fit_linear(latents, table[fitting_tokens(parent.tokenizer, workspace)]))
        return model, table[parent.mask_id]


def starting_noise(latents: Tensor, seed: int) -> Tensor:
    return Dice(seed, 0).normal(torch.ones_like(latents[..., 0]), latents.shape[-1]).view(latents.shape)


def branches(labels: Tensor, guidance: float) -> Tensor:
    """(G·B, A): the labels and then open ones, or only those that the guidance gives weight to."""
    unlabelled = torch.full_like(labels, OPEN)
    return labels if guidance == 1 else torch.cat([labels, unlabelled]) if guidance else unlabelled


def guided(predictions: Tensor, count: int, guidance: float) -> Tensor:
    """(G·B, ...) to u + w(c − u), (B, ...)."""
    return predictions if len(predictions) == count else predictions[count:].lerp(predictions[:count], guidance)


def for_each_branch(x: Tensor, rows: int) -> Tensor:
    return torch.cat([x] * (rows // len(x)))
