"""GRIT-VQ: nearest-neighbour quantisation trained by a radius gradient, with all codes tied by one transform."""

from pathlib import Path
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from training.data.datasets import Data, save_sheet, shrink
from training.judging.metrics import psnr
from training.method import Method, Stage, Workspace
from training.methods.base.tokenizer import Quantiser, Tokenizer
from training.nn.codebook import Codebook, Upkeep
from training.nn.convnet import Decoder, Encoder
from training.nn.losses import reconstruction_loss
from training.nn.warm_start import load_shared
from training.trainer.loop import Recipe

CONFIG: dict[str, Any] = {
    "codes": 2048,
    "latent": 8,
    "rank": 8,
    "encoder": [[64, 1], [128, 2]],
    "trunk": [160, 4],
    "heads": {"1": [[64, 2]], "2": [[64, 2], [32, 1]]},
}
RADIUS_POWER = 0.5


def radius_surrogate(z: Tensor, nearest: Tensor, power: float = RADIUS_POWER) -> Tensor:
    """Eq. 2 with the radius δ^power: it equals `nearest`, and its gradient reaches both arguments."""
    radius = ((nearest - z).square().sum(-1, keepdim=True) + 1e-12) ** (power / 2)
    return z + radius * ((nearest - z) / radius).detach()


class GritVq(Quantiser):
    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__()
        self.config = config
        self.scales = [int(scale) for scale in config["heads"]]
        self.encoder = Encoder(config["encoder"], config["latent"])
        self.codebook = Codebook(config["codes"], config["latent"], config["rank"])
        self.decoder = Decoder(config["latent"], config["trunk"], config["heads"], config.get("palette", 0))

    def latents(self, pictures: Tensor) -> Tensor:
        return F.normalize(self.encoder(pictures).float(), dim=-1)  # (B, h, w, d)

    def nearest(self, z: Tensor) -> Tensor:
        return self.codebook.nearest(z)  # (B, h, w)

    def encode(self, pictures: Tensor) -> Tensor:
        return self.nearest(self.latents(pictures))

    def decode(self, tokens: Tensor, scale: int = 1) -> Tensor:
        return self.decoder(self.codebook()[tokens], scale)

    def plain(self) -> "GritVq":
        """A copy without the palette and scale 4, which suit only these faces and this trunk."""
        config = {name: value for name, value in self.config.items() if name != "palette"}
        heads = {scale: stages for scale, stages in config["heads"].items() if scale != "4"}
        with torch.random.fork_rng(devices=[]):
            model = GritVq(config | {"heads": heads})
        load_shared(model, self)
        return model.to(self.codebook.A.device)


def matrices(*modules: nn.Module) -> list[nn.Parameter]:
    """Weights with a trainable layer on either side. The thin first and last layers do better under Adam."""
    return [p for m in modules for p in m.parameters() if p.ndim > 1 and min(p.shape[:2]) >= 32]


class TokenizerRecipe(Recipe):
    """First stage: encoder, codebook and the decoder at scale 1, together."""

    model: GritVq
    muon_rate = 0.015
    adam_rate = 3e-3
    commitment = 0.02
    surrogate = staticmethod(radius_surrogate)
    # Each step adds one of these (faces, photographs, size) to its 64 px batch, so that other sizes work too.
    other_sizes = ((3, 1, 32), (3, 1, 16), (3, 1, 32), (6, 2, 8), (1, 1, 128))

    def __init__(self, workspace: Workspace, start: Path | None, fresh: GritVq | None = None) -> None:
        self.device = workspace.device
        self.train = workspace.train
        self.heldout = workspace.validation
        model = GritVq.load(workspace, start).plain() if start else fresh or GritVq(CONFIG)
        self.model = model.to(self.device)
        self.upkeep = Upkeep(model, model.codebook)

    def hidden_weights(self) -> list[nn.Parameter]:
        return matrices(self.model.encoder, self.model.decoder)

    def autoencode(self, pictures: Tensor) -> Tensor:
        z = self.model.latents(pictures)
        tokens = self.model.nearest(z)
        nearest = F.embedding(tokens, self.model.codebook().float())
        self.upkeep.note(tokens, z, nearest)
        output = self.model.decoder(self.surrogate(z, nearest))
        return reconstruction_loss(output, pictures) + self.commitment * (z - nearest).square().sum(-1).mean()

    def loss(self, step: int) -> Tensor:
        other = self.autoencode(self.train.mix(*self.other_sizes[step % len(self.other_sizes)]).to(self.device))
        return 0.05 * other + self.autoencode(self.train.mix(21, 3, 64).to(self.device))

    def after_step(self, step: int, progress: float) -> None:
        self.upkeep.after_step(progress)

    def report(self, sheet: Path) -> dict[str, float]:
        return reconstruction_report(self.model, self.heldout, sheet, 1)


