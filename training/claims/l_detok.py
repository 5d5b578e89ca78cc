"""l-DeTok against twins that see no corruption, or see it in the decoder alone: how small generators fare on each."""

import argparse
import copy
from collections.abc import Iterator

import torch
from torch import Tensor, nn

from training.claims.seeds import Figures, evaluator_of, first_draw, from_scratch, replicate, small, trained
from training.claims.verdicts import Claim
from training.common import cli
from training.data.datasets import Data
from training.data.tokens import SIZE
from training.judging.metrics import psnr
from training.judging.splits import scored_split
from training.method import Workspace
from training.methods.dit import Dit, FlowRecipe
from training.methods.grit_vq import matrices
from training.methods.l_detok import DenoisingRecipe, LDetok, interpolate

TAUS = 0, 0.1, 0.2, 0.4, 0.6
MOST_FACES = 4096
CLAIMS = Claim("denoising", "plain"), Claim("denoising", "decoder-alone")


class Plain(DenoisingRecipe):
    def corruption(self, corrupted: Tensor, grid: int) -> tuple[Tensor, Tensor]:
        return super().corruption(torch.zeros_like(corrupted), grid)


class DecoderAlone(DenoisingRecipe):
    """A decoder learns to bear corruption in latents that are final. If that sufficed, they would not matter."""

    def __init__(self, workspace: Workspace, plain: LDetok) -> None:
        super().__init__(workspace, None)
        self.model = copy.deepcopy(plain)
        self.model.decoder.requires_grad_(True)
        self.model.mask_token.requires_grad_(True)

    def hidden_weights(self) -> list[nn.Parameter]:
        return matrices(self.model.decoder)


class Arm(FlowRecipe):
    """A small DiT on the given tokenizer. Its few steps need only the first faces."""

    def __init__(self, workspace: Workspace, tokenizer: LDetok, steps: int) -> None:
        self.faces = min(steps * self.batch, MOST_FACES)
        like = Dit.load(workspace, workspace.weights / "dit")
        like.decode_with(tokenizer)
        super().__init__(workspace, None, fresh=small(Dit, like))

    @torch.no_grad()
    def tokens_of(self, data: Data) -> Tensor:
        return self.generator.tokenizer.encode_first(self.faces, data, SIZE)


@torch.no_grad()
def sweep(tokenizer: LDetok, pictures: Tensor) -> list[float]:
    """On standardised latents, so that neither gains from its scale."""
    z = tokenizer.encode(pictures)
    figures = []
    for tau in TAUS:
        torch.manual_seed(0)
        figures.append(psnr(tokenizer.decode(interpolate(z, z.new_full((1,), tau), 1)), pictures).mean().item())
    return figures


def trial(args: argparse.Namespace, workspace: Workspace, seed: int) -> Iterator[tuple[str, Figures]]:
    runs = args.runs / "claims/l-detok"
    pictures = scored_split(workspace).faces.take(torch.arange(64), SIZE).to(workspace.device)

    def figures(tokenizer: LDetok, generator: Dit) -> Figures:
        evaluator = evaluator_of(args, workspace, tokenizer)
        grids = evaluator.draw(generator, Dit.Options(cache=False), evaluator.labels, first_draw(seed))
        bearing = {f"PSNR at τ = {tau}": own for tau, own in zip(TAUS, sweep(tokenizer, pictures), strict=True)}
        return {"KID": evaluator.distance(evaluator.decode(grids))[0], **bearing}

    for name, kind in {"denoising": DenoisingRecipe, "plain": Plain}.items():
        torch.manual_seed(seed)
        tokenizer = trained(kind(workspace, None), runs / name / "tokenizer", seed, args.steps).finished()
        torch.manual_seed(seed)
        arm = from_scratch(Arm(workspace, tokenizer.requires_grad_(False), 2 * args.steps))
        generator = trained(arm, runs / name / "dit", seed, 2 * args.steps).generator
        yield name, figures(tokenizer, generator)
    # The plain twin came last, so these are its tokenizer and its generator.
    tuned = trained(DecoderAlone(workspace, tokenizer), runs / "decoder-alone", seed, args.steps // 2)
    yield "decoder-alone", figures(tuned.model, generator)


def main(args: argparse.Namespace, workspace: Workspace) -> None:
    replicate(args, workspace, trial, CLAIMS)


if __name__ == "__main__":
    flags = cli.evaluation_parser(__doc__)
    flags.add_argument("--steps", type=int, default=400, help="per tokenizer. Each generator gets twice as many")
    cli.run(flags, main)
