"""RAE's autoencoder: frozen DINOv2 tokens with no bottleneck, and a decoder that learns from noised ones."""

from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from training.data.datasets import Data
from training.data.dino_features import DINO_SIZE, DinoFeatures
from training.data.tokens import face_tokens
from training.method import Method, Stage, Workspace
from training.methods.base.tokenizer import Statistics, Tokenizer
from training.methods.grit_vq import reconstruction_report
from training.methods.l_detok import LDetok
from training.nn.convnet import Decoder, depth_to_space
from training.nn.losses import perceptual_distance, reconstruction_loss
from training.nn.pretrained import dinov2_source, patch_tokens
from training.nn.transformer import Blocks, block_weights, cells_of, rotations_of
from training.trainer.loop import Recipe

CONFIG: dict[str, Any] = {
    "grid": DINO_SIZE // 14,
    "latent": 384,
    "width": 256,
    "depth": 3,
    "heads": 4,
    "hidden": 512,
    "ropeBase": 16,
}
# σ is half-normal, of this scale.
NOISE = 0.8


class RaeTokenizer(Tokenizer):
    """A ViT turns each token into 2×2 of l-DeTok's latents, and that tokenizer's decoder paints them."""

    fixed_size = True
    rotations: Tensor

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__()
        width = config["width"]
        painter = config["painter"]
        cells = cells_of(config["grid"], config["grid"])
        self.config = config
        self.scales = [int(scale) for scale in painter["heads"]]
        self.statistics = Statistics(config["latent"])
        self.embed = nn.Linear(config["latent"], width)
        self.positions = nn.Parameter(0.2 * torch.randn(len(cells), width))
        self.blocks = Blocks.of(config, config["depth"])
        self.norm = nn.LayerNorm(width)
        self.head = nn.Linear(width, 4 * painter["latent"])
        self.painter = Decoder(**painter).requires_grad_(False)
        self.register_buffer("rotations", rotations_of(config, cells), persistent=False)

    def encode(self, pictures: Tensor) -> Tensor:
        return self.statistics.standardise(patch_tokens(pictures, 14 * self.config["grid"]))  # (B, h, w, 384)

    def encode_faces(self, data: Data, size: int) -> Tensor:
        pool = DinoFeatures(data, self.positions.device)
        return self.statistics.standardise(pool.tokens[: pool.faces].to(self.positions)).flatten(1, 2).cpu()

    def sketch(self, z: Tensor) -> Tensor:
        x = self.blocks(self.embed(z).flatten(1, 2) + self.positions, self.rotations)  # (B, T, C)
        return depth_to_space(self.head(self.norm(x)).view(*z.shape[:3], -1), 2)  # (B, 2h, 2w, 16)

    def decode(self, tokens: Tensor, scale: int = 1) -> Tensor:
        return self.painter(self.sketch(self.statistics.restore(tokens)), scale)

    def export(self) -> tuple[dict[str, Tensor], dict[str, Any]]:
        state, description = super().export()
        encoder, sizes = dinov2_source()
        return state, description | {"config": self.config | {"dinov2": sizes}, "encoder": encoder}


class NoisyRecipe(Recipe):
    """Every picture teaches the ViT l-DeTok's latents, which is cheap. The first few are also judged as pixels."""

    model: RaeTokenizer
    muon_rate = 0.01
    adam_rate = 3e-3
    noise = NOISE
    faces = 84
    photos = 12
    painted = 4

    def __init__(self, workspace: Workspace, start: Path | None) -> None:
        self.device = workspace.device
        train = workspace.train
        self.heldout = workspace.validation
        self.pool = DinoFeatures(train, self.device)
        detok = LDetok.load(workspace, workspace.weights / "l-detok")
        with torch.no_grad():
            crops = self.pool.pictures(self.pool.faces + torch.arange(self.pool.photos)).split(64)
            photos = torch.cat([detok.encode(batch.to(self.device)).cpu() for batch in crops])
        self.targets = torch.cat([detok.arrange(face_tokens(detok, train)[: self.pool.faces]), photos])
        self.statistics = detok.statistics
        if start:
            self.model = RaeTokenizer.load(workspace, start)
        else:
            painter = {part: detok.config[part] for part in ("latent", "trunk", "heads")}
            self.model = RaeTokenizer(CONFIG | {"painter": painter})
            self.model.painter.load_state_dict(detok.decoder.state_dict())
            self.model.statistics.fit(self.pool.tokens[: min(self.pool.faces, 2048)].float())
            self.model.to(self.device)

    def hidden_weights(self) -> list[nn.Parameter]:
        return [*block_weights(self.model), self.model.embed.get_parameter("weight")]

    def loss(self, step: int) -> Tensor:
        chosen = self.pool.choose(self.faces, self.photos)
        z = self.pool.tokens[chosen].float().to(self.device)
        targets = self.targets[chosen].to(self.device)
        sigma = self.noise * torch.randn(len(z), 1, 1, 1, device=self.device).abs()
        sketch = self.model.sketch(z + sigma * torch.randn_like(z))
        latent = (self.statistics.standardise(sketch) - targets).square().mean((1, 2, 3)).sqrt().mean()
        output = self.model.painter(sketch[: self.painted])
        pictures = self.pool.pictures(chosen[: self.painted]).to(self.device)
        return latent + 0.2 * (reconstruction_loss(output, pictures) + perceptual_distance(output, pictures).mean())

    def report(self, sheet: Path) -> dict[str, float]:
        return reconstruction_report(self.model, self.heldout, sheet, 1)


METHOD = Method({"decoder": Stage(NoisyRecipe, 1439)}, RaeTokenizer.export, RaeTokenizer.load)
