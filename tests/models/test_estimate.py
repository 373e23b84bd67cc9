import numpy as np
import pytest

from models.statistics.estimate import Estimate
from models.statistics.loss_of_load import LossOfLoad
from models.statistics.moments import Means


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
    # A loss of 0.02, half of it unresolved; the resolved half sheds 100 MW, give or take 12.
    errors = np.array([0.0004, 0.12, 0.0004])
    covariance = np.diag(errors**2)
    covariance[0, 2] = covariance[2, 0] = 0.0004**2
    means = Means(np.array([0.02, 1.0, 0.01]), covariance)
    found, resolved = LossOfLoad.of(means, load_mw=1000), means.estimate(1)
    assert (found.edns_mw.mean, found.unresolved_probability) == pytest.approx((2.0, 0.01))
    assert found.edns_mw.stderr == pytest.approx(np.linalg.norm([0.12, 0.12, 0.04]))
    assert found.edns_mw.low == resolved.low
    assert found.edns_mw.high == pytest.approx(resolved.high + 1000 * means.estimate(2).high)
    assert found.lolp.low == pytest.approx(means.estimate(0).low - 0.01)
