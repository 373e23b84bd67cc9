import itertools
import math
import pickle
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from scipy.special import ndtr

from adapters.cases import load_case
from models.grid.snapshot import Outage, Snapshot
from models.stability.conditions import Conditions, cluster
from models.stability.faults import Cause, FaultModel, Site
from models.stability.risk import stability_risk

SNAPSHOT = Snapshot(datetime(2026, 1, 15, tzinfo=UTC))
WSCC = load_case("wscc9")
SLOW = FaultModel(every_branch=Site(clearing_mean_seconds=0.2, clearing_sd_seconds=0.05))
AT_BUS_7 = Site(faults_per_year=2, position=1.0, types=(0, 0, 0, 1), reclosing=False)


def risk(model, snapshot=SNAPSHOT, grid=WSCC, **options):
    return stability_risk(grid, snapshot, model, **{"seed": 0} | options)


def only_on_l6(site):
    return FaultModel(every_branch=Site(faults_per_year=0), branches={"L6": site})


def agree(a, b):
    return abs(a.mean - b.mean) < 3 * math.hypot(a.stderr, b.stderr)


def test_fast_agrees_with_plain_monte_carlo():
    fast, plain = risk(SLOW, cov=0.03), risk(SLOW, cov=0.07, plain=True)
    assert fast.converged and plain.converged
    assert agree(fast.instability_given_fault, plain.instability_given_fault)
    assert fast.simulations < plain.simulations


def test_one_fault_against_its_critical_clearing_time():
    result = risk(only_on_l6(AT_BUS_7), cov=0.01, period_hours=8760)
    expected = ndtr(-(0.16117 - 0.1) / 0.02)
    assert result.instability_given_fault.mean == pytest.approx(expected, rel=0.04)
    assert result.fault_probability == pytest.approx(1 - math.exp(-2))
    given = result.instability_given_fault.mean
    assert result.instability_probability.mean == pytest.approx(1 - math.exp(-2 * given))
    assert result.expected_cost.mean == pytest.approx(2 * given * 315 * 10_000)
    (only,) = result.contributors
    assert (only.branch, only.type, only.faults_per_year, only.share) == ("L6", "three_phase", 2, 1)


def test_an_unstable_window_is_not_taken_for_a_threshold():
    """After a failed reclosing at bus 9, L9 fails from 0.15 s, yet holds from 0.20 to 0.22 s."""
    site = replace(AT_BUS_7, reclosing=True, causes=(Cause(1, 1),), clearing_mean_seconds=0.21)
    model = FaultModel(every_branch=Site(faults_per_year=0), branches={"L9": site})
    fast, plain = risk(model, cov=0.02), risk(model, cov=0.02, plain=True)
    assert 0.4 < plain.instability_given_fault.mean < 0.6
    assert agree(fast.instability_given_fault, plain.instability_given_fault)


def test_a_rare_risk_against_quadrature():
    """The figure is that of benchmarks/stability_calibration.py."""
    result = risk(FaultModel(), cov=0.03)
    assert result.instability_given_fault.mean == pytest.approx(3.27e-6, rel=0.1)
    assert result.separation_probability.mean == pytest.approx(3 * 0.02 / 8760, rel=1e-4)


def test_segments_place_the_faults():
    near_7 = replace(AT_BUS_7, position=None, segments=(0,) * 999 + (1,))
    expected = risk(only_on_l6(AT_BUS_7), cov=0.02).instability_given_fault.mean
    found = risk(only_on_l6(near_7), cov=0.02).instability_given_fault.mean
    assert found == pytest.approx(expected, rel=0.12)


def test_finding_nothing_gives_an_upper_bound():
    result = risk(only_on_l6(replace(AT_BUS_7, clearing_sd_seconds=0)))
    assert result.instability_given_fault.mean == 0
    assert 3 / result.simulations < result.instability_given_fault.high < 0.01
    assert result.expected_cost.high > 0
    assert not result.converged


