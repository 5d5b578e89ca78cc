"""Masked decoding, step for step as the engine does it (src/engine/sampling/masked.ts)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from training.streams import Purpose, gumbel


@dataclass(frozen=True)
class Sampling:
    """The engine's options and defaults."""

    steps: int = 16
    guidance: float = 1.5
    temperature: float = 0.45
    top_k: int = 0
    top_p: float = 1.0
    order_noise: float = 2.0


def cosine_mask_counts(tokens: int, wanted_steps: int) -> list[int]:
    steps, counts = min(wanted_steps, tokens), [tokens]
    for step in range(1, steps + 1):
        counts.append(min(counts[-1] - 1, math.floor(tokens * math.cos(math.pi / 2 * step / steps) + 1e-6)))
    return counts[1:]


def truncate(logits: Tensor, top_k: int, top_p: float) -> Tensor:
    """Keeps the top k, and among those the fewest that hold top_p of their probability. Ties all stay."""
    if 0 < top_k < logits.shape[-1]:
        logits = logits.masked_fill(logits < logits.topk(top_k).values[..., -1:], -math.inf)
    if top_p < 1:
        ranked = logits.sort(descending=True).values
        last = (ranked.softmax(-1).cumsum(-1) < top_p).sum(-1, keepdim=True).clamp(max=logits.shape[-1] - 1)
        logits = logits.masked_fill(logits < ranked.gather(-1, last), -math.inf)
    return logits


def decode_masked(
    predict: Callable[[Tensor], Tensor], tokens: Tensor, mask_id: int, options: Sampling, seed: int
) -> Tensor:
    """Fills the masked positions of (B, T) grids. `predict` gives guided logits for those positions, (N, K)."""
    counts = cosine_mask_counts(int((tokens[0] == mask_id).sum()), options.steps)
    for step, masked in enumerate(counts):
        image, position = (tokens == mask_id).nonzero(as_tuple=True)
        greedy = options.temperature == 0
        logits = truncate(predict(tokens) / (options.temperature or 1), 1 if greedy else options.top_k, options.top_p)
        drawn = (logits + gumbel(seed, image, step, position, Purpose.TOKEN, mask_id)).argmax(-1)
        noise = (
            options.order_noise * (1 - (step + 1) / len(counts)) * gumbel(seed, image, step, position, Purpose.ORDER, 1)
        )
        confidence = torch.full(tokens.shape, math.inf, device=tokens.device)
        confidence[image, position] = (logits.log_softmax(-1).gather(-1, drawn[:, None]) + noise)[:, 0]
        tokens = tokens.index_put((image, position), drawn)
        tokens = tokens.scatter(1, confidence.argsort(dim=1, stable=True)[:, :masked], mask_id)
    return tokens
