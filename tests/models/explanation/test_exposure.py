"""EENS and the chance of any loss, against the Markov chain over every outage state."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from scipy.linalg import expm

from models.assessment.method import horizon_hours
from models.explanation.explainer import Explainer
from models.grid.loading import loading_at, loadings_at
from models.grid.snapshot import ForecastPoint, Outage, Snapshot, Standby
from models.grid.state_distribution import distribution_at, down_now
from models.grid.timeline import timeline
from tests.random_grids import (
    NOW,
    Enumeration,
    agrees,
    assessor,
    every_state,
    make_grid,
    with_everything,
)

LINES = [(0, 1, 0.1, 70), (0, 1, 0.1, 70), (1, 2, 0.1, 70), (0, 2, 0.2, 70)]
UNITS = [(0, 80), (0, 60), (2, 40)]
RATES, REPAIRS = np.array([20, 30, 40, 5, 5, 8, 8, 1.0]), [10, 6, 3, 2, 2, 4, 4, 8]
GRID = make_grid([0, 50, 40], UNITS, LINES, RATES, REPAIRS, groups=[(3, 4)])


def exact(grid, snapshot, hours, steps):
    """EENS and P(any loss), with the loading held through each of many small steps."""
    states, each, step = every_state(grid), timeline(grid, snapshot), hours / steps
    numbers, moves, solved = np.arange(len(states)), {}, {}
    safe = (states == down_now(grid, snapshot)).all(axis=1) * 1.0
    eens_mwh, lost, held_before = 0.0, 0.0, each.held(0)
    for middle in (np.arange(steps) + 0.5) * step:
        held, distribution = each.held(middle), distribution_at(grid, snapshot, middle)
        for bit in 1 << np.flatnonzero(held_before & ~held):
            safe = np.bincount(numbers & ~bit, safe, len(safe))
        held_before, key = held, distribution.loading.key
        (lasting,) = loadings_at(grid, snapshot, [middle], hours)
        for loading in distribution.loading, lasting:
            solved[loading.key] = solved.get(loading.key) or Enumeration(grid, loading)
        eens_mwh += step * solved[lasting.key].indices(distribution.down_probability)[1]
        alive = solved[key].shed_mw == 0
        if (key := held.tobytes() + alive.tobytes()) not in moves:
            rates = np.where(states, each.repair_per_hour, each.failure_per_hour) * ~held
            generator = -np.diag(rates.sum(axis=1))
            generator[numbers[:, None], numbers[:, None] ^ (1 << np.arange(len(held)))] = rates
            moves[key] = expm(generator * alive[:, None] * step)
        moved = (safe * alive) @ moves[key]
        lost += safe[~alive].sum() + moved[~alive].sum()
        safe = moved * alive
    return eens_mwh, lost


def check(grid, snapshot, horizons, steps=200, slack=0.0):
    assessment = assessor(grid, *horizons).begin(snapshot)
    assessment.run()
    found = Explainer(assessment).run().up_to
    for horizon in horizons:
        eens_mwh, within = exact(grid, snapshot, horizon_hours(horizon), steps)
        assert agrees(found[horizon].eens_mwh, eens_mwh) and found[horizon].eens_mwh.cov < 0.05
        assert agrees(found[horizon].loss_within, within, slack * within)
        assert found[horizon].loss_within.cov < 0.06
    return found


def test_with_a_common_mode_group():
    check(GRID, Snapshot(NOW), ["15m", "4h", "2d"])


def test_from_a_forced_outage():
    check(GRID, Snapshot(NOW, outages=(Outage("G3"),)), ["1h", "24h"])


def test_when_it_is_as_small_as_1e_8():
    rare = replace(GRID, reliability=replace(GRID.reliability, failure_rate_per_year=RATES / 70))
    found = check(rare, Snapshot(NOW), ["1h", "24h"])
    assert 1e-9 < found["1h"].loss_within.mean < 1e-8


def test_a_risk_that_has_passed_by_the_horizon_still_counts():
    outages = (Outage("G1", "planned", NOW + timedelta(hours=2)),)
    snapshot = Snapshot(NOW, total_load_mw=55, outages=outages, standby=(Standby("G3", 30),))
    check(GRID, snapshot, ["4h"])


def test_through_a_peak_in_the_forecast():
    points = [ForecastPoint(NOW + timedelta(hours=h), mw) for h, mw in ((2, 118), (4, 70))]
    snapshot = Snapshot(NOW, total_load_mw=70, forecast=tuple(points))
    assert loading_at(GRID, snapshot, 2).load_mw.sum() == pytest.approx(118)
    check(GRID, snapshot, ["4h"], slack=0.02)


def test_it_is_certain_when_load_is_being_shed():
    assessment = assessor(GRID, "24h", "steady").begin(Snapshot(NOW, total_load_mw=200))
    assessment.run()
    assert {name: e.loss_within.low for name, e in Explainer(assessment).run().up_to.items()} == {
        "24h": 1
    }


def up_to(grid, snapshot, *horizons):
    assessment = assessor(grid, *horizons).begin(snapshot)
    assessment.run()
    return Explainer(assessment).run().up_to


def test_stored_energy_is_spent_once():
    """60 MW for 4 h is 240 MWh, and the store holds 90."""
    grid = make_grid([60], [(0, 80)], [], 0, 0)
    grid = replace(grid, generators=replace(grid.generators, stored_mwh=np.array([90.0])))
    found = up_to(grid, Snapshot(NOW), "1h", "4h")
    assert found["1h"].eens_mwh.high == 0
    assert (found["4h"].eens_mwh.low, found["4h"].eens_mwh.high) == pytest.approx((150, 150))


def test_no_loss_sampled_is_not_none_for_certain():
    eens_mwh = up_to(GRID, Snapshot(NOW, total_load_mw=0), "4h")["4h"].eens_mwh
    assert eens_mwh.mean == 0 < eens_mwh.high


def test_a_state_with_no_solution_may_shed_everything():
    """With the strong line out, the phase shifter overloads the weak one at any load."""
    lines = [(0, 1, 0.01, 0), (0, 1, 0.5, 0), (0, 1, 0.5, 20)]
    shifts = np.array([0, 15.0, 0])
    grid = make_grid([0, 10], [(0, 50)], lines, [0, 876, 0, 0], 10, shift_deg=shifts)
    hours_out = 0.5 * (4 - 5 * (1 - np.exp(-0.8)))
    assert agrees(up_to(grid, Snapshot(NOW), "4h")["4h"].eens_mwh, 10 * hours_out)


@pytest.mark.parametrize("seed", range(8))
def test_on_random_grids_with_storage_groups_and_forecasts(seed):
    grid, snapshot = with_everything(seed)
    for horizon, found in up_to(grid, snapshot, "1h", "4h").items():
        eens_mwh, within = exact(grid, snapshot, horizon_hours(horizon), 160)
        # A loss that begins between two nodes of the rule is dated to the nearer.
        assert agrees(found.eens_mwh, eens_mwh, 0.005 * eens_mwh)
        assert agrees(found.loss_within, within, 0.02 * within)
