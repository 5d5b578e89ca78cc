"""The last layer of a decoder of drawings: a pixel close to one of their usual colours takes that colour.

A convolutional decoder leaves a few levels of mottling on a flat colour, and a loss that is strong enough to remove
it blurs the edges. The colours are counted, not learnt. Its twin is src/engine/ops/palette.ts.
"""

import torch
from torch import Tensor, nn


class Palette(nn.Module):
    """A pixel within half a colour's radius takes the colour, and one beyond one and a half stays as it is."""

    colours: Tensor  # (K, 4): red, green, blue and the radius

    def __init__(self, count: int) -> None:
        super().__init__()
        self.register_buffer("colours", torch.ones(count, 4))

    def forward(self, pictures: Tensor) -> Tensor:
        return torch.stack([self.snap(picture) for picture in pictures.float()])

    def snap(self, picture: Tensor) -> Tensor:
        """One at a time, since the pulls are several times the size of a picture."""
        colours, radii = self.colours.split([3, 1], -1)
        with torch.autocast(picture.device.type, enabled=False):
            t = (torch.cdist(picture.flatten(0, 1), colours) / radii.T - 0.5).clamp(0, 1)  # (H·W, K)
            pulls = (1 - t * t * (3 - 2 * t)).unflatten(0, picture.shape[:2])  # (H, W, K)
            return picture * (1 - pulls.sum(-1, keepdim=True)) + pulls @ colours


def common_colours(pictures: Tensor, most: int, apart: float) -> Tensor:
    """(K, 3): those that fill the most flat area, leaving out any that is not `apart` from a commoner one."""
    centre = pictures[:, 1:, 1:]
    flat = ((centre == pictures[:, :-1, 1:]) & (centre == pictures[:, 1:, :-1])).all(-1)
    colours, areas = centre[flat].unique(dim=0, return_counts=True)
    left = colours[areas.argsort(descending=True, stable=True)]
    chosen: list[Tensor] = []
    while len(left) and len(chosen) < most:
        chosen.append(left[0])
        left = left[(left - left[0]).norm(dim=-1) >= apart]
    return torch.stack(chosen) if chosen else left
