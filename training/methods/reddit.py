"""ReDDiT (Ma et al., 2025): absorbing diffusion with several mask tokens, which are drawn afresh at every step."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from training.generator import TokenRecipe
from training.method import Method, Stage, Workspace
from training.methods.maskgit import TokenTransformer, shipped
from training.nn.transformer import Extras, KVCache
from training.sampling.categorical import SCHEDULES, Sampling, draw, guide
from training.streams import Dice, Purpose
from training.trainer.loop import stratified

MASK_TOKENS = 16


class Reddit(TokenTransformer):
    @dataclass(frozen=True)
    class Options(Sampling):
        guidance: float = 2
        first_guidance: float = 1
        timeline: str = "cosine"
        refine: bool = True
        cache_interval: int = 1

    def rehash(self, noise: Tensor, dice: Dice) -> Tensor:
        """(N,): an id for each noise position."""
        return self.mask_id + (dice.uniform(noise, Purpose.REHASH)[:, 0] * self.config["maskTokens"]).long()

    def fill(self, tokens: Tensor, labels: Tensor, seed: int, options: Any) -> Tensor:
        steps = options.steps
        free = tokens == self.mask_id
        times = [SCHEDULES[options.timeline](k / steps, 1) for k in range(steps)] + [0]
        caches = [[KVCache() for _ in self.blocks] for _ in range(2)]  # Per guidance branch.

        def predict(ids: Tensor, rows: Tensor, guidance: float, stale: bool) -> Tensor:
            def branch(given: Tensor) -> Tensor:
                own = caches[given is labels]
                if not stale:
                    own[:] = [KVCache() for _ in self.blocks]
                return self(ids, given, rows, [Extras(cache=cache, keep=ids.shape[1], stale=stale) for cache in own])

            return guide(branch, labels, guidance)

        for step in range(steps):
            t, s = times[step : step + 2]
            rng = Dice(seed, step)
            noise = tokens == self.mask_id
            refining = options.refine and step + 1 in (steps // 2, steps)
            stale = step % options.cache_interval > 0 and not refining
            chance = torch.where(noise, 1 - s / t, refining * (1 - math.exp(s / t - 1)))
            moves = free.masked_scatter(free, rng.uniform(free, Purpose.ORDER)[:, 0] < chance[free])
            guidance = options.first_guidance + (options.guidance - options.first_guidance) * (1 - s)
            logits = predict(tokens.masked_scatter(noise, self.rehash(noise, rng)), moves, guidance, stale)
            tokens = tokens.masked_scatter(moves, draw(logits, moves, options, rng)[0])
        return tokens


def time_weight(t: Tensor) -> Tensor:
    """1/t, tempered as in the authors' code."""
    return 1 / (0.2 + 0.8 * t)


class RedditRecipe(TokenRecipe):
    generator: Reddit
    # Refinement reads logits at decoded positions, so those learn to restore tokens swapped in from another face.
    swapped_share = 0.04
    decoded_weight = 0.3

    def __init__(self, workspace: Workspace, start: Path | None, fresh: Reddit | None = None) -> None:
        if start:
            model = Reddit.load(workspace, start)
        elif fresh:
            model = fresh
        else:
            parent = shipped(workspace)
            model = Reddit.heir(parent, maskTokens=MASK_TOKENS)
            codes, mask = parent.tokens.weight.detach().cpu().split(parent.mask_id)
            copies = mask + 0.2 * mask.std() * torch.randn(MASK_TOKENS, mask.shape[1])
            model.tokens.weight.data = torch.cat([codes, copies])
        super().__init__(workspace, model)
        self.smooth(model.tokens)
        self.smooth(model.head)

    def objective(self, tokens: Tensor, labels: Tensor) -> Tensor:
        model = self.generator
        t = stratified(len(tokens)).clamp(min=1e-3)[:, None].to(self.device)
        chance, swap = torch.rand(2, *tokens.shape, device=self.device)
        ids = torch.where(swap < self.swapped_share, tokens.roll(1, 0), tokens)
        ids = torch.where(chance < t, model.mask_id + torch.randint_like(tokens, model.config["maskTokens"]), ids)
        losses = F.cross_entropy(model(ids, labels).flatten(0, 1), tokens.flatten(), reduction="none")
        return (losses.view_as(tokens) * torch.where(chance < t, time_weight(t), self.decoded_weight)).mean()


METHOD = Method({"generator": Stage(RedditRecipe, 900)}, Reddit.export, Reddit.load)
