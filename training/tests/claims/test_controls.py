"""Each control lacks the very thing that its claim is about."""

from dataclasses import replace
from pathlib import Path

import pytest
import torch

from training.claims import bld, diffsparse, epsilon_vae, l_dae, l_detok
from training.claims.seeds import small, trained
from training.methods.bld import Bld
from training.methods.dit import Dit
from training.methods.epsilon_vae import EpsilonVae, from_teacher
from training.methods.l_dae import DenoisingRecipe
from training.methods.l_detok import LDetok
from training.methods.ssdd import Ssdd

WEIGHTS = Path(__file__).parents[3] / "public/weights"


@pytest.fixture
def shipped(workspace):
    return replace(workspace, weights=WEIGHTS)


def test_neither_of_blds_targets_has_a_head_start(shipped):
    like = Bld.load(shipped, WEIGHTS / "bld")
    states = []
    for kind in (bld.FlipsAlone, bld.CleanAlone):
        torch.manual_seed(0)
        states.append(small(kind, like).state_dict())
    torch.testing.assert_close(*states, atol=0, rtol=0)
    assert not states[0]["head.weight"].any()


def test_diffsparses_rivals_have_its_budget(shipped):
    learned = Dit.load(shipped, WEIGHTS / "dit").levels.long()
    tables = diffsparse.tables(learned)
    assert {int(levels.sum()) for levels in tables.values()} == {int(learned.sum())}
    assert len({tuple(levels.flatten().tolist()) for levels in tables.values()}) == 4


@pytest.mark.parametrize(("kind", "same"), [(epsilon_vae.Blind, True), (EpsilonVae, False)])
def test_the_decoder_without_diffusion_ignores_its_noise(shipped, kind, same):
    model = from_teacher(Ssdd.load(shipped, WEIGHTS / "ssdd"), kind)
    z = torch.randn(1, 2, 2, model.config["latent"])
    assert torch.allclose(model.decode(z, seed=0), model.decode(z, seed=1), atol=1e-5) == same


@pytest.mark.parametrize(("kind", "same"), [(l_dae.PixelNoise, True), (DenoisingRecipe, False)])
def test_the_pca_has_no_part_in_the_loss_on_pixel_noise(workspace, kind, same):
    recipe = kind(workspace, None)
    losses = []
    for basis in (recipe.model.encoder.basis, recipe.model.encoder.basis.roll(1, 1)):
        recipe.model.encoder.basis = basis
        torch.manual_seed(0)
        losses.append(recipe.loss(0))
    assert torch.equal(*losses) == same


def test_noise_for_the_decoder_alone_leaves_the_latents_as_they_were(shipped, tmp_path):
    plain = LDetok.load(shipped, WEIGHTS / "l-detok").requires_grad_(False)
    tuned = trained(l_detok.DecoderAlone(shipped, plain), tmp_path, 0, 1).model
    assert tuned.vocabulary() == plain.vocabulary()
    assert not torch.equal(tuned.decoder.stem.weight, plain.decoder.stem.weight)
