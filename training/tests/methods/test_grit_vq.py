"""The exact properties of GRIT-VQ's gradient and codebook."""

from pathlib import Path

import pytest
import torch
import torch.nn.functional as F

from training.methods import grit_vq
from training.methods.grit_vq import radius_surrogate
from training.nn.codebook import SPECTRAL_BOUND, Codebook

POWERS = [0.25, 0.5, 1.0]


@pytest.mark.parametrize("power", POWERS)
def test_the_surrogate_has_the_value_of_the_code(power):
    z, code = torch.randn(2, 50, 8)
    z[0] = code[0]
    torch.testing.assert_close(radius_surrogate(z, code, power), code)


@pytest.mark.parametrize("power", POWERS)
def test_the_gradient_moves_the_share_kappa_of_its_radial_part_to_the_code(power):
    z, code = (torch.randn(50, 8, dtype=torch.float64, requires_grad=True) for _ in range(2))
    g = torch.randn_like(z)
    radius_surrogate(z, code, power).backward(g)
    s = F.normalize(code - z, dim=-1)
    radial = power * (g * s).sum(-1, keepdim=True) * s  # For the radius δ^power, κ is the power.
    torch.testing.assert_close(z.grad, g - radial)
    torch.testing.assert_close(code.grad, radial)


def test_the_gradient_is_finite_on_a_code():
    z = torch.randn(3, 8, requires_grad=True)
    radius_surrogate(z, z.detach()).sum().backward()
    torch.testing.assert_close(z.grad, torch.ones_like(z))


def test_unselected_codes_move_while_the_raw_codes_stay():
    codebook = Codebook(64, 8, 4)
    raw = codebook.E.clone()
    before = codebook().detach()
    radius_surrogate(torch.randn(2, 8), codebook()[:2]).sub(1).square().sum().backward()
    torch.optim.SGD(codebook.parameters(), 0.1).step()
    assert (codebook()[2:] - before[2:]).norm(dim=-1).min() > 1e-4
    assert torch.equal(codebook.E, raw)


@torch.no_grad()
def test_codes_are_unit_and_low_rank_under_a_bounded_transform():
    codebook = Codebook(64, 8, 4)
    codebook.W.copy_(5 * torch.randn(8, 8))
    codebook.bound()
    torch.testing.assert_close(codebook().norm(dim=-1), torch.ones(64))
    assert torch.linalg.matrix_rank(codebook(), rtol=1e-5) == 4
    assert torch.linalg.matrix_norm(codebook.W, 2).item() == pytest.approx(SPECTRAL_BOUND, rel=1e-5)


@torch.no_grad()
def test_a_reset_code_lands_on_its_latent():
    codebook = Codebook(64, 8, 8)
    latents = F.normalize(torch.randn(2, 8), dim=-1)
    codebook.W.add_(0.2 * torch.randn(8, 8))
    codebook.move(torch.tensor([5, 9]), latents)
    torch.testing.assert_close(codebook()[[5, 9]], latents)


def test_the_shipped_transform_respects_its_bound(workspace):
    shipped = grit_vq.GritVq.load(workspace, Path(__file__).parents[3] / "public/weights/grit-vq")
    assert torch.linalg.matrix_norm(shipped.codebook.W, 2) <= SPECTRAL_BOUND * (1 + 1e-5)
