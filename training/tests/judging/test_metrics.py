import pytest
import torch

from training.judging.metrics import auc, copied_share, coverage, drawing_errors, edge_energy, kid, kid_difference, psnr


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


def test_blur_halos_and_mottling_each_show_in_their_own_measure():
    def picture(*levels):
        return (torch.tensor(levels) / 127.5 - 1).view(1, 1, -1, 1).expand(1, 4, -1, 3)

    def errors(output):
        return {name: value.item() for name, value in drawing_errors(output, sharp).items()}

    sharp = picture(50, 50, 50, 50, 200, 200, 200, 200)
    blurred = picture(50, 50, 50, 100, 150, 200, 200, 200)
    assert (edge_energy(blurred) / edge_energy(sharp)).item() == pytest.approx(1 / 3)
    assert errors(blurred) == {"overshoot": 0, "flat_error": 0}
    assert errors(picture(50, 50, 50, 30, 220, 200, 200, 200)) == {"overshoot": 10, "flat_error": 0}
    assert errors(picture(54, 46, 50, 50, 200, 200, 200, 200)) == {"overshoot": 0, "flat_error": 2}


def test_the_error_of_a_difference_in_kid_is_its_spread():
    def trial():
        shared, a, other, b = torch.randn(4, 100, 4)
        samples = shared + a / 2 + 0.5, shared + other / 2 + 0.4, shared + b / 2
        difference, error = kid_difference(*samples)
        assert difference == pytest.approx(kid(samples[0], samples[2])[0] - kid(*samples[1:])[0])
        return difference, error

    trials = torch.tensor([trial() for _ in range(200)])
    assert trials[:, 1].mean().item() == pytest.approx(trials[:, 0].std().item(), rel=0.2)
