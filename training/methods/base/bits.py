"""Latents of bits, which WeTok and BLD share. Each group of bits is an id, with its first bit the least."""

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from training.methods.base.tokenizer import Tokenizer
from training.methods.l_detok import LDetok
from training.nn.convnet import Decoder, Encoder
from training.nn.warm_start import load_shared

FIT_STEPS = 600
FIT_BATCH = 2048


def width_of(codes: int) -> int:
    return codes.bit_length() - 1


def pack(bits: Tensor, codes: int) -> Tensor:
    """Truths (..., g·w) to ids (..., g)."""
    places = torch.arange(width_of(codes), device=bits.device)
    return (bits.unflatten(-1, (-1, len(places))).long() << places).sum(-1)


def unpack(ids: Tensor, codes: int) -> Tensor:
    """Ids (..., g) to zeros and ones (..., g·w). A masked id, which is `codes`, has only zeros."""
    return (ids[..., None] >> torch.arange(width_of(codes), device=ids.device) & 1).flatten(-2).float()


def signs(ids: Tensor, codes: int) -> Tensor:
    """The same as ±1. A masked id has zeros."""
    return (2 * unpack(ids, codes) - 1) * (ids < codes).repeat_interleave(width_of(codes), -1)


def straight_through(value: Tensor, carrier: Tensor) -> Tensor:
    """Equals `value`, and passes its gradient to `carrier` unchanged."""
    return value.detach() + (carrier - carrier.detach())


@torch.enable_grad()
def fit_bits(z: Tensor, bits: int) -> tuple[nn.Linear, nn.Linear]:
    """Two linear layers that carry vectors (N, C) of unit spread through so many signs."""
    into = nn.Linear(z.shape[1], bits).to(z.device)
    back = nn.Linear(bits, z.shape[1]).to(z.device)
    optimiser = torch.optim.Adam([*into.parameters(), *back.parameters()], 0.02)
    for step in range(FIT_STEPS):
        batch = z[torch.randint(len(z), (FIT_BATCH,))]
        progress = step / FIT_STEPS
        soft = into(batch).tanh()
        optimiser.param_groups[0]["lr"] = 0.02 * (1 - progress)
        optimiser.zero_grad()
        F.mse_loss(back(straight_through(soft.lerp(soft.sign(), min(1, 2 * progress)), soft)), batch).backward()
        optimiser.step()
    return into, back


class BitTokenizer(Tokenizer):
    """`depth` ids per position, of which each holds a group of the encoder's `latent` bits."""

    def __init__(self, config: dict[str, Any], noise: int = 0) -> None:
        """The decoder reads the bits, and then so many channels of `noise`."""
        super().__init__()
        self.config = config
        self.scales = [int(scale) for scale in config["heads"]]
        self.codes = config["codes"]
        self.bits = config["depth"] * width_of(self.codes)
        self.encoder = Encoder(config["encoder"], self.bits)
        self.decoder = Decoder(self.bits + noise, config["trunk"], config["heads"])

    def vectors(self, tokens: Tensor) -> Tensor:
        return signs(tokens, self.codes)

    @staticmethod
    def sized_as(donor: LDetok) -> dict[str, Any]:
        sizes = donor.config
        return {"encoder": sizes["encoder"], "trunk": sizes["trunk"], "heads": {"1": sizes["heads"]["1"]}}

    def inherit(self, donor: LDetok, pictures: Tensor, spread: float) -> None:
        """Becomes the donor, with the best linear way through bits in its middle. Outputs have this RMS."""
        load_shared(self.to(pictures.device), donor)
        z = donor.encoder(pictures).flatten(0, 2)
        mean = z.mean(0)
        std = (z - z.mean(0)).std()
        into, back = fit_bits((z - mean) / std, self.bits)
        gain = spread / into((z - mean) / std).square().mean(0).sqrt()
        out = donor.encoder.out
        stem = donor.decoder.stem
        self.encoder.out.weight.copy_(gain[:, None] * into.weight @ out.weight / std)
        self.encoder.out.bias.copy_(gain * into((out.bias - mean) / std))
        self.decoder.stem.weight.zero_()[:, : self.bits] = torch.einsum("ochw,cb->obhw", stem.weight, std * back.weight)
        assert self.decoder.stem.bias is not None
        self.decoder.stem.bias.add_(stem.weight.sum((2, 3)) @ (std * back.bias + mean))
