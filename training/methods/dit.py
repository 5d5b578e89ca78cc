"""DiT (Peebles and Xie, 2023) as a flow over l-DeTok's latents, with DiffSparse's learned table."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from training.generator import GeneratorRecipe
from training.method import Method, Stage, Workspace
from training.methods.base.latent import LatentGenerator, branches, for_each_branch, guided, starting_noise
from training.methods.base.tokenizer import Tokenizer
from training.nn.backbone import TimeModulation
from training.nn.diffsparse import FULL, BranchCache, allocate
from training.nn.losses import perceptual_distance
from training.sampling.flow import add_noise, euler_sample, shifted, shifted_times, velocity_error
from training.trainer.loop import stratified

CONFIG: dict[str, Any] = {"tableSteps": 12}
SHIFT = 3


def periodic_levels(steps: int, sublayers: int) -> Tensor:
    """ToCa's allocation, which removes half the work: every third step is dense, and the others do a quarter."""
    return torch.where(torch.arange(steps) % 3 == 0, FULL, 1)[:, None].repeat(1, sublayers)


class Dit(LatentGenerator):
    @dataclass(frozen=True)
    class Options:
        steps: int = 12
        guidance: float = 1.5
        cache: bool = True

    # (tableSteps, 2·depth): how many quarters of the tokens each sublayer recomputes.
    levels: Tensor

    def __init__(self, config: dict[str, Any], conditions: list[dict[str, Any]], tokenizer: Tokenizer) -> None:
        super().__init__(config, conditions, tokenizer, config["latent"])
        self.time = TimeModulation(config["width"], 2 * config["depth"])
        self.register_buffer("levels", periodic_levels(config["tableSteps"], 2 * config["depth"]).float())

    def forward(self, noisy: Tensor, t: Tensor, labels: Tensor) -> Tensor:
        """Predicts the clean latents."""
        return self.transform(self.embed(noisy), labels, extras=self.time.blocks(t))

    def reusing(self, noisy: Tensor, t: Tensor, labels: Tensor, cache: BranchCache, levels: Tensor) -> Tensor:
        x = self.embed(noisy) + self.positions + self.attributes(labels)[:, None]
        return self.head(self.norm(cache.run(x, self.rotations, self.time.blocks(t), levels)))

    def table(self, steps: int) -> Tensor:
        """(steps, 2·depth, FULL + 1), one-hot. Another number of steps than the table's takes its nearest rows."""
        return F.one_hot(self.levels[torch.arange(steps) * len(self.levels) // steps].long(), FULL + 1).float()

    def sample(self, tokens: Tensor, labels: Tensor, seed: int, options: Options, table: Tensor | None) -> Tensor:
        labels = branches(labels, options.guidance)
        cache = BranchCache(self.blocks)

        def clean(x: Tensor, t: Tensor, step: int) -> Tensor:
            inputs = for_each_branch(x, len(labels)), t[:1], labels
            predicted = self(*inputs) if table is None else self.reusing(*inputs, cache, table[step])
            return torch.where(tokens.isnan(), guided(predicted, len(x), options.guidance), tokens)

        return euler_sample(starting_noise(tokens, seed), shifted_times(options.steps, SHIFT), clean)

    def fill(self, tokens: Tensor, labels: Tensor, seed: int, options: Options) -> Tensor:
        return self.sample(tokens, labels, seed, options, self.table(options.steps) if options.cache else None)


class FlowRecipe(GeneratorRecipe):
    generator: Dit
    muon_rate = 0.005
    adam_rate = 2e-3
    glance = {"cache": False}

    def __init__(
        self, workspace: Workspace, start: Path | None, tokenizer: Tokenizer | None = None, fresh: Dit | None = None
    ) -> None:
        model = Dit.load(workspace, start) if start else fresh or Dit.from_maskgit(workspace, CONFIG, tokenizer)[0]
        super().__init__(workspace, model)

    def objective(self, tokens: Tensor, labels: Tensor) -> Tensor:
        t = shifted(stratified(len(tokens)), SHIFT).to(self.device)
        return velocity_error(self.generator(add_noise(tokens, t), t, labels), tokens, t, nearest=0.3)


class TableRecipe(GeneratorRecipe):
    """Only the costs learn, through whole sampling runs, from the distance to the dense run's picture.

    The straight-through gradient is a rough guide, and can lead to worse tables. So the table is tried on fixed
    training labels at intervals, and the best so far is the result.
    """

    generator: Dit
    adam_rate = 0.02
    batch = 2
    trial_period = 25
    trial_count = 16

    def __init__(self, workspace: Workspace, start: Path | None) -> None:
        assert start is not None
        super().__init__(workspace, Dit.load(workspace, start).requires_grad_(False))
        later = self.generator.levels[1:].flatten()  # The first step is always dense.
        self.budget = int(later.sum())
        self.costs = nn.Parameter((later[:, None] - torch.arange(FULL + 1, device=self.device)).abs() / 2)
        self.model = nn.ParameterList([self.costs])
        # Buffers, so that they are part of the checkpoint.
        self.best = self.generator.levels.clone()
        self.least = torch.tensor(torch.inf, device=self.device)
        self.model.register_buffer("best", self.best)
        self.model.register_buffer("least", self.least)

    def hidden_weights(self) -> list[nn.Parameter]:
        return []

    def allocated(self) -> Tensor:
        """The solver's table, one-hot, with the gradient of softmax(−costs)."""
        soft = (-self.costs).softmax(-1)
        first = self.generator.table(1)
        later = F.one_hot(allocate(self.costs, self.budget), FULL + 1) + (soft - soft.detach())
        return torch.cat([first, later.view(-1, *first.shape[1:])])

    def distance(self, labels: Tensor, seed: int) -> Tensor:
        model = self.generator
        options = Dit.Options(steps=len(self.generator.levels))
        blank = model.blank(len(labels)).to(self.device)
        tokenizer = model.tokenizer
        runs = (model.sample(blank, labels, seed, options, table) for table in (self.allocated(), None))
        return perceptual_distance(*(tokenizer.decode(tokenizer.arrange(latents)) for latents in runs)).mean()

    def objective(self, tokens: Tensor, labels: Tensor) -> Tensor:
        return self.distance(labels, int(torch.randint(2**31, ())))

    def after_step(self, step: int, progress: float) -> None:
        if step % self.trial_period == 0:
            distance = self.distance(self.train[1][: self.trial_count].to(self.device), 1)
            if distance < self.least:
                self.best.copy_(self.allocated().argmax(-1))
                self.least.copy_(distance)

    def finished(self) -> Dit:
        self.generator.levels = self.best
        return self.generator

    def report(self, sheet: Path) -> dict[str, float]:
        return {
            "least": self.least.item(),
            "heldout_distance": self.distance(self.heldout[1][:16].to(self.device), 0).item(),
        }


METHOD = Method({"generator": Stage(FlowRecipe, 1924), "table": Stage(TableRecipe, 351)}, Dit.export, Dit.load)
