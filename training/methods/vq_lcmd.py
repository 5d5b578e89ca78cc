"""VQ-LCMD (Nguyen et al., 2024): Gaussian diffusion over token embeddings that are learnt with the denoiser."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn
from torch.nn.utils import parametrize

from training.data.tokens import face_tokens
from training.generator import TokenGenerator, TokenRecipe
from training.method import Method, Stage, Workspace
from training.methods.base.tokenizer import Quantiser
from training.methods.maskgit import MaskGit, shipped
from training.nn.backbone import TIME_FEATURES, Backbone, time_features
from training.nn.conditions import AttributeEmbedding
from training.nn.transformer import Extras, by_block
from training.sampling.categorical import Sampling, draw, guide
from training.streams import Dice
from training.trainer.loop import stratified

SIZES = {"embedding": 32, "adaWidth": 32}
SHIFT = -1.0
# The log signal-to-noise ratio is infinite at both ends of time.
FIRST, LAST = 0.05, 0.99
DROPPED = 0.2
EMBEDDING_NORM = 2.0


class Noise:
    """The schedule at times t (B,), shaped to broadcast over (B, T, D)."""

    def __init__(self, t: Tensor, shift: float = SHIFT) -> None:
        self.log_snr = shift - 2 * torch.tan(math.pi / 2 * (FIRST + (LAST - FIRST) * t))[:, None, None].log()
        self.alpha = self.log_snr.sigmoid().sqrt()
        self.sigma = (-self.log_snr).sigmoid().sqrt()


def ddim_step(z: Tensor, clean: Tensor, t: Noise, s: Noise) -> Tensor:
    return s.alpha * clean + s.sigma / t.sigma * (z - t.alpha * clean)


def ancestral_step(z: Tensor, clean: Tensor, t: Noise, s: Noise, fresh: Tensor) -> Tensor:
    c = 1 - torch.exp(t.log_snr - s.log_snr)
    return t.alpha / s.alpha * (s.sigma / t.sigma) ** 2 * z + s.alpha * c * clean + s.sigma * c.sqrt() * fresh


class VqLcmd(Backbone, TokenGenerator):
    @dataclass(frozen=True)
    class Options(Sampling):
        sampler: str = "ancestral"
        shift: float = SHIFT

    def __init__(self, config: dict[str, Any], conditions: list[dict[str, Any]], tokenizer: Quantiser) -> None:
        super().__init__(config, conditions, config["codes"])
        self.describe(config, conditions, tokenizer)
        K = config["codes"]
        C = config["width"]
        D = config["embedding"]
        ada = config["adaWidth"]
        self.embeddings = nn.Parameter(torch.randn(K, D) / D**0.5)
        self.project = nn.Linear(D, C)
        # A position's log odds for each code, and for none, before anything is seen. Then the input for each.
        self.prior = nn.Embedding(config["grid"] ** 2, K + 1).requires_grad_(False)
        self.tokens = nn.Linear(K + 1, C)
        self.time = nn.Linear(TIME_FEATURES, ada)
        self.label = AttributeEmbedding(conditions, ada)
        self.modulation = nn.Linear(ada, config["depth"] * 4 * C)

    def forward(self, z: Tensor, noise: Noise, labels: Tensor, kept: Tensor | None = None) -> Tensor:
        """Bayes' rule reads each position of z alone, unless `kept` has its token, and the blocks add its context."""
        E = self.embeddings
        alpha = noise.alpha
        variance = noise.sigma**2
        # ln N(z; αE_k, σ²) − ln N(z; 0, σ²), as one product. The last column is for a dropped token, and is zero.
        table = F.pad(torch.cat([E, -E.square().sum(-1, keepdim=True) / 2], -1), (0, 0, 0, 1))
        evidence = torch.cat([z, alpha.expand(*z.shape[:2], 1)], -1) * (alpha / variance) @ table.T
        beliefs = (evidence + self.prior.weight).softmax(-1)  # (B, T, K + 1)
        if kept is not None:
            beliefs[kept < self.mask_id] = F.one_hot(kept[kept < self.mask_id], self.mask_id + 1).to(beliefs.dtype)
        x = self.project(z) + self.tokens(beliefs)  # (B, T, C)
        level = self.time(time_features(2 / math.pi * torch.atan(noise.sigma / alpha).flatten()))
        modulation = self.modulation(F.silu(level) + self.label(labels))
        logits = self.transform(x, labels, extras=[Extras(own) for own in by_block(modulation, len(self.blocks))])
        return logits + F.softplus(evidence[..., :-1] + math.log((1 - DROPPED) / DROPPED))

    def fill(self, tokens: Tensor, labels: Tensor, seed: int, options: Any) -> Tensor:
        free = tokens == self.mask_id
        everywhere = torch.ones_like(tokens)
        D = self.config["embedding"]
        times = [1 - step / options.steps for step in range(options.steps + 1)]
        levels = [Noise(torch.full((len(tokens),), t, device=tokens.device), options.shift) for t in times]
        kept = self.embeddings[tokens.masked_fill(free, 0)]

        def normal(step: int) -> Tensor:
            return Dice(seed, step).normal(everywhere, D).view_as(kept)

        def predict(z: Tensor, noise: Noise) -> Tensor:
            return guide(lambda branch: self(z, noise, branch, tokens)[free], labels, options.guidance)

        z = normal(0)
        for step, (t, s) in enumerate(zip(levels, levels[1:], strict=False)):
            p = (predict(z, t) / max(options.temperature, 1e-6)).softmax(-1)
            clean = kept.index_put((free,), p @ self.embeddings)
            z = (
                ddim_step(z, clean, t, s)
                if options.sampler == "ddim"
                else ancestral_step(z, clean, t, s, normal(step + 1))
            )
        return tokens.masked_scatter(free, draw(predict(z, levels[-1]), free, options, Dice(seed, options.steps))[0])


