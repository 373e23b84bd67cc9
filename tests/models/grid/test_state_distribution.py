from dataclasses import replace
from datetime import timedelta
from math import exp, inf

import numpy as np
import pytest
from scipy.linalg import expm

from models.errors import InputError
from models.grid.loading import loading_at
from models.grid.snapshot import ForecastPoint, Outage, Snapshot, Standby
from models.grid.state_distribution import distribution_at
from models.grid.timeline import timeline
from tests.random_grids import NOW, make_grid

# G1 and L1 are ordinary; G2 never fails; G3 is never repaired.
GRID = make_grid(
    [60, 40], [(0, 100), (0, 50), (1, 30)], [(0, 1, 0.1, 0)], [87.6, 0, 8.76, 8.76], [50, 20, 0, 10]
)


def later(hours):
    return NOW + timedelta(hours=hours)


def down(hours, **fields):
    return distribution_at(GRID, Snapshot(NOW, **fields), hours).down_probability


def chain(hours, failure=0.01, repair=0.02):
    return expm(np.array([[-failure, failure], [repair, -repair]]) * hours)[:, 1]


@pytest.mark.parametrize("hours", [0.25, 24, 5000])
def test_a_component_follows_its_two_state_chain(hours):
    from_up, from_down = chain(hours)
    assert down(hours)[0] == pytest.approx(from_up)
    assert down(hours, outages=(Outage("G1"),))[0] == pytest.approx(from_down)
    stormy = down(hours, failure_rate_factors={"G1": 20})[0]
    assert stormy == pytest.approx(chain(hours, failure=0.2)[0])


def test_components_that_never_fail_or_are_never_repaired():
    assert down(inf) == pytest.approx([1 / 3, 0, 1, 0.001 / 0.101])
    assert down(10, outages=(Outage("G2"), Outage("G3")))[1:3] == pytest.approx([exp(-0.5), 1])


def test_a_planned_outage_lasts_until_its_time():
    planned = (Outage("G1", "planned", later(2)),)
    assert down(1.9, outages=planned)[0] == 1
    assert down(2, outages=planned)[0] == 0
    assert down(5, outages=planned)[0] == pytest.approx(chain(3)[0])
    assert down(inf, outages=(Outage("G1", "planned"),))[0] == 1
    assert down(0, outages=(Outage("G1", "planned", later(-1)),))[0] == 0


def test_a_forced_outage_that_is_overdue_is_still_out():
    assert down(1, outages=(Outage("G1", until=later(-1)),))[0] == pytest.approx(chain(1)[1])


def test_a_standby_unit_gives_nothing_until_it_has_started_and_is_no_outage():
    snapshot = Snapshot(NOW, standby=(Standby("G1", 20),))
    waiting, started = distribution_at(GRID, snapshot, 0.25), distribution_at(GRID, snapshot, 1)
    assert (waiting.loading.capacity_mw[0], waiting.down_probability[0]) == (0, 0)
    assert started.loading.capacity_mw[0] == 100


def test_the_total_scales_loads_and_single_buses_override_it():
    snapshot = Snapshot(NOW, total_load_mw=50, loads_mw={"2": 7})
    assert loading_at(GRID, snapshot).load_mw == pytest.approx([30, 7])


def test_a_forecast_is_interpolated_and_then_held():
    points = ForecastPoint(later(1), 200), ForecastPoint(later(4), available_mw={"G1": 20})
    snapshot = Snapshot(NOW, forecast=points)
    assert loading_at(GRID, snapshot, 0.25).load_mw == pytest.approx([75, 50])
    assert loading_at(GRID, snapshot, inf).load_mw == pytest.approx([120, 80])
    assert [loading_at(GRID, snapshot, h).capacity_mw[0] for h in (0, 1, 9)] == [100, 80, 20]


def test_load_uncertainty_grows_with_the_root_of_time_up_to_a_cap():
    snapshot = Snapshot(NOW, load_sigma=0.02)
    sigmas = [distribution_at(GRID, snapshot, h, 0.07).uncertainty.sigma for h in (0.25, 4, inf)]
    assert sigmas == pytest.approx([0.01, 0.04, 0.07])


def test_a_battery_counts_only_for_as_long_as_it_can_last():
    grid = replace(GRID, generators=replace(GRID.generators, stored_mwh=np.array([inf, 100, inf])))
    counted = [loading_at(grid, Snapshot(NOW), h).capacity_mw[1] for h in (0, 2, 4, inf)]
    assert counted == [50, 50, 25, 0]
    assert loading_at(grid, Snapshot(NOW, stored_mwh={"G2": 0}), 0).capacity_mw[1] == 0


def test_loads_that_cancel_cannot_be_scaled():
    grid = replace(GRID, buses=replace(GRID.buses, load_mw=np.array([100, -99.9999999])))
    with pytest.raises(InputError, match="cancel"):
        loading_at(grid, Snapshot(NOW, total_load_mw=50))


def test_a_chain_goes_on_through_changes_of_rate_and_starts_afresh_after_a_hold():
    calm = timeline(GRID, Snapshot(NOW, outages=(Outage("G1"),)))
    rates = calm.failure_by_piece * np.array([[1], [30], [1]])
    stormy = replace(calm, piece_hours=np.array([0.0, 2, 5]), failure_by_piece=rates)
    steps = [
        expm(np.array([[-f, f], [0.02, -0.02]]) * h) for f, h in ((0.01, 2), (0.3, 3), (0.01, 4))
    ]
    assert stormy.down_probability(9)[0] == pytest.approx((steps[0] @ steps[1] @ steps[2])[1, 1])
    held = replace(
        stormy,
        starts_down=np.zeros(4, bool),
        held_down=np.ones(4, bool),
        held_from=np.full(4, 1.0),
        held_until=np.full(4, 2.0),
    )
    found = [held.down_probability(hours)[0] for hours in (0.5, 1.5, 9)]
    assert found == pytest.approx([chain(0.5)[0], 1, (steps[1] @ steps[2])[0, 1]])


@pytest.mark.parametrize(
    ("factors", "expected"),
    [({"L1": 50, "L2": 20}, 20), ({"L1": 50}, 1), ({"L1": 50, "L2": 20, "T1": 3}, 3)],
)
def test_a_tower_is_in_the_storm_that_both_its_circuits_are_in(factors, expected):
    grid = make_grid([0, 40], [(0, 100)], [(0, 1, 0.1, 0)] * 2, 8.76, 10, groups=[(1, 2)])
    found = timeline(grid, Snapshot(NOW, failure_rate_factors=factors)).failure_per_hour[3]
    assert found == pytest.approx(0.001 * expected)
