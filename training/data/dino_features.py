"""Training pictures with their DINOv2 patch tokens, computed once: RAE's latents, and REPA's targets."""

import torch
from torch import Tensor

from training.data.datasets import Data, to_bytes, to_unit
from training.data.tokens import SIZE
from training.nn.pretrained import patch_tokens

# 4×4 tokens. The 8×8 of 112 px would cost four times as much, to compute and to learn from.
DINO_SIZE = 56
FACES = 16_384
PHOTOS = 4096


class DinoFeatures:
    """A split's first faces, and then as many fixed crops of its photographs as `PHOTOS` allows."""

    def __init__(self, data: Data, device: torch.device) -> None:
        self.data = data
        self.faces = min(len(data.faces), FACES)
        self.photos = min(2 * len(data.photos), PHOTOS)
        name = f"{self.faces}-{self.photos}"
        self.crops = data.cached(f"crops-{name}", self.crop)

        def encode() -> Tensor:
            batches = torch.arange(self.faces + self.photos).split(64)
            return torch.cat([patch_tokens(self.pictures(b).to(device), DINO_SIZE).half().cpu() for b in batches])

        self.tokens = data.cached(f"dinov2-{name}-{DINO_SIZE}px", encode)  # (N, 4, 4, 384)

    def crop(self) -> Tensor:
        with torch.random.fork_rng([]):
            torch.manual_seed(0)
            return to_bytes(self.data.photos.sample(self.photos, SIZE))

    def pictures(self, rising: Tensor) -> Tensor:
        """For indices among which faces come first."""
        faces = rising[rising < self.faces]
        photos = rising[rising >= self.faces] - self.faces
        return torch.cat([self.data.faces.take(faces, SIZE), to_unit(self.crops[photos])])

    def choose(self, faces: int, photos: int) -> Tensor:
        return torch.cat([torch.randint(self.faces, (faces,)), self.faces + torch.randint(self.photos, (photos,))])
