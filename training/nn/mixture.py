"""ResGEN's head: z = a(μᵥ + ε) + b, with low-rank means μᵥ = Mᵥμ̃ᵥ + sᵥ. Its twin is src/wgsl/mixture.ts."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from training.streams import Dice, Purpose

# Without a floor on a, the likelihood of flat backgrounds would outweigh all else.
LEAST_SCALE = 0.05


class Mixture(nn.Module):
    """Reads a network's outputs: K logits of π, the K·r values of μ̃, one for a, and the H of b."""

    def __init__(self, components: int, latent: int, rank: int) -> None:
        super().__init__()
        self.M = nn.Parameter(torch.randn(components, latent, rank) / latent**0.5)
        self.s = nn.Parameter(torch.randn(components, latent))
        self.sizes = [components, components * rank, 1, latent]
        self.inputs = sum(self.sizes)

    def parts(self, outputs: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """ln π (..., K), μ̃ (..., K, r), a (..., 1) and b (..., H)"""
        logits, low, scale, b = outputs.float().split(self.sizes, -1)
        return logits.log_softmax(-1), low.unflatten(-1, (len(self.s), -1)), LEAST_SCALE + F.softplus(scale), b

    def likelihoods(self, z: Tensor, low: Tensor) -> Tensor:
        """ℓ (..., K) of a standardised z. By Eq. 7, no K×H table of means is formed."""
        apart = z.square().sum(-1, keepdim=True) - 2 * z @ self.s.T + self.s.square().sum(-1)
        along = torch.einsum("...h,khr->...kr", z, self.M) - torch.einsum("kh,khr->kr", self.s, self.M)
        turned = torch.einsum("...kr,krs->...ks", low, self.M.mT @ self.M)
        return -(apart + (low * (turned - 2 * along)).sum(-1) + z.shape[-1] * math.log(2 * math.pi)) / 2

    def log_density(self, outputs: Tensor, z: Tensor) -> Tensor:
        log_pi, low, a, b = self.parts(outputs)
        return (log_pi + self.likelihoods((z - b) / a, low)).logsumexp(-1) - z.shape[-1] * a[..., 0].log()

    def loss(self, outputs: Tensor, z: Tensor) -> Tensor:
        """A bound on −ln p(z), whose responsibilities leave π out so that every component stays in use."""
        log_pi, low, a, b = self.parts(outputs)
        likelihoods = self.likelihoods((z - b) / a, low)
        log_w = likelihoods.detach().log_softmax(-1)
        return z.shape[-1] * a[..., 0].log() + (log_w.exp() * (log_w - log_pi - likelihoods)).sum(-1)

    def draw(self, outputs: Tensor, temperature: float, rng: Dice) -> tuple[Tensor, Tensor]:
        """(B, T, inputs) to z and its ln p. The temperature tempers π and scales ε."""
        log_pi, low, a, b = self.parts(outputs)
        everywhere = torch.ones_like(outputs[..., 0])
        v = (log_pi + temperature * rng.gumbel(everywhere, Purpose.TOKEN, len(self.s)).view_as(log_pi)).argmax(-1)
        mean = (self.M[v] * low.take_along_dim(v[..., None, None], -2)).sum(-1) + self.s[v]
        z = a * (mean + temperature * rng.normal(everywhere, b.shape[-1]).view_as(b)) + b
        return z, self.log_density(outputs, z)
