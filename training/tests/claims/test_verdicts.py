import pytest

from training.claims.verdicts import Claim, Estimate


def test_the_error_of_a_mean_is_the_sample_deviation_over_the_root_of_the_count():
    estimate = Estimate.mean_of([1, 2, 6])
    assert (estimate.value, estimate.error) == pytest.approx((3, (7 / 3) ** 0.5))


@pytest.mark.parametrize(
    ("value", "lower", "higher"),
    [
        (-1.01, "held", "failed"),
        (-1, "undecided", "undecided"),
        (0, "undecided", "undecided"),
        (1, "undecided", "undecided"),
        (1.01, "failed", "held"),
    ],
)
def test_a_verdict_needs_more_than_two_errors(value, lower, higher):
    difference = Estimate(value, 0.5)
    assert Claim("a", "b").verdict(difference) == lower
    assert Claim("a", "b", "PSNR", "higher").verdict(difference) == higher


@pytest.mark.parametrize("difference", [Estimate(float("nan"), 1), Estimate(5, float("nan"))])
def test_a_figure_that_is_no_number_decides_nothing(difference):
    assert Claim("a", "b").verdict(difference) == "undecided"
