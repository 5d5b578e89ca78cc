"""ε-VAE: a flow over pixels that decodes l-DeTok's latents in three steps, trained against a paired discriminator."""

import math
from pathlib import Path

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from training.data.tokens import SIZE
from training.method import Method, Stage, Workspace
from training.methods.base.pixel_flow import FlowDecoder, FlowDecoderRecipe
from training.methods.ssdd import Ssdd
from training.nn.backbone import TIME_FEATURES, time_features
from training.nn.convnet import Conv
from training.sampling.flow import add_noise, velocity_error


class EpsilonVae(FlowDecoder):
    signal = 0.6
    steps = 3

    def times(self, steps: int) -> list[float]:
        return [math.log(100 - 99 * i / steps, 100) for i in range(steps + 1)]

    def predict(self, x: Tensor, t: Tensor, z: Tensor, steps: int = 0) -> Tensor:
        return self.denoiser(x / x.std((1, 2, 3), correction=0, keepdim=True), t, z)[0]


class Discriminator(nn.Module):
    """A logit per patch: whether a picture is the one that x_t was made from. The time modulates its norms."""

    def __init__(self, widths: tuple[int, ...] = (32, 64, 64)) -> None:
        super().__init__()
        self.widths = widths
        self.convs = nn.ModuleList(Conv(a, b, 4, stride=2) for a, b in zip((6, *widths), widths, strict=False))
        self.time = nn.Linear(TIME_FEATURES, 2 * sum(widths[1:]))
        self.out = nn.Linear(widths[-1], 1)

    def forward(self, pictures: Tensor, noisy: Tensor, t: Tensor) -> Tensor:
        x = F.leaky_relu(self.convs[0](torch.cat([pictures, noisy], -1)), 0.2)
        modulations = self.time(time_features(t))[:, None, None].split([2 * w for w in self.widths[1:]], -1)
        for conv, modulation in zip(self.convs[1:], modulations, strict=True):
            x = conv(x)
            scale, shift = (0.1 * modulation).chunk(2, -1)
            x = F.leaky_relu(F.layer_norm(x, x.shape[-1:]) * (1 + scale) + shift, 0.2)
        return self.out(x)


def from_ssdd(workspace: Workspace) -> EpsilonVae:
    """SSDD's teacher has had the flow and perceptual training that both methods begin with."""
    return from_teacher(Ssdd.load(workspace, workspace.weights / "ssdd"))


def from_teacher(donor: Ssdd, kind: type[EpsilonVae] = EpsilonVae) -> EpsilonVae:
    model = kind(donor.config)
    model.load_state_dict(donor.state_dict(), strict=False)
    model.denoiser.load_state_dict(donor.teacher.state_dict())
    return model


class PairedRecipe(FlowDecoderRecipe):
    decoder: EpsilonVae
    muon_rate = 0.002
    adam_rate = 7e-4
    faces = 3
    photos = 7
    adversarial_weight = 0.05
    r1_weight = 0.1
    # The steps between uses of the R1 penalty.
    r1_period = 8

    def __init__(self, workspace: Workspace, start: Path | None, fresh: EpsilonVae | None = None) -> None:
        self.discriminator = Discriminator()
        model = EpsilonVae.load(workspace, start) if start else fresh or from_ssdd(workspace)
        super().__init__(workspace, model, self.discriminator)

    def discriminator_loss(self, real: Tensor, fake: Tensor, noisy: Tensor, t: Tensor, penalised: bool) -> Tensor:
        real = real.detach().requires_grad_(penalised)
        logits = self.discriminator(real, noisy, t)
        loss = F.softplus(-logits).mean() + F.softplus(self.discriminator(fake.detach(), noisy, t)).mean()
        if penalised:
            (slope,) = torch.autograd.grad(logits.mean((1, 2, 3)).sum(), real, create_graph=True)
            loss = loss + self.r1_weight * self.r1_period / 2 * slope.square().sum((1, 2, 3)).mean()
        return loss

    def loss(self, step: int) -> Tensor:
        """Both players' losses in one sum. Each reaches its own player's weights alone."""
        model = self.decoder
        pictures = self.train.mix(self.faces, self.photos, SIZE).to(self.device)
        t = self.draw_times(len(pictures))
        noisy = add_noise(model.signal * pictures, t)
        output = model.predict(noisy, t, model.encode(pictures))
        fooled = F.softplus(-self.discriminator.requires_grad_(False)(output, noisy, t)).mean()
        self.discriminator.requires_grad_(True)
        return (
            model.signal**2 * velocity_error(output, pictures, t, self.nearest)
            + self.likeness(output, pictures)
            + self.adversarial_weight * fooled
            + 0.1 * self.discriminator_loss(pictures, output, noisy, t, step % self.r1_period == 0)
        )


METHOD = Method({"decoder": Stage(PairedRecipe, 1137)}, EpsilonVae.export, EpsilonVae.load)
