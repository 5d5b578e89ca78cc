"""What the two flow decoders share: l-DeTok's frozen encoder, a sampler, and the frame of their recipes."""

from abc import abstractmethod
from pathlib import Path
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from training.data.datasets import save_sheet
from training.data.tokens import SIZE
from training.judging.metrics import psnr
from training.method import Workspace
from training.methods.base.tokenizer import Statistics, Tokenizer
from training.methods.grit_vq import matrices
from training.nn.convnet import Encoder
from training.nn.losses import perceptual_distance, reconstruction_loss
from training.nn.unet import UNet
from training.sampling.flow import euler_sample
from training.streams import Dice
from training.trainer.loop import Recipe


class FlowDecoder(Tokenizer):
    # The flow ends at the picture times this.
    signal: ClassVar[float] = 1
    steps: ClassVar[int]

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__()
        self.config = config
        self.scales = [1]
        self.encoder = Encoder(config["encoder"], config["latent"]).requires_grad_(False)
        self.statistics = Statistics(config["latent"])
        self.denoiser = UNet(config)

    @abstractmethod
    def times(self, steps: int) -> list[float]: ...

    @abstractmethod
    def predict(self, x: Tensor, t: Tensor, z: Tensor, steps: int) -> Tensor:
        """The clean picture, as a run of so many steps sees it."""

    def encode(self, pictures: Tensor) -> Tensor:
        return self.statistics.standardise(self.encoder(pictures))

    def flow(self, noise: Tensor, z: Tensor, steps: int) -> Tensor:
        end = euler_sample(noise, self.times(steps), lambda x, t, _: self.signal * self.predict(x, t, z, steps))
        return end / self.signal

    def decode(self, tokens: Tensor, scale: int = 1, seed: int = 0, steps: int | None = None) -> Tensor:
        """Every picture of a batch starts from the same noise, so that it is a function of its latents and the seed."""
        count, rows, columns, _ = tokens.shape
        noise = Dice(seed, 0).normal(torch.ones(1, 64 * rows * columns, device=tokens.device), 3)
        return self.flow(noise.view(1, 8 * rows, -1, 3).expand(count, -1, -1, -1), tokens, steps or self.steps)


class FlowDecoderRecipe(Recipe):
    muon_rate = 0.003
    adam_rate = 1e-3
    faces = 4
    photos = 8
    perceptual_weight = 0.5
    pixel_weight = 0.2
    # See `velocity_error`.
    nearest = 0.2

    def __init__(self, workspace: Workspace, decoder: FlowDecoder, *helpers: nn.Module) -> None:
        """`helpers` learn beside the decoder, and do not ship."""
        self.device = workspace.device
        self.train = workspace.train
        self.heldout = workspace.validation
        self.decoder = decoder
        self.model = nn.ModuleList([decoder, *helpers]).to(self.device)

    def hidden_weights(self) -> list[nn.Parameter]:
        return [p for p in matrices(self.decoder) if p.requires_grad]

    def finished(self) -> nn.Module:
        return self.decoder

    def draw_times(self, count: int) -> Tensor:
        """Logit-normal, but a quarter are at 1: every run starts there, and that distribution never reaches it."""
        return torch.randn(count).sigmoid().where(torch.rand(count) > 0.25, 1).to(self.device)

    def likeness(self, output: Tensor, target: Tensor) -> Tensor:
        """The perceptual term. The edges' error is what keeps dark lines on dark skin."""
        distance = perceptual_distance(output, target).mean()
        return self.perceptual_weight * distance + self.pixel_weight * reconstruction_loss(output, target)

    def report(self, sheet: Path, steps: int | None = None) -> dict[str, float]:
        figures = {}
        rows = []
        for name, source in (("faces", self.heldout.faces), ("photos", self.heldout.photos)):
            pictures = source.take(torch.linspace(0, len(source) - 1, 16).long(), SIZE).to(self.device)
            output = self.decoder.decode(self.decoder.encode(pictures), steps=steps)
            figures[f"psnr_{name}"] = psnr(output, pictures).mean().item()
            figures[f"distance_{name}"] = perceptual_distance(output, pictures).mean().item()
            rows.append(torch.stack([pictures, output], 1).flatten(0, 1))
        save_sheet(torch.cat(rows), sheet, 8)
        return figures