def test_rejection_trades_instability_for_its_own_cost():
    late = replace(AT_BUS_7, clearing_mean_seconds=0.17, clearing_sd_seconds=0)
    assert risk(only_on_l6(late)).instability_given_fault.mean == pytest.approx(1, abs=0.03)
    saved = risk(only_on_l6(replace(late, trip=("G2",), shed_mw={"8": 40})), period_hours=8760)
    assert saved.instability_given_fault.mean == 0
    assert saved.expected_cost.mean == pytest.approx(2 * (163 * 100 + 40 * 5000), rel=1e-3)


def test_storms_and_outages_change_the_fault_rate():
    stormy = replace(SNAPSHOT, failure_rate_factors={"L6": 11}, outages=(Outage("L8"),))
    per_year = 3 * 0.02 + 4 * 0.4 + 11 * 0.4
    assert risk(SLOW, stormy).fault_probability == pytest.approx(-math.expm1(-per_year / 8760))


def test_sampled_states_against_their_enumeration():
    """G3 is out 5% of the time and L7 2%, at two load levels."""
    repair_hours = np.where(np.isin(WSCC.component_ids, ["G3", "L7"]), 8760.0, 0.0)
    rates = np.zeros(12)
    rates[[2, 9]] = 0.05 / 0.95, 0.02 / 0.98
    data = replace(WSCC.reliability, failure_rate_per_year=rates, mean_repair_hours=repair_hours)
    grid = replace(WSCC, reliability=data)
    model = FaultModel(every_branch=replace(SLOW.every_branch, faults_per_year=1))
    expected = 0.0
    for (g3, a), (l7, b), (mw, c) in itertools.product(
        [((), 0.95), (("G3",), 0.05)], [((), 0.98), (("L7",), 0.02)], [(252, 0.75), (315, 0.25)]
    ):
        snapshot = replace(SNAPSHOT, total_load_mw=mw, outages=tuple(map(Outage, g3 + l7)))
        expected += a * b * c * risk(model, snapshot, grid, cov=0.05).instability_probability.mean
    conditions = Conditions.of(grid, SNAPSHOT, True, {None: np.array([0.8, 0.8, 0.8, 1.0])})
    sampled = risk(model, grid=grid, conditions=conditions)
    assert sampled.fault_probability == pytest.approx(-math.expm1(-8.98 / 8760))
    assert sampled.instability_probability.mean == pytest.approx(expected, rel=0.25)


def test_state_weights_are_unbiased_wherever_they_lean():
    conditions = Conditions.of(WSCC, SNAPSHOT, True, {None: np.array([0.5, 1, 1, 1])})
    rng, leaning = np.random.default_rng(0), (np.array([1.0, 0]), 1.0 * (np.arange(12) == 7))
    level, down, weight = map(
        np.array, zip(*(conditions.draw(rng, *leaning) for _ in range(8000)), strict=True)
    )
    assert weight @ level / len(weight) == pytest.approx(0.75, rel=0.06)
    assert weight @ down / len(weight) == pytest.approx(conditions.down_probability, rel=0.25)


def test_states_with_no_power_flow_widen_the_interval():
    weak = replace(SNAPSHOT, outages=(Outage("L4"),), loads_mw={"5": 100})
    conditions = Conditions.of(WSCC, weak, load_curves={None: np.array([1, 1, 1, 2.5])})
    result = risk(SLOW, weak, conditions=conditions, cov=0.5)
    assert result.unresolved_probability == pytest.approx(0.25, abs=0.12)
    assert result.instability_given_fault.high > result.unresolved_probability
    assert not result.converged


def test_clustering_keeps_the_correlation_between_curves():
    hours = np.array([[0.5, 0.6]] * 6 + [[1.0, 0.7]] * 3 + [[0.98, 0.7]])
    levels, probability = cluster(hours, 2)
    assert levels == pytest.approx(np.array([[0.5, 0.6], [0.995, 0.7]]))
    assert probability == pytest.approx([0.6, 0.4])


def test_a_budget_ends_the_run():
    ticks = itertools.count()
    result = risk(SLOW, cov=1e-4, budget_seconds=3, clock=lambda: next(ticks))
    assert not result.converged
    assert result.simulations < 5000
    assert pickle.loads(pickle.dumps(result)) == result
