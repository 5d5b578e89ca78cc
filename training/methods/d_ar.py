"""D-AR's generator: next-token prediction over its tokenizer's line of tokens."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from training.method import Method, Stage, Workspace
from training.methods import d_ar_tokenizer
from training.methods.d_ar_networks import DarTokenizer
from training.methods.raster import Raster, RasterRecipe
from training.sampling.categorical import Drawing

CONFIG: dict[str, Any] = {"width": 160, "depth": 4, "heads": 5, "hidden": 384, "ropeBase": 100}


class Dar(Raster):
    tokenizer_method = "d-ar-tokenizer", d_ar_tokenizer.METHOD

    @dataclass(frozen=True)
    class Options(Drawing):
        first_guidance: float = 1

    def guidances(self, options: Any) -> list[float]:
        rise = options.guidance - options.first_guidance
        length = self.config["length"]
        return [options.first_guidance + rise * i / (length - 1) for i in range(length)]


class DarRecipe(RasterRecipe):
    muon_rate = 0.01
    adam_rate = 3e-3
    batch = 64
    smoothing = 0.3

    def first_model(self, workspace: Workspace, start: Path | None) -> Raster:
        if start:
            return Dar.load(workspace, start)
        tokenizer = DarTokenizer.load(workspace, workspace.weights / Dar.tokenizer_method[0])
        config = CONFIG | {name: tokenizer.config[name] for name in ("length", "codes")}
        return Dar(config, workspace.train.faces.attributes, tokenizer)


METHOD = Method({"generator": Stage(DarRecipe, 2177)}, Dar.export, Dar.load)
