"""SSDD and ε-VAE against l-DeTok's own decoder on photographs, and whether SSDD's student copies its teacher."""

import argparse

import torch
import torch.nn.functional as F
from torch import Tensor

from training.catalog import loaded
from training.claims.seeds import Figures
from training.claims.verdicts import Claim, Estimate
from training.common import cli
from training.data.tokens import SIZE
from training.judging.judges import features
from training.judging.metrics import kid, kid_difference, psnr
from training.judging.splits import scored_split
from training.method import Workspace
from training.methods.base.pixel_flow import FlowDecoder
from training.methods.ssdd import TEACHER_STEPS, Ssdd
from training.nn.losses import perceptual_distance

COUNT = 192
CLAIMS = (
    Claim("ssdd, 1", "l-detok"),
    Claim("ssdd, 1", "ssdd's teacher, 1"),
    Claim("epsilon-vae, 3", "l-detok"),
    Claim("epsilon-vae, 3", "epsilon-vae, 1"),
)


def figures_of(output: Tensor, pictures: Tensor, wanted: Tensor) -> Figures:
    """For one seed of a trained arm."""
    return {
        "PSNR": psnr(output, pictures).mean().item(),
        "Perceptual": perceptual_distance(output, pictures).mean().item(),
        "KID": kid(features(output.cpu(), output.device), wanted)[0],
    }


def scores(output: Tensor, pictures: Tensor, wanted: Tensor, own: Tensor | None = None) -> str:
    """PSNR, the training's perceptual distance, and then two figures from DINOv2, which no loss on pixels used.

    `own` is the output's features, if they are known.
    """
    own = features(output.cpu(), output.device) if own is None else own
    figures = psnr(output, pictures).mean(), perceptual_distance(output, pictures).mean()
    apart = 1 - F.cosine_similarity(own, wanted).mean()
    distance, error = kid(own, wanted)
    return f"{figures[0]:.2f} | {figures[1]:.3f} | {apart:.3f} | {distance:.2f} ± {error:.2f} |"


def photographs(workspace: Workspace) -> tuple[Tensor, Tensor]:
    """With their DINOv2 features."""
    photos = scored_split(workspace).photos
    pictures = photos.take(torch.linspace(0, len(photos) - 1, min(COUNT, len(photos))).long(), SIZE)
    return pictures.to(workspace.device), features(pictures, workspace.device)


def variation(decoder: FlowDecoder, pictures: Tensor, steps: int) -> str:
    """Between two seeds, in levels of 255: at the quarter of the pixels with the strongest edges, and elsewhere."""
    a, b = (decoder.decode(decoder.encode(pictures), seed=seed, steps=steps) for seed in (0, 1))
    squares = (127.5 * (a - b)).square().mean(-1)
    edges = sum(torch.gradient(pictures.mean(-1), dim=axis)[0].square() for axis in (1, 2)) + torch.zeros_like(squares)
    sharp = edges > edges.quantile(0.75)
    return f"{squares[sharp].mean().sqrt():.1f} / {squares[~sharp].mean().sqrt():.1f} |"


def distillation(ssdd: Ssdd, z: Tensor) -> dict[str, float]:
    """PSNR against the teacher's whole run."""
    torch.manual_seed(0)
    noise = torch.randn(len(z), SIZE, SIZE, 3).to(z.device)
    arms = {
        "student": ssdd.flow(noise, z, 1),
        "student, on another picture's noise": ssdd.flow(noise.roll(1, 0), z, 1),
        "the teacher's own single step": ssdd.teacher(noise, z.new_ones(len(z)), z)[0],
    }
    reference = ssdd.flow(noise, z, TEACHER_STEPS)
    return {name: psnr(output, reference).mean().item() for name, output in arms.items()}


@torch.no_grad()
def main(args: argparse.Namespace, workspace: Workspace) -> None:
    detok, ssdd, epsilon = (loaded(workspace, workspace.weights / name) for name in ("l-detok", "ssdd", "epsilon-vae"))
    pictures, wanted = photographs(workspace)
    z = detok.encode(pictures)
    samples = {}

    def row(name: str, output: Tensor, last: str = "|") -> None:
        samples[name] = features(output.cpu(), output.device)
        print(f"| {name} |", scores(output, pictures, wanted, samples[name]), last, flush=True)

    row("l-detok", detok.decode(z))
    for name, decoder, steps in (
        ("ssdd", ssdd, 1),
        ("ssdd", ssdd, TEACHER_STEPS),
        ("epsilon-vae", epsilon, 1),
        ("epsilon-vae", epsilon, 3),
    ):
        row(f"{name}, {steps}", decoder.decode(z, steps=steps), variation(decoder, pictures[::6], steps))
    torch.manual_seed(0)
    row("ssdd's teacher, 1", ssdd.teacher(torch.randn_like(pictures), z.new_ones(len(z)), z)[0])
    for name, value in distillation(ssdd, z[::4]).items():
        print(f"| {name} | {value:.1f} |")
    for claim in CLAIMS:
        claim.report(Estimate(*kid_difference(samples[claim.arm], samples[claim.baseline], wanted)))


if __name__ == "__main__":
    cli.run(cli.parser(__doc__), main)