class Slowed(nn.Module):
    """A parameter that Adam moves this many times more slowly."""

    def __init__(self, factor: float) -> None:
        super().__init__()
        self.factor = factor

    def forward(self, stored: Tensor) -> Tensor:
        return stored / self.factor

    def right_inverse(self, value: Tensor) -> Tensor:
        return value * self.factor


@torch.no_grad()
def from_masked(parent: MaskGit, grids: Tensor) -> VqLcmd:
    """E starts as the principal components of the parent's token table, and a position without evidence as its mask."""
    model = VqLcmd(parent.config | SIZES, parent.conditions, parent.tokenizer)
    model.inherit(parent)
    counts = torch.stack([column.bincount(minlength=parent.mask_id) for column in grids.T]) + 0.1  # (T, K)
    shares = counts.sum(0) / counts.sum()
    table = parent.tokens.weight.cpu()
    centred = table[:-1] - shares @ table[:-1]
    _, spread, axes = torch.linalg.svd(centred * shares.sqrt()[:, None], full_matrices=False)
    spread = spread[: SIZES["embedding"]]
    axes = axes[: SIZES["embedding"]].T
    model.embeddings.copy_(EMBEDDING_NORM * F.normalize(centred @ axes, dim=-1))
    model.project.weight.copy_(0.25 * axes * spread)
    model.prior.weight.copy_(F.pad((counts / counts.sum(1, keepdim=True)).log(), (0, 1), value=1))
    model.tokens.weight.copy_(table.T)
    for silent in (model.project.bias, model.tokens.bias, *model.modulation.parameters()):
        silent.zero_()
    model.label.weight.mul_(0.1)
    return model


def consistency_loss(
    student: VqLcmd, teacher: VqLcmd, z: Tensor, tokens: Tensor, labels: Tensor, t: Noise, s: Noise
) -> list[Tensor]:
    """L_CM and L_DM, which share the student's pass."""
    with torch.no_grad():
        target = teacher(ddim_step(z, teacher.embeddings[tokens], t, s), s, labels).softmax(-1)
        entropy = torch.special.entr(target).sum(-1).mean()
    log_p = student(z, t, labels).log_softmax(-1)
    distance = (student.embeddings[tokens] - log_p.exp() @ student.embeddings).square().sum(-1).mean()
    return [-(target * log_p).sum(-1).mean() - entropy, distance]


class LcmdRecipe(TokenRecipe):
    generator: VqLcmd
    muon_rate = 0.003
    adam_rate = 1e-3
    batch = 24
    consistency_weight = 1.0
    distance_weight = 0.005
    # L_0 is cheap to learn and dear to compute, so it sees one grid in this many.
    clean_stride = 8
    embedding_slowing = 5.0

    def __init__(self, workspace: Workspace, start: Path | None, parent: MaskGit | None = None) -> None:
        if start:
            model = VqLcmd.load(workspace, start)
        else:
            parent = parent or shipped(workspace)
            model = from_masked(parent, face_tokens(parent.tokenizer, workspace.train))
        super().__init__(workspace, model)
        self.teacher = VqLcmd(model.config, model.conditions, model.tokenizer).to(self.device).requires_grad_(False)
        self.teacher.load_state_dict(model.state_dict())
        self.model = nn.ModuleList([model, self.teacher])  # So that checkpoints hold both.
        parametrize.register_parametrization(model, "embeddings", Slowed(self.embedding_slowing))

    def noised(self, tokens: Tensor, noise: Noise) -> Tensor:
        clean = self.generator.embeddings[tokens] * (torch.rand(*tokens.shape, 1, device=self.device) >= DROPPED)
        return noise.alpha * clean + noise.sigma * torch.randn_like(clean)

    def cross_entropy(self, tokens: Tensor, labels: Tensor, t: float) -> Tensor:
        noise = Noise(torch.full((len(tokens),), t, device=self.device))
        return F.cross_entropy(
            self.generator(self.noised(tokens, noise), noise, labels).flatten(0, 1), tokens.flatten()
        )

    def objective(self, tokens: Tensor, labels: Tensor) -> Tensor:
        times = stratified(len(tokens)).to(self.device)
        t = Noise(times)
        s = Noise(times * torch.rand_like(times))
        l_cm, l_dm = consistency_loss(self.generator, self.teacher, self.noised(tokens, t), tokens, labels, t, s)
        l_0 = self.cross_entropy(tokens[:: self.clean_stride], labels[:: self.clean_stride], 0.0)
        return l_0 + self.distance_weight * l_dm + self.consistency_weight * l_cm

    def after_step(self, step: int, progress: float) -> None:
        student = dict(self.generator.named_parameters()) | {"embeddings": self.generator.embeddings}
        for name, average in self.teacher.named_parameters():
            average.lerp_(student[name], max(0.01, 9 / (10 + step)))

    def finished(self) -> nn.Module:
        return self.generator

    def report(self, sheet: Path) -> dict[str, float]:
        figures = super().report(sheet)
        tokens, labels = (t[:128].to(self.device) for t in self.heldout)
        figures |= {f"cross_entropy_at_{t}": self.cross_entropy(tokens, labels, t).item() for t in (0.2, 0.4, 0.7)}
        return figures | {"embedding_distance": torch.pdist(self.generator.embeddings).mean().item()}


STAGES = {"generator": Stage(LcmdRecipe, 2000), "longer": Stage(LcmdRecipe, 7728, variant="longer")}
METHOD = Method(STAGES, VqLcmd.export, VqLcmd.load)
