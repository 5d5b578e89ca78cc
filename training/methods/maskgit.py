"""MaskGIT (Chang et al., 2022): a bidirectional transformer that learns to fill in masked tokens."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from training.common.model_folder import fingerprint
from training.generator import TOKENIZER, TokenGenerator, TokenRecipe
from training.method import Method, Stage, Workspace
from training.methods import grit_vq
from training.methods.base.tokenizer import Quantiser
from training.nn.backbone import Backbone
from training.nn.quantisation import calibrate_twice, round_inputs, simulate_int4
from training.nn.token_merging import random_merging
from training.nn.transformer import Extras
from training.sampling.categorical import guide
from training.sampling.masked import MaskedDecoder, MaskedSampling, Predict
from training.streams import Dice
from training.trainer.loop import stratified

CONFIG: dict[str, Any] = {"grid": 8, "width": 192, "depth": 6, "heads": 6, "hidden": 512, "ropeBase": 16}


class TokenTransformer(Backbone, TokenGenerator):
    """Ids to logits. Ids past the last code are masks."""

    def __init__(self, config: dict[str, Any], conditions: list[dict[str, Any]], tokenizer: Quantiser) -> None:
        super().__init__(config, conditions, config["codes"])
        self.describe(config, conditions, tokenizer)
        self.tokens = nn.Embedding(self.mask_id + config.get("maskTokens", 1), config["width"])
        nn.init.normal_(self.tokens.weight, std=0.1)
        round_inputs(self)

    @classmethod
    def heir(cls, parent: "TokenTransformer", **config: Any) -> Self:
        """Starts from the parent's weights, wherever they fit."""
        model = cls(parent.config | config, parent.conditions, parent.tokenizer)
        model.inherit(parent)
        return model

    def forward(
        self, tokens: Tensor, labels: Tensor, rows: Tensor | None = None, extras: Sequence[Extras] = ()
    ) -> Tensor:
        return self.transform(self.tokens(tokens), labels, rows, extras)


class MaskGit(TokenTransformer):
    @dataclass(frozen=True)
    class Options(MaskedSampling):
        merge: float = 0
        merge_blocks: int = 2

    def predictor(self, labels: Tensor, options: Options) -> Predict:
        def predict(tokens: Tensor, rows: Tensor, guidance: float, rng: Dice) -> Tensor:
            extras = [
                Extras(merging=random_merging(self.config["grid"], options.merge, rng.seed, rng.step, block))
                for block in range(options.merge_blocks if options.merge else 0)
            ]
            return guide(lambda branch: self(tokens, branch, rows, extras), labels, guidance)

        return predict

    def fill(self, tokens: Tensor, labels: Tensor, seed: int, options: Any) -> Tensor:
        return MaskedDecoder(self.predictor(labels, options), tokens, self.mask_id, options, seed).decode()


def shipped(workspace: Workspace) -> MaskGit:
    """The weights that other methods start from."""
    return MaskGit.load(workspace, workspace.weights / "maskgit")


def cosine_masks(tokens: Tensor) -> Tensor:
    """(B, T): random masks, with sizes spread over the cosine schedule."""
    count, length = tokens.shape
    sizes = (length * torch.cos(math.pi / 2 * stratified(count))).ceil().clamp(min=1)
    return (torch.rand(count, length).argsort() < sizes[:, None]).to(tokens.device)


def masked_loss(model: MaskGit, tokens: Tensor, labels: Tensor) -> Tensor:
    masked = cosine_masks(tokens)
    return F.cross_entropy(model(tokens.masked_fill(masked, model.mask_id), labels, masked), tokens[masked])


class MaskedRecipe(TokenRecipe):
    generator: MaskGit
    muon_rate = 0.01
    adam_rate = 4e-3
    batch = 64

    def __init__(self, workspace: Workspace, start: Path | None) -> None:
        if start:
            model = MaskGit.load(workspace, start)
        else:
            tokenizer = grit_vq.GritVq.load(workspace, workspace.weights / TOKENIZER)
            config = {**CONFIG, "codes": tokenizer.config["codes"]}
            model = MaskGit(config, workspace.train.faces.attributes, tokenizer)
        super().__init__(workspace, model)
        self.smooth(model.tokens, 0 if start else 0.3)
        self.smooth(model.head)

    def objective(self, tokens: Tensor, labels: Tensor) -> Tensor:
        return masked_loss(self.generator, tokens, labels)


class ScqRecipe(TokenRecipe):
    """Secondary calibration quantisation (Shao et al., 2024): tuning with int4 weights, on the model's own grids."""

    generator: MaskGit
    muon_rate = 5e-4
    adam_rate = 2e-4
    weight_decay = 0
    batch = 32
    own_grids = 1024

    def __init__(self, workspace: Workspace, start: Path | None) -> None:
        assert start is not None
        super().__init__(workspace, model := MaskGit.load(workspace, start))
        labels = self.train[1][: self.own_grids]

        def draw() -> Tensor:
            # At temperature 1 and in random order. Tidier grids would teach it to draw fewer kinds of face.
            options = MaskGit.Options(guidance=1, temperature=1, order_noise=100)
            batches = labels.split(64)
            return torch.cat([model.generate(b.to(self.device), i, options).cpu() for i, b in enumerate(batches)])

        grids = workspace.train.cached(f"own-{len(labels)}-{fingerprint(model.state_dict())}", draw)
        self.train = grids.flatten(1), labels
        simulate_int4(model)

    def objective(self, tokens: Tensor, labels: Tensor) -> Tensor:
        return masked_loss(self.generator, tokens, labels)

    def finished(self) -> nn.Module:
        torch.manual_seed(0)
        calibrate_twice(self.generator, lambda: self.loss(0))
        return self.generator


STAGES = {"generator": Stage(MaskedRecipe, 3369), "scq": Stage(ScqRecipe, 200, variant="scq")}
METHOD = Method(STAGES, MaskGit.export, MaskGit.load)
