"""SSDD: a flow over pixels that decodes l-DeTok's latents, distilled into a single step."""

from pathlib import Path
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from training.data.dino_features import DinoFeatures
from training.method import Method, Stage, Workspace
from training.methods.base.pixel_flow import FlowDecoder, FlowDecoderRecipe
from training.methods.l_detok import LDetok
from training.nn.unet import UNet
from training.sampling.flow import add_noise, velocity_error

CONFIG: dict[str, Any] = {"window": 3, "attention": {"depth": 2, "heads": 5, "hidden": 256}}
TEACHER_STEPS = 8


class Ssdd(FlowDecoder):
    """`denoiser` is the student, which takes one step. Longer runs are the teacher's."""

    steps = 1

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(config)
        self.teacher = UNet(config)

    def times(self, steps: int) -> list[float]:
        return [(1 - i / steps) ** 2 for i in range(steps + 1)]

    def predict(self, x: Tensor, t: Tensor, z: Tensor, steps: int) -> Tensor:
        return (self.denoiser if steps == 1 else self.teacher)(x, t, z)[0]


def from_detok(workspace: Workspace) -> Ssdd:
    donor = LDetok.load(workspace, workspace.weights / "l-detok")
    sizes = {part: donor.config[part] for part in ("latent", "encoder", "trunk")}
    model = Ssdd(sizes | {"fine": donor.config["heads"]["1"][0]} | CONFIG).to(workspace.device)
    model.encoder.load_state_dict(donor.encoder.state_dict())
    model.statistics.load_state_dict(donor.statistics.state_dict())
    model.teacher.inherit(donor.decoder, donor.statistics.mean, donor.statistics.std)
    return model


class TeacherRecipe(FlowDecoderRecipe):
    decoder: Ssdd
    repa_weight = 0.05

    def __init__(self, workspace: Workspace, start: Path | None) -> None:
        model = Ssdd.load(workspace, start) if start else from_detok(workspace)
        model.denoiser.requires_grad_(False)
        self.pool = DinoFeatures(workspace.train, workspace.device)
        width = model.config["trunk"][0]
        targets = self.pool.tokens.shape[-1]
        self.projector = nn.Sequential(nn.Linear(width, width), nn.SiLU(), nn.Linear(width, targets))
        super().__init__(workspace, model, self.projector)

    def misalignment(self, features: Tensor, tokens: Tensor) -> Tensor:
        """REPA's loss, with the features averaged down to DINOv2's grid."""
        pooled = F.adaptive_avg_pool2d(features.permute(0, 3, 1, 2), tokens.shape[1]).permute(0, 2, 3, 1)
        return 1 - F.cosine_similarity(self.projector(pooled), tokens, dim=-1).mean()

    def loss(self, step: int) -> Tensor:
        chosen = self.pool.choose(self.faces, self.photos)
        pictures = self.pool.pictures(chosen).to(self.device)
        tokens = self.pool.tokens[chosen].float().to(self.device)
        t = self.draw_times(len(pictures))
        output, features = self.decoder.teacher(add_noise(pictures, t), t, self.decoder.encode(pictures))
        flow = velocity_error(output, pictures, t, self.nearest)
        return flow + self.likeness(output, pictures) + self.repa_weight * self.misalignment(features, tokens)

    def finished(self) -> Ssdd:
        self.decoder.denoiser.load_state_dict(self.decoder.teacher.state_dict())
        return self.decoder

    def report(self, sheet: Path, steps: int | None = None) -> dict[str, float]:
        return super().report(sheet, TEACHER_STEPS)


class StudentRecipe(FlowDecoderRecipe):
    """From the same noise and latents, the student draws in one step what the teacher draws in several."""

    decoder: Ssdd
    muon_rate = 0.001
    adam_rate = 4e-4
    faces = 2
    photos = 4

    def __init__(self, workspace: Workspace, start: Path | None) -> None:
        assert start is not None
        super().__init__(workspace, Ssdd.load(workspace, start))
        self.decoder.teacher.requires_grad_(False)

    def loss(self, step: int) -> Tensor:
        pictures = self.train.mix(self.faces, self.photos, 64).to(self.device)
        z = self.decoder.encode(pictures)
        noise = torch.randn_like(pictures)
        output = self.decoder.flow(noise, z, 1)
        reference = self.decoder.flow(noise, z, TEACHER_STEPS)
        return F.mse_loss(output, reference) + self.likeness(output, reference)


METHOD = Method({"teacher": Stage(TeacherRecipe, 2511), "student": Stage(StudentRecipe, 569)}, Ssdd.export, Ssdd.load)
