"""The default pair's recipes, for any pictures and size."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from training.data.datasets import Data, save_sheet
from training.data.tokens import face_tokens
from training.generator import TokenRecipe
from training.judging.metrics import psnr
from training.method import Workspace
from training.methods import grit_vq, maskgit
from training.nn.warm_start import load_shared

STRIDE = 8


@dataclass(frozen=True)
class Preset:
    """What differs from the bundled configurations, and each process's pictures per step."""

    tokenizer: dict[str, Any]
    generator: dict[str, Any]
    batches: tuple[int, int]


PRESETS = {
    32: Preset({"codes": 1024, "trunk": [128, 3]}, {"width": 128, "depth": 4, "heads": 4, "hidden": 384}, (48, 96)),
    64: Preset({}, {}, (24, 64)),
    128: Preset(
        {"codes": 4096, "encoder": [[96, 2], [192, 3]], "trunk": [256, 6], "heads": {"1": [[128, 3]]}},
        {"width": 384, "depth": 8, "heads": 6, "hidden": 1024, "ropeBase": 32},
        (16, 32),
    ),
    256: Preset(
        {"codes": 8192, "encoder": [[128, 2], [256, 4]], "trunk": [320, 8], "heads": {"1": [[160, 3]]}},
        {"width": 512, "depth": 12, "heads": 8, "hidden": 1536, "ropeBase": 64},
        (8, 8),
    ),
}


def for_scale_one(config: dict[str, Any]) -> dict[str, Any]:
    return config | {"heads": {"1": config["heads"]["1"]}}


class OwnTokenizerRecipe(grit_vq.TokenizerRecipe):
    def __init__(self, workspace: Workspace, size: int, bundled: Path | None) -> None:
        """With `bundled`, the folder of the shipped models, it fine-tunes."""
        preset = PRESETS[size]
        parent = bundled and grit_vq.GritVq.load(workspace, bundled / "grit-vq").plain()
        model = grit_vq.GritVq(for_scale_one(parent.config if parent else grit_vq.CONFIG | preset.tokenizer))
        if parent:
            load_shared(model, parent)
            self.muon_rate = 0.004
            self.adam_rate = 1e-3
        super().__init__(workspace, None, model)
        self.size = size
        self.batch = preset.batches[0]

    def loss(self, step: int) -> Tensor:
        return self.autoencode(self.train.faces.sample(self.batch, self.size).to(self.device))

    def report(self, sheet: Path) -> dict[str, float]:
        count = len(self.heldout.faces)
        pictures = self.heldout.faces.take(torch.linspace(0, count - 1, min(count, self.batch)).long(), self.size)
        output = self.model.decode(self.model.encode(pictures.to(self.device))).cpu()
        save_sheet(torch.stack([pictures, output], 1).flatten(0, 1), sheet, 12)
        return {"psnr": psnr(output, pictures).mean().item()}


class OwnGeneratorRecipe(TokenRecipe):
    generator: maskgit.MaskGit

    def __init__(self, workspace: Workspace, size: int, bundled: Path | None, tokenizer: grit_vq.GritVq) -> None:
        preset = PRESETS[size]
        parent = bundled and maskgit.MaskGit.load(workspace, bundled / "maskgit")
        sizes = {"grid": size // STRIDE, "codes": tokenizer.config["codes"]}
        config = (parent.config if parent else maskgit.CONFIG | preset.generator) | sizes
        model = maskgit.MaskGit(config, workspace.train.faces.attributes, tokenizer.requires_grad_(False))
        if parent:
            model.inherit(parent)
        else:
            self.muon_rate = maskgit.MaskedRecipe.muon_rate
            self.adam_rate = maskgit.MaskedRecipe.adam_rate
        self.size = size
        self.batch = preset.batches[1]
        super().__init__(workspace, model)
        self.smooth(model.tokens, 0 if parent else 0.3)
        self.smooth(model.head)

    def tokens_of(self, data: Data) -> Tensor:
        return face_tokens(self.generator.tokenizer, data, self.size)

    def objective(self, tokens: Tensor, labels: Tensor) -> Tensor:
        return maskgit.masked_loss(self.generator, tokens, labels)

    def report(self, sheet: Path) -> dict[str, float]:
        """The sheet has a column per class."""
        classes = len(self.generator.conditions[0]["values"])
        count = max(4, self.batch // 3)
        columns = min(classes, count) if classes > 1 else min(8, count)
        labels = (torch.arange(count // columns * columns, device=self.device) % columns % classes)[:, None]
        grids = self.generator.generate(labels, 0, self.generator.Options(steps=8))
        save_sheet(self.generator.tokenizer.decode(grids), sheet, columns)
        torch.manual_seed(0)  # The same masks every time.
        chosen = torch.randperm(len(self.heldout[0]))[: self.batch]
        return {"heldout_loss": self.objective(*(t[chosen].to(self.device) for t in self.heldout)).item()}
