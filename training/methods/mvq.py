"""MVQ's two priors: primary codes in reading order, and then the secondary one. The mask is fair coins."""

from pathlib import Path
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor
from torch.nn.utils import parametrize

from training.generator import CodeFeatures, GeneratorRecipe, TokenGenerator
from training.method import Method, Stage, Workspace
from training.methods import mvq_tokenizer
from training.methods.maskgit import MaskGit
from training.methods.mvq_tokenizer import MvqTokenizer, random_masks
from training.methods.raster import Raster
from training.nn.warm_start import load_shared
from training.sampling.categorical import Drawing, draw, guide
from training.streams import Dice

CONFIG: dict[str, Any] = {"depth": 3, "secondaryDepth": 1}


class Mvq(TokenGenerator):
    tokenizer_method = "mvq-tokenizer", mvq_tokenizer.METHOD
    Options = Drawing

    def __init__(self, config: dict[str, Any], conditions: list[dict[str, Any]], tokenizer: Any) -> None:
        super().__init__()
        self.describe(config, conditions, tokenizer)
        self.primary = Raster(config, conditions, tokenizer)
        self.secondary = MaskGit(config | {"depth": config["secondaryDepth"]}, conditions, tokenizer)
        self.parts = [config["grid"] ** 2, 1, config["maskLength"]]

    def blank(self, count: int) -> Tensor:
        return torch.full((count, sum(self.parts)), self.mask_id)

    def fill(self, tokens: Tensor, labels: Tensor, seed: int, options: Drawing) -> Tensor:
        first = self.primary.fill(tokens[:, : self.parts[0]], labels, seed, options)
        logits = guide(lambda branch: self.secondary(first, branch).mean(1), labels, options.guidance)
        rng = Dice(seed, self.parts[0])
        second = draw(logits, torch.ones_like(first[:, :1]), options, rng)[0]
        masks = random_masks(rng, (len(tokens), self.parts[2]), self.mask_id).to(tokens.device)
        return tokens.where(tokens < self.mask_id, torch.cat([first, second[:, None], masks], 1))


class PriorsRecipe(GeneratorRecipe):
    generator: Mvq
    muon_rate = 0.008
    adam_rate = 3e-3
    batch = 96

    def __init__(self, workspace: Workspace, start: Path | None, tokenizer: MvqTokenizer | None = None) -> None:
        model = Mvq.load(workspace, start) if start else self.untrained(workspace, tokenizer)
        super().__init__(workspace, model)
        masked = model.tokenizer.get_submodule("masked")
        for prior in ("primary", "secondary"):
            for name, codes, std in (("tokens", "primary", 0 if start else 0.3), ("head", prior, 0)):
                table = model.get_submodule(f"{prior}.{name}")
                features = CodeFeatures(masked.get_submodule(codes)().detach(), table.get_parameter("weight"), std)
                parametrize.register_parametrization(table, "weight", features)

    @staticmethod
    def untrained(workspace: Workspace, tokenizer: MvqTokenizer | None) -> Mvq:
        """Both start from `raster`'s first blocks."""
        parent = Raster.load(workspace, workspace.weights / "raster")
        tokenizer = tokenizer or MvqTokenizer.load(workspace, workspace.weights / "mvq-tokenizer")
        sizes = {size: tokenizer.config[size] for size in ("grid", "codes", "maskLength")}
        model = Mvq(parent.config | sizes | CONFIG, parent.conditions, tokenizer.requires_grad_(False))
        for prior in (model.primary, model.secondary):
            load_shared(prior, parent)
        return model

    def objective(self, tokens: Tensor, labels: Tensor) -> Tensor:
        model = self.generator
        first, second, _ = tokens.split(model.parts, 1)
        of_second = F.cross_entropy(model.secondary(first, labels).mean(1), second[:, 0])
        return model.primary.loss(first, model.primary.rows(0, first.shape[1]), labels) + 0.25 * of_second


METHOD = Method({"priors": Stage(PriorsRecipe, 1463)}, Mvq.export, Mvq.load)
