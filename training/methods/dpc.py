"""DPC (Lezama et al., 2023): a frozen masked generator, and a corrector that chooses which of its tokens to keep."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from training.generator import TokenGenerator, TokenRecipe
from training.judging.metrics import auc
from training.method import Method, Stage, Workspace
from training.methods.base.tokenizer import Quantiser
from training.methods.maskgit import MaskGit, cosine_masks, shipped
from training.nn.backbone import TIME_FEATURES, Backbone, time_features
from training.sampling.categorical import SCHEDULES, Sampling, draw, guide, remask
from training.streams import Dice

CORRECTOR_DEPTH = 3
COOLING_STEPS = 900


def rounds_per_level(levels: int, rounds: int, light: bool) -> list[int]:
    """The light schedule peaks at levels 4 and 5, and leaves out the last five."""
    return [max(1, rounds - max(0, 4 - j, j - 5)) for j in range(levels - 5)] if light else [rounds] * levels


class Corrector(Backbone):
    def __init__(self, config: dict[str, Any], conditions: list[dict[str, Any]]) -> None:
        super().__init__(config | {"depth": config["correctorDepth"]}, conditions, 1)
        self.tokens = nn.Embedding(config["codes"], config["width"])
        self.time = nn.Linear(TIME_FEATURES, config["width"])

    def forward(self, tokens: Tensor, masked_share: Tensor, labels: Tensor) -> Tensor:
        """(B, T): the log odds that each token of a full grid was kept, and not drawn."""
        return self.transform(self.tokens(tokens) + self.time(time_features(masked_share))[:, None], labels)[..., 0]


class Dpc(TokenGenerator):
    @dataclass(frozen=True)
    class Options(Sampling):
        steps: int = 18
        guidance: float = 1
        schedule: str = "light"
        rounds: int = 5
        order_noise: float = 0.5

    def __init__(self, config: dict[str, Any], conditions: list[dict[str, Any]], tokenizer: Quantiser) -> None:
        super().__init__()
        self.describe(config, conditions, tokenizer)
        self.denoiser = MaskGit(config, conditions, tokenizer).requires_grad_(False)
        self.corrector = Corrector(config, conditions)

    def complete(self, tokens: Tensor, labels: Tensor, options: Sampling, dice: Dice) -> Tensor:
        masked = tokens == self.mask_id
        logits = guide(lambda branch: self.denoiser(tokens, branch, masked), labels, options.guidance)
        return tokens.masked_scatter(masked, draw(logits, masked, options, dice)[0])

    def fill(self, tokens: Tensor, labels: Tensor, seed: int, options: Any) -> Tensor:
        free = tokens == self.mask_id
        rounds = rounds_per_level(options.steps, options.rounds, options.schedule == "light")
        guess = tokens
        for step, level in enumerate(level for level, count in enumerate(rounds) for _ in range(count)):
            masked = math.ceil(int(free[0].sum()) * SCHEDULES["cosine"]((level + 1) / options.steps, 1) - 1e-6)
            guess = self.complete(tokens, labels, options, rng := Dice(seed, step))
            scores = self.corrector(guess, torch.full((len(guess),), masked / free.shape[1]).to(guess.device), labels)
            tokens = remask(guess, free, scores[free], options.order_noise, rng, masked, self.mask_id)
        return guess


class CorrectorRecipe(TokenRecipe):
    generator: Dpc
    temperature = 1.0
    muon_rate = 0.004
    adam_rate = 1.5e-3
    glance = {"rounds": 1}

    def __init__(self, workspace: Workspace, start: Path | None) -> None:
        if start:
            model = Dpc.load(workspace, start)
        else:
            parent = shipped(workspace)
            model = Dpc(parent.config | {"correctorDepth": CORRECTOR_DEPTH}, parent.conditions, parent.tokenizer)
            model.denoiser.load_state_dict(parent.state_dict())
            model.corrector.inherit(parent)
            model.corrector.tokens.weight.data.copy_(parent.tokens.weight[: parent.mask_id])
        super().__init__(workspace, model)
        self.smooth(model.corrector.tokens)

    def loss(self, step: int) -> Tensor:
        # The denoiser's own draws are too like real tokens to learn from at first, so they start out hotter.
        self.temperature = 1 + max(0, 1 - step / COOLING_STEPS)
        return super().loss(step)

    def judge(self, tokens: Tensor, labels: Tensor, masked: Tensor) -> Tensor:
        """The corrector's logits, for grids whose masked tokens the denoiser has drawn again."""
        model = self.generator
        with torch.no_grad():
            logits = model.denoiser(tokens.masked_fill(masked, model.mask_id), labels, masked)
            below = (logits / self.temperature).softmax(-1).cumsum(-1) < torch.rand(len(logits), 1, device=self.device)
            guess = tokens.masked_scatter(masked, below.sum(-1).clamp(max=model.mask_id - 1))
        return model.corrector(guess, masked.float().mean(1), labels)

    def objective(self, tokens: Tensor, labels: Tensor) -> Tensor:
        masked = cosine_masks(tokens)
        return F.binary_cross_entropy_with_logits(self.judge(tokens, labels, masked), (~masked).float())

    def auc(self, share: float, count: int) -> float:
        """How well kept tokens are told from drawn ones, in held-out grids with this share drawn."""
        tokens, labels = (t[:count].to(self.device) for t in self.heldout)
        masked = (torch.rand(tokens.shape).argsort() < share * tokens.shape[1]).to(self.device)
        return auc(self.judge(tokens, labels, masked), ~masked)

    def report(self, sheet: Path) -> dict[str, float]:
        self.temperature = 1
        return super().report(sheet) | {"auc": self.auc(0.875, 128)}


METHOD = Method({"corrector": Stage(CorrectorRecipe, 1000)}, Dpc.export, Dpc.load)
