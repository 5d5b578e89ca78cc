"""The exact checks of the continuous methods that concern training. The engine's tests have those of sampling."""

from itertools import product
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

from training.method import Workspace
from training.methods import dit, epsilon_vae, l_dae, l_detok, rae
from training.nn.convnet import space_to_depth
from training.nn.diffsparse import FULL, allocate
from training.nn.pretrained import dinov2_model, patch_tokens
from training.sampling.flow import add_noise, shifted
from training.trainer.loop import stratified

WEIGHTS = Path(__file__).parents[3] / "public/weights"


@pytest.fixture
def shipped(workspace):
    """The shipped weights, over the toy pictures."""
    return Workspace(workspace.data, WEIGHTS, workspace.device)


def pictures(count=2):
    return torch.rand(count, 64, 64, 3, generator=torch.Generator().manual_seed(0)) * 2 - 1


class TestLDetok:
    @pytest.fixture
    def model(self, shipped):
        return l_detok.LDetok.load(shipped, WEIGHTS / "l-detok")

    def test_without_corruption_it_is_the_plain_autoencoder(self, model):
        model.log_variance.weight.data.zero_()
        model.log_variance.bias.data.fill_(-80)
        output, _ = model.denoise(pictures(), torch.zeros(2), torch.zeros(2, 8, 8, 1, dtype=torch.bool))
        assert_close(output, model.decode(model.encode(pictures())), atol=1e-4, rtol=0)

    @pytest.mark.parametrize("tau", [0.3, 1.0])
    def test_gradients_reach_the_encoder_in_proportion_to_one_minus_tau(self, model, tau):
        z = torch.randn(1, 2, 2, 3)
        jacobian = torch.autograd.functional.jacobian(lambda z: l_detok.interpolate(z, torch.tensor([tau])), z)
        assert_close(jacobian.view(12, 12), (1 - tau) * torch.eye(12))
        output, _ = model.denoise(pictures(), torch.full((2,), tau), torch.zeros(2, 8, 8, 1, dtype=torch.bool))
        output.square().sum().backward()
        assert model.encoder.stem.weight.grad.any() == (tau < 1)

    def test_noised_latents_have_the_stated_moments(self):
        torch.manual_seed(0)
        std, mean = torch.std_mean(l_detok.interpolate(torch.full((1, 300, 300, 4), 2.0), torch.tensor([0.25])))
        assert_close(torch.stack([mean, std]), torch.tensor([1.5, 0.75]), atol=5e-3, rtol=0)

    def test_mask_ratios_and_that_dropped_patches_count_for_nothing(self, model):
        torch.manual_seed(0)
        ratios = l_detok.mask_ratios(400_000)
        assert_close(
            torch.stack([(ratios == 0).float().mean(), ratios.mean()]),
            torch.tensor([0.125, 0.30625]),
            atol=2e-3,
            rtol=0,
        )
        dropped = torch.zeros(2, 8, 8, 1, dtype=torch.bool)
        dropped[:, 2, 5] = True

        def output(top):
            edited = pictures()
            edited[:, top : top + 8, 40:48] = 0.5
            torch.manual_seed(0)
            return model.denoise(edited if top else pictures(), torch.zeros(2), dropped)[0]

        assert torch.equal(output(16), output(0))
        assert not torch.equal(output(17), output(0))


class TestDiffSparse:
    @pytest.mark.parametrize("budget", [0, 1, 7, 13, 16])
    def test_the_solver_matches_brute_force_and_spends_its_budget(self, budget):
        costs = torch.randn(4, FULL + 1, generator=torch.Generator().manual_seed(budget))
        tables = [levels for levels in product(range(FULL + 1), repeat=4) if sum(levels) == budget]
        assert tuple(allocate(costs, budget).tolist()) == min(tables, key=lambda own: costs[range(4), own].sum())

    def test_gradients_reach_the_costs_through_the_sampler_and_nothing_else(self, shipped, monkeypatch):
        monkeypatch.setattr(dit.TableRecipe, "tokens_of", lambda *_: None)
        recipe = dit.TableRecipe(shipped, WEIGHTS / "dit")
        assert recipe.allocated().argmax(-1).tolist() == recipe.generator.levels.tolist()
        recipe.distance(torch.zeros(1, 6, dtype=torch.long), 0).backward()
        assert recipe.costs.grad.abs().sum(1).all()
        assert all(p.grad is None for p in recipe.generator.parameters())


