import math

import numpy as np
import pytest
from scipy.linalg import expm

from models.assessment.results import STATES
from models.grid.snapshot import Snapshot
from models.markov import learning
from models.markov.chain import Chain
from models.markov.counting import Counting, Observation
from models.markov.priors import Priors
from tests.feeds import START, recounted_transitions

RATES = np.array([[-0.03, 0.03, 0.0], [0.01, -0.0102, 2e-4], [0.0, 0.05, -0.05]])


@pytest.mark.parametrize("seed", range(20))
def test_agrees_with_linear_algebra(seed):
    chain = Chain.from_counts(np.random.default_rng(seed).integers(1, 1000, (3, 3)) ** 2.0)
    values, vectors = np.linalg.eig(chain.matrix.T)
    steady = vectors[:, values.real.argmax()].real
    assert chain.steady_state() == pytest.approx(steady / steady.sum())
    to_failure = np.linalg.solve(np.eye(2) - chain.matrix[:2, :2], np.ones(2))
    assert [chain.steps_to_failure(state) for state in STATES] == pytest.approx([*to_failure, 0])
    two, three = chain.matrix[1] @ chain.matrix, chain.matrix[1] @ chain.matrix @ chain.matrix
    assert chain.forecast("contingency", 2.25) == pytest.approx(0.75 * two + 0.25 * three)


def test_a_tiny_share_keeps_its_digits():
    chain = Chain.from_counts(np.array([[1, 1e-9, 0], [0.1, 0.9, 1e-12], [0, 0.5, 0.5]]))
    assert chain.steady_state() == pytest.approx([1, 1e-8, 2e-20], rel=1e-6, abs=0)
    assert chain.steps_to_failure("normal") == pytest.approx(1e20, rel=1e-6)


def test_periodic_and_reducible_chains():
    swinging = Chain(np.array([[0, 1, 0], [1, 0, 0], [0, 0, 1.0]]))
    assert swinging.steady_state("normal") == pytest.approx([0.5, 0.5, 0])
    assert swinging.forecast("risk", math.inf) == pytest.approx([0, 0, 1])
    assert swinging.steps_to_failure("normal") == math.inf
    apart = Chain(np.array([[0.75, 0, 0.25], [0, 1, 0], [1, 0, 0.0]]))
    assert apart.steps_to_failure("normal") == 4


@pytest.mark.parametrize("seed", range(30))
def test_counting_agrees_with_a_walk_over_the_ticks(seed):
    rng = np.random.default_rng(seed)
    step, max_gap = int(rng.choice([7, 60, 1200])), int(rng.choice([60, 900]))
    times = np.cumsum(rng.choice([0, 1, 30, 60, 900, 901, 5000], 200)).tolist()
    seen = [Observation(time, str(rng.integers(2)), STATES[rng.integers(3)]) for time in times]
    counting, cut = Counting(step, max_gap), times[100]
    counts = counting.count(seen)
    found = {
        (mode, STATES[i], STATES[j]): matrix[i, j]
        for mode, matrix in counts.items()
        for i, j in np.argwhere(matrix)
    }
    assert found == recounted_transitions(seen, step, max_gap)
    halves = counting.count(seen, until=cut), counting.count(seen, after=cut)
    for mode, matrix in counts.items():
        assert (sum(half.get(mode, 0) for half in halves) == matrix).all()


def test_the_rate_of_the_feed_changes_nothing_and_a_gap_is_not_evidence():
    def feed(every):
        return [Observation(t, "", STATES[t >= 1800]) for t in range(0, 3601, every)]

    for every in 1, 60, 900:
        assert Counting().count(feed(every))[""].tolist() == [[29, 1, 0], [0, 30, 0], [0, 0, 0]]
    assert Counting().count(feed(1800)) == {}


def test_the_prior_is_the_component_model_and_never_rules_risk_out():
    prior = learning.prior_counts(RATES, 60)
    fresh = learning.view(prior, np.zeros((3, 3)), 60, "normal", ["4h", "steady"])
    assert list(fresh.horizons["4h"].values()) == pytest.approx(expm(4 * RATES)[0])
    assert fresh.horizons["steady"] == fresh.steady_state
    assert fresh.mttff_hours == pytest.approx(np.linalg.solve(-RATES[:2, :2], [1, 1])[0], rel=0.01)

    a_calm_decade = np.diag([5e6, 0, 0])
    for each in prior, learning.prior_counts(np.zeros((3, 3)), 60):
        calm = learning.view(each, a_calm_decade, 60, "normal", ["1m"])
        assert 0 < calm.horizons["1m"]["risk"] < 1e-9
        assert math.isfinite(calm.mttff_hours)


def test_history_outweighs_the_prior():
    truth = expm(5 * RATES / 60)
    seen = learning.view(learning.prior_counts(RATES, 60), 5e6 * truth, 60, "normal", ["1h"])
    assert list(seen.horizons["1h"].values()) == pytest.approx(expm(5 * RATES)[0], rel=0.01)


def test_counts_on_another_step_describe_the_same_process():
    hours = np.array([[900.0], [300], [7]])
    by_minute = learning.at_step(hours * expm(RATES), 3600, 60)
    assert by_minute == pytest.approx(60 * hours * expm(RATES / 60), rel=1e-5)


def test_a_mode_averages_its_rates_and_a_new_one_borrows():
    priors, day = Priors(), Snapshot(START, "day")
    assert priors.is_due(day)
    priors.add(day, RATES, 0.1)
    assert not priors.is_due(day)
    priors.add(day, 3 * RATES, 0.1)
    restored = Priors.from_arrays(priors.arrays())
    assert restored.rates("day") == pytest.approx(2 * RATES)
    assert restored.rates("night") == pytest.approx(2 * RATES)