class DecoderRecipe(Recipe):
    """Second stage: the tokens are final, and the decoder learns to draw them at both scales."""

    model: GritVq
    muon_rate = 0.008
    adam_rate = 2e-3
    other_sizes = ((3, 1, 32), (3, 1, 16), (6, 2, 8), (0, 1, 128))

    def __init__(self, workspace: Workspace, start: Path | None) -> None:
        assert start is not None
        self.device = workspace.device
        self.train = workspace.train
        self.heldout = workspace.validation
        self.model = GritVq.load(workspace, start).plain().requires_grad_(False)
        self.model.decoder.requires_grad_(True)
        small, large = (head.get_submodule("stages.0") for head in self.model.decoder.heads.values())
        if not large.get_parameter("blocks.0.proj.weight").any():  # Untrained: begin as the scale 1 head.
            large.load_state_dict(small.state_dict())

    def hidden_weights(self) -> list[nn.Parameter]:
        return matrices(self.model.decoder)

    def loss(self, step: int) -> Tensor:
        model = self.model
        heads = self.model.decoder.heads
        large = self.train.mix(14, 2, 128).to(self.device)
        small = shrink(large, 64)
        features = model.decoder.features(model.codebook()[model.encode(small)])
        other = self.train.mix(*self.other_sizes[step % len(self.other_sizes)]).to(self.device)
        return (
            reconstruction_loss(heads["1"](features), small)
            + reconstruction_loss(heads["2"](features), large)
            + 0.05 * reconstruction_loss(model.decode(model.encode(other)), other)
        )

    def report(self, sheet: Path) -> dict[str, float]:
        return reconstruction_report(self.model, self.heldout, sheet, 2)


def reconstruction_report(model: Tokenizer, heldout: Data, sheet: Path, scale: int) -> dict[str, float]:
    figures = {}
    rows = []
    used = []
    for name, source, shown in (("faces", heldout.faces, 32), ("photos", heldout.photos, 8)):
        indices = torch.linspace(0, len(source) - 1, min(len(source), 96)).long()
        pictures, large = (source.take(indices, 64 * s).to(next(model.parameters()).device) for s in (1, scale))
        tokens = model.encode(pictures)
        output = model.decode(tokens, scale)
        figures[f"psnr_{name}"] = psnr(model.decode(tokens), pictures).mean().item()
        if scale > 1:
            figures[f"psnr_{name}_x{scale}"] = psnr(output, large).mean().item()
        rows.append(torch.stack([large, output], 1)[:shown].flatten(0, 1))
        used.append(tokens.flatten())
    save_sheet(torch.cat(rows), sheet, 10)
    return figures if tokens.is_floating_point() else {**figures, "codes_seen": len(torch.cat(used).unique())}


METHOD = Method(
    {"tokenizer": Stage(TokenizerRecipe, 7394), "decoder": Stage(DecoderRecipe, 3517)}, GritVq.export, GritVq.load
)
