"""Binary Latent Diffusion: bits decay towards fair coins, and a transformer predicts which of them have flipped."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from training.data.datasets import Data
from training.data.tokens import SIZE, fitting_tokens
from training.generator import GeneratorRecipe
from training.method import Method, Stage, Workspace
from training.methods import bld_tokenizer
from training.methods.base.bits import pack, unpack, width_of
from training.methods.base.latent import LatentGenerator, branches, for_each_branch, guided
from training.methods.dit import Dit
from training.nn.backbone import TimeModulation
from training.nn.warm_start import fit_linear
from training.sampling.flow import across
from training.streams import Dice, Purpose
from training.trainer.loop import stratified

CONFIG: dict[str, Any] = {"times": 64}
TINY = 1e-7


def decayed(bits: Tensor, k: Tensor | float) -> Tensor:
    """The chance of a 1, once only a share k of the signal is left."""
    return k * bits + (1 - k) / 2


def posterior(p: Tensor, z: Tensor, k_t: Tensor | float, k_s: Tensor | float) -> Tensor:
    """The chance of a 1 at the earlier time s, given z at t and the chance p of a clean 1."""
    u = decayed(p, k_s)
    v = decayed(z, k_t / k_s)
    return u * v / (u * v + (1 - u) * (1 - v))


def mixed_posterior(p: Tensor, z: Tensor, k_t: float, k_s: float) -> Tensor:
    """Eq. 8, which mixes the posteriors of the two clean values."""
    if_zero, if_one = (posterior(torch.full_like(p, clean), z, k_t, k_s) for clean in (0, 1))
    return if_zero.lerp(if_one, p)


def times_of(steps: int, times: int) -> list[int]:
    """From T down to 0. Fewer steps skip evenly."""
    steps = min(steps, times)
    return [times * (steps - i) // steps for i in range(steps + 1)]


class Bld(LatentGenerator):
    tokenizer_method = "bld-tokenizer", bld_tokenizer.METHOD
    tokenizer: bld_tokenizer.BldTokenizer

    @dataclass(frozen=True)
    class Options:
        steps: int = 16
        guidance: float = 1.5
        temperature: float = 0.9
        posterior: str = "inserted"

    def __init__(self, config: dict[str, Any], conditions: list[dict[str, Any]], tokenizer: Any) -> None:
        super().__init__(config, conditions, tokenizer, 2 * config["latent"])
        self.time = TimeModulation(config["width"], 2 * config["depth"])

    def blank(self, count: int) -> Tensor:
        return torch.full((count, self.config["grid"] ** 2, self.config["tokenDepth"]), self.config["codes"])

    def forward(self, z: Tensor, t: Tensor, labels: Tensor) -> Tensor:
        """The logits of a flip. A linear head cannot form an exclusive or, so half its outputs meet the bit's sign."""
        sign = 2 * z - 1
        either, for_one = self.transform(self.embed(sign), labels, extras=self.time.blocks(t)).chunk(2, -1)
        return self.flips(either, sign * for_one)

    def flips(self, either: Tensor, agreeing: Tensor) -> Tensor:
        return either - agreeing

    def fill(self, tokens: Tensor, labels: Tensor, seed: int, options: Options) -> Tensor:
        codes = self.config["codes"]
        last = self.config["times"]
        labels = branches(labels, options.guidance)
        rule = posterior if options.posterior == "inserted" else mixed_posterior

        def drawn(chance: Tensor | float, step: int) -> Tensor:
            coins = Dice(seed, step).uniform(torch.ones_like(tokens).flatten(1), Purpose.TOKEN, width_of(codes))
            return tokens.where(tokens < codes, pack(coins.view(*tokens.shape[:2], -1) < chance, codes))

        ids = drawn(0.5, 0)
        for step, (t, s) in enumerate(pairwise(times_of(options.steps, last)), 1):
            z = unpack(ids, codes)
            logits = self(for_each_branch(z, len(labels)), z.new_full((1,), t / last), labels)
            flipped = (guided(logits, len(z), options.guidance) / options.temperature).sigmoid()
            p = flipped.lerp(1 - flipped, z)
            ids = drawn(rule(p, z, 1 - t / last, 1 - s / last) if s else (p > 0.5).float(), step)
        return ids


@torch.no_grad()
def from_dit(workspace: Workspace, kind: type[Bld]) -> Bld:
    """DiT denoises the same faces. Linear fits lead from the bits to its latents and back."""
    parent = Dit.load(workspace, workspace.weights / "dit")
    tokenizer = bld_tokenizer.BldTokenizer.load(workspace, workspace.weights / "bld-tokenizer").requires_grad_(False)
    sizes = {"latent": tokenizer.bits, "codes": tokenizer.codes, "tokenDepth": tokenizer.config["depth"]}
    model = kind(
        {k: v for k, v in parent.config.items() if k != "tableSteps"} | sizes | CONFIG, parent.conditions, tokenizer
    )
    model.inherit(parent.cpu())
    latents = fitting_tokens(parent.tokenizer, workspace)
    signs = tokenizer.vectors(fitting_tokens(tokenizer, workspace))
    model.embed.load_state_dict(fit_linear(signs, parent.embed(latents)))
    back = fit_linear(latents, 2 * signs)
    model.head.weight[tokenizer.bits :] = back["weight"] @ parent.head.weight
    model.head.bias.zero_()[tokenizer.bits :] = F.linear(parent.head.bias, **back)
    return model


class FlipRecipe(GeneratorRecipe):
    generator: Bld
    muon_rate = 0.004
    adam_rate = 2e-3
    bound_weight = 0.1

    def __init__(
        self, workspace: Workspace, start: Path | None, kind: type[Bld] = Bld, fresh: Bld | None = None
    ) -> None:
        super().__init__(workspace, kind.load(workspace, start) if start else fresh or from_dit(workspace, kind))

    @torch.no_grad()
    def tokens_of(self, data: Data) -> Tensor:
        """The bits' chances, in 255ths. Each batch draws its own bits from them."""
        tokenizer = self.generator.tokenizer

        def chances() -> Tensor:
            batches = (data.faces.take(own, SIZE).to(self.device) for own in torch.arange(len(data.faces)).split(64))
            return torch.cat([(255 * tokenizer.chances(own)).round().byte().flatten(1, 2).cpu() for own in batches])

        return data.cached(f"chances-{tokenizer.vocabulary()}", chances)

    def objective(self, tokens: Tensor, labels: Tensor) -> Tensor:
        last = self.generator.config["times"]
        clean = torch.bernoulli(tokens / 255)
        t = (1 + (last * stratified(len(clean))).floor().clamp(max=last - 1)).to(self.device)
        k_t = across(1 - t / last, clean)
        k_s = across(1 - (t - 1) / last, clean)
        z = torch.bernoulli(decayed(clean, k_t))
        logits = self.generator(z, t / last, labels).float()
        missed = F.binary_cross_entropy_with_logits(logits, (z != clean).float(), reduction="none")
        p = (logits * (1 - 2 * z)).sigmoid()
        true, own = (posterior(chance, z, k_t, k_s).clamp(TINY, 1 - TINY) for chance in (clean, p))
        divergence = true * (true / own).log() + (1 - true) * ((1 - true) / (1 - own)).log()
        return (missed + self.bound_weight * divergence.where(k_s < 1, missed)).mean()


METHOD = Method({"generator": Stage(FlipRecipe, 1169)}, Bld.export, Bld.load)
