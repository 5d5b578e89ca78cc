"""What samplers share: schedules, drawing and re-masking, step for step as the engine does them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from training.nn.conditions import OPEN
from training.streams import Dice, Purpose


@dataclass(frozen=True)
class Drawing:
    """The options of every token sampler. Each method adds its own, and has the engine's defaults."""

    guidance: float = 1.5
    temperature: float = 0.45
    top_k: int = 0
    top_p: float = 1.0


@dataclass(frozen=True)
class Sampling(Drawing):
    """For samplers whose number of steps is free."""

    steps: int = 16


# The share of the tokens that is masked at progress t.
SCHEDULES: dict[str, Callable[[float, float], float]] = {
    "cosine": lambda t, _: math.cos(math.pi / 2 * t),
    "linear": lambda t, _: 1 - t,
    "(1-t)^rho": lambda t, rho: (1 - t) ** rho,
    "1-t^rho": lambda t, rho: 1 - t**rho,
}


def mask_counts(tokens: int, wanted_steps: int, schedule: str = "cosine", rho: float = 1) -> list[int]:
    """How many stay masked after each step. Every step decides at least one token."""
    steps = min(wanted_steps, tokens)
    counts = [tokens]
    for step in range(1, steps + 1):
        wanted = math.floor(tokens * SCHEDULES[schedule](step / steps, rho) + 1e-6)
        counts.append(max(steps - step, min(counts[-1] - 1, wanted)))
    return counts[1:]


def guide(predict: Callable[[Tensor], Tensor], labels: Tensor, guidance: float) -> Tensor:
    """u + w(c − u), for a network that is given labels. A branch without weight is not run."""
    unlabelled = torch.full_like(labels, OPEN)
    if guidance in (0, 1):
        return predict(labels if guidance else unlabelled)
    return torch.lerp(predict(unlabelled), predict(labels), guidance)


def top_k_top_p_filter(logits: Tensor, top_k: int, top_p: float) -> Tensor:
    """Keeps the top k, and among those the fewest that hold top_p of their probability. Ties all stay."""
    if 0 < top_k < logits.shape[-1]:
        logits = logits.masked_fill(logits < logits.topk(top_k).values[..., -1:], -math.inf)
    if top_p < 1:
        ranked = logits.sort(descending=True).values
        last = (ranked.softmax(-1).cumsum(-1) < top_p).sum(-1, keepdim=True).clamp(max=logits.shape[-1] - 1)
        logits = logits.masked_fill(logits < ranked.gather(-1, last), -math.inf)
    return logits


def draw(logits: Tensor, places: Tensor, options: Drawing, rng: Dice) -> tuple[Tensor, Tensor]:
    """A token and its ln p for each true place of a (B, T) grid, from their logits (N, K)."""
    greedy = options.temperature == 0
    logits = top_k_top_p_filter(logits / (options.temperature or 1), 1 if greedy else options.top_k, options.top_p)
    drawn = (logits + rng.gumbel(places, Purpose.TOKEN, logits.shape[-1])).argmax(-1)
    return drawn, logits.log_softmax(-1).gather(-1, drawn[:, None])[:, 0]


def remask(tokens: Tensor, places: Tensor, scores: Tensor, noise: float, rng: Dice, count: int, mask: int) -> Tensor:
    """Masks the `count` places of each grid that have the lowest scores (N,), after Gumbel noise."""
    noisy = scores + noise * rng.gumbel(places, Purpose.ORDER)[:, 0]
    confidence = torch.full(tokens.shape, math.inf, device=tokens.device).masked_scatter(places, noisy)
    return tokens.scatter(1, confidence.argsort(dim=1, stable=True)[:, :count], mask)
