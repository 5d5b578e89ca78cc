"""MVQ's tokenizer: a few primary codes, corrected by one secondary code whose channels a mask switches."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from training.data.tokens import SIZE, face_tokens
from training.method import Method, Stage, Workspace
from training.methods.base.bits import straight_through, unpack, width_of
from training.methods.base.bottleneck import BottleneckRecipe
from training.methods.base.tokenizer import Statistics, Tokenizer
from training.methods.l_detok import STRIDE, LDetok
from training.nn.codebook import Codebook, Upkeep
from training.nn.convnet import Conv, Decoder, Encoder, depth_to_space, res_blocks
from training.nn.losses import perceptual_distance, reconstruction_loss
from training.nn.warm_start import load_shared
from training.streams import Dice, Purpose

# The mask is `maskLength` ids of the codes' own bit width, which makes the secondary code 28 channels long.
CONFIG: dict[str, Any] = {
    "grid": 2,
    "codes": 128,
    "primary": 12,
    "maskLength": 4,
    "inner": [160, 3],
    "outer": [80, 1],
}
HYPOTHESES = 128


def mlp(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, hidden), nn.SiLU(), nn.Linear(hidden, outputs))


def random_masks(dice: Dice, shape: tuple[int, int], codes: int) -> Tensor:
    """(B, n) uniform ids, whose bits are fair coins."""
    return (dice.uniform(torch.ones(shape), Purpose.REHASH) * codes).long().view(shape)


@dataclass(frozen=True)
class Quantised:
    """Unit vectors, their ids and their codes."""

    z: Tensor
    ids: Tensor
    codes: Tensor

    @classmethod
    def of(cls, z: Tensor, codebook: Codebook) -> "Quantised":
        z = F.normalize(z.float(), dim=-1)
        ids = codebook.nearest(z)
        return cls(z, ids, F.embedding(ids, codebook().float()))

    def through(self) -> Tensor:
        return straight_through(self.codes, self.z)

    def loss(self) -> Tensor:
        """L_cb"""
        gaps = self.z.detach() - self.codes, self.z - self.codes.detach()
        return gaps[0].square().sum(-1).mean() + 0.25 * gaps[1].square().sum(-1).mean()


class Masked(nn.Module):
    """The bottleneck: everything between l-DeTok's latents and the tokens."""

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__()
        width, depth = config["inner"]
        length = config["grid"] ** 2
        d = config["primary"]
        factor = SIZE // STRIDE // config["grid"]
        switched = config["maskLength"] * width_of(config["codes"])
        self.down = Conv(config["painter"]["latent"], width, factor, stride=factor)
        self.blocks = res_blocks(width, depth - 1)
        self.norm = nn.LayerNorm(width)
        self.out = nn.Linear(width, d)
        self.summarise = mlp(length * d, width, switched)  # Enc₂
        self.f = mlp(switched, width, length * d)
        self.primary = Codebook(config["codes"], d, d)
        self.secondary = Codebook(config["codes"], switched, switched)

    def forward(self, latents: Tensor) -> tuple[Quantised, Quantised]:
        """y and e, (B, S, D), and then y′ and e′, (B, D′)."""
        first = Quantised.of(self.out(self.norm(self.blocks(self.down(latents)))).flatten(1, 2), self.primary)
        return first, Quantised.of(self.summarise(first.z.flatten(1)), self.secondary)

    @torch.no_grad()
    def search(self, first: Quantised, second: Quantised, masks: Tensor) -> Tensor:
        """(B,): which of the masks (J, D′) brings e + f(e′ ⊙ m) nearest to y."""
        corrections = self.f(second.codes[:, None] * masks)  # (B, J, S·D)
        return (corrections - (first.z - first.codes).flatten(1)[:, None]).square().sum(-1).argmin(1)


class Expander(nn.Module):
    """ŷ (B, S, D) to l-DeTok's latents."""

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__()
        inner, _ = config["inner"]
        outer, _ = config["outer"]
        self.grid = config["grid"]
        self.factor = SIZE // STRIDE // self.grid
        self.stem = Conv(config["primary"], inner, 3)
        self.inner = res_blocks(*config["inner"])
        self.up = nn.Linear(inner, self.factor**2 * outer)
        self.outer = res_blocks(*config["outer"])
        self.out = nn.Linear(outer, config["painter"]["latent"])

    def forward(self, y: Tensor) -> Tensor:
        x = self.inner(self.stem(y.unflatten(1, (self.grid, self.grid))))
        return self.out(self.outer(depth_to_space(self.up(x), self.factor)))


