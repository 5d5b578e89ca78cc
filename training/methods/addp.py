"""ADDP (Tian et al., 2024): masked generation in which every step decodes to pixels, and reads those pixels."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn
from torch.nn.utils import parametrize

from training.data.tokens import SIZE
from training.generator import TokenGenerator, TokenRecipe
from training.method import Method, Stage, Workspace
from training.methods.base.tokenizer import Quantiser
from training.methods.grit_vq import GritVq
from training.methods.maskgit import MaskGit, shipped
from training.nn.backbone import Backbone
from training.nn.convnet import Conv
from training.nn.transformer import Blocks
from training.sampling.categorical import Sampling, draw, guide, mask_counts, remask
from training.streams import Dice

ENCODER_DEPTH = 2
# The four of the teacher's blocks that lose least by themselves.
DECODER_BLOCKS = (0, 2, 3, 5)
GRID_STEPS = 100


class PixelEncoder(nn.Module):
    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__()
        grid = config["grid"]
        width = config["width"]
        patch = config["patch"]
        self.patches = Conv(3, width, patch, stride=patch)
        self.positions = nn.Parameter(0.5 * torch.randn(grid * grid, width))
        self.blocks = Blocks.of(config, config["encoderDepth"])
        self.norm = nn.LayerNorm(width)
        self.out = nn.Linear(width, width)

    def forward(self, pictures: Tensor, rotations: Tensor) -> Tensor:
        x = self.patches(pictures.clamp(-1, 1)).flatten(1, 2) + self.positions  # (B, T, C)
        return self.out(self.norm(self.blocks(x, rotations)))


class Addp(Backbone, TokenGenerator):
    @dataclass(frozen=True)
    class Options(Sampling):
        order_noise: float = 6
        schedule: str = "cosine"

    tokenizer: GritVq

    def __init__(self, config: dict[str, Any], conditions: list[dict[str, Any]], tokenizer: Quantiser) -> None:
        super().__init__(config, conditions, config["codes"])
        self.describe(config, conditions, tokenizer)
        self.encoder = PixelEncoder(config)
        self.tokens = nn.Embedding(self.mask_id + 1, config["width"])

    def slots(self, pictures: Tensor | None, tokens: Tensor) -> Tensor:
        """(B, T, C): a reliable position's id and picture features, and the mask embedding elsewhere."""
        if pictures is None:
            return self.tokens(tokens)
        return self.tokens(tokens) + self.encoder(pictures, self.rotations) * (tokens != self.mask_id)[..., None]

    def paint(self, tokens: Tensor, p: Tensor) -> Tensor:
        """WeightedSum decoding: the N masked positions take the mean code under p (N, K)."""
        codebook = self.tokenizer.codebook()
        masked = tokens == self.mask_id
        grid = self.config["grid"]
        latents = codebook[tokens.masked_fill(masked, 0)].index_put((masked,), p @ codebook)
        return self.tokenizer.decoder(latents.unflatten(1, (grid, grid)))

    def predict(self, pictures: Tensor | None, tokens: Tensor, rows: Tensor, labels: Tensor, w: float) -> Tensor:
        slots = self.slots(pictures, tokens)
        return guide(lambda branch: self.transform(slots, branch, rows), labels, w)

    def fill(self, tokens: Tensor, labels: Tensor, seed: int, options: Any) -> Tensor:
        pictures = None
        masked = tokens == self.mask_id
        counts = mask_counts(int(masked[0].sum()), options.steps, options.schedule)
        if not masked.all():  # Kept tokens need a picture to be read from. Its holes get the guess made from nothing.
            blank = torch.full_like(tokens, self.mask_id)
            pictures = self.paint(tokens, self.predict(None, blank, masked, labels, options.guidance).softmax(-1))
        for step, count in enumerate(counts):
            masked = tokens == self.mask_id
            rng = Dice(seed, step)
            logits = self.predict(pictures, tokens, masked, labels, options.guidance)
            drawn, scores = draw(logits, masked, options, rng)
            noise = options.order_noise * (1 - (step + 1) / len(counts))
            tokens = remask(tokens.masked_scatter(masked, drawn), masked, scores, noise, rng, count, self.mask_id)
            if count:
                pictures = self.paint(tokens, logits[(tokens == self.mask_id)[masked]].softmax(-1))
        return tokens


def nested_masks(count: int, length: int) -> tuple[Tensor, Tensor]:
    """m_t, and its superset from one to five steps earlier on the cosine grid."""
    ratios = torch.cos(math.pi / 2 * torch.arange(GRID_STEPS) / GRID_STEPS)
    density = torch.exp(-0.5 * ((ratios - 0.55) / 0.25) ** 2) * (ratios >= 0.5)
    step = torch.multinomial(density, count, replacement=True)
    size, earlier = ((length * ratios[s]).ceil() for s in (step, (step - torch.randint(1, 6, (count,))).clamp(min=0)))
    rank = torch.rand(count, length).argsort()
    return rank < size[:, None], rank < torch.maximum(earlier, size + 1)[:, None]


