"""WeTok's tokenizer: sign bits with entropy losses by group, and a decoder that is also fed noise."""

from pathlib import Path
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from training.method import Method, Stage, Workspace
from training.methods.base.bits import BitTokenizer, pack, signs, straight_through, width_of
from training.methods.base.bottleneck import BottleneckRecipe
from training.methods.l_detok import LDetok
from training.nn.convnet import Conv
from training.nn.losses import perceptual_distance, reconstruction_loss
from training.streams import Dice

CONFIG: dict[str, Any] = {"codes": 256, "depth": 5}
SHARPNESS = 2 / 0.01


def entropies(u: Tensor, codes: int) -> tuple[Tensor, Tensor]:
    """Eqs. 6 and 8 for latents (..., g·w), summed over the groups: the tokens' entropy, and that of their use."""
    patterns = signs(torch.arange(codes, device=u.device)[:, None], codes)  # (K, w)
    log_q = (SHARPNESS * u.float().flatten(0, -2).unflatten(1, (-1, patterns.shape[1])) @ patterns.T).log_softmax(-1)
    q = log_q.clamp(min=-40).exp()  # (N, g, K). Far smaller numbers are slow, and add nothing.
    used = q.mean(0)
    return -(q * log_q).sum((1, 2)).mean(), -(used * used.log()).sum()


class WeTokTokenizer(BitTokenizer):
    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(config, noise=config["depth"] * width_of(config["codes"]))

    def encode(self, pictures: Tensor) -> Tensor:
        return pack(self.encoder(pictures) > 0, self.codes)  # (B, h, w, g)

    def paint(self, q: Tensor, noise: Tensor, scale: int = 1) -> Tensor:
        return self.decoder(torch.cat([q, noise], -1), scale)

    def decode(self, tokens: Tensor, scale: int = 1, seed: int = 0) -> Tensor:
        """Every picture of a batch has the same noise, so that it is a function of its tokens and the seed."""
        q = self.vectors(tokens)
        noise = Dice(seed, 0).normal(torch.ones_like(q[:1, ..., 0]).flatten(1), self.bits)
        return self.paint(q, noise.view(q.shape[1:]).expand_as(q), scale)


class GroupedRecipe(BottleneckRecipe):
    """First stage. The noise is zero, so the weights that read it stay zero.

    The gradient passes the sign by way of tanh. Passed straight, it drives latents far from zero, where bits stick.
    """

    tokenizer: WeTokTokenizer
    entropy_weight = 0.002
    commitment = 0.005

    def __init__(self, workspace: Workspace, start: Path | None, *helpers: nn.Module) -> None:
        super().__init__(workspace, start, WeTokTokenizer, *helpers)

    def around(self, donor: LDetok) -> WeTokTokenizer:
        model = WeTokTokenizer(BitTokenizer.sized_as(donor) | CONFIG)
        model.inherit(donor, torch.cat([self.pictures() for _ in range(32)]), spread=1)
        return model

    def loss(self, step: int) -> Tensor:
        model = self.tokenizer
        pictures = self.pictures()
        u = model.encoder(pictures)
        q = torch.where(u > 0, 1.0, -1.0)
        of_tokens, of_use = entropies(u, model.codes)
        return (
            reconstruction_loss(model.paint(straight_through(q, u.tanh()), torch.zeros_like(q)), pictures)
            + self.entropy_weight * (of_tokens - of_use) / model.config["depth"]
            + self.commitment * F.mse_loss(u.float(), q)
        )


def patch_discriminator() -> nn.Sequential:
    """(B, H, W, 3) to a logit per 8×8 patch."""
    layers: list[nn.Module] = []
    for inputs, outputs in ((3, 32), (32, 64), (64, 64)):
        layers += [Conv(inputs, outputs, 4, stride=2), nn.LeakyReLU(0.2)]
    return nn.Sequential(*layers, nn.Linear(64, 1))


class AdversarialRecipe(GroupedRecipe):
    """Second stage: the tokens are final, and the decoder, now fed noise, learns against a discriminator."""

    muon_rate = 0.002
    adam_rate = 7e-4
    faces = 6
    photos = 6
    noise = 1.0
    perceptual_weight = 0.2
    adversarial_weight = 0.02
    lecam_weight = 0.05

    def __init__(self, workspace: Workspace, start: Path | None) -> None:
        assert start is not None
        self.discriminator = patch_discriminator()
        # LeCam's running means of the real and the fake logits.
        self.discriminator.register_buffer("anchors", torch.zeros(2))
        super().__init__(workspace, start, self.discriminator)
        self.tokenizer.encoder.requires_grad_(False)

    def discriminator_loss(self, real: Tensor, fake: Tensor) -> Tensor:
        """The hinge loss of these logits, and LeCam's regulariser."""
        anchors = self.discriminator.get_buffer("anchors")
        anchors.lerp_(torch.stack([real.mean(), fake.mean()]).detach().float(), 0.01)
        lecam = (real - anchors[1]).relu().square().mean() + (anchors[0] - fake).relu().square().mean()
        return (1 - real).relu().mean() + (1 + fake).relu().mean() + self.lecam_weight * lecam

    def loss(self, step: int) -> Tensor:
        """Both players' losses in one sum. Each reaches its own player's weights alone."""
        model = self.tokenizer
        pictures = self.pictures()
        q = model.vectors(model.encode(pictures))
        output = model.paint(q, self.noise * torch.randn_like(q))
        fooled = F.softplus(-self.discriminator.requires_grad_(False)(output)).mean()
        logits = self.discriminator.requires_grad_(True)(torch.cat([pictures, output.detach()]))
        return (
            reconstruction_loss(output, pictures)
            + self.perceptual_weight * perceptual_distance(output, pictures).mean()
            + self.adversarial_weight * fooled
            + 0.1 * self.discriminator_loss(*logits.chunk(2))
        )


STAGES = {"tokenizer": Stage(GroupedRecipe, 3119), "adversarial": Stage(AdversarialRecipe, 975)}
METHOD = Method(STAGES, WeTokTokenizer.export, WeTokTokenizer.load)
