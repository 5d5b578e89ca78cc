"""l-DeTok: a continuous autoencoder that learns to recover pictures from noised and masked latents."""

from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from training.data.datasets import shrink
from training.method import Method, Stage, Workspace
from training.methods.base.tokenizer import Statistics, Tokenizer
from training.methods.grit_vq import GritVq, matrices, reconstruction_report
from training.nn.convnet import Decoder, Encoder
from training.nn.losses import perceptual_distance, reconstruction_loss
from training.nn.warm_start import load_shared
from training.trainer.loop import Recipe

LATENT = 16
STRIDE = 8
# γ, the standard deviation of the noise that latents are blended with.
NOISE = 3.0
KL_WEIGHT = 1e-6


def interpolate(z: Tensor, tau: Tensor, gamma: float = NOISE) -> Tensor:
    """z′ = (1 − τ)z + τγε, with one τ for each picture."""
    return z.lerp(gamma * torch.randn_like(z), tau.view(-1, 1, 1, 1))


def mask_ratios(count: int) -> Tensor:
    return (0.8 * torch.rand(count) - 0.1).clamp(min=0)


class LDetok(Tokenizer):
    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__()
        self.config = config
        self.scales = [int(scale) for scale in config["heads"]]
        latent = config["latent"]
        self.encoder = Encoder(config["encoder"], latent)
        self.log_variance = nn.Linear(self.encoder.out.in_features, latent)
        self.statistics = Statistics(latent)
        self.mask_token = nn.Parameter(torch.zeros(latent))
        self.decoder = Decoder(latent, config["trunk"], config["heads"])

    def encode(self, pictures: Tensor) -> Tensor:
        return self.statistics.standardise(self.encoder(pictures))  # (B, h, w, C)

    def decode(self, tokens: Tensor, scale: int = 1) -> Tensor:
        return self.decoder(self.statistics.restore(tokens), scale)

    def denoise(self, pictures: Tensor, tau: Tensor, dropped: Tensor) -> tuple[Tensor, Tensor]:
        """The training pass: its pictures, and the posterior's KL. `dropped` (B, h, w, 1) marks the masked patches."""
        hidden = dropped.repeat_interleave(STRIDE, 1).repeat_interleave(STRIDE, 2)
        features = self.encoder.features(pictures.masked_fill(hidden, 0))
        mean = self.encoder.out(features)
        log_variance = self.log_variance(features)
        z = mean + (log_variance / 2).exp() * torch.randn_like(mean)
        kl = (mean.square() + log_variance.exp() - 1 - log_variance).sum((1, 2, 3)).mean() / 2
        return self.decoder(torch.where(dropped, self.mask_token, interpolate(z, tau))), kl


@torch.no_grad()
def widened(donor: GritVq, pictures: Tensor, spread: float) -> LDetok:
    """Starts as `donor` without its quantiser. The latents have this deviation, and their new channels are unread."""
    config = {"latent": LATENT, **{part: donor.config[part] for part in ("encoder", "trunk", "heads")}}
    model = LDetok(config).to(pictures.device)
    old = donor.config["latent"]
    load_shared(model, donor)
    out = model.encoder.out
    gain = spread / donor.encoder(pictures).square().mean().sqrt()
    fresh = spread / model.encoder(pictures).std()
    out.weight.mul_(fresh)[:old] = donor.encoder.out.weight * gain
    out.bias.zero_()[:old] = donor.encoder.out.bias * gain
    model.decoder.stem.weight.zero_()[:, :old] = donor.decoder.stem.weight / (spread * old**0.5)
    nn.init.zeros_(model.log_variance.weight)
    nn.init.constant_(model.log_variance.bias, -4)
    return model