@torch.no_grad()
def lesson(model: Addp, teacher: MaskGit, tokens: Tensor, labels: Tensor, masks: tuple[Tensor, Tensor]) -> list[Tensor]:
    """The student's picture x_t, and its target (N, K) at the masked positions."""
    target, filling = (teacher(tokens.masked_fill(m, model.mask_id), labels, masks[0]).softmax(-1) for m in masks)
    return [model.paint(tokens.masked_fill(masks[0], model.mask_id), filling), target]


class AddpRecipe(TokenRecipe):
    generator: Addp
    muon_rate = 0.004
    adam_rate = 1.5e-3
    batch = 32

    def __init__(self, workspace: Workspace, start: Path | None) -> None:
        self.teacher = teacher = shipped(workspace)
        if start:
            model = Addp.load(workspace, start)
        else:
            sizes = {
                "depth": len(DECODER_BLOCKS),
                "encoderDepth": ENCODER_DEPTH,
                "patch": SIZE // teacher.config["grid"],
            }
            model = Addp(teacher.config | sizes, teacher.conditions, teacher.tokenizer)
            model.inherit(teacher, DECODER_BLOCKS)
            model.encoder.blocks.load_state_dict(teacher.blocks[:ENCODER_DEPTH].state_dict())
            model.encoder.positions.data.copy_(teacher.positions)
        super().__init__(workspace, model)
        self.smooth(model.tokens)
        self.smooth(model.head)

    def objective(self, tokens: Tensor, labels: Tensor) -> Tensor:
        model = self.generator
        masked, earlier = (m.to(self.device) for m in nested_masks(*tokens.shape))
        pictures, target = lesson(model, self.teacher, tokens, labels, (masked, earlier))
        logits = model.transform(model.slots(pictures, tokens.masked_fill(masked, model.mask_id)), labels, masked)
        return F.cross_entropy(logits, target)


class WithoutIds(nn.Module):
    """A token table that tells a reliable position from a masked one, and no more: every code has the first row."""

    def forward(self, table: Tensor) -> Tensor:
        return torch.cat([table[:1].expand(len(table) - 1, -1), table[-1:]])


class PixelsRecipe(TokenRecipe):
    """The decoder gets no ids, so all that it knows of a grid has passed through pixels.

    That is the paper's Eq. 2 as it is written. Its own models get the ids too, but a network this small then ignores
    its picture. The encoder first learns to read off the picture what the table used to supply, and that loss then
    stays beside the paper's.
    """

    generator: Addp
    muon_rate = 0.005
    adam_rate = 1.5e-3
    batch = 32
    reading_steps = 600

    def __init__(self, workspace: Workspace, start: Path | None) -> None:
        assert start is not None
        super().__init__(workspace, model := Addp.load(workspace, start))
        self.teacher = shipped(workspace)
        table = model.tokens.weight.data
        self.rows = table.clone()
        used = table[self.train[0][:256].flatten()]
        self.variance = used.var(0).mean()
        table[0] = used.mean(0)
        parametrize.register_parametrization(model.tokens, "weight", WithoutIds())
        self.smooth(model.head)

    def reading_error(self, slots: Tensor, tokens: Tensor) -> Tensor:
        """The share of the table's variance that the slots (N, C) leave unexplained."""
        return F.mse_loss(slots, self.rows[tokens]) / self.variance

    def loss(self, step: int) -> Tensor:
        if step >= self.reading_steps:
            return super().loss(step)
        model = self.generator
        grids = self.train[0]
        tokens = grids[torch.randint(len(grids), (self.batch,))].to(self.device)
        pictures = model.tokenizer.decode(model.tokenizer.arrange(tokens))
        return self.reading_error(model.slots(pictures, tokens), tokens)

    def objective(self, tokens: Tensor, labels: Tensor) -> Tensor:
        model = self.generator
        masked, earlier = (m.to(self.device) for m in nested_masks(*tokens.shape))
        pictures, target = lesson(model, self.teacher, tokens, labels, (masked, earlier))
        slots = model.slots(pictures, tokens.masked_fill(masked, model.mask_id))
        prediction = F.cross_entropy(model.transform(slots, labels, masked), target)
        return prediction + self.reading_error(slots[~masked], tokens[~masked])


STAGES = {"generator": Stage(AddpRecipe, 1500), "pixels": Stage(PixelsRecipe, 2200, variant="pixels")}
METHOD = Method(STAGES, Addp.export, Addp.load)
