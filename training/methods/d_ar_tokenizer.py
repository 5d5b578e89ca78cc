"""D-AR's tokenizer: a line of tokens, whose groups condition the steps of a flow over pixels."""

from pathlib import Path
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from training.data.datasets import save_sheet
from training.data.tokens import SIZE, face_tokens
from training.generator import TOKENIZER
from training.judging.metrics import psnr
from training.method import Method, Stage, Workspace
from training.methods import grit_vq
from training.methods.d_ar_networks import SIGNAL, DarTokenizer, warp
from training.methods.maskgit import shipped
from training.nn.codebook import Upkeep
from training.nn.losses import reconstruction_loss
from training.trainer.loop import Recipe, stratified

CONFIG: dict[str, Any] = {
    "grid": 8,
    "length": 32,
    "groups": 4,
    "codes": 512,
    "latent": 8,
    "rank": 8,
    "width": 160,
    "heads": 5,
    "hidden": 384,
    "ropeBase": 16,
    "encoderDepth": 2,
    "causalDepth": 1,
    "decoderDepth": 4,
    "crossHeads": 2,
    "pixelHead": [[64, 2]],
}


class FlowRecipe(Recipe):
    """First stage: everything, end to end."""

    muon_rate = 0.01
    adam_rate = 2e-3
    batch = 24
    # The velocity's error is the picture's over 1 − t, which has no bound. No step starts nearer to 1 than this.
    nearest_end = 0.25
    vq_weight = 0.1
    repa_weight = 0.5

    def __init__(self, workspace: Workspace, start: Path | None) -> None:
        self.device = workspace.device
        self.train = workspace.train
        self.heldout = workspace.validation
        self.teacher = shipped(workspace)
        self.tokens = face_tokens(self.teacher.tokenizer, self.train)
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

    def draw(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The faces' indices, those faces and one photograph, and for each picture a time and its group."""
        chosen = torch.randint(len(self.tokens), (self.batch - 1,))
        groups = self.tokenizer.config["groups"]
        pictures = torch.cat([self.train.faces.take(chosen, SIZE), self.train.photos.sample(1, SIZE)]).to(self.device)
        # Within half a step of a time at which the decoder runs, so that every group learns equally often.
        a = (stratified(self.batch)[torch.randperm(self.batch)] - 0.5 / groups).clamp(min=0).to(self.device)
        return chosen, pictures, warp(a), (a * groups + 0.5).long().clamp(max=groups - 1)

    def flow_loss(self, pictures: Tensor, codes: Tensor, t: Tensor, group: Tensor) -> tuple[Tensor, Tensor]:
        """The loss, and the denoiser's features."""
        model = self.tokenizer
        time = t.view(-1, 1, 1, 1)
        read = model.reader(codes).unflatten(1, (model.config["groups"], -1))[torch.arange(len(codes)), group]
        preview, features = model.denoiser(time * SIGNAL * pictures + (1 - time) * torch.randn_like(pictures), t, read)
        velocity = ((preview - pictures) / (1 - time).clamp(min=self.nearest_end)).square().mean()
        return velocity + 0.5 * reconstruction_loss(preview, pictures), features

    def loss(self, step: int) -> Tensor:
        model = self.tokenizer
        groups = self.tokenizer.config["groups"]
        chosen, pictures, t, group = self.draw()
        z = model.encoder(pictures)
        tokens = model.codebook.nearest(z)
        nearest = F.embedding(tokens, model.codebook().float())
        self.upkeep.note(tokens, z, nearest)
        distance = (z.detach() - nearest).square() + 0.25 * (z - nearest.detach()).square()
        vq = distance.unflatten(1, (groups, -1))[torch.arange(groups, device=self.device) <= group[:, None]].mean()
        flow, features = self.flow_loss(pictures, z + (nearest - z).detach(), t, group)
        return flow + self.vq_weight * vq + self.repa_weight * self.misalignment(features[:-1], chosen)

    def misalignment(self, features: Tensor, faces: Tensor) -> Tensor:
        """REPA's loss. Its targets come from MaskGIT's first blocks, which cost far less than DINOv2."""
        teacher = self.teacher
        labels = self.train.faces.labels[faces].to(self.device)
        with torch.no_grad():
            x = teacher.tokens(self.tokens[faces].to(self.device)) + teacher.attributes(labels)[:, None]
            x = x + teacher.positions
            x = teacher.blocks[:2](x, teacher.rotations)
        return 1 - F.cosine_similarity(self.projector(features), x - x.mean(0), dim=-1).mean()

    def after_step(self, step: int, progress: float) -> None:
        self.upkeep.after_step(progress)

    def report(self, sheet: Path) -> dict[str, float]:
        pictures = self.heldout.faces.take(torch.arange(32), SIZE).to(self.device)
        tokens = self.tokenizer.encode(pictures)
        stages = self.tokenizer.stages(tokens)
        save_sheet(torch.stack([*stages, pictures], 1)[:24].flatten(0, 1), sheet, 2 * len(stages) + 2)
        figures = {f"psnr_{i}": psnr(stage, pictures).mean().item() for i, stage in enumerate(stages)}
        return {**figures, "codes_seen": len(tokens.unique())}


class SketchRecipe(FlowRecipe):
    """Second stage: the tokens are final, and the decoder also learns to preview an unfinished first group."""

    muon_rate = 0.002
    adam_rate = 5e-4
    batch = 16
    sketches = 8
    sketch_weight = 0.3

    def __init__(self, workspace: Workspace, start: Path | None) -> None:
        super().__init__(workspace, start)
        for final in (self.tokenizer.encoder, self.tokenizer.codebook):
            final.requires_grad_(False)

    def loss(self, step: int) -> Tensor:
        model = self.tokenizer
        _, pictures, t, group = self.draw()
        tokens = model.encode(pictures)
        known = 1 + step % (tokens.shape[1] // model.config["groups"] - 1)
        sketch = F.mse_loss(model.sketch(tokens[: self.sketches, :known]), pictures[: self.sketches])
        return self.flow_loss(pictures, model.codebook()[tokens], t, group)[0] + self.sketch_weight * sketch

    def after_step(self, step: int, progress: float) -> None:
        """Moving a code would void the generator."""


STAGES = {"tokenizer": Stage(FlowRecipe, 7693), "sketches": Stage(SketchRecipe, 900)}
METHOD = Method(STAGES, DarTokenizer.export, DarTokenizer.load)
