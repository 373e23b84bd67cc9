"""Quantiles, states and their scores, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from adapters.cases import load_case
from adapters.messages.snapshots import to_snapshot
from models.assessment.method import Method
from models.fitting.powers import errors_in_feed
from models.verification.chains import Counted, past_chains
from models.verification.forecasts import verify_forecasts
from models.verification.states import verify_states
from tests.histories import BEGAN, feed_of, stamp

RBTS, HOURS = load_case("rbts"), 1000


def history(seed, **fields):
    """Load is 150 MW ± 3 and G1 has 20 MW ± 4, afresh each hour, and each forecast says so."""
    rng = np.random.default_rng(seed)
    sent = {
        hour: {
            "timestamp": stamp(hour),
            "total_load_mw": rng.normal(150, 3),
            "available_mw": {"G1": rng.normal(20, 4)},
            "forecast": [
                {"timestamp": stamp(hour + 1), "total_load_mw": 150, "available_mw": {"G1": 20}}
            ],
            **fields,
        }
        for hour in range(HOURS + 1)
    }
    return feed_of(sent), lambda rows: ((row, to_snapshot(sent[row])) for row in rows)


def test_a_normal_error_that_is_right_and_one_that_is_half_as_wide():
    right, narrow = (
        verify_forecasts(RBTS, Method(("1h",)), *history(0, load_sigma=x)) for x in (0.02, 0.01)
    )
    assert (right.checks[0].verdict, narrow.checks[0].verdict) == ("holds", "off")
    assert right.scores[0].crps_mw == pytest.approx(3 / np.sqrt(np.pi), rel=0.05)
    assert right.scores[0].mean_error_mw == pytest.approx(3 * np.sqrt(2 / np.pi), rel=0.05)
    for each in narrow.scores[0].passed:
        assert each.expected == pytest.approx(each.share, abs=6e-4)
        assert each.observed == pytest.approx(norm.sf(norm.isf(each.share) / 2), abs=0.035)


def test_errors_fitted_to_one_history_hold_in_the_next():
    errors = errors_in_feed(RBTS, *history(1))
    assert (errors.units, errors.of_forecasts) == (("G1",), True)
    assert errors.margin_used_mw.std() == pytest.approx(5, rel=0.06)
    found = verify_forecasts(replace(RBTS, forecast_errors=errors), Method(("1h",)), *history(2))
    assert {x.name: x.verdict for x in found.checks} == {
        "load at 1h": "holds",
        "wind and solar at 1h": "holds",
    }
    crps_mw = [each.crps_mw for each in found.scores]
    assert crps_mw == pytest.approx(np.array([3, 4]) / np.sqrt(np.pi), rel=0.06)
    for point in (point for curve in found.curves for point in curve.points):
        assert point.observed == pytest.approx(point.forecast, abs=0.06)


def test_a_chain_learns_only_from_earlier_days():
    """Its prior says that risk comes ten times too seldom."""
    matrix, rng = (
        np.array([[0.9, 0.1, 0], [0.2, 0.7, 0.1], [0, 0.5, 0.5]]),
        np.random.default_rng(0),
    )
    state = [0]
    for _ in range(10_000):
        state.append(rng.choice(3, p=matrix[state[-1]]))
    state, feed = np.array(state), feed_of(dict.fromkeys(range(len(state))))
    steps = np.eye(3)[state[:-1], :, None] * np.eye(3)[state[1:], None, :]
    counted = Counted(BEGAN.timestamp() + 3600 * np.arange(1, len(state)), steps)
    prior = 5 * np.array([[0.9, 0.1, 1e-9], [0.2, 0.79, 0.01], [1e-9, 0.5, 0.5]])
    untaught, taught = (
        past_chains(feed, ["x"] * len(state), state, lambda mode: prior, counts, 3600)
        for counts in ({}, {"x": counted})
    )
    first_day = np.arange(24)
    assert taught(first_day, "1h") == pytest.approx(untaught(first_day, "1h"))
    found = verify_states(feed, state, ("15m", "1h"), {"component": untaught, "markov": taught})
    assert [each.verdict for each in found.checks] == ["off", "holds"]
    assert found.checks[0].ratio == pytest.approx(10, rel=0.15)
    steady = np.linalg.matrix_power(matrix, 100)[0]
    score = found.scores[1]
    assert score.brier_score == pytest.approx(steady @ (1 - (matrix**2).sum(axis=1)), rel=0.05)
    entropy = -(matrix * np.log(matrix.clip(1e-9))).sum(axis=1)
    assert score.log_score == pytest.approx(steady @ entropy, rel=0.05)


def test_a_small_ensemble_is_passed_as_often_as_its_size_allows():
    """The outturn is a tenth draw beside nine members, so it is the highest one time in ten."""
    loads_mw = np.random.default_rng(0).normal(150, 3, (HOURS + 2, 10)).tolist()
    sent = {
        hour: {
            "timestamp": stamp(hour),
            "total_load_mw": loads_mw[hour][0],
            "forecast": [{"timestamp": stamp(hour + 1), "total_load_mw": loads_mw[hour + 1][1:]}],
        }
        for hour in range(HOURS + 1)
    }
    snapshots = [to_snapshot(each) for each in sent.values()]
    (found,) = verify_forecasts(
        RBTS, Method(("1h",)), feed_of(sent), lambda rows: ((x, snapshots[x]) for x in rows)
    ).checks
    assert (found.expected, found.verdict) == (pytest.approx(100, abs=0.2), "holds")
    assert found.observed == pytest.approx(100, abs=25)
