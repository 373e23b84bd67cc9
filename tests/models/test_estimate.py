import pytest

from models.statistics.estimate import Estimate


@pytest.mark.parametrize(
    ("estimate", "text"),
    [
        (Estimate.normal(8.34027e-6, 1.3e-7), "8.34e-06 ±3.1%"),
        (Estimate.normal(14.7008, 1.0), "15 ±13%"),
        (Estimate.exact(0.08457812), "0.0845781"),
        (Estimate(0.0, 0.001, 0.0, 0.002), "< 2.0e-03"),
        (Estimate.normal(2.3e-4, 2e-4), "0.00023 (0 to 0.00062)"),
        (Estimate(16.9, 0.7, 15.5, 21.7), "16.9 (15.5 to 21.7)"),
        (Estimate(3120.0, 99.0, 2700.0, 6100.0), "3100 (2700 to 6100)"),
        (Estimate.normal(0.999, 0.008, most=1), "0.999 (0.9833 to 1)"),
    ],
)
def test_it_prints_only_the_digits_that_mean_something(estimate, text):
    assert str(estimate) == text


def test_an_interval_stays_within_what_is_possible():
    assert Estimate.normal(1.01, 0.02, most=1).high == 1
    assert Estimate.normal(0.01, 0.02).low == 0


def test_an_uncertain_zero_has_not_converged():
    assert Estimate.exact(0).raised(1e-3).cov == float("inf")


def test_shed_put_down_to_unresolved_states_brings_its_own_error():
    resolved, unresolved = Estimate.normal(1.0, 0.12), Estimate(0.01, 0.0004, 0.009, 0.011)
    edns = resolved.with_unresolved_shed(unresolved, Estimate.normal(100, 3), most_mw=1000)
    assert (edns.mean, edns.stderr) == pytest.approx((2.0, 0.13))
    assert (edns.low, edns.high) == pytest.approx((resolved.low, resolved.high + 11))
