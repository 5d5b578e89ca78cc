"""The one training loop. It can be stopped at any time, and the same command resumes it."""

import json
import signal
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

import torch
from torch import Tensor, nn

from training.trainer import distributed
from training.trainer.muon import Muon

WARMUP_STEPS = 60
DECAY_SHARE = 0.6
SAVE_SECONDS = 180
# Shorter runs save at least this often.
SAVE_SHARE = 0.1


class Recipe(ABC):
    """What a method tells the loop. It draws from the global generator, which the loop seeds per step and process."""

    model: nn.Module
    muon_rate: float
    adam_rate: float
    weight_decay: float = 0.02

    @abstractmethod
    def hidden_weights(self) -> list[nn.Parameter]:
        """The matrices that Muon updates. AdamW takes every other trainable parameter."""

    @abstractmethod
    def loss(self, step: int) -> Tensor: ...

    def after_step(self, step: int, progress: float) -> None:  # noqa: B027 (optional hook)
        """Constraints and resets, outside autograd."""

    def finished(self) -> nn.Module:
        """The network to export, once the last step is taken."""
        return self.model

    @abstractmethod
    def report(self, sheet: Path) -> dict[str, float]:
        """Held-out figures. Also draws a sample sheet."""


def stratified(count: int) -> Tensor:
    """Uniform on [0, 1), with one draw in each of `count` equal parts."""
    return (torch.arange(count) + torch.rand(count)) / count


@dataclass
class Spent:
    steps: int = 0
    seconds: float = 0


@dataclass(frozen=True)
class Budget:
    """The length of a run, in steps if they are given and otherwise in minutes."""

    minutes: float = 0
    steps: int | None = None

    def progress(self, spent: Spent) -> float:
        return spent.steps / self.steps if self.steps else spent.seconds / (60 * self.minutes)


def lr_factor(step: int, progress: float) -> float:
    """Warm-up, a plateau, then a straight line to zero. A run on its plateau can be given a longer budget."""
    return min((step + 1) / WARMUP_STEPS, 1, (1 - progress) / DECAY_SHARE)


def make_optimisers(recipe: Recipe) -> list[tuple[torch.optim.Optimizer, float]]:
    hidden = recipe.hidden_weights()
    rest = [p for p in recipe.model.parameters() if p.requires_grad and not any(p is h for h in hidden)]
    adam = torch.optim.AdamW(rest, recipe.adam_rate, betas=(0.9, 0.99), weight_decay=0, fused=True)
    muon = [(Muon(hidden, recipe.muon_rate, recipe.weight_decay), recipe.muon_rate)] if hidden else []
    return [*muon, (adam, recipe.adam_rate)]


class Objective(nn.Module):
    """A recipe's loss as a forward pass, which is what DistributedDataParallel wraps."""

    def __init__(self, recipe: Recipe) -> None:
        super().__init__()
        self.recipe = recipe
        self.model = recipe.model

    def forward(self, step: int) -> Tensor:
        return self.recipe.loss(step)


def seed_step(seed: int, step: int, rank: int) -> None:
    torch.manual_seed(seed * 10_000_019 + step + rank * 1_000_000_007)


def train(
    recipe: Recipe,
    folder: Path,
    budget: Budget,
    seed: int = 0,
    bf16: bool = False,
    on_step: Callable[[Spent, float], None] | None = None,
    quiet: bool = False,
) -> Spent:
    """Trains until the budget is spent, or until SIGINT or SIGTERM, which save the run first.

    Each checkpoint adds a line to `log.jsonl`, which is also printed unless `quiet` is set.
    Under `torchrun`, each process draws a batch of its own, and the first one saves.
    """
    model = recipe.model
    checkpoint = folder / "checkpoint.pt"
    device = next(model.parameters()).device
    optimisers = make_optimisers(recipe)
    spent = Spent()
    folder.mkdir(parents=True, exist_ok=True)
    if checkpoint.exists():
        state = torch.load(checkpoint, device, weights_only=True)
        model.load_state_dict(state["model"])
        for (optimiser, _), saved in zip(optimisers, state["optimisers"], strict=True):
            optimiser.load_state_dict(saved)
        spent = Spent(**state["spent"])

    objective = distributed.wrap_ddp(Objective(recipe))
    save_seconds = min(SAVE_SECONDS, 60 * budget.minutes * SAVE_SHARE or SAVE_SECONDS)

    def save(losses: list[float]) -> None:
        if not distributed.is_main_process():
            return
        state = {"model": model.state_dict(), "optimisers": [o.state_dict() for o, _ in optimisers]}
        torch.save({**state, "spent": asdict(spent)}, checkpoint.with_suffix(".part"))
        checkpoint.with_suffix(".part").replace(checkpoint)
        with torch.no_grad():
            figures = {**asdict(spent), "loss": sum(losses) / len(losses), **recipe.report(folder / "sheet.png")}
        line = json.dumps({name: round(value, 4) for name, value in figures.items()})
        if not quiet:
            print(line, flush=True)
        with (folder / "log.jsonl").open("a") as log:
            log.write(line + "\n")

    stops: list[int] = []
    handlers = {s: signal.signal(s, lambda number, _: stops.append(number)) for s in (signal.SIGINT, signal.SIGTERM)}
    losses: list[float] = []
    saved_at = spent.seconds
    going = 1.0
    try:
        while (progress := budget.progress(spent)) < 1 and going:
            started = time.perf_counter()
            seed_step(seed, spent.steps, distributed.rank())
            with torch.autocast(device.type, torch.bfloat16, enabled=bf16):
                loss = objective(spent.steps)
            if not loss.isfinite():
                raise FloatingPointError(
                    f"The loss is {loss.item()} at step {spent.steps}. The last checkpoint is kept."
                )
            model.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(model.parameters(), 1.0)
            for optimiser, rate in optimisers:
                optimiser.param_groups[0]["lr"] = rate * lr_factor(spent.steps, progress)
                optimiser.step()
            with torch.no_grad():
                recipe.after_step(spent.steps, progress)
            losses.append(loss.item())
            # Processes must agree on the clock and on stopping, or one would wait for ever.
            own = torch.tensor([time.perf_counter() - started, not stops], device=device)
            seconds, going = distributed.all_reduce_min(own).tolist()
            spent = Spent(spent.steps + 1, spent.seconds + seconds)
            if on_step:
                on_step(spent, losses[-1])
            if spent.seconds - saved_at > save_seconds:
                save(losses)
                losses = []
                saved_at = spent.seconds
        if losses:
            save(losses)
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    return spent
