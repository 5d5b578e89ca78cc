"""The training side of each paper's checks. The engine's tests have the sampling side."""

import copy
import itertools
from pathlib import Path

import pytest
import torch
from torch import nn

from training.common.model_folder import from_nibbles, pack, read_folder, to_nibbles, unpack
from training.method import Workspace
from training.methods import addp, vq_lcmd
from training.methods.dpc import Dpc, rounds_per_level
from training.methods.maskgit import MaskGit, shipped
from training.methods.reddit import time_weight
from training.nn.quantisation import STEP, calibrate_twice, linear_layers, packed_int4, round_inputs, simulate_int4
from training.sampling.categorical import Sampling
from training.streams import Dice

SHIPPED = Workspace(Path("absent"), Path(__file__).parents[3] / "public/weights", torch.device("cpu"))
LABELS = torch.zeros(2, 6, dtype=torch.long)


@pytest.fixture
def tokens():
    torch.manual_seed(0)
    return torch.randint(2048, (2, 64))


def test_nibbles_keep_sign_and_order():
    values = torch.arange(-8, 8)[None]
    assert to_nibbles(values)[0, :2].tolist() == [0x98, 0xBA]
    assert torch.equal(from_nibbles(to_nibbles(values)), values)


def test_int4_is_stored_as_it_was_simulated_and_passes_gradients():
    model = nn.Sequential(nn.Linear(16, 4))
    simulate_int4(model)
    torch.testing.assert_close(unpack(pack(packed_int4(model)))["0.weight"], model[0].weight, atol=0, rtol=0)
    model[0].weight.sum().backward()
    assert (model[0].parametrizations.weight.original.grad == 1).all()


def test_calibration_picks_the_lowest_third_and_measures_it_again():
    gains = [1.0, 0.1, 30, 0.01, 200, 1]  # So the inputs' ranges are 1, 1, 0.1, 3, 0.03 and 6.
    model = nn.Sequential(*(nn.Linear(2, 2, bias=False) for _ in gains))
    for layer, gain in zip(model, gains, strict=True):
        layer.weight.data = gain * torch.eye(2)
    model[2].weight.data = torch.tensor([[0, 10_000.0], [0, 0]])  # It passes on only what rounding will erase.
    model[3].weight.data = 0.001 * torch.eye(2)
    x = torch.tensor([[1, 0.005]])
    round_inputs(model)
    calibrate_twice(model, lambda: model(x))
    steps = {i: 127 * layer.input_step.item() for i, layer in enumerate(model) if layer.input_step is not None}
    # Layer 2 rounds 0.0005 up to 0.1 / 127, and only a second calibration shows layer 4 that.
    assert steps == pytest.approx({2: 0.1, 4: 10 * 0.1 / 127})


def test_the_shipped_scq_weights_are_all_int4_with_int8_inputs_on_a_third():
    state = read_folder(SHIPPED.weights / "maskgit", "scq")[1]
    layers = linear_layers(MaskGit.load(SHIPPED, SHIPPED.weights / "maskgit", "scq"))
    assert max(len(row.unique()) for name in layers for row in state[f"{name}.weight"]) <= 16
    assert sum(getattr(layer, STEP) is not None for layer in layers.values()) == len(layers) // 3


def test_reddit_weights_its_loss_towards_light_noise():
    assert time_weight(torch.tensor([0, 0.375, 1])).tolist() == pytest.approx([5, 2, 1])


def test_dpc_light_schedule():
    assert rounds_per_level(18, 5, light=True) == [1, 2, 3, 4, 5, 5, 4, 3, 2, 1, 1, 1, 1]


def test_with_the_ideal_corrector_a_round_keeps_the_true_distribution_whatever_the_denoiser():
    """Three binary tokens, of which one is kept. Id 2 is the mask."""
    torch.manual_seed(0)
    grids = torch.tensor(list(itertools.product((0, 1), repeat=3)))
    states = torch.tensor([[value if i == at else 2 for i in range(3)] for at in range(3) for value in (0, 1)])
    agrees = ((states[:, None] == grids) | (states[:, None] == 2)).all(-1)
    q = agrees.double() @ torch.rand(8).double().softmax(0) / 3

    dpc = Dpc.__new__(Dpc)
    wrong = torch.randn(3, 2)
    draws = 2000
    dpc.__dict__.update(config={"codes": 2}, denoiser=lambda tokens, _, masked: wrong.expand(len(tokens), 3, 2)[masked])
    filled = dpc.complete(states.repeat_interleave(draws, 0), LABELS, Sampling(guidance=1, temperature=1), Dice(0, 0))
    fill = (filled.view(6, draws, 1, 3) == grids).all(-1).double().mean(1)  # p(x̂ | x_t)
    assert not fill[~agrees].any()
    ideal = (fill * q[:, None] / (q @ fill)).T  # p(x_t | x̂)
    torch.testing.assert_close(q @ fill @ ideal, q)
    assert (q @ fill @ (agrees.T.double() / 3) - q).abs().max() > 0.01  # Keeping at random does not.


def test_addp_masks_are_strictly_nested():
    torch.manual_seed(0)
    masked, earlier = addp.nested_masks(2000, 64)
    assert not (masked & ~earlier).any()
    assert torch.equal(earlier.sum(1) > masked.sum(1), ~masked.all(1))
    assert (masked.sum(1).min(), masked.sum(1).max()) == (33, 64)


def test_addp_lessons_do_not_leak_masked_tokens(tokens):
    model = addp.Addp.load(SHIPPED, SHIPPED.weights / "addp")
    teacher = shipped(SHIPPED)
    masks = tuple(torch.arange(64).expand(2, 64) % 8 < n for n in (4, 5))
    first, hidden, visible = (
        addp.lesson(model, teacher, grid, LABELS, masks)
        for grid in (tokens, tokens.masked_fill(masks[0], 7), tokens.masked_fill(~masks[0], 7))
    )
    torch.testing.assert_close(first, hidden, atol=0, rtol=0)
    assert not any(torch.allclose(a, b) for a, b in zip(first, visible, strict=True))


def test_the_teachers_ddim_step_keeps_the_noise():
    x, noise = torch.randn(2, 1, 64, 8)
    t = vq_lcmd.Noise(torch.tensor([0.7]))
    s = vq_lcmd.Noise(torch.tensor([0.2]))
    torch.testing.assert_close(vq_lcmd.ddim_step(t.alpha * x + t.sigma * noise, x, t, s), s.alpha * x + s.sigma * noise)


def test_consistency_is_zero_at_equal_times_and_trains_the_students_embeddings_alone(tokens):
    student = vq_lcmd.VqLcmd.load(SHIPPED, SHIPPED.weights / "vq-lcmd")
    teacher = copy.deepcopy(student)
    z = torch.randn(2, 64, 32)
    t = vq_lcmd.Noise(torch.full((2,), 0.6))
    s = vq_lcmd.Noise(torch.full((2,), 0.1))
    assert vq_lcmd.consistency_loss(student, teacher, z, tokens, LABELS, t, t)[0].abs() < 1e-5
    apart = vq_lcmd.consistency_loss(student, teacher, z, tokens, LABELS, t, s)[0]
    apart.backward()
    assert apart > 1
    assert student.embeddings.grad.any()
    assert all(parameter.grad is None for parameter in teacher.parameters())
