"""Binary Latent Diffusion's autoencoder: the encoder gives each bit's chance, and the bits are drawn."""

from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from training.method import Method, Stage, Workspace
from training.methods.base.bits import BitTokenizer, pack, straight_through
from training.methods.base.bottleneck import BottleneckRecipe
from training.methods.l_detok import LDetok
from training.nn.losses import perceptual_distance, reconstruction_loss
from training.streams import Dice, Purpose

CONFIG: dict[str, Any] = {"codes": 256, "depth": 4}


def bernoulli(y: Tensor) -> Tensor:
    """sg[z] + y − sg[y], for z drawn with chances y."""
    return straight_through(torch.bernoulli(y.detach()), y)


class BldTokenizer(BitTokenizer):
    def chances(self, pictures: Tensor) -> Tensor:
        return self.encoder(pictures).float().sigmoid()  # y, (B, h, w, bits)

    def encode(self, pictures: Tensor, seed: int = 0, sample: bool = True) -> Tensor:
        """Every picture of a batch has the same coins, so that its tokens are a function of it and the seed."""
        y = self.chances(pictures)
        coins = Dice(seed, 0).uniform(torch.ones_like(y[:1, ..., 0]).flatten(1), Purpose.TOKEN, self.bits)
        return pack(y > (coins.view(y.shape[1:]) if sample else 0.5), self.codes)

    def decode(self, tokens: Tensor, scale: int = 1) -> Tensor:
        return self.decoder(self.vectors(tokens), scale)


class BernoulliRecipe(BottleneckRecipe):
    tokenizer: BldTokenizer
    faces = 13
    photos = 3
    perceptual_weight = 0.1

    def __init__(self, workspace: Workspace, start: Path | None) -> None:
        super().__init__(workspace, start, BldTokenizer)

    def around(self, donor: LDetok) -> BldTokenizer:
        model = BldTokenizer(BitTokenizer.sized_as(donor) | CONFIG)
        model.inherit(donor, torch.cat([self.pictures() for _ in range(32)]), spread=6)
        return model

    def loss(self, step: int) -> Tensor:
        model = self.tokenizer
        pictures = self.pictures()
        some = slice(step % 4, None, 4)
        output = model.decoder(2 * bernoulli(model.chances(pictures)) - 1)
        distance = perceptual_distance(output[some], pictures[some]).mean()
        return reconstruction_loss(output, pictures) + self.perceptual_weight * distance


METHOD = Method({"tokenizer": Stage(BernoulliRecipe, 2324)}, BldTokenizer.export, BldTokenizer.load)
