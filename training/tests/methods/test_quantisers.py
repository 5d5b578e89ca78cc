"""The exact checks of ResGEN, WeTok, BLD and MVQ that concern training. The engine's tests have those of sampling."""

import math
from itertools import product
from pathlib import Path

import pytest
import torch
import torch.nn.functional as F
from torch.testing import assert_close

from training.claims.mvq import Maskless
from training.method import Workspace
from training.methods import bld, bld_tokenizer, mvq_tokenizer, resgen, rvq, wetok_tokenizer
from training.methods.base.bits import pack, signs, unpack
from training.nn.mixture import Mixture
from training.streams import Dice
from training.trainer.loop import Budget, train

WEIGHTS = Path(__file__).parents[3] / "public/weights"


@pytest.fixture
def shipped(workspace):
    """The shipped weights, over the toy pictures."""
    return Workspace(workspace.data, WEIGHTS, workspace.device)


def entropy(p):
    return -torch.special.xlogy(p, p).sum()


@pytest.mark.usefixtures("workspace")
class TestResGen:
    def test_mask_counts_are_hypergeometric(self):
        length = 4
        depth = 8
        n = 16
        counts = resgen.hidden_counts(torch.full((20_000,), n), length, depth).float()
        multinomial = n / length * (1 - 1 / length)
        assert (counts.sum(1) == n).all()
        assert_close(counts.mean(0), torch.full((length,), n / length), atol=0.04, rtol=0)
        assert counts.var().item() == pytest.approx(multinomial * (length * depth - n) / (length * depth - 1), rel=0.03)

    def test_the_visible_sum_and_the_target_make_the_whole_latent(self, shipped):
        model = rvq.Rvq.load(shipped, WEIGHTS / "rvq")
        ids = torch.randint(256, (3, 9, 8))
        hidden = resgen.deepest(torch.arange(9).expand(3, -1), 8)
        assert hidden[0, 3].tolist() == [False] * 5 + [True] * 3
        visible, target = (model.vectors(ids.masked_fill(part, 256)) for part in (hidden, ~hidden))
        assert_close(visible + target, model.codebook.vectors[torch.arange(8), ids].sum(-2))

    def test_the_loss_bounds_the_explicit_likelihood_and_meets_it_for_uniform_weights(self):
        mixture = Mixture(5, 6, 2)
        outputs = torch.randn(50, mixture.inputs)
        z = torch.randn(50, 6)

        def exact():
            log_pi, low, a, b = mixture.parts(outputs)
            means = a[:, None] * (torch.einsum("khr,nkr->nkh", mixture.M, low) + mixture.s) + b[:, None]
            return -(log_pi + torch.distributions.Normal(means, a[:, None]).log_prob(z[:, None]).sum(-1)).logsumexp(1)

        assert_close(-mixture.log_density(outputs, z), exact(), atol=1e-3, rtol=1e-4)
        gaps = (mixture.loss(outputs, z) - exact()) / exact().abs()
        assert gaps.min() > -1e-4 and gaps.max() > 1e-3
        outputs[:, :5] = 0
        assert_close(mixture.loss(outputs, z), exact(), atol=1e-3, rtol=1e-4)

    @pytest.mark.parametrize("components", [1, 2])
    def test_only_a_mixture_finds_both_modes_and_their_noise(self, components):
        mixture = Mixture(components, 2, 1)
        outputs = torch.zeros(mixture.inputs, requires_grad=True)
        mixture.s.data = torch.tensor([[1.0, 0], [-1, 0]])[:components]
        optimiser = torch.optim.Adam([outputs, *mixture.parameters()], 0.03)
        for _ in range(700):
            z = torch.randn(256, 2) * 0.3 + F.pad(2 * torch.randn(256, 1).sign(), (0, 1))
            optimiser.zero_grad()
            mixture.loss(outputs.expand(256, -1), z).mean().backward()
            optimiser.step()
        drawn = mixture.draw(outputs.expand(1, 2000, -1), 1, Dice(0, 0))[0][0, :, 0]
        near = [((drawn - mode).abs() < 0.9).float().mean() for mode in (-2, 2)]
        assert (min(near) > 0.45) == (components == 2)
        assert (abs(mixture.parts(outputs)[2].item() - 0.3) < 0.03) == (components == 2)


@pytest.mark.usefixtures("workspace")
class TestWeTok:
    def test_one_group_is_lookup_free_entropy_and_groups_of_one_are_bits(self):
        u = 0.01 * torch.randn(40, 4)
        ones = (400 * u).sigmoid()
        q = torch.stack(
            [ones.where(torch.tensor(own), 1 - ones).prod(1) for own in product([False, True], repeat=4)], 1
        )
        assert_close(wetok_tokenizer.entropies(u, 16), (entropy(q) / 40, entropy(q.mean(0))))
        each = torch.stack([ones, 1 - ones])
        assert_close(wetok_tokenizer.entropies(u, 2), (entropy(each) / 40, entropy(each.mean(1))))

    def test_grouping_leaves_token_entropy_alone_and_bounds_that_of_use(self):
        u = 0.01 * (torch.randn(60, 4) + torch.randn(60, 1))
        (full, joint), (grouped, paired), (single, bitwise) = (wetok_tokenizer.entropies(u, k) for k in (16, 4, 2))
        assert_close((grouped, single), (full, full))
        assert joint < paired < bitwise
        saturated = torch.tensor([[1.0, 1], [-1, -1]])
        used = [wetok_tokenizer.entropies(saturated, codes)[1].item() for codes in (4, 2)]
        assert used == pytest.approx([math.log(2), 2 * math.log(2)])

    def test_packing_round_trips_and_regrouping_keeps_the_signs(self):
        ids = torch.arange(256).view(-1, 2)
        assert_close(pack(signs(ids, 256) > 0, 256), ids)
        assert_close(signs(pack(unpack(ids, 256) > 0, 4), 4), signs(ids, 256))
        assert signs(torch.tensor([1, 4]), 4).tolist() == [1, -1, 0, 0]

    def test_after_the_first_stage_any_noise_draws_the_same_picture(self, shipped, tmp_path):
        train(recipe := wetok_tokenizer.GroupedRecipe(shipped, None), tmp_path / "run", Budget(steps=2))
        tokens = recipe.tokenizer.encode(recipe.pictures()[:1])
        assert_close(recipe.tokenizer.decode(tokens, seed=1), recipe.tokenizer.decode(tokens, seed=2), atol=0, rtol=0)


