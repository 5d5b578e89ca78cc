"""ResGEN: masked generation over residual tokens. It draws each position's hidden sum, and quantises that again."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from training.data.tokens import SIZE
from training.generator import GeneratorRecipe
from training.method import Method, Stage, Workspace
from training.methods import rvq
from training.methods.base.latent import LatentGenerator, branches, for_each_branch, guided
from training.nn.mixture import Mixture
from training.nn.transformer import highest
from training.sampling.categorical import mask_counts
from training.streams import Dice, Purpose
from training.trainer.loop import stratified

CONFIG: dict[str, Any] = {"components": 32, "rank": 4}


def deepest(counts: Tensor, depth: int) -> Tensor:
    """(B, T) to truths (B, T, D): so many of each position's last slots."""
    return torch.arange(depth, device=counts.device) >= depth - counts[..., None]


def hidden_counts(totals: Tensor, length: int, depth: int) -> Tensor:
    """(B, T): how each picture's total falls on its positions, when slots are drawn without replacement."""
    return (torch.rand(len(totals), length * depth).argsort() < totals[:, None]).view(-1, length, depth).sum(-1)


class ResGen(LatentGenerator):
    tokenizer_method = "rvq", rvq.METHOD
    tokenizer: rvq.Rvq

    @dataclass(frozen=True)
    class Options:
        steps: int = 24
        guidance: float = 1.5
        temperature: float = 0.3
        unmasking: str = "random"
        confidence: float = 0.1

    def __init__(self, config: dict[str, Any], conditions: list[dict[str, Any]], tokenizer: rvq.Rvq) -> None:
        mixture = Mixture(config["components"], config["latent"], config["rank"])
        super().__init__(config, conditions, tokenizer, mixture.inputs)
        self.mixture = mixture
        self.mask = config["codes"]
        self.hidden = nn.Embedding(config["tokenDepth"] + 1, config["width"])

    def blank(self, count: int) -> Tensor:
        return torch.full((count, self.config["grid"] ** 2, self.config["tokenDepth"]), self.mask)

    def forward(self, ids: Tensor, labels: Tensor) -> Tensor:
        """(B, T, D) to each position's mixture, from its visible sum and its number of hidden ids."""
        x = self.embed(self.tokenizer.vectors(ids)) + self.hidden((ids == self.mask).sum(-1))
        return self.transform(x, labels)

    def advance(self, ids: Tensor, labels: Tensor, revealed: int, dice: Dice, options: Options) -> Tensor:
        outputs = guided(self(for_each_branch(ids, len(labels)), labels), len(ids), options.guidance)
        z, density = self.mixture.draw(outputs, options.temperature, dice)
        proposal = self.tokenizer.codebook.quantise(z, ids)
        hidden = ids == self.mask
        noise = dice.gumbel(torch.ones_like(density), Purpose.ORDER, ids.shape[-1]).view(ids.shape)
        scores = noise + (options.unmasking == "confidence") * options.confidence * density[..., None]
        chosen = highest(scores.where(hidden, -math.inf).flatten(1), revealed).view(ids.shape)
        return proposal.masked_fill(deepest(hidden.sum(-1) - chosen.sum(-1), ids.shape[-1]), self.mask)

    def fill(self, tokens: Tensor, labels: Tensor, seed: int, options: Options) -> Tensor:
        left = int((tokens[0] == self.mask).sum())
        labels = branches(labels, options.guidance)
        for step, count in enumerate(mask_counts(left, options.steps)):
            tokens = self.advance(tokens, labels, left - count, Dice(seed, step), options)
            left = count
        return tokens


@torch.no_grad()
def centred(model: ResGen, workspace: Workspace) -> ResGen:
    """Starts the mixture's means at the centres of the training latents."""
    latents = model.tokenizer.vectors(model.tokenizer.encode_first(256, workspace.train, SIZE).to(workspace.device))
    model.mixture.s.copy_(rvq.k_means(latents.flatten(0, 1), model.config["components"]))
    return model


class MixtureRecipe(GeneratorRecipe):
    generator: ResGen
    muon_rate = 0.005
    adam_rate = 2e-3

    def __init__(
        self, workspace: Workspace, start: Path | None, own: dict[str, Any] = CONFIG, fresh: ResGen | None = None
    ) -> None:
        model = ResGen.load(workspace, start) if start else fresh or self.untrained(workspace, own)
        super().__init__(workspace, model)

    @staticmethod
    @torch.no_grad()
    def untrained(workspace: Workspace, own: dict[str, Any]) -> ResGen:
        """The more of a position is hidden, the more it looks like MaskGIT's mask."""
        tokenizer = rvq.Rvq.load(workspace, workspace.weights / "rvq").requires_grad_(False)
        sizes = {"codes": tokenizer.config["codes"], "tokenDepth": tokenizer.config["depth"]}
        model, mask = ResGen.from_maskgit(workspace, own | sizes, tokenizer)
        model.hidden.weight.zero_()[-1] = mask - model.embed.bias
        return centred(model, workspace)

    def objective(self, tokens: Tensor, labels: Tensor) -> Tensor:
        model = self.generator
        count, length, depth = tokens.shape
        totals = (length * depth * torch.cos(math.pi / 2 * stratified(count))).ceil().clamp(min=1)
        hidden = deepest(hidden_counts(totals, length, depth), depth).to(self.device)
        target = model.tokenizer.vectors(tokens.masked_fill(~hidden, model.mask))
        wanted = hidden.any(-1)
        return model.mixture.loss(model(tokens.masked_fill(hidden, model.mask), labels)[wanted], target[wanted]).mean()


METHOD = Method({"generator": Stage(MixtureRecipe, 1128)}, ResGen.export, ResGen.load)