class DenoisingRecipe(Recipe):
    """First stage: both halves, through corrupted latents."""

    model: LDetok
    muon_rate = 0.008
    adam_rate = 2e-3
    corrupted_weight = 0.4
    # The latents start this wide, so that the noise does not drown them at once.
    spread = 6.0

    def __init__(self, workspace: Workspace, start: Path | None) -> None:
        self.device = workspace.device
        self.train = workspace.train
        self.heldout = workspace.validation
        if start:
            self.model = LDetok.load(workspace, start)
        else:
            donor = GritVq.load(workspace, workspace.weights / "grit-vq").plain()
            self.model = widened(donor, self.train.mix(12, 4, 64).to(self.device), self.spread)

    def hidden_weights(self) -> list[nn.Parameter]:
        return matrices(self.model.encoder, self.model.decoder)

    def corruption(self, corrupted: Tensor, grid: int) -> tuple[Tensor, Tensor]:
        """Each picture's τ and dropped patches. Only those where `corrupted` (B,) is true have any."""
        count = len(corrupted)
        tau = torch.rand(count) * corrupted
        dropped = torch.rand(count, grid, grid, 1) < (mask_ratios(count) * corrupted).view(-1, 1, 1, 1)
        return tau.to(self.device), dropped.to(self.device)

    def loss(self, step: int) -> Tensor:
        """Half the pictures are left clean, so that a run this short also learns to be exact."""
        pictures = self.train.mix(12, 4, 64).to(self.device)
        clean = (torch.arange(len(pictures)) + step) % 2 == 0
        output, kl = self.model.denoise(pictures, *self.corruption(~clean, 64 // STRIDE))
        return (
            reconstruction_loss(output[clean], pictures[clean])
            + self.corrupted_weight * reconstruction_loss(output[~clean], pictures[~clean])
            + KL_WEIGHT * kl
        )

    @torch.no_grad()
    def finished(self) -> LDetok:
        faces = self.train.faces
        pictures = faces.take(torch.arange(min(len(faces), 512)), 64).to(self.device)
        self.model.statistics.fit(self.model.encoder(pictures))
        return self.model

    def report(self, sheet: Path) -> dict[str, float]:
        spread = self.model.encoder(self.heldout.faces.take(torch.arange(8), 64).to(self.device)).std().item()
        return {**reconstruction_report(self.model, self.heldout, sheet, 1), "latent_std": spread}


class DecoderRecipe(Recipe):
    """Second stage: the latents are final, and the decoder learns both scales, with a perceptual term."""

    model: LDetok
    muon_rate = 0.004
    adam_rate = 1e-3
    # Every third picture still has its latents noised, up to this τ, since generated ones are never quite clean.
    most_noise = 0.6
    perceptual_weight = 0.2

    def __init__(self, workspace: Workspace, start: Path | None) -> None:
        assert start is not None
        self.device = workspace.device
        self.train = workspace.train
        self.heldout = workspace.validation
        self.model = LDetok.load(workspace, start).requires_grad_(False)
        self.model.decoder.requires_grad_(True)

    def hidden_weights(self) -> list[nn.Parameter]:
        return matrices(self.model.decoder)

    def loss(self, step: int) -> Tensor:
        decoder = self.model.decoder
        large = self.train.mix(10, 2, 128).to(self.device)
        small = shrink(large, 64)
        noised = (torch.arange(len(large)) + step) % 3 == 0
        tau = (self.most_noise * torch.rand(len(large)) * noised).to(self.device)
        features = decoder.features(interpolate(self.model.encoder(small), tau))
        output = decoder.heads["1"](features)
        return (
            reconstruction_loss(output, small)
            + self.perceptual_weight * perceptual_distance(output, small).mean()
            + 0.5 * reconstruction_loss(decoder.heads["2"](features[step % 2 :: 2]), large[step % 2 :: 2])
        )

    def report(self, sheet: Path) -> dict[str, float]:
        return reconstruction_report(self.model, self.heldout, sheet, 2)


STAGES = {"tokenizer": Stage(DenoisingRecipe, 4620), "decoder": Stage(DecoderRecipe, 1769)}
METHOD = Method(STAGES, LDetok.export, LDetok.load)
