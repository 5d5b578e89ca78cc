"""The frame for fine-tuning the shared autoencoder around another bottleneck."""

from pathlib import Path

import torch
from torch import Tensor, nn

from training.data.tokens import SIZE
from training.method import Workspace
from training.methods.base.tokenizer import Tokenizer
from training.methods.grit_vq import matrices, reconstruction_report
from training.methods.l_detok import LDetok
from training.trainer.loop import Recipe


class BottleneckRecipe(Recipe):
    muon_rate = 0.006
    adam_rate = 1.5e-3
    faces = 8
    photos = 8

    def __init__(self, workspace: Workspace, start: Path | None, kind: type[Tokenizer], *helpers: nn.Module) -> None:
        """`helpers` learn beside the tokenizer, and do not ship."""
        self.device = workspace.device
        self.train = workspace.train
        self.heldout = workspace.validation
        if start:
            self.tokenizer = kind.load(workspace, start)
        else:
            with torch.no_grad():
                self.tokenizer = self.around(LDetok.load(workspace, workspace.weights / "l-detok"))
        self.model = nn.ModuleList([self.tokenizer, *helpers]).to(self.device)

    def around(self, donor: LDetok) -> Tokenizer:
        """The untrained tokenizer, with as much of the donor as fits. A later stage has none."""
        raise NotImplementedError

    def pictures(self, size: int = SIZE) -> Tensor:
        return self.train.mix(self.faces, self.photos, size).to(self.device)

    def hidden_weights(self) -> list[nn.Parameter]:
        return [p for p in matrices(self.tokenizer) if p.requires_grad]

    def finished(self) -> nn.Module:
        return self.tokenizer

    def report(self, sheet: Path) -> dict[str, float]:
        return reconstruction_report(self.tokenizer, self.heldout, sheet, 1)
