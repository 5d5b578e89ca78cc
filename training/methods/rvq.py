"""Residual quantisation (Lee et al., 2022) of l-DeTok's latents: each codebook codes what those before it left."""

from pathlib import Path
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from training.data.datasets import shrink
from training.data.tokens import SIZE
from training.method import Method, Stage, Workspace
from training.methods.base.bottleneck import BottleneckRecipe
from training.methods.base.tokenizer import Statistics, Tokenizer
from training.methods.l_detok import LDetok
from training.nn.convnet import Decoder, Encoder
from training.nn.losses import perceptual_distance, reconstruction_loss
from training.nn.warm_start import load_shared

CONFIG: dict[str, Any] = {"codes": 256, "depth": 8}
ROUNDS = 20


def nearest(z: Tensor, vectors: Tensor) -> Tensor:
    with torch.autocast(z.device.type, enabled=False):
        return F.linear(z.float(), vectors, -vectors.square().sum(-1) / 2).max(-1).indices


def k_means(points: Tensor, count: int) -> Tensor:
    """Lloyd's rounds. A centre that has no points moves to one that is far from its own."""
    centres = points[torch.randint(len(points), (count,))]
    for _ in range(ROUNDS):
        chosen = nearest(points, centres)
        sizes = chosen.bincount(minlength=count)[:, None]
        errors = (points - centres[chosen]).square().sum(-1)
        means = torch.zeros_like(centres).index_add_(0, chosen, points) / sizes.clamp(min=1)
        centres = means.where(sizes > 0, points[torch.multinomial(errors + 1e-12, count, replacement=True)])
    return centres


class ResidualCodebook(nn.Module):
    """An id that is `codes` is hidden, and stands for no vector."""

    vectors: Tensor

    def __init__(self, depth: int, codes: int, latent: int) -> None:
        super().__init__()
        self.codes = codes
        self.register_buffer("vectors", torch.zeros(depth, codes, latent))

    def forward(self, ids: Tensor) -> Tensor:
        """(..., any depth) to the sum of their vectors, (..., H)."""
        starts = (self.codes + 1) * torch.arange(ids.shape[-1], device=ids.device)
        table = F.pad(self.vectors, (0, 0, 0, 1)).flatten(0, 1)
        return F.embedding_bag((ids + starts).flatten(0, -2), table, mode="sum").unflatten(0, ids.shape[:-1])

    def quantise(self, z: Tensor, given: Tensor | None = None) -> Tensor:
        """(..., H) to (..., D). With ids `given`, z is the sum of the hidden ones alone, and the others stay."""
        ids = []
        for depth, vectors in enumerate(self.vectors):
            chosen = nearest(z, vectors)
            hidden = torch.ones_like(chosen, dtype=torch.bool) if given is None else given[..., depth] == self.codes
            z = z - vectors[chosen] * hidden[..., None]
            ids.append(chosen if given is None else chosen.where(hidden, given[..., depth]))
        return torch.stack(ids, -1)

    def fit(self, z: Tensor) -> None:
        for vectors in self.vectors:
            vectors.copy_(k_means(z, self.codes))
            z = z - vectors[nearest(z, vectors)]


class Rvq(Tokenizer):
    progressive = True

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__()
        self.config = config
        self.scales = [int(scale) for scale in config["heads"]]
        latent = config["latent"]
        self.encoder = Encoder(config["encoder"], latent).requires_grad_(False)
        self.statistics = Statistics(latent)
        self.codebook = ResidualCodebook(config["depth"], config["codes"], latent)
        self.decoder = Decoder(latent, config["trunk"], config["heads"])

    def latents(self, pictures: Tensor) -> Tensor:
        return self.statistics.standardise(self.encoder(pictures))  # (B, h, w, H)

    def encode(self, pictures: Tensor) -> Tensor:
        return self.codebook.quantise(self.latents(pictures))  # (B, h, w, D)

    def vectors(self, tokens: Tensor) -> Tensor:
        return self.codebook(tokens)

    def decode(self, tokens: Tensor, scale: int = 1) -> Tensor:
        return self.decoder(self.statistics.restore(self.codebook(tokens)), scale)


class DecoderRecipe(BottleneckRecipe):
    """The codebooks come from k-means, and then the decoder learns to draw from any depth."""

    tokenizer: Rvq
    muon_rate = 0.002
    adam_rate = 5e-4
    faces = 8
    photos = 4
    # For k-means: so many times the batch.
    fitted_batches = 128
    perceptual_weight = 0.2

    def __init__(self, workspace: Workspace, start: Path | None) -> None:
        super().__init__(workspace, start, Rvq)

    def around(self, donor: LDetok) -> Rvq:
        model = Rvq(donor.config | CONFIG).to(self.device)
        load_shared(model, donor)
        model.codebook.fit(
            torch.cat([model.latents(self.pictures()) for _ in range(self.fitted_batches)]).flatten(0, 2)
        )
        return model

    def loss(self, step: int) -> Tensor:
        """Half the pictures keep every depth, and the others a random number."""
        model = self.tokenizer
        large = self.pictures(2 * SIZE)
        small = shrink(large, SIZE)
        depth = model.config["depth"]
        kept = torch.randint(1, 2 * depth, (len(large), 1, 1, 1))
        ids = model.encode(small).masked_fill((torch.arange(depth) >= kept).to(self.device), model.codebook.codes)
        features = model.decoder.features(model.statistics.restore(model.codebook(ids)))
        output = model.decoder.heads["1"](features)
        some = slice(step % 3, None, 3)
        return (
            reconstruction_loss(output, small)
            + self.perceptual_weight * perceptual_distance(output, small).mean()
            + 0.5 * reconstruction_loss(model.decoder.heads["2"](features[some]), large[some])
        )


METHOD = Method({"decoder": Stage(DecoderRecipe, 735)}, Rvq.export, Rvq.load)
