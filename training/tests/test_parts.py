import pytest
import torch
import torch.nn.functional as F

from training.common.errors import UsageError
from training.common.model_folder import pack, unpack
from training.data.datasets import Photos
from training.judging.metrics import auc, copied_share, coverage, kid, psnr
from training.nn import winograd
from training.nn.conditions import OPEN, complete_labels, drop_labels
from training.nn.transformer import apply_rope, cells_of, rope_angles, turns
from training.sampling.categorical import top_k_top_p_filter
from training.trainer.muon import orthogonalise


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.mark.parametrize("size", [4, 8, 16])
def test_winograd_equals_convolution_in_value_and_gradient(size):
    x, weight, bias = (torch.randn(s, requires_grad=True) for s in ((2, size, size, 5), (7, 5, 3, 3), (7,)))
    outputs = (
        winograd.conv3x3(x, weight, bias),
        F.conv2d(x.permute(0, 3, 1, 2), weight, bias, padding=1).permute(0, 2, 3, 1),
    )
    upstream = torch.randn_like(outputs[0])
    fast, plain = ((y, *torch.autograd.grad(y, (x, weight, bias), upstream)) for y in outputs)
    # The transforms' factors of up to 64 cost about one digit of f32.
    torch.testing.assert_close(fast, plain, atol=5e-4, rtol=1e-4)


@pytest.mark.parametrize("shape", [(32, 100), (100, 32)])
def test_muon_keeps_singular_vectors_and_evens_out_their_values(shape):
    matrix = torch.randn(shape)
    u, _, v = torch.linalg.svd(matrix, full_matrices=False)
    values = u.T @ orthogonalise(matrix) @ v.T
    assert 0.65 < values.diag().min() < values.diag().max() < 1.25
    assert (values - values.diag().diag()).abs().max() < 1e-3


def test_rope_scores_depend_on_the_offset_alone():
    rotations = turns(rope_angles(cells_of(4, 4), 8, 16))
    q, k = (apply_rope(torch.randn(8).expand(1, 16, 1, 8).contiguous(), rotations)[0, :, 0] for _ in range(2))
    scores = q @ k.T
    torch.testing.assert_close(scores[0, 6], scores[9, 15])
    assert not torch.isclose(scores[0, 1], scores[0, 4])


def test_packing_is_close_and_packing_again_changes_nothing():
    state = {"big.weight": torch.randn(200, 200), "small.weight": torch.randn(4, 4), "big.bias": torch.randn(200)}
    packed = pack(state)
    assert [packed[name].dtype for name in state] == [torch.int8, torch.float16, torch.float32]
    assert (
        (unpack(packed)["big.weight"] - state["big.weight"]).abs() <= 0.501 * packed["big.weight_scale"][:, None]
    ).all()
    torch.testing.assert_close(pack(unpack(packed)), packed, atol=0, rtol=0)


def test_truncation():
    logits = torch.tensor([[0.1, 0.5, 0.15, 0.25]]).log()
    kept = [top_k_top_p_filter(logits, k, p).isfinite()[0].tolist() for k, p in ((3, 1), (0, 0.6), (2, 0.6))]
    assert kept == [[False, True, True, True], [False, True, False, True], [False, True, False, False]]


def test_label_dropout_gives_full_partial_and_open_requests():
    opened = (drop_labels(torch.zeros(5000, 6, dtype=torch.long)) == OPEN).sum(1)
    assert opened.bincount().min() > 100
    assert 0.1 < (opened == 6).float().mean() < 0.15
    assert 0.7 < (opened == 0).float().mean() < 0.76


def test_open_labels_are_drawn_by_their_shares_within_the_limits():
    limits = {"attribute": "style", "values": {"b": []}}
    conditions = [
        {"name": "style", "values": ["a", "b"], "shares": [0.8, 0.2]},
        {"name": "hat", "values": ["none", "cap"], "shares": [0.5, 0.5], "limits": limits},
    ]
    style, hat = complete_labels(conditions, torch.full((1000, 2), OPEN), 1).T
    assert 0.16 < style.float().mean() < 0.24
    assert torch.equal(hat == OPEN, style == 1)
    assert complete_labels(conditions, torch.tensor([[OPEN, 1]] * 20), 1).tolist() == [[0, 1]] * 20


def test_photographs_are_split_without_overlap(workspace):
    train, heldout = (set(Photos(workspace.data / "flowers", split).paths) for split in ("train", "heldout"))
    assert len(train | heldout) == len(train) + len(heldout) == 40
    with pytest.raises(UsageError, match="holds no train photographs"):
        Photos(workspace.data / "missing", "train")


def test_metrics():
    a, b = torch.randn(2, 400, 8)
    assert abs(kid(a, b)[0]) < 0.03 < 1 < kid(a, b + 1)[0]
    assert auc(torch.tensor([1.0, 2, 2, 3]), torch.tensor([False, False, True, True])) == 0.875
    collapsed = 0.01 * b
    assert coverage(collapsed, a) > 0.9 > 0.1 > coverage(a, collapsed)
    assert copied_share(torch.tensor([[1, 2], [2, 1]]), torch.tensor([[1, 2], [3, 4]])) == 0.5
    black = -torch.ones(1, 2, 2, 3)
    assert psnr(black, black + 0.2 + 1 / 255).item() == pytest.approx(19.83, abs=0.01)  # 26 levels apart


def test_kid_of_dependent_pairs_is_unbiased_and_its_error_is_its_spread():
    def trial(offset):
        shared, a, b = torch.randn(3, 100, 4)
        return kid(shared + a / 2, shared + b / 2 + offset)

    same, apart = (torch.tensor([trial(offset) for _ in range(200)]) for offset in (0, 0.5))
    assert same[:, 0].mean().abs() < 4 * same[:, 0].std() / 200**0.5
    assert apart[:, 1].mean().item() == pytest.approx(apart[:, 0].std().item(), rel=0.2)
