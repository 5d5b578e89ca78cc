"""The networks that judge generated faces: DINOv2 for features, and a probe for attributes."""

from pathlib import Path

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from training.data.tokens import SIZE
from training.method import Workspace
from training.nn.conditions import OPEN
from training.nn.convnet import Conv
from training.nn.pretrained import dinov2
from training.trainer.loop import Budget, Recipe, train

# One 14 px patch per token of a 64 px picture. The usual 224 px would add no detail, at four times the cost.
FEATURE_SIZE = 112


@torch.no_grad()
def features(pictures: Tensor, device: torch.device) -> Tensor:
    """(N, 384): DINOv2-small's class token."""
    batches = pictures.clamp(-1, 1).split(32)
    return torch.cat([dinov2(batch.to(device), FEATURE_SIZE).pooler_output.cpu() for batch in batches])


class Probe(Recipe):
    """Reads attributes off pixels. It learns from drawn faces alone, and never sees a model's output."""

    muon_rate = 0.01
    adam_rate = 2e-3

    def __init__(self, workspace: Workspace) -> None:
        self.device = workspace.device
        self.train = workspace.train
        self.heldout = workspace.validation
        self.sizes = [len(attribute["values"]) for attribute in self.train.faces.attributes]
        trunk = (Conv(3, 32, 4, stride=4), nn.SiLU(), Conv(32, 32, 4, stride=2), nn.SiLU(), nn.Flatten())
        self.hidden = nn.Linear(32 * (SIZE // 8) ** 2, 192)
        self.model = nn.Sequential(*trunk, self.hidden, nn.SiLU(), nn.Linear(192, sum(self.sizes))).to(self.device)

    def hidden_weights(self) -> list[nn.Parameter]:
        return [self.hidden.weight]  # type: ignore[list-item]

    def loss(self, step: int) -> Tensor:
        faces = self.train.faces
        chosen = torch.randint(len(faces), (64,))
        pictures = faces.take(chosen, SIZE)
        labels = faces.labels[chosen].to(self.device)
        logits = self.model((pictures + 0.1 * torch.randn_like(pictures)).to(self.device)).split(self.sizes, -1)
        return torch.stack(
            [F.cross_entropy(own, labels[:, i], ignore_index=OPEN) for i, own in enumerate(logits)]
        ).mean()

    @torch.no_grad()
    def accuracy(self, pictures: Tensor, labels: Tensor) -> dict[str, float]:
        """Per attribute, over the pictures that have a label for it."""
        logits = self.model(pictures.clamp(-1, 1).to(self.device)).cpu().split(self.sizes, -1)
        return {
            attribute["name"]: (own.argmax(-1) == wanted)[wanted != OPEN].float().mean().item()
            for attribute, own, wanted in zip(self.train.faces.attributes, logits, labels.T, strict=True)
        }

    def report(self, sheet: Path) -> dict[str, float]:
        faces = self.heldout.faces
        return self.accuracy(faces.take(torch.arange(len(faces)), SIZE), faces.labels)


def trained_probe(workspace: Workspace, steps: int = 1000) -> Probe:
    torch.manual_seed(0)
    probe = Probe(workspace)
    train(probe, probe.train.cache_path(f"probe-{steps}"), Budget(steps=steps))
    return probe
