"""RAE's generator, DiT^DH: a narrow transformer that conditions a head as wide as DINOv2's tokens."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from training.generator import Generator, GeneratorRecipe
from training.method import Method, Stage, Workspace
from training.methods import rae_tokenizer
from training.methods.base.latent import starting_noise
from training.methods.base.tokenizer import Tokenizer
from training.methods.maskgit import shipped
from training.nn.backbone import TIME_FEATURES, Backbone, TimeModulation, time_features
from training.nn.transformer import Blocks, Extras, block_weights, cells_of, modulate, rotations_of
from training.sampling.flow import across, euler_sample, shifted, shifted_times
from training.trainer.loop import stratified

CONFIG: dict[str, Any] = {
    "head": {"width": 416, "depth": 1, "heads": 13, "hidden": 512},
    # AutoGuidance's model has the same widths and these depths.
    "weak": {"depth": 2, "headDepth": 0},
    # The shift is the root of the latents' size over this. The paper has 4,096, for pictures that repeat far less.
    "shiftBase": 256,
}


def shift_of(config: dict[str, Any]) -> float:
    return math.sqrt(config["grid"] ** 2 * config["latent"] / config["shiftBase"])


class WideHead(nn.Module):
    """Embeds x_t afresh. It starts as the identity, which is the velocity at t = 1 but for the data's mean."""

    rotations: Tensor

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__()
        own = config | config["head"]
        self.width = own["width"]
        depth = own["depth"]
        self.embed = nn.Linear(config["latent"], self.width)
        self.modulation = nn.Linear(config["width"], (6 * depth + 2) * self.width)
        self.blocks = Blocks.of(own, depth)
        self.norm = nn.LayerNorm(self.width)
        self.out = nn.Linear(self.width, config["latent"])
        self.register_buffer("rotations", rotations_of(own, cells_of(own["grid"], own["grid"])), persistent=False)
        for layer in (self.embed, self.out, self.modulation):
            (nn.init.zeros_ if layer is self.modulation else nn.init.eye_)(layer.weight)
            nn.init.zeros_(layer.bias)

    def forward(self, noisy: Tensor, condition: Tensor) -> Tensor:
        parts = self.modulation(condition).split(self.width, -1)  # Each (B, T, W)
        extras = [Extras(parts[6 * i : 6 * i + 6]) for i in range(len(self.blocks))]
        return self.out(modulate(self.norm(self.blocks(self.embed(noisy), self.rotations, extras)), parts[-2:]))


class DitDh(Backbone):
    def __init__(self, config: dict[str, Any], conditions: list[dict[str, Any]]) -> None:
        super().__init__(config, conditions, config["width"])
        self.embed = nn.Linear(config["latent"], config["width"])
        self.time = TimeModulation(config["width"], 2 * config["depth"])
        self.head_time = nn.Linear(TIME_FEATURES, config["width"])
        self.wide = WideHead(config)
        self.head.reset_parameters()

    def forward(self, noisy: Tensor, t: Tensor, labels: Tensor) -> Tensor:
        """The velocity, ε − z."""
        x = self.embed(noisy) + self.positions + self.attributes(labels)[:, None]
        s = self.norm(self.blocks(x, self.rotations, self.time.blocks(t)))  # (B, T, C)
        return self.wide(noisy, F.silu(self.head(s + self.head_time(time_features(t))[:, None])))


class Rae(Generator):
    tokenizer_method = "rae-tokenizer", rae_tokenizer.METHOD

    @dataclass(frozen=True)
    class Options:
        steps: int = 16
        guidance: float = 1.5

    def __init__(self, config: dict[str, Any], conditions: list[dict[str, Any]], tokenizer: Tokenizer) -> None:
        super().__init__()
        self.describe(config, conditions, tokenizer)
        weak = {"depth": config["weak"]["depth"], "head": config["head"] | {"depth": config["weak"]["headDepth"]}}
        self.main = DitDh(config, conditions)
        self.weak = DitDh(config | weak, conditions)

    def blank(self, count: int) -> Tensor:
        return torch.full((count, self.config["grid"] ** 2, self.config["latent"]), math.nan)

    def fill(self, tokens: Tensor, labels: Tensor, seed: int, options: Options) -> Tensor:
        def clean(x: Tensor, t: Tensor, _: int) -> Tensor:
            v = self.main(x, t, labels)
            return x - across(t, x) * (
                v if options.guidance == 1 else self.weak(x, t, labels).lerp(v, options.guidance)
            )

        return euler_sample(starting_noise(tokens, seed), shifted_times(options.steps, shift_of(self.config)), clean)


def flow_loss(network: nn.Module, z: Tensor, labels: Tensor, shift: float) -> Tensor:
    t = shifted(stratified(len(z)), shift).to(z.device)
    noise = torch.randn_like(z)
    return F.mse_loss(network(z.lerp(noise, across(t, z)), t, labels), noise - z)


def untrained(workspace: Workspace) -> Rae:
    """Both bodies start from MaskGIT's first blocks."""
    parent = shipped(workspace)
    tokenizer = rae_tokenizer.RaeTokenizer.load(workspace, workspace.weights / "rae-tokenizer").requires_grad_(False)
    sizes = {size: value for size, value in parent.config.items() if size != "codes"}
    model = Rae(sizes | {k: tokenizer.config[k] for k in ("grid", "latent")} | CONFIG, parent.conditions, tokenizer)
    for network in (model.main, model.weak):
        network.inherit(parent, range(len(network.blocks)))
    return model


class MainRecipe(GeneratorRecipe):
    generator: Rae
    muon_rate = 0.007
    adam_rate = 2e-3
    batch = 96
    part = "main"

    def __init__(self, workspace: Workspace, start: Path | None, fresh: Rae | None = None) -> None:
        model = Rae.load(workspace, start) if start else fresh or untrained(workspace)
        super().__init__(workspace, model.requires_grad_(False))
        self.network = self.generator.get_submodule(self.part).requires_grad_(True)

    def hidden_weights(self) -> list[nn.Parameter]:
        return [*block_weights(self.network), *map(self.network.get_parameter, ("embed.weight", "head.weight"))]

    def objective(self, tokens: Tensor, labels: Tensor) -> Tensor:
        return flow_loss(self.network, tokens, labels, shift_of(self.generator.config))


class WeakRecipe(MainRecipe):
    """The small model that AutoGuidance steers away from. Its run is short on purpose."""

    part = "weak"
    glance = {}


METHOD = Method({"generator": Stage(MainRecipe, 1068), "weak": Stage(WeakRecipe, 200)}, Rae.export, Rae.load)