@pytest.mark.usefixtures("workspace")
class TestBld:
    def test_a_bit_flips_with_chance_t_over_2t_directly_or_step_by_step(self):
        last = 8
        z = torch.ones(100_000)
        for t in range(1, last + 1):
            z = torch.bernoulli(bld.decayed(z, 1 - 1 / (last - t + 1)))
            assert 1 - bld.decayed(torch.ones(1), 1 - t / last).item() == pytest.approx(t / (2 * last))
            assert 1 - z.mean().item() == pytest.approx(t / (2 * last), abs=0.006)

    @pytest.mark.parametrize(("t", "s"), [(2, 1), (7, 3), (8, 5)])
    def test_the_posterior_is_bayes_rule(self, t, s):
        def chance(before, after, kept):
            return kept * (before == after) + (1 - kept) / 2

        k_t = 1 - t / 8
        k_s = 1 - s / 8
        for clean, z in product((0.0, 1.0), repeat=2):
            zero, one = (chance(clean, middle, k_s) * chance(middle, z, k_t / k_s) for middle in (0, 1))
            assert bld.posterior(torch.tensor(clean), torch.tensor(z), k_t, k_s).item() == pytest.approx(
                one / (zero + one)
            )

    def test_the_worked_example(self):
        given = torch.tensor(0.8), torch.tensor(1.0), 0.5, 0.75
        assert [rule(*given).item() for rule in (bld.posterior, bld.mixed_posterior)] == pytest.approx(
            [0.929487, 0.861111]
        )

    def test_bits_have_their_chances_for_means_and_pass_the_gradient_to_them(self):
        y = torch.rand(6, requires_grad=True)
        slope = torch.randn(6)
        z = bld_tokenizer.bernoulli(y.expand(40_000, -1))
        assert z.unique().tolist() == [0, 1]
        assert_close(z.mean(0), y, atol=0.01, rtol=0)
        (z[0] @ slope).backward()
        assert_close(y.grad, slope)


@pytest.mark.usefixtures("workspace")
class TestMvq:
    config = mvq_tokenizer.CONFIG | {
        "grid": 1,
        "codes": 16,
        "maskLength": 2,
        "inner": [16, 1],
        "outer": [8, 0],
        "encoder": [[8, 0], [8, 0]],
        "painter": {"latent": 4, "trunk": [8, 0], "heads": {"1": [[8, 0]]}},
    }

    def errors(self, masked, first, second, masks):
        return (first.codes.flatten(1) + masked.f(second.codes * masks) - first.z.flatten(1)).square().sum(-1)

    def test_the_winner_is_the_best_of_all_masks_and_more_of_them_never_hurt(self):
        masked = mvq_tokenizer.Masked(self.config)
        masks = unpack(torch.randperm(256)[:, None], 256)
        codes = masked(torch.randn(9, 8, 8, 4))
        each = torch.stack([self.errors(masked, *codes, mask) for mask in masks], 1)
        won = [self.errors(masked, *codes, masks[masked.search(*codes, masks[:j])]) for j in (1, 4, 32, 256)]
        assert_close(won[-1], each.amin(1))
        assert (torch.stack(won).diff(dim=0) <= 0).all()

    def test_only_the_winner_and_its_open_channels_get_gradient(self, shipped):
        recipe = mvq_tokenizer.HypothesesRecipe(shipped, WEIGHTS / "mvq-tokenizer")
        masked = recipe.tokenizer.masked
        latents = recipe.latents[:1]
        masks = torch.rand(16, 28).round()
        winner = masks[masked.search(*masked(latents), masks)]
        weights = masked.f[0].weight, masked.out.weight
        among_all, alone = (torch.autograd.grad(recipe.autoencode(latents, own), weights) for own in (masks, winner))
        assert_close(among_all, alone, atol=0, rtol=0)
        assert among_all[0].any(0).tolist() == winner[0].bool().tolist()

    @pytest.mark.parametrize("kind", [Maskless, mvq_tokenizer.MvqTokenizer])
    def test_only_masks_give_more_than_64_pictures_from_two_tokens_and_16_codes(self, kind):
        lines = torch.cartesian_prod(*[torch.arange(8)] * 3, torch.tensor([5]))
        pictures = kind(self.config | {"codes": 8}).vectors(lines)
        assert (len(pictures.flatten(1).round(decimals=4).unique(dim=0)) > 64) == (kind is not Maskless)
