"""GRIT-VQ: nearest-neighbour quantisation trained by a radius gradient, with all codes tied by one transform."""

from pathlib import Path
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from training.convnet import Decoder, Encoder
from training.data import Data, save_sheet, shrink
from training.folder import fingerprint, read_folder
from training.loop import Recipe
from training.losses import reconstruction_loss
from training.method import Method, Stage, Workspace
from training.metrics import psnr

CONFIG: dict[str, Any] = {
    "codes": 2048,
    "latent": 8,
    "rank": 8,
    "encoder": [[64, 1], [128, 2]],
    "trunk": [160, 4],
    "heads": {"1": [[64, 2]], "2": [[64, 2], [32, 1]]},
}
RADIUS_POWER = 0.5
SPECTRAL_BOUND = 2.0


def radius_surrogate(z: Tensor, nearest: Tensor, power: float = RADIUS_POWER) -> Tensor:
    """Eq. 2 with the radius δ^power: it equals `nearest`, and its gradient reaches both arguments."""
    radius = ((nearest - z).square().sum(-1, keepdim=True) + 1e-12) ** (power / 2)
    return z + radius * ((nearest - z) / radius).detach()


class Codebook(nn.Module):
    """C = rownormalize(A (BᵀE) W), with the raw codes E frozen."""

    E: Tensor

    def __init__(self, codes: int, latent: int, rank: int) -> None:
        super().__init__()
        self.register_buffer("E", F.normalize(torch.randn(codes, latent), dim=-1))
        self.A = nn.Parameter(F.normalize(torch.randn(codes, rank), dim=-1))
        # Scaled by the number of codes in `mixer`, so that one Adam step moves BᵀE as far as it moves W.
        self.B = nn.Parameter(codes * torch.linalg.pinv(self.E).T @ torch.eye(latent, rank))
        self.W = nn.Parameter(torch.eye(latent))

    def mixer(self) -> Tensor:
        return self.B.T @ self.E @ self.W / len(self.E)  # (r, d)

    def forward(self) -> Tensor:
        return F.normalize(self.A @ self.mixer(), dim=-1)  # (K, d)

    def bound(self) -> None:
        self.W.mul_((SPECTRAL_BOUND / torch.linalg.matrix_norm(self.W.cpu(), 2)).clamp(max=1).item())

    def move(self, rows: Tensor, latents: Tensor) -> None:
        """Sets rows of A so that their codes land on `latents`."""
        self.A[rows] = F.normalize(latents @ torch.linalg.pinv(self.mixer().cpu()).to(latents.device), dim=-1)


class GritVq(nn.Module):
    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__()
        self.config = config
        self.encoder = Encoder(config["encoder"], config["latent"])
        self.codebook = Codebook(config["codes"], config["latent"], config["rank"])
        self.decoder = Decoder(config["latent"], config["trunk"], config["heads"])

    def latents(self, pictures: Tensor) -> Tensor:
        return F.normalize(self.encoder(pictures).float(), dim=-1)  # (B, h, w, d)

    def nearest(self, z: Tensor) -> Tensor:
        with torch.no_grad(), torch.autocast(z.device.type, enabled=False):
            return (z @ self.codebook().T).max(-1).indices  # (B, h, w)

    def encode(self, pictures: Tensor) -> Tensor:
        return self.nearest(self.latents(pictures))

    def decode(self, tokens: Tensor, scale: int = 1) -> Tensor:
        return self.decoder(self.codebook()[tokens], scale)

    def vocabulary(self) -> str:
        """Identifies what tokens mean. Training the decoder further leaves it unchanged."""
        return fingerprint({k: v for k, v in self.state_dict().items() if k.startswith(("encoder.", "codebook."))})


def load(workspace: Workspace, folder: Path) -> GritVq:
    manifest, state = read_folder(folder)
    model = GritVq(manifest["config"])
    model.load_state_dict(state)
    return model.to(workspace.device)