class TestEpsilonVae:
    def test_scaling_the_picture_alone_lowers_the_signal_and_survives_the_normalisation(self, shipped):
        model = epsilon_vae.EpsilonVae.load(shipped, WEIGHTS / "epsilon-vae")
        x = torch.ones(1, 64, 64, 3)
        t = torch.tensor([0.5])
        seen = []
        model.denoiser.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0]))
        for signal in (model.signal, 1):
            torch.manual_seed(0)
            model.predict(add_noise(signal * x, t), t, model.encode(x))
        assert [(own.mean() ** 2 / own.var()).item() for own in seen] == pytest.approx([0.36, 1], abs=0.04)
        assert seen[0].std().item() == pytest.approx(1, abs=1e-3)

    def test_the_discriminator_reads_the_noisy_picture_and_the_time(self):
        torch.manual_seed(0)
        discriminator = epsilon_vae.Discriminator()
        x = pictures()
        t = torch.tensor([0.3, 0.3])
        logits = discriminator(x, x, t)
        assert not torch.allclose(discriminator(x, -x, t), logits)
        assert not torch.allclose(discriminator(x, x, t + 0.4), logits)

    def test_each_player_learns_from_its_own_loss_alone(self, shipped):
        def gradients(weight):
            torch.manual_seed(0)
            recipe = epsilon_vae.PairedRecipe(shipped, WEIGHTS / "epsilon-vae")
            recipe.adversarial_weight = weight
            recipe.loss(0).backward()
            assert recipe.decoder.encoder.stem.weight.grad is None
            return recipe.decoder.denoiser.out.weight.grad, recipe.discriminator.out.weight.grad

        decoder, discriminator = gradients(0)
        pushed, same = gradients(1)
        assert not torch.allclose(decoder, pushed)
        assert_close(discriminator, same)


class TestRae:
    def test_tokens_are_normalised_and_the_encoder_is_frozen(self):
        variance, mean = torch.var_mean(patch_tokens(pictures(), 56), -1, correction=0)
        assert_close(mean, torch.zeros(2, 4, 4))
        assert_close(variance, torch.ones(2, 4, 4), atol=1e-4, rtol=0)
        assert not any(p.requires_grad for p in dinov2_model(torch.device("cpu")).parameters())

    def test_the_median_training_time_is_the_shifted_half(self):
        alpha = rae.shift_of({"grid": 16, "latent": 768, "shiftBase": 4096})
        assert shifted(stratified(10_001), alpha).median().item() == pytest.approx(0.8739, abs=1e-4)

    @pytest.mark.parametrize("head_width", [8, 24])
    def test_an_output_stage_narrower_than_the_tokens_has_a_floor(self, head_width):
        """With tokens of 16 channels and a width of 8, it is (16 − 8) / 16."""
        torch.manual_seed(0)
        sizes = {"grid": 2, "latent": 16, "width": 8, "depth": 1, "heads": 2, "hidden": 16, "ropeBase": 16}
        network = rae.DitDh(sizes | {"head": {"width": head_width, "depth": 1}}, [{"values": ["one"]}])
        z = torch.randn(1, 4, 16).expand(64, -1, -1)
        labels = torch.zeros(64, 1, dtype=torch.long)
        optimiser = torch.optim.Adam(network.parameters(), 1e-2)
        for _ in range(250):
            optimiser.zero_grad()
            rae.flow_loss(network, z, labels, 1).backward()
            optimiser.step()
        error = torch.stack([rae.flow_loss(network, z, labels, 1) for _ in range(20)]).mean()
        assert error > 0.5 if head_width == 8 else error < 0.3


class TestLDae:
    @pytest.fixture
    def model(self):
        torch.manual_seed(0)
        model = l_dae.LDae(l_dae.CONFIG)
        model.encoder.fit(space_to_depth(pictures(16).cumsum(1), l_dae.PATCH))
        return model

    def test_the_basis_is_orthonormal_and_loses_the_discarded_eigenvalues(self, model):
        pca = model.encoder
        patches = space_to_depth(pictures(16).cumsum(1), l_dae.PATCH).flatten(0, 2)
        assert_close(pca.basis @ pca.basis.T, torch.eye(16))
        discarded = torch.linalg.eigvalsh(patches.double().T.cov(correction=0))[:-16].sum().float()
        assert_close((pca.invert(pca(patches)) - patches).square().sum(1).mean(), discarded, rtol=1e-4, atol=0)
        assert pca(patches).square().mean().item() == pytest.approx(1, abs=1e-4)

    def test_noise_stays_in_the_subspace_and_has_its_covariance(self, model):
        pca = model.encoder
        x = pictures(1).expand(400, -1, -1, -1)
        t = torch.full((400,), 0.5)
        noisy = space_to_depth(model.corrupt(x, t), l_dae.PATCH)
        inside = pca.basis.T @ pca.basis
        assert_close((noisy - pca.mean) @ inside, noisy - pca.mean, atol=1e-4, rtol=0)
        noise = (noisy - pca.invert(model.encode(x))).flatten(0, 2) / (pca.spread * l_dae.MOST_NOISE / 2)
        assert_close(noise.T.cov(), inside, atol=0.01, rtol=0)

    def test_the_loss_weighs_components_as_the_full_basis_would(self, model):
        error = pictures(1)
        t = torch.tensor([0.5])
        full = torch.linalg.svd(model.encoder.basis).Vh  # Its first 16 rows span the subspace.
        weights = torch.where(torch.arange(l_dae.VALUES) < 16, 1, 0.1)
        expected = (weights * (space_to_depth(error, l_dae.PATCH) @ full.T).square()).sum(-1).mean() / 1.5
        assert_close(l_dae.weighted_error(model.encoder, error, t)[0], expected)
