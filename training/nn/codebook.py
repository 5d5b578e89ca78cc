"""The codebook that nearest-neighbour tokenizers share: GRIT-VQ's, whose unit codes are tied by one transform."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from training.trainer import distributed

SPECTRAL_BOUND = 2.0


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

    def nearest(self, z: Tensor) -> Tensor:
        """Unit vectors (..., d) to ids (...)."""
        with torch.no_grad(), torch.autocast(z.device.type, enabled=False):
            return (z @ self().T).max(-1).indices

    def bound(self) -> None:
        self.W.mul_((SPECTRAL_BOUND / torch.linalg.matrix_norm(self.W.cpu(), 2)).clamp(max=1).item())

    def move(self, rows: Tensor, latents: Tensor) -> None:
        """Sets rows of A so that their codes land on `latents`."""
        self.A[rows] = F.normalize(latents @ torch.linalg.pinv(self.mixer().cpu()).to(latents.device), dim=-1)


class Upkeep:
    """Keeps a codebook bounded in training, and moves unused codes to latents that were quantised badly."""

    def __init__(self, model: nn.Module, codebook: Codebook) -> None:
        self.codebook = codebook
        # Steps since each code was last chosen. A buffer, so that it is part of the checkpoint.
        self.idle = torch.zeros(len(codebook.A), device=codebook.A.device)
        model.register_buffer("idle", self.idle)

    def note(self, tokens: Tensor, z: Tensor, nearest: Tensor) -> None:
        self.idle[tokens.flatten()] = 0
        self.seen = z.detach().flatten(0, -2), (z - nearest).detach().square().sum(-1).flatten()

    def after_step(self, progress: float) -> None:
        self.codebook.bound()
        distributed.all_reduce_min(self.idle).add_(1)
        if progress < 0.85:  # Later resets would leave codes that the decoder has not learnt.
            latents, errors = self.seen
            dead = (self.idle > 100).nonzero()[:32, 0]
            if len(dead):
                self.codebook.move(dead, latents[torch.multinomial(errors + 1e-9, len(dead))])
                distributed.broadcast(self.codebook.A)
                self.idle[dead] = 0
