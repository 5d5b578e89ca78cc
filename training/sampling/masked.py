"""Masked decoding with the add-ons of Shao et al. (2024). Its twin is src/engine/sampling/masked.ts."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from training.sampling.categorical import Sampling, draw, mask_counts, remask
from training.streams import Dice

# Tokens (B, T), the N places to predict, the guidance and the pass's randomness, to guided logits (N, K).
Predict = Callable[[Tensor, Tensor, float, Dice], Tensor]
SMALLEST = 1e-30
# Two distributions that are closer than this in sum differ by rounding alone.
VANISHING = 1e-4


@dataclass(frozen=True)
class MaskedSampling(Sampling):
    order_noise: float = 2.0
    schedule: str = "cosine"
    rho: float = 0.6
    zigzag: bool = False
    zigzag_guidance: float = 0
    logit_noise: float = 0
    differential: float = 0
    momentum: bool = False


def revise(p: Tensor, before: Tensor, share: float, momentum: float) -> Tensor:
    """What to draw from, up to a factor, given this step's distributions (B, N, K) and the last step's."""
    divergence = (p * (p.clamp(min=SMALLEST).log() - before.clamp(min=SMALLEST).log())).sum(-1)
    still = divergence.argsort(dim=1, stable=True).argsort(1) < math.floor(share * p.shape[1] + 1e-6)
    difference = (p - before).abs()
    difference = torch.where(difference.sum(-1, keepdim=True) > VANISHING, difference, p)
    return torch.where(still[..., None], difference, (p + momentum * (p - before)).clamp(min=0))


class MaskedDecoder:
    def __init__(self, predict: Predict, start: Tensor, mask_id: int, options: MaskedSampling, seed: int) -> None:
        self.predict = predict
        self.start = start
        self.mask_id = mask_id
        self.options = options
        self.seed = seed
        opened = int((start[0] == mask_id).sum())
        # counts[i] are masked before step i.
        self.counts = [opened, *mask_counts(opened, options.steps, options.schedule, options.rho)]
        self.steps = len(self.counts) - 1
        # Each position's distribution when it was last open.
        self.history = torch.zeros(*start.shape, mask_id, device=start.device)

    def advance(self, tokens: Tensor, step: int, trial: bool = False) -> Tensor:
        options = self.options
        counts = self.counts
        masked = tokens == self.mask_id
        rng = Dice(self.seed, step + trial * self.steps)
        logits = self.predict(tokens, masked, options.guidance, rng)
        if options.logit_noise:
            deviation = options.logit_noise * abs(math.cos(math.pi * step / self.steps))
            logits = logits + deviation * rng.normal(masked, self.mask_id)
        if options.differential or options.momentum:
            q = p = (logits / options.temperature).softmax(-1)
            if step > 0:
                ratio = (counts[step] - counts[step + 1]) / (counts[step - 1] - counts[step])
                now, before = (t.unflatten(0, (len(tokens), -1)) for t in (p, self.history[masked]))
                q = revise(now, before, options.differential, options.momentum * ratio / 2).flatten(0, 1)
            if not trial:
                self.history[masked] = p
            logits = q.clamp(min=SMALLEST).log()
            options = replace(options, temperature=1)
        drawn, scores = draw(logits, masked, options, rng)
        noise = options.order_noise * (1 - (step + 1) / self.steps)
        return remask(tokens.masked_scatter(masked, drawn), masked, scores, noise, rng, counts[step + 1], self.mask_id)

    def doubt(self, tokens: Tensor, drawn: Tensor, dice: Dice) -> Tensor:
        """(N,): ln p of the tokens that are present at the drawn places."""
        logits = self.predict(tokens, drawn, self.options.zigzag_guidance, dice)
        return logits.log_softmax(-1).gather(-1, tokens[drawn][:, None])[:, 0]

    def backtrack(self, tokens: Tensor, step: int) -> Tensor:
        drawn = (self.start == self.mask_id) & (tokens != self.mask_id)
        rng = Dice(self.seed, step + 2 * self.steps)
        reopened = self.counts[step] - self.counts[step + 1]
        return remask(tokens, drawn, self.doubt(tokens, drawn, rng), 0, rng, reopened, self.mask_id)

    def decode(self) -> Tensor:
        tokens = self.start
        for step in range(self.steps):
            if self.options.zigzag and step < self.steps - 1:
                tokens = self.backtrack(self.advance(tokens, step, trial=True), step)
            tokens = self.advance(tokens, step)
        return tokens
