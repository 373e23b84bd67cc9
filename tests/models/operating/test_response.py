"""Reach, emergency ratings and assumptions, on a grid small enough to work by hand."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from models.grid.snapshot import Outage, Snapshot, Standby
from models.grid.tables import TemporaryLimits
from models.network.network import analyse
from models.operating.operating_point import OperatingPoint
from models.operating.overloads import MOST_LISTED
from models.operating.response import reserve_mw, response_distribution
from tests.random_grids import NOW, Enumeration, agrees, assessor, make_grid


def plant(ramps=(2, 9, 5, np.nan, 4)):
    """Five units of 100 MW feed 150 MW over three lines."""
    grid = make_grid([0, 150], [(0, 100)] * 5, [(0, 1, 0.1, 100)] * 3, 20, 10)
    units = replace(grid.generators, ramp_mw_per_minute=np.array(ramps, float))
    return replace(grid, generators=units)


RUNNING = Snapshot(
    NOW, dispatch_mw={"G1": 60, "G2": 90}, standby=(Standby("G3", 4), Standby("G4", 12))
)


def test_each_unit_is_cut_to_its_reach():
    due_back = replace(RUNNING, outages=(Outage("G5", "planned", NOW + timedelta(minutes=7)),))
    for minutes, reach_mw in (10, [80, 100, 30, 0, 12]), (15, [90, 100, 55, 100, 32]):
        response = response_distribution(plant(), due_back, minutes)
        assert response.loading.capacity_mw == pytest.approx(reach_mw)
        assert reserve_mw(plant(), response) == pytest.approx(sum(reach_mw) - 150)
    tripped = response_distribution(plant(), replace(RUNNING, outages=(Outage("G5"),)), 10)
    assert reserve_mw(plant(), tripped) == pytest.approx(60)


@pytest.mark.parametrize(("surplus_mw", "losses_mw"), [(-5, 0), (3, 3), (20, 7.5)])
def test_losses_are_load_and_not_reserve(surplus_mw, losses_mw):
    lossy = replace(RUNNING, dispatch_mw={"G1": 60 + surplus_mw, "G2": 90})
    exact, found = (response_distribution(plant(), each, 10) for each in (RUNNING, lossy))
    assert found.loading.load_mw == pytest.approx([0, 150 + losses_mw])
    gained_mw = reserve_mw(plant(), found) - reserve_mw(plant(), exact)
    assert gained_mw == pytest.approx(surplus_mw - losses_mw)


def test_response_risk_is_that_of_every_state_at_that_reach():
    grid = plant()
    response = response_distribution(grid, RUNNING, 10)
    lolp, edns_mw = Enumeration(grid, response.loading).indices(response.down_probability)
    result = assessor(grid, "10m").assess(RUNNING)
    assert agrees(result.operating.response.lolp, lolp)
    assert agrees(result.operating.response.edns_mw, edns_mw)
    assert result.horizons["10m"].lolp.high < lolp / 2
    assert "from G4: no ramp rate" in result.assumptions[0]


def test_what_is_null_without_a_dispatch_or_ramp_rates():
    assert assessor(plant(), "1h").assess(Snapshot(NOW)).operating is None
    result = assessor(plant([np.nan] * 5), "1h").assess(RUNNING)
    assert (result.operating.response, result.assumptions) == (None, ())


def test_emergency_ratings():
    grid = make_grid([0, 1], [(0, 9)], [(0, 1, 0.1, 100)] * 5 + [(0, 1, 0.1, 0)], 1, 1)
    limits = [(0, 1, 1200, 120), (0, 1, 600, 140), (0, 1, 60, 180), (0, 2, 900, 130)]
    limits += [(1, 1, 600, 150), (1, 2, 60, 110), (1, 1, 600, np.inf), (2, 1, 600, 90)]
    limits += [(3, 1, 600, 500)]
    grid = replace(
        grid,
        branches=replace(grid.branches, emergency_rating_mw=np.array([0, 0, 0, 125.0, 0, 50])),
        temporary_limits=TemporaryLimits(*map(np.array, zip(*limits, strict=True))),
    )

    def emergency_mw(minutes=10, **fields):
        point = OperatingPoint.of(grid, analyse(grid), Snapshot(NOW, **fields), minutes)
        return point.emergency_mw.tolist()

    assert emergency_mw() == [130, 150, 100, 125, 100, np.inf]
    assert emergency_mw(20) == [120, 100, 100, 125, 100, np.inf]
    assert emergency_mw(
        ratings_mw={"L1": 50, "L2": 50, "L4": 0, "L6": 70}, emergency_ratings_mw={"L2": 60, "L5": 9}
    ) == [65, 60, 100, np.inf, 100, 70]


def test_a_dispatch_that_cannot_be_right_is_named():
    grid = plant([1] * 5)
    in_service = grid.reliability.in_service & (np.arange(8) != 4)
    grid = replace(grid, reliability=replace(grid.reliability, in_service=in_service))
    assert assessor(grid, "1h").assess(RUNNING).assumptions == ()
    wrong = replace(
        RUNNING, dispatch_mw={"G1": 120, "G2": 90, "G3": 5, "G5": 100}, outages=(Outage("G2"),)
    )
    result = assessor(grid, "1h").assess(wrong)
    assert result.operating.imbalance_mw == -30
    assert result.assumptions == (
        "a dispatch balanced to the load: as given it is 30 MW below the 150 MW drawn",
        "no power from G5: dispatched, but out of service and not under in_service",
        "no power from G2: dispatched, but out",
        "no power from G3: dispatched, but on standby",
        "the dispatch of G1 as given, though it is above what is available",
    )


def test_a_result_cuts_its_lists_and_keeps_their_counts():
    grid = make_grid([0, 590], [(0, 600)], [(0, 1, 0.1, 9)] * 60, 1, 1)
    found = assessor(grid, "1h").assess(Snapshot(NOW, dispatch_mw={"G1": 590}), 0.01).operating
    assert len(found.overloads_now) == len(found.overloads_after_trip) == MOST_LISTED
    assert (found.overloads_now_count, found.overloads_after_trip_count) == (60, 60 * 59)
