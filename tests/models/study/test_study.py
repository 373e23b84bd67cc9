from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from models.grid.snapshot import Outage, Snapshot
from models.grid.timeline import timeline
from models.study.study import study
from models.study.subject import subject_of
from tests.random_grids import NOW, Enumeration, agrees, make_grid, probabilities

SAMPLED = "crude", "ce", "ce-elm", "mcmc", "sequential"
UNITS = [(0, 80), (0, 60.5), (2, 40)]
LINES = [(0, 1, 0.1, 0), (0, 1, 0.1, 0), (1, 2, 0.1, 0), (0, 2, 0.2, 0)]
# L2 fails only with its tower, and the second group ties two units together.
RATES, REPAIRS = [20, 30, 40, 25, 0, 80, 60, 30, 9], [30, 20, 10, 20, 20, 15, 15, 25, 12]
GRID = make_grid([0, 50, 40], UNITS, LINES, RATES, REPAIRS, groups=[(3, 4), (1, 2)])
DAY = 1 + 0.3 * np.sin(np.arange(24) * np.pi / 12)
BY_HOUR = [
    Snapshot(
        NOW + timedelta(hours=h), total_load_mw=90 * DAY[h], available_mw={"G3": 5.0 * (h % 9)}
    )
    for h in range(24)
]


def run(subject, method, cov=0.015):
    *_, last = study(subject, method, cov, seed=1)
    assert last.converged
    return last


def markov_solution(subject):
    """Each index from its definition, over every state and hour."""
    grid, loading = subject.grid, subject.distribution.loading
    hours = [Enumeration(grid, loading.with_error(error)) for error in subject.hourly_error]
    states, shed_mw = hours[0].states, np.array([hour.shed_mw for hour in hours])
    p, lost = probabilities(states, subject.distribution.down_probability), shed_mw > 0
    rates = np.where(states, subject.repair_per_hour, subject.failure_per_hour)
    neighbours = np.arange(len(states))[:, None] ^ (1 << np.arange(states.shape[1]))
    onsets = (~lost[:, :, None] * lost[:, neighbours] * rates).sum(axis=2)
    onsets += lost & ~np.roll(lost, 1, axis=0)
    peak_mw = subject.hourly_mw.max()
    return {
        "lolp": np.mean(lost @ p),
        "edns_mw": np.mean(shed_mw @ p),
        "lole_days_per_year": 365 * lost[subject.hourly_mw.argmax()] @ p,
        "lolf_per_year": 8760 * np.mean(onsets @ p),
        "mean_duration_hours": np.mean(lost @ p) / np.mean(onsets @ p),
        "mean_shed_mw": np.mean(shed_mw @ p) / np.mean(lost @ p),
        "severity_system_minutes": 60 * 8760 * np.mean(shed_mw @ p) / peak_mw,
        "bpii_mw_per_mw_year": 8760 * np.mean(shed_mw @ (p * rates.sum(axis=1))) / peak_mw,
    }


@pytest.mark.parametrize("hours", [None, DAY, BY_HOUR], ids=["constant", "day", "series"])
@pytest.mark.parametrize("method", SAMPLED)
def test_every_index_matches_the_exact_markov_solution_with_common_modes(method, hours):
    subject = subject_of(GRID, Snapshot(NOW), "dc", hours)
    found = run(subject, method).indices
    for name, truth in markov_solution(subject).items():
        assert agrees(getattr(found, name), truth), name


@pytest.mark.parametrize("hours", [None, DAY], ids=["constant", "day"])
def test_convolution_is_exact(hours):
    subject = subject_of(GRID, Snapshot(NOW), "none", hours)
    found = run(subject, "convolution").indices
    for name, truth in markov_solution(subject).items():
        assert getattr(found, name).mean == pytest.approx(truth), name


def test_convolution_follows_a_series_of_capacities():
    subject = subject_of(GRID, Snapshot(NOW), "none", BY_HOUR)
    found, truth = run(subject, "convolution").indices, markov_solution(subject)
    assert (found.lolp.mean, found.edns_mw.mean) == pytest.approx((truth["lolp"], truth["edns_mw"]))


def test_planned_outages_stay_out_and_forced_ones_are_forgotten():
    outages = Outage("G3", "planned"), Outage("G1")
    subject = subject_of(replace(GRID, name="g"), Snapshot(NOW, outages=outages), "none", None)
    p = timeline(GRID, Snapshot(NOW)).down_probability(np.inf)
    assert run(subject, "convolution").indices.lolp.mean == pytest.approx(
        1 - np.prod(1 - p[[0, 1, 8]])
    )


def test_the_chains_agree():
    assert run(subject_of(GRID, Snapshot(NOW), "dc", None), "mcmc").details["r_hat"] < 1.01


def test_transition_counts_have_the_steady_state():
    subject = subject_of(GRID, Snapshot(NOW), "dc", None)
    last = run(subject, "sequential")
    counts = last.details["transitions"]
    assert counts.sum() == 8760 * last.details["years"] and 0 < last.details["distinct_share"] < 0.1
    truth = np.prod(1 - subject.distribution.down_probability), markov_solution(subject)["lolp"]
    assert counts.sum(axis=1)[[0, 2]] / counts.sum() == pytest.approx(truth, rel=0.06)


@pytest.mark.parametrize("method", SAMPLED)
def test_no_loss_met_is_a_bound_and_not_an_answer(method):
    first = next(
        study(subject_of(GRID, Snapshot(NOW, total_load_mw=0), "dc", None), method, 0.1, 1)
    )
    assert first.indices.lolp.mean == 0 < first.indices.lolp.high and not first.converged
