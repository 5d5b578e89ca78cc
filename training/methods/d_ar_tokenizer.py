"""D-AR's tokenizer (Gao and Shou, 2025): a line of tokens, whose groups condition the steps of a flow over pixels."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from training.backbone import TIME_FEATURES, time_features
from training.codebook import Codebook, Upkeep
from training.convnet import Conv, PixelHead
from training.data import save_sheet
from training.generator import TOKENIZER, stratified
from training.loop import Recipe
from training.losses import reconstruction_loss
from training.method import Method, Stage, Workspace
from training.methods import grit_vq
from training.methods.maskgit import shipped
from training.metrics import psnr
from training.streams import Dice
from training.tokenizer import Tokenizer
from training.tokens import SIZE, face_tokens
from training.transformer import Blocks, Extras, SelfAttention, cells_of, rope_angles, turns, visible

CONFIG: dict[str, Any] = {
    **{"grid": 8, "length": 32, "groups": 4, "codes": 512, "latent": 8, "rank": 8},
    **{"width": 160, "heads": 5, "hidden": 384, "ropeBase": 16},
    **{"encoderDepth": 2, "causalDepth": 1, "decoderDepth": 4, "crossHeads": 2, "pixelHead": [[64, 2]]},
}
PATCH = 8
SHIFT = 2
# The flow runs from noise to pictures scaled by this.
SIGNAL = 0.6


def warp(a: Tensor) -> Tensor:
    """Progress to time. Steps crowd near the noise."""
    return a / (a + SHIFT * (1 - a))


def rotations_of(config: dict[str, Any], coordinates: Tensor) -> Tensor:
    return turns(rope_angles(coordinates, config["width"] // config["heads"], config["ropeBase"]))


class Patches(nn.Module):
    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__()
        self.project = Conv(3, config["width"], PATCH, stride=PATCH)
        self.positions = nn.Parameter(0.5 * torch.randn(config["grid"] ** 2, config["width"]))

    def forward(self, pictures: Tensor) -> Tensor:
        return self.project(pictures).flatten(1, 2) + self.positions  # (B, P, C)


class Encoder(nn.Module):
    """Patches see patches. Each query sees them too, and the queries up to itself."""

    rotations: Tensor
    visible: Tensor

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__()
        length, width, cells = config["length"], config["width"], cells_of(config["grid"], config["grid"])
        self.patches = Patches(config)
        self.queries = nn.Parameter(0.2 * torch.randn(length, width))
        self.blocks = Blocks(config, config["encoderDepth"])
        self.norm = nn.LayerNorm(width)
        self.out = nn.Linear(width, config["latent"])
        ranks = F.pad(2 + 2 * torch.arange(length), (len(cells), 0))
        self.register_buffer("rotations", rotations_of(config, F.pad(cells, (0, 0, 0, length))), persistent=False)
        self.register_buffer("visible", visible(ranks), persistent=False)
        for attention in (own for own in self.modules() if isinstance(own, SelfAttention)):
            attention.out.reset_parameters()  # The queries' only way to the picture cannot start at zero.

    def forward(self, pictures: Tensor) -> Tensor:
        x = torch.cat([self.patches(pictures), self.queries.expand(len(pictures), -1, -1)], 1)  # (B, P + N, C)
        x = self.blocks(x, self.rotations, [Extras(visible=self.visible)] * len(self.blocks))
        return F.normalize(self.out(self.norm(x[:, -len(self.queries) :])).float(), dim=-1)  # (B, N, d)


class Reader(nn.Module):
    """The causal transformer from code vectors to what the decoder attends to."""

    rotations: Tensor

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__()
        self.project = nn.Linear(config["latent"], config["width"])
        self.positions = nn.Parameter(0.2 * torch.randn(config["length"], config["width"]))
        self.blocks = Blocks(config, config["causalDepth"])
        self.norm = nn.LayerNorm(config["width"])
        self.register_buffer("rotations", rotations_of(config, cells_of(config["length"])), persistent=False)

    def forward(self, codes: Tensor) -> Tensor:
        causal = Extras(visible=visible(2 * torch.arange(codes.shape[1], device=codes.device)))
        x = self.blocks(self.project(codes) + self.positions, self.rotations, [causal] * len(self.blocks))
        return self.norm(x)  # (B, N, C)


class Conditioner(nn.Module):
    """Patches attend to the group. With the time, that gives each its own scales, shifts and gates."""

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__()
        width, self.heads = config["width"], config["crossHeads"]
        inner = self.heads * width // config["heads"]
        self.norm = nn.LayerNorm(width)
        self.q = nn.Linear(width, inner)
        self.kv = nn.Linear(width, 2 * inner)
        self.time = nn.Linear(TIME_FEATURES, inner)
        self.modulation = nn.Linear(inner, 6 * width)

    def forward(self, x: Tensor, group: Tensor, time: Tensor) -> Extras:
        parts = self.q(self.norm(x)), *self.kv(group).chunk(2, -1)
        q, k, v = (part.unflatten(-1, (self.heads, -1)).transpose(1, 2) for part in parts)
        read = F.scaled_dot_product_attention(q, k, v).transpose(1, 2).flatten(2)  # (B, P, inner)
        return Extras(self.modulation(read + self.time(time)[:, None]).chunk(6, -1))


class Denoiser(nn.Module):
    """Predicts the picture, from which the velocity follows: a patch has more values than the network has channels."""

    rotations: Tensor

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__()
        self.grid = grid = config["grid"]
        self.patches = Patches(config)
        self.blocks = Blocks(config, config["decoderDepth"])
        self.conditioners = nn.ModuleList(Conditioner(config) for _ in self.blocks)
        self.norm = nn.LayerNorm(config["width"])
        self.head = PixelHead(config["width"], config["pixelHead"])
        self.register_buffer("rotations", rotations_of(config, cells_of(grid, grid)), persistent=False)

    def forward(self, noisy: Tensor, t: Tensor, group: Tensor) -> tuple[Tensor, Tensor]:
        """The picture (B, H, W, 3), and the features halfway (B, P, C)."""
        states, time = [self.patches(noisy)], time_features(t)
        for block, conditioner in zip(self.blocks, self.conditioners, strict=True):
            states.append(block(states[-1], self.rotations, conditioner(states[-1], group, time)))
        return self.head(self.norm(states[-1]).unflatten(1, (self.grid, self.grid))), states[len(states) // 2]


class DarTokenizer(Tokenizer):
    fixed_size = True

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__()
        self.config, self.scales = config, [1]
        self.encoder = Encoder(config)
        self.codebook = Codebook(config["codes"], config["latent"], config["rank"])
        self.reader = Reader(config)
        self.denoiser = Denoiser(config)

    def encode(self, pictures: Tensor) -> Tensor:
        return self.codebook.nearest(self.encoder(pictures))  # (B, N)

    def flow(self, tokens: Tensor, momentum: float = 0.5) -> Iterator[Tensor]:
        """A preview per group, and then the picture. The solver is Adams-Bashforth's, or Euler's without momentum."""
        steps, size = self.config["groups"], PATCH * self.config["grid"]
        times = warp(torch.arange(steps + 1, device=tokens.device) / steps)
        groups = self.reader(self.codebook()[tokens]).chunk(steps, 1)
        # One noise for every picture, so that tokens decode alike wherever they stand in a batch.
        noise = Dice(0, 0).normal(torch.ones(1, size * size, device=tokens.device), 3)
        x, before = noise.view(1, size, size, 3).expand(len(tokens), -1, -1, -1), None
        for group, t, later in zip(groups, times, times[1:], strict=False):
            yield (preview := self.denoiser(x, t.expand(len(x)), group)[0])
            v = (SIGNAL * preview - x) / (1 - t)
            x, before = x + (later - t) * (v if before is None else v + momentum * (v - before)), v
        yield x / SIGNAL

    def decode(self, tokens: Tensor, scale: int = 1) -> Tensor:
        *_, picture = self.flow(tokens)
        return picture


class FlowRecipe(Recipe):
    muon_rate = 0.01
    adam_rate = 2e-3
    batch = 24
    # The velocity's error is the picture's over 1 − t, which has no bound. No step starts nearer to 1 than this.
    nearest_end = 0.25
    vq_weight = 0.1
    repa_weight = 0.5

    def __init__(self, workspace: Workspace, start: Path | None) -> None:
        self.device, (self.train, self.heldout) = workspace.device, workspace.splits()
        self.teacher = shipped(workspace)
        self.tokens = face_tokens(self.teacher.tokenizer, self.train, self.device)
        self.tokenizer = tokenizer = DarTokenizer.load(workspace, start) if start else DarTokenizer(CONFIG)
        if not start:
            painter = grit_vq.GritVq.load(workspace, workspace.weights / TOKENIZER).decoder.heads["1"]
            tokenizer.denoiser.head.load_state_dict(painter.state_dict())
        widths = tokenizer.config["width"], self.teacher.config["width"]
        self.projector = nn.Sequential(nn.Linear(*widths), nn.SiLU(), nn.Linear(widths[1], widths[1]))
        self.model = nn.ModuleList([tokenizer, self.projector]).to(self.device)
        self.upkeep = Upkeep(self.model, tokenizer.codebook)

    def finished(self) -> nn.Module:
        return self.tokenizer

    def hidden_weights(self) -> list[nn.Parameter]:
        named = self.model.named_parameters()
        return [p for name, p in named if name.endswith(".weight") and p.ndim > 1 and min(len(p), p[0].numel()) >= 32]

    def loss(self, step: int) -> Tensor:
        model, groups = self.tokenizer, self.tokenizer.config["groups"]
        chosen = torch.randint(len(self.tokens), (self.batch - 1,))
        pictures = torch.cat([self.train.faces.take(chosen, SIZE), self.train.photos.sample(1, SIZE)]).to(self.device)
        # Within half a step of a time at which the decoder runs, so that every group learns equally often.
        a = (stratified(self.batch)[torch.randperm(self.batch)] - 0.5 / groups).clamp(min=0).to(self.device)
        t, group = warp(a), (a * groups + 0.5).long().clamp(max=groups - 1)

        z = model.encoder(pictures)
        tokens = model.codebook.nearest(z)
        nearest = F.embedding(tokens, model.codebook().float())
        self.upkeep.note(tokens, z, nearest)
        distance = (z.detach() - nearest).square() + 0.25 * (z - nearest.detach()).square()
        used = torch.arange(groups, device=self.device) <= group[:, None]  # (B, K)
        vq = distance.unflatten(1, (groups, -1))[used].mean()

        read = model.reader(z + (nearest - z).detach()).unflatten(1, (groups, -1))[torch.arange(self.batch), group]
        time = t.view(-1, 1, 1, 1)
        preview, features = model.denoiser(time * SIGNAL * pictures + (1 - time) * torch.randn_like(pictures), t, read)
        velocity = ((preview - pictures) / (1 - time).clamp(min=self.nearest_end)).square().mean()
        repa = self.misalignment(features[:-1], chosen)
        return velocity + self.vq_weight * vq + 0.5 * reconstruction_loss(preview, pictures) + self.repa_weight * repa

    def misalignment(self, features: Tensor, faces: Tensor) -> Tensor:
        """REPA's loss. Its targets come from MaskGIT's first blocks, which cost a thirtieth of DINOv2-small."""
        teacher, labels = self.teacher, self.train.faces.labels[faces].to(self.device)
        with torch.no_grad():
            x = teacher.tokens(self.tokens[faces].to(self.device)) + teacher.attributes(labels)[:, None]
            x = x + teacher.positions
            for block in list(teacher.blocks)[:2]:
                x = block(x, teacher.rotations, Extras())
        return 1 - F.cosine_similarity(self.projector(features), x - x.mean(0), dim=-1).mean()

    def after_step(self, step: int, progress: float) -> None:
        self.upkeep.after_step(progress)

    def report(self, sheet: Path) -> dict[str, float]:
        pictures = self.heldout.faces.take(torch.arange(32), SIZE).to(self.device)
        tokens = self.tokenizer.encode(pictures)
        stages = list(self.tokenizer.flow(tokens))
        save_sheet(torch.stack([*stages, pictures], 1)[:24].flatten(0, 1), sheet, 2 * len(stages) + 2)
        figures = {f"psnr_{i}": psnr(stage, pictures).mean().item() for i, stage in enumerate(stages)}
        return {**figures, "codes_seen": len(tokens.unique())}


METHOD = Method({"tokenizer": Stage(FlowRecipe, 7000)}, DarTokenizer.export, DarTokenizer.load)
