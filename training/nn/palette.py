"""The last layer of a decoder of drawings: a pixel close to one of their usual colours takes that colour.

A convolutional decoder leaves a few levels of mottling on a flat colour, and no loss removes it without blurring the
edges. The layer is made of linear ones, so that the engine needs no kernel for it. Its weights are set, not learnt.
"""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

# The logit of a colour's pull at the colour itself. It falls with the squared distance, to 0 at the radius.
PEAK_LOGIT = 5.0


def soft_clamp(x: Tensor) -> Tensor:
    """The engine's `softClamp`, which equals 6·sigmoid(x / 1.5) − 3."""
    return 3 * torch.tanh(x / 3)


class Palette(nn.Module):
    """x + Σ wₖ·(cₖ − x), where wₖ is a sigmoid of the squared distance from the pixel x to the colour cₖ."""

    def __init__(self, colours: int) -> None:
        super().__init__()
        self.powers = nn.Linear(3, 12)
        self.near = nn.Linear(6, colours)
        self.pull = nn.Linear(colours, 6)
        self.requires_grad_(False)

    def forward(self, x: Tensor) -> Tensor:
        left, right = self.powers(x).chunk(2, -1)
        near = soft_clamp(self.near(left * right))  # (B, H, W, K): 6·w − 3, from x and x²
        scale, shift = self.pull(near).chunk(2, -1)  # (B, H, W, 3) each
        return x * (1 + scale) + shift

    def set_colours(self, colours: Tensor, radius: float) -> None:
        """(K, 3), at least two radii apart. Weights are rounded to f16, as they are stored, before biases follow."""
        identity = torch.eye(3)
        self.powers.weight.copy_(torch.cat([identity, identity, 0 * identity, identity]))
        self.powers.bias.zero_()[6:9] = 1

        gain = torch.tensor(1.5 * PEAK_LOGIT / radius**2).half().item()
        self.near.weight.copy_(F.pad(2 * gain * colours, (0, 3), value=-gain).half())
        self.near.bias.copy_(1.5 * PEAK_LOGIT - self.near.weight[:, :3].square().sum(1) / (4 * gain))

        self.pull.weight.copy_((F.pad(colours, (3, 0), value=-1).T / 6).half())
        self.pull.bias.copy_(3 * self.pull.weight.sum(1))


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