def export(model: GritVq) -> tuple[dict[str, Tensor], dict[str, Any]]:
    state = {name: tensor for name, tensor in model.state_dict().items() if name != "idle"}
    return state, {
        "kind": "tokenizer",
        "license": "CC-BY-4.0",
        "vocabulary": model.vocabulary(),
        "config": model.config,
    }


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

    def __init__(self, workspace: Workspace, start: Path | None) -> None:
        self.device, (self.train, self.heldout) = workspace.device, workspace.splits()
        self.model = model = load(workspace, start) if start else GritVq(CONFIG).to(self.device)
        # Steps since each code was last chosen. A buffer, so that it is part of the checkpoint.
        self.idle = torch.zeros(model.config["codes"], device=self.device)
        model.register_buffer("idle", self.idle)

    def hidden_weights(self) -> list[nn.Parameter]:
        return matrices(self.model.encoder, self.model.decoder)

    def autoencode(self, pictures: Tensor) -> Tensor:
        z = self.model.latents(pictures)
        tokens = self.model.nearest(z)
        nearest = F.embedding(tokens, self.model.codebook().float())
        self.idle[tokens.flatten()] = 0
        self.seen = z.detach().flatten(0, 2), (z - nearest).detach().square().sum(-1).flatten()
        output = self.model.decoder(self.surrogate(z, nearest))
        return reconstruction_loss(output, pictures) + self.commitment * (z - nearest).square().sum(-1).mean()

    def loss(self, step: int) -> Tensor:
        other = self.autoencode(self.train.mix(*self.other_sizes[step % len(self.other_sizes)]).to(self.device))
        return 0.05 * other + self.autoencode(self.train.mix(21, 3, 64).to(self.device))

    def after_step(self, step: int, progress: float) -> None:
        self.model.codebook.bound()
        self.idle += 1
        if progress < 0.85:  # Later resets would leave codes that the decoder has not learnt.
            latents, errors = self.seen
            dead = (self.idle > 100).nonzero()[:32, 0]
            if len(dead):
                self.model.codebook.move(dead, latents[torch.multinomial(errors + 1e-9, len(dead))])
                self.idle[dead] = 0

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
        self.device, (self.train, self.heldout) = workspace.device, workspace.splits()
        self.model = load(workspace, start).requires_grad_(False)
        self.model.decoder.requires_grad_(True)
        small, large = (head.get_submodule("stages.0") for head in self.model.decoder.heads.values())
        if not large.get_parameter("blocks.0.proj.weight").any():  # Untrained: begin as the scale 1 head.
            large.load_state_dict(small.state_dict())

    def hidden_weights(self) -> list[nn.Parameter]:
        return matrices(self.model.decoder)

    def loss(self, step: int) -> Tensor:
        model, heads = self.model, self.model.decoder.heads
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


def reconstruction_report(model: GritVq, heldout: Data, sheet: Path, scale: int) -> dict[str, float]:
    figures, rows, used = {}, [], []
    for name, source, shown in (("faces", heldout.faces, 32), ("photos", heldout.photos, 8)):
        indices = torch.linspace(0, len(source) - 1, min(len(source), 96)).long()
        pictures, large = (source.take(indices, 64 * s).to(model.codebook.A.device) for s in (1, scale))
        tokens = model.encode(pictures)
        output = model.decode(tokens, scale)
        figures[f"psnr_{name}"] = psnr(model.decode(tokens), pictures).mean().item()
        if scale > 1:
            figures[f"psnr_{name}_x{scale}"] = psnr(output, large).mean().item()
        rows.append(torch.stack([large, output], 1)[:shown].flatten(0, 1))
        used.append(tokens.flatten())
    save_sheet(torch.cat(rows), sheet, 10)
    return {**figures, "codes_seen": len(torch.cat(used).unique())}


METHOD = Method({"tokenizer": Stage(TokenizerRecipe, 7394), "decoder": Stage(DecoderRecipe, 3517)}, export, load)
