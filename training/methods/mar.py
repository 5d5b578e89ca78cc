"""MAR (Li et al., 2024): masked autoregression over continuous tokens, each drawn by a small flow. With MARché."""

import math
from collections.abc import Callable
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
from training.nn.transformer import Blocks, Extras, FeedForward, KVCache, highest, received
from training.sampling.categorical import mask_counts
from training.sampling.flow import add_noise, euler_sample, shifted, shifted_times, velocity_error
from training.streams import Purpose, uniform
from training.trainer.loop import stratified

CONFIG: dict[str, Any] = {"buffer": 4, "encoderDepth": 1, "headDepth": 3, "headHidden": 192}
HEAD_SHIFT = 2


def take(x: Tensor, rows: Tensor) -> Tensor:
    return x.take_along_dim(rows[..., None], 1)


class FlowHead(nn.Module):
    """Predicts a token from a noised one, given the decoder's z for its position."""

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__()
        width = config["width"]
        depth = config["headDepth"]
        self.embed = nn.Linear(config["latent"], width)
        self.time = TimeModulation(width, depth)
        self.blocks = nn.ModuleList(FeedForward(width, config["headHidden"]) for _ in range(depth))
        self.norm = nn.LayerNorm(width)
        self.out = nn.Linear(width, config["latent"])

    def forward(self, noisy: Tensor, t: Tensor, z: Tensor) -> Tensor:
        x = self.embed(noisy) + z  # (B, n, C)
        for block, modulation in zip(self.blocks, self.time.branches(t), strict=True):
            x = block(x, modulation)
        return self.out(self.norm(x))


class Mar(LatentGenerator):
    @dataclass(frozen=True)
    class Options:
        steps: int = 16
        guidance: float = 2
        temperature: float = 1
        head_steps: int = 8
        cache: bool = True
        budget: int = 16
        refresh_period: int = 4
        dense_blocks: int = 1

    def __init__(self, config: dict[str, Any], conditions: list[dict[str, Any]], tokenizer: Tokenizer) -> None:
        super().__init__(config, conditions, tokenizer, config["width"])
        self.mask_token = nn.Parameter(torch.zeros(config["width"]))
        self.encoder = nn.ModuleDict({"blocks": Blocks.of(config, config["encoderDepth"])})
        self.flow = FlowHead(config)

    def encode(self, latents: Tensor, known: Tensor, labels: Tensor) -> Tensor:
        """The decoder's input (B, T + buffer, C): the encoded buffer and `known` positions (B, n), among masks."""
        buffer = torch.arange(latents.shape[1], len(self.positions), device=known.device).expand(len(known), -1)
        rows = torch.cat([known, buffer], 1)
        places = self.positions + self.attributes(labels)[:, None]
        x = self.embed(F.pad(take(latents, known), (0, 0, 0, buffer.shape[1]))) + take(places, rows)
        x = self.encoder["blocks"](x, self.rotations[rows])
        return (places + self.mask_token).scatter(1, rows[..., None].expand_as(x), x)

    def read_out(self, hidden: Tensor, rows: Tensor) -> Tensor:
        return self.head(self.norm(take(hidden, rows)))  # z, (B, n, C)

    def marche(
        self,
        x: Tensor,
        now: Tensor,
        before: Tensor,
        cache: list[KVCache],
        options: Options,
        score: Callable[[Tensor], Tensor] = torch.positive,
    ) -> Tensor:
        """A sparse pass. It refreshes the rows `now`, those drawn `before`, and those that `now` attends to most."""
        dense = options.dense_blocks
        seen = list[Tensor]()
        x = self.blocks[:dense](x, self.rotations, [Extras()] * (dense - 1) + [Extras(watch=seen.append)])
        forced = torch.cat([now, before], 1)
        scores = score(received(seen[0], torch.zeros_like(x[..., 0]).scatter(1, now, 1)))
        active = highest(scores.scatter(1, forced, math.inf), max(options.budget, forced.shape[1]))
        return self.blocks[dense:](x, self.rotations, [Extras(cache=own, fresh=active) for own in cache[dense:]])

    def draw(self, z: Tensor, noise: Tensor, guidance: float, steps: int) -> Tensor:
        def clean(x: Tensor, t: Tensor, _: int) -> Tensor:
            return guided(self.flow(for_each_branch(x, len(z)), t[:1], z), len(x), guidance)

        return euler_sample(noise, shifted_times(steps, HEAD_SHIFT), clean)

    def fill(self, tokens: Tensor, labels: Tensor, seed: int, options: Options) -> Tensor:
        count, length, _ = tokens.shape
        opened = tokens[..., 0].isnan()
        keys = torch.tensor([[uniform(seed, i, cell, Purpose.ORDER) for cell in range(length)] for i in range(count)])
        noise = options.temperature * starting_noise(tokens, seed)
        labels = branches(labels, options.guidance)
        order = for_each_branch(keys.to(tokens.device).where(opened, -1).argsort(stable=True), len(labels))
        total = int(opened[0].sum())
        latents = tokens.nan_to_num()
        cache = [KVCache() for _ in self.blocks]
        ends = [length - total, *(length - left for left in mask_counts(total, options.steps))]
        for step, (start, end) in enumerate(zip(ends, ends[1:], strict=False)):
            x = self.encode(for_each_branch(latents, len(labels)), order[:, :start], labels)
            now = order[:, start:end]
            if options.cache and step % options.refresh_period:
                x = self.marche(x, now, order[:, ends[step - 1] : start], cache, options)
            else:
                x = self.blocks(x, self.rotations, [Extras(cache=c, fresh=torch.ones_like(x[..., 0])) for c in cache])
            guidance = 1 + (options.guidance - 1) * (end - ends[0]) / total if options.guidance else 0
            drawn = self.draw(self.read_out(x, now), take(noise, now[:count]), guidance, options.head_steps)
            latents = latents.scatter(1, now[:count, :, None].expand_as(drawn), drawn)
        return latents


class MarRecipe(GeneratorRecipe):
    generator: Mar
    muon_rate = 0.005
    adam_rate = 2e-3
    # A batch has this many parts, each with its own share of masks.
    parts = 4
    noise_draws = 2
    glance = {"cache": False}

    def __init__(self, workspace: Workspace, start: Path | None) -> None:
        if start:
            model = Mar.load(workspace, start)
        else:
            model, mask = Mar.from_maskgit(workspace, CONFIG)
            model.mask_token.data.copy_(mask)
            model.head.reset_parameters()
        super().__init__(workspace, model)

    def objective(self, tokens: Tensor, labels: Tensor) -> Tensor:
        model = self.generator
        length = tokens.shape[1]
        losses = []
        masked = (length * torch.cos(math.pi / 2 * stratified(self.parts))).ceil().clamp(min=1).long().tolist()
        for latents, own, count in zip(tokens.chunk(self.parts), labels.chunk(self.parts), masked, strict=True):
            hidden, known = torch.rand(len(latents), length).argsort().to(self.device).tensor_split([count], 1)
            z = model.read_out(model.blocks(model.encode(latents, known, own), model.rotations), hidden)
            z = z.repeat(self.noise_draws, 1, 1)
            x = take(latents, hidden).repeat(self.noise_draws, 1, 1)
            t = shifted(stratified(len(x)), HEAD_SHIFT).to(self.device)
            losses.append(count**0.5 * velocity_error(model.flow(add_noise(x, t), t, z), x, t, nearest=0.3))
        return torch.stack(losses).sum() / sum(count**0.5 for count in masked)


METHOD = Method({"generator": Stage(MarRecipe, 1651)}, Mar.export, Mar.load)