class MvqTokenizer(Tokenizer):
    """Tokens are a line: the primary ids, the secondary one, and the mask's."""

    fixed_size = True
    meaning = ("encoder.", "statistics.", "masked.")

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__()
        self.config = config
        painter = config["painter"]
        self.codes = config["codes"]
        self.scales = [int(scale) for scale in painter["heads"]]
        self.encoder = Encoder(config["encoder"], painter["latent"]).requires_grad_(False)
        self.statistics = Statistics(painter["latent"])
        self.masked = Masked(config)
        self.expander = Expander(config)
        self.decoder = Decoder(**painter)

    def latents(self, pictures: Tensor) -> Tensor:
        return self.statistics.standardise(self.encoder(pictures))

    def encode(self, pictures: Tensor, seed: int = 0, hypotheses: int = HYPOTHESES) -> Tensor:
        return self.quantise(self.latents(pictures), seed, hypotheses)

    def quantise(self, latents: Tensor, seed: int, hypotheses: int) -> Tensor:
        """A seed's masks are the same for every picture, and a larger search includes a smaller one's."""
        masks = random_masks(Dice(seed, 0), (hypotheses, self.config["maskLength"]), self.codes).to(latents.device)
        first, second = self.masked(latents)
        best = self.masked.search(first, second, self.switches(masks))
        return torch.cat([first.ids, second.ids[:, None], masks[best]], 1)

    def switches(self, masks: Tensor) -> Tensor:
        return unpack(masks, self.codes)

    def vectors(self, tokens: Tensor) -> Tensor:
        """ŷ = e + f(e′ ⊙ m), (B, S, D)"""
        primary, secondary, mask = tokens.split([self.config["grid"] ** 2, 1, self.config["maskLength"]], 1)
        e = self.masked.primary()[primary]
        switched = self.masked.secondary()[secondary[:, 0]] * self.switches(mask)
        return e + self.masked.f(switched).view_as(e)

    def decode(self, tokens: Tensor, scale: int = 1) -> Tensor:
        return self.decoder(self.statistics.restore(self.expander(self.vectors(tokens))), scale)

    def arrange(self, tokens: Tensor) -> Tensor:
        return tokens


class HypothesesRecipe(BottleneckRecipe):
    """First stage: the bottleneck learns to carry l-DeTok's latents, which is cheap. Only the best mask learns."""

    tokenizer: MvqTokenizer
    kind = MvqTokenizer
    muon_rate = 0.012
    adam_rate = 3e-3
    faces = 62
    photos = 2
    hypotheses = HYPOTHESES
    latent_weight = 0.25

    def __init__(self, workspace: Workspace, start: Path | None, **sizes: Any) -> None:
        """`sizes` replace those of `CONFIG` in a new tokenizer."""
        self.sizes = sizes
        holders = nn.Module(), nn.Module()
        super().__init__(workspace, start, self.kind, *holders)
        codebooks = self.tokenizer.masked.primary, self.tokenizer.masked.secondary
        self.upkeeps = [Upkeep(holder, codebook) for holder, codebook in zip(holders, codebooks, strict=True)]
        self.tokenizer.decoder.requires_grad_(False)
        detok = LDetok.load(workspace, workspace.weights / "l-detok")
        self.latents = detok.arrange(face_tokens(detok, self.train))

    def around(self, donor: LDetok) -> MvqTokenizer:
        painter = {"latent": donor.config["latent"], "trunk": donor.config["trunk"]}
        painter["heads"] = {"1": donor.config["heads"]["1"]}
        model = self.kind(CONFIG | self.sizes | {"encoder": donor.config["encoder"], "painter": painter})
        load_shared(model, donor)
        return model

    def hidden_weights(self) -> list[nn.Parameter]:
        return [p for p in super().hidden_weights() if all(p is not own.codebook.A for own in self.upkeeps)]

    def autoencode(self, latents: Tensor, masks: Tensor) -> Tensor:
        model = self.tokenizer
        first, second = model.masked(latents)
        for upkeep, own in zip(self.upkeeps, (first, second), strict=True):
            upkeep.note(own.ids, own.z, own.codes)
        winners = masks[model.masked.search(first, second, masks)]
        correction = model.masked.f(second.through() * winners).view_as(first.z)
        missed = (correction - (first.z - first.codes).detach()).square().sum(-1).mean()
        error = (model.expander(first.through() + correction) - latents).square().mean((1, 2, 3)).sqrt().mean()
        return error + self.latent_weight * (first.loss() + second.loss() + missed)

    def loss(self, step: int) -> Tensor:
        """One fresh bank of masks serves the batch."""
        model = self.tokenizer
        faces = self.latents[torch.randint(len(self.latents), (self.faces,))].to(self.device)
        photos = model.latents(self.train.photos.sample(self.photos, SIZE).to(self.device))
        masks = torch.randint(model.codes, (self.hypotheses, model.config["maskLength"]))
        return self.autoencode(torch.cat([faces, photos]), model.switches(masks.to(self.device)))

    def after_step(self, step: int, progress: float) -> None:
        for upkeep in self.upkeeps:
            upkeep.after_step(progress)


class DecoderRecipe(BottleneckRecipe):
    """Second stage: the tokens are final, and all that follows them learns from pixels."""

    tokenizer: MvqTokenizer
    muon_rate = 0.003
    adam_rate = 7e-4
    faces = 15
    photos = 1
    perceptual_weight = 0.3

    def __init__(self, workspace: Workspace, start: Path | None) -> None:
        assert start is not None
        super().__init__(workspace, start, MvqTokenizer)
        self.tokenizer.masked.requires_grad_(False)

    def loss(self, step: int) -> Tensor:
        pictures = self.pictures()
        output = self.tokenizer.decode(self.tokenizer.encode(pictures, seed=step))
        distance = perceptual_distance(output, pictures).mean()
        return reconstruction_loss(output, pictures) + self.perceptual_weight * distance


STAGES = {"tokenizer": Stage(HypothesesRecipe, 3363), "decoder": Stage(DecoderRecipe, 664)}
METHOD = Method(STAGES, MvqTokenizer.export, MvqTokenizer.load)
