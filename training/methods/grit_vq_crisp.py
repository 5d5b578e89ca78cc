"""GRIT-VQ's last stage: a head that draws the same tokens at four times their size, and a palette for every scale.

All that the earlier stages trained stays frozen. For the same time on a CPU, that gives a better large picture than
training the trunk too, and generators that read the decoder's pictures keep the decoder that they know.
"""

from dataclasses import replace
from pathlib import Path

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from training.data.datasets import LARGE_SIZE, shrink, to_unit
from training.data.tokens import SIZE, face_tokens
from training.method import Stage, Workspace
from training.methods import grit_vq
from training.methods.grit_vq import GritVq, matrices, reconstruction_report
from training.nn.convnet import PixelHead, depth_to_space
from training.nn.losses import drawing_loss, perceptual_distance
from training.nn.palette import common_colours
from training.nn.warm_start import load_shared
from training.trainer.loop import Recipe

SCALE = LARGE_SIZE // SIZE
HEAD = [[96, 4], [64, 2], [32, 2]]
PALETTE_COLOURS = 20
# 10 of 255 levels. A wider pull swallows faint lines, and leaves flat patches in photographs.
PALETTE_RADIUS = 0.08
PALETTE_FACES = 256
# The head's first stage has this many cells to a side, and its later stages train on a square of `CROP` of them.
CELLS = 16
CROP = 8


def with_large_head(model: GritVq, faces: Tensor) -> GritVq:
    """A copy with an untrained head for scale 4, and the palette of these faces."""
    colours = common_colours(faces, PALETTE_COLOURS, 2 * PALETTE_RADIUS)
    heads = model.config["heads"] | {str(SCALE): HEAD}
    grown = GritVq(model.config | {"heads": heads, "palette": len(colours)}).requires_grad_(False)
    load_shared(grown, model)
    grown.decoder.get_parameter(f"heads.{SCALE}.out.weight").mul_(0.1)
    if grown.decoder.palette:
        grown.decoder.palette.colours.copy_(F.pad(colours, (0, 1), value=PALETTE_RADIUS))
    return grown


def choose_corners(pictures: Tensor) -> list[list[int]]:
    """For each picture, the top left cell of a crop. Crops with more edges are likelier."""
    grey = pictures.mean(-1)[:, None]  # (B, 1, H, W)
    edges = grey.diff(dim=2)[..., 1:].abs() + grey.diff(dim=3)[:, :, 1:].abs()
    detail = F.avg_pool2d(F.adaptive_avg_pool2d(edges, CELLS), CROP, 1)[:, 0]  # (B, places, places)
    # Only the outermost crops hold the picture's border, so they count more.
    border = torch.ones(detail.shape[-1])
    border[[0, -1]] = CROP / 2
    chances = (detail + 0.3 * detail.mean() + 1e-6) * border[:, None] * border
    places = torch.multinomial(chances.flatten(1), 1)[:, 0].tolist()
    return [list(divmod(place, len(border))) for place in places]


def crops(maps: Tensor, corners: list[list[int]]) -> Tensor:
    """The same part of each picture, from maps (B, H, W, C) of any resolution."""
    cell = maps.shape[1] // CELLS
    squares = [
        own[cell * top : cell * (top + CROP), cell * left : cell * (left + CROP)]
        for own, (top, left) in zip(maps.unbind(), corners, strict=True)
    ]
    return torch.stack(squares)


def forgive_clipping(output: Tensor, target: Tensor) -> Tensor:
    """Values past black or white are clipped when shown. Free to overshoot there, a head draws steeper edges."""
    return torch.where((target.abs() == 1) & (output * target > 1), target, output)


class CrispRecipe(Recipe):
    """Third stage: the head of scale 4 learns from crops. Training through the palette gains nothing."""

    model: GritVq
    muon_rate = 0.008
    adam_rate = 2e-3
    faces = 11
    photos = 1
    # The perceptual term sees only this many of the faces, since it costs more than the head does.
    perceived = 2
    perceptual_weight = 0.3

    def __init__(self, workspace: Workspace, start: Path | None) -> None:
        assert start is not None
        self.device = workspace.device
        self.train = workspace.train
        self.heldout = workspace.validation
        faces = self.train.faces
        self.large = faces.pixels_for(LARGE_SIZE)
        model = GritVq.load(workspace, start)
        self.tokens = model.arrange(face_tokens(model, self.train))
        if SCALE not in model.scales:
            model = with_large_head(model, faces.take(torch.arange(min(len(faces), PALETTE_FACES)), faces.size))
        self.model = model.to(self.device).requires_grad_(False)
        head = model.decoder.heads[str(SCALE)]
        assert isinstance(head, PixelHead)
        self.head = head.requires_grad_(True)

    def hidden_weights(self) -> list[nn.Parameter]:
        return matrices(self.head.stages)

    def draw(self) -> tuple[Tensor, Tensor, list[list[int]]]:
        """Token grids of faces and then photographs, a crop of each large picture, and those crops' corners."""
        chosen = torch.randint(len(self.large), (self.faces,))
        faces = torch.from_numpy(self.large[chosen.tolist()])
        photos = self.train.photos.sample(self.photos, LARGE_SIZE)
        small = shrink(photos, SIZE)
        tokens = torch.cat([self.tokens[chosen].to(self.device), self.model.encode(small.to(self.device))])
        corners = choose_corners(torch.cat([to_unit(faces[:, ::SCALE, ::SCALE]), small]))
        targets = torch.cat([to_unit(crops(faces, corners[: self.faces])), crops(photos, corners[self.faces :])])
        return tokens, targets.to(self.device), corners

    def loss(self, step: int) -> Tensor:
        tokens, targets, corners = self.draw()
        x = self.model.decoder.features(self.model.codebook()[tokens])  # (B, 8, 8, width)
        x = crops(self.head.stages[0](x), corners)  # (B, CROP, CROP, C)
        output = depth_to_space(self.head.out(self.head.stages[1:](x)), 4)  # (B, 16·CROP, 16·CROP, 3)
        output = forgive_clipping(output, targets)
        perceived = slice(self.perceived)
        perceptual = perceptual_distance(output[perceived], targets[perceived]).mean()
        return drawing_loss(output, targets) + self.perceptual_weight * perceptual

    def report(self, sheet: Path) -> dict[str, float]:
        return reconstruction_report(self.model, self.heldout, sheet, SCALE)


METHOD = replace(grit_vq.METHOD, stages=grit_vq.METHOD.stages | {"crisp": Stage(CrispRecipe, 17693)})
