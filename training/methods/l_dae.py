"""l-DAE: features from a network that removes noise which was added in a patch-wise PCA space."""

import math
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from training.data.datasets import save_sheet
from training.data.tokens import SIZE
from training.judging.metrics import psnr
from training.method import Method, Stage, Workspace
from training.methods.base.tokenizer import Statistics, Tokenizer
from training.nn.backbone import TimeModulation
from training.nn.convnet import depth_to_space, space_to_depth
from training.nn.transformer import Blocks, block_weights, cells_of, rotations_of
from training.trainer.loop import Recipe, stratified

CONFIG: dict[str, Any] = {"grid": 8, "latent": 16, "width": 128, "depth": 6, "heads": 4, "hidden": 320, "ropeBase": 16}
PATCH = 8
VALUES = 3 * PATCH**2
# σ at t = 1.
MOST_NOISE = math.sqrt(2)
FEATURE_TIME = 0.01
# Of an error outside the leading components.
RESIDUAL_WEIGHT = 0.1


class PatchPca(nn.Module):
    """Patches (..., D) to their leading components (..., d), on one scale that gives those a mean variance of 1."""

    basis: Tensor
    mean: Tensor
    spread: Tensor

    def __init__(self, components: int) -> None:
        super().__init__()
        self.register_buffer("basis", torch.eye(components, VALUES))
        self.register_buffer("mean", torch.zeros(VALUES))
        self.register_buffer("spread", torch.ones(1))

    def fit(self, patches: Tensor) -> None:
        rows = patches.flatten(0, -2)
        count = len(self.basis)
        variances, directions = torch.linalg.eigh(rows.double().T.cov(correction=0))
        self.basis = directions.flip(1).T[:count].float().contiguous()
        self.mean = rows.mean(0)
        self.spread = variances[-count:].mean().sqrt().float().view(1)

    def forward(self, patches: Tensor) -> Tensor:
        return (patches - self.mean) @ self.basis.T / self.spread

    def invert(self, z: Tensor) -> Tensor:
        return self.mean + self.spread * z @ self.basis


class LDae(Tokenizer):
    """Its tokens are the PCA's. The network works on pixels."""

    fixed_size = True
    rotations: Tensor

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__()
        self.config = config
        self.scales = [1]
        width = config["width"]
        cells = cells_of(config["grid"], config["grid"])
        self.encoder = PatchPca(config["latent"])
        self.embed = nn.Linear(VALUES, width)
        self.positions = nn.Parameter(0.1 * torch.randn(len(cells), width))
        self.time = TimeModulation(width, 2 * config["depth"])
        self.blocks = Blocks.of(config, config["depth"])
        self.norm = nn.LayerNorm(width)
        self.head = nn.Linear(width, VALUES)
        self.feature_statistics = Statistics(width)
        self.register_buffer("rotations", rotations_of(config, cells), persistent=False)

    def encode(self, pictures: Tensor) -> Tensor:
        return self.encoder(space_to_depth(pictures, PATCH))  # (B, h, w, d)

    def decode(self, tokens: Tensor, scale: int = 1) -> Tensor:
        return depth_to_space(self.encoder.invert(tokens), PATCH)

    def corrupt(self, pictures: Tensor, t: Tensor) -> Tensor:
        """The signal is never attenuated. What lies outside the subspace is dropped."""
        z = self.encode(pictures)
        return self.decode(z + MOST_NOISE * t.view(-1, 1, 1, 1) * torch.randn_like(z))

    def states(self, pictures: Tensor, t: Tensor, depth: int) -> Tensor:
        x = self.embed(space_to_depth(pictures, PATCH).flatten(1, 2)) + self.positions  # (B, T, C)
        return self.blocks[:depth](x, self.rotations, self.time.blocks(t))

    def forward(self, noisy: Tensor, t: Tensor) -> Tensor:
        patches = self.head(self.norm(self.states(noisy, t, len(self.blocks))))  # (B, T, D)
        return depth_to_space(patches.unflatten(1, (self.config["grid"], -1)), PATCH)

    def features(self, pictures: Tensor, depth: int | None = None) -> Tensor:
        """(B, C): the mean token of a clean picture, by default halfway through the network."""
        t = pictures.new_full((len(pictures),), FEATURE_TIME)
        return self.states(pictures, t, depth or len(self.blocks) // 2).mean(1)

    def descriptor(self, pictures: Tensor) -> Tensor:
        """The features as the engine gives them: each standardised, so that none rules a cosine."""
        return self.feature_statistics.standardise(self.features(pictures))


def weighted_error(pca: PatchPca, error: Tensor, t: Tensor, outside: float = RESIDUAL_WEIGHT) -> Tensor:
    """(B,), per patch: the error inside the subspace counts in full, and the rest with the weight `outside`."""
    e = space_to_depth(error, PATCH)
    squares = outside * e.square().sum(-1) + (1 - outside) * (e @ pca.basis.T).square().sum(-1)
    return squares.mean((1, 2)) / (1 + (MOST_NOISE * t) ** 2)


class DenoisingRecipe(Recipe):
    """From random weights and without labels, since anything else would leak into the features."""

    model: LDae
    muon_rate = 0.01
    adam_rate = 3e-3
    weight_decay = 0
    residual_weight = RESIDUAL_WEIGHT

    def __init__(self, workspace: Workspace, start: Path | None) -> None:
        self.device = workspace.device
        self.train = workspace.train
        self.heldout = workspace.validation
        self.model = LDae.load(workspace, start) if start else LDae(CONFIG).to(self.device)
        if not start:
            self.model.encoder.fit(space_to_depth(self.train.mix(256, 256, SIZE), PATCH).to(self.device))

    def hidden_weights(self) -> list[nn.Parameter]:
        return block_weights(self.model)

    def corrupt(self, pictures: Tensor, t: Tensor) -> Tensor:
        return self.model.corrupt(pictures, t)

    def loss(self, step: int) -> Tensor:
        pictures = self.train.mix(20, 12, SIZE).to(self.device)
        t = stratified(len(pictures))[torch.randperm(len(pictures))].to(self.device)
        error = self.model(self.corrupt(pictures, t), t) - pictures
        return weighted_error(self.model.encoder, error, t, self.residual_weight).mean()

    @torch.no_grad()
    def finished(self) -> LDae:
        torch.manual_seed(0)
        self.model.feature_statistics.fit(self.model.features(self.train.mix(128, 128, SIZE).to(self.device)))
        return self.model

    def report(self, sheet: Path) -> dict[str, float]:
        sources = self.heldout.faces, self.heldout.photos
        pictures = torch.cat([source.take(torch.arange(16) % len(source), SIZE) for source in sources]).to(self.device)
        t = pictures.new_full((len(pictures),), 0.25)
        denoised = self.model(noisy := self.corrupt(pictures, t), t)
        save_sheet(torch.stack([pictures, noisy, denoised], 1).flatten(0, 1), sheet, 12)
        return {"psnr_noisy": psnr(noisy, pictures).mean().item(), "psnr": psnr(denoised, pictures).mean().item()}


METHOD = Method({"denoiser": Stage(DenoisingRecipe, 1200)}, LDae.export, LDae.load)
