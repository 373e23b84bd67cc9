"""Each action is posted as an update, as what-if would take it."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pytest

from adapters.messages.plain import plain
from adapters.messages.snapshots import canonical, merge, to_snapshot
from models.explanation.actions import actions
from models.explanation.baseline import Baseline
from models.grid.snapshot import Snapshot
from models.steps import finish
from tests.random_grids import NOW, agrees, assessor, make_grid


def measured(result, measure):
    root = result if measure.startswith("horizons") else result["operating"]
    return reduce(dict.get, measure.split("."), root)


def checked_actions(grid, threshold_mw=0.0, **fields):
    """What is offered, once each of its figures has been found true."""
    condition = canonical({"timestamp": plain(NOW)} | fields, grid)
    engine = assessor(grid, "1h", threshold_mw=threshold_mw)
    assessment = engine.begin(to_snapshot(condition))
    present = plain(assessment.run())
    offered = finish(actions(Baseline.of(assessment)))
    for action in offered:
        changed = canonical(merge(condition, canonical(action.update, grid, None, NOW)), grid)
        result = plain(engine.what_if(to_snapshot(changed)).run())
        assert action.after < action.before
        for effect in action, *action.also_lowers, *action.worsens:
            before, after = measured(present, effect.measure), measured(result, effect.measure)
            if isinstance(after, dict):
                assert effect.before == before["mean"]
                assert agrees(after, effect.after, 0.02 * effect.after)
            else:
                assert (effect.before, effect.after) == pytest.approx((before, after), abs=1e-4)
    return offered


def two_towns(lines=2, ramps=(5, 5, 1, 5), least_mw=(0, 0, 0, 10)):
    """G1 and G2 send power to the 200 MW at bus 2, which has G3 and G4 of its own."""
    units = [(0, 300), (0, 300), (1, 60), (1, 100)]
    grid = make_grid([0, 200], units, [(0, 1, 0.1, 150)] * lines, 5, 20)
    columns = {"ramp_mw_per_minute": np.array(ramps, float), "p_min_mw": np.array(least_mw, float)}
    return replace(grid, generators=replace(grid.generators, **columns))


def test_a_redispatch_clears_what_a_trip_left():
    first, *_ = checked_actions(two_towns(), dispatch_mw={"G1": 190, "G4": 10}, outages=["L2"])
    assert (first.kind, first.measure, first.after) == ("redispatch", "overloads_now_count", 0)
    assert first.moved_mw == pytest.approx(40)


def test_a_start_where_relief_needs_one():
    offered = checked_actions(
        two_towns(),
        dispatch_mw={"G1": 200},
        available_mw={"G3": 20},
        standby=[{"id": "G4", "start_minutes": 15}],
    )
    (start,) = [action for action in offered if action.measure == "overload_probability"]
    assert (start.kind, start.components, start.lead_minutes) == ("start", ("G4",), 15)
    assert (start.after, start.update["standby"]) == (0, [])
    assert start.update["dispatch_mw"]["G1"] == pytest.approx(150)


def test_a_start_adds_reserve_and_leaves_the_balance_alone():
    (start,) = checked_actions(
        two_towns(4, ramps=(5, 5, 1, 9)),
        dispatch_mw={"G1": 100, "G2": 100},
        standby=[{"id": "G4", "start_minutes": 30}],
    )
    assert (start.kind, start.measure) == ("start", "response.lolp")
    assert start.update["dispatch_mw"] == {"G1": 95, "G2": 95, "G4": 10}


def test_only_a_planned_outage_that_matters_is_recalled_and_no_dispatch_is_needed():
    lines = [(0, 1, 0.1, 150)] * 2 + [(0, 2, 0.1, 150)] * 2
    grid = make_grid([0, 100, 0], [(0, 300)] * 4, lines, 5, 20)
    until = "2026-01-16T00:00:00Z"
    outages = [{"id": "L2", "kind": "planned"}, {"id": "L4", "kind": "planned", "until": until}]
    (recall,) = checked_actions(grid, outages=[*outages, "G4"])
    assert (recall.kind, recall.components, recall.measure) == (
        "recall",
        ("L2",),
        "horizons.1h.lolp",
    )
    assert [outage["id"] for outage in recall.update["outages"]] == ["L4", "G4"]
    assert checked_actions(grid, outages=["L2"]) == ()


def test_a_relief_says_what_it_worsens_and_is_withheld_if_that_is_much():
    """The slow G1 is lowered, and its reach with it. The lines then lean on G3 or G4."""
    grid = two_towns(ramps=(0.1, 0, 50, 50), least_mw=(0, 0, 0, 0))
    fields = {"dispatch_mw": {"G1": 200}, "total_load_mw": 200, "ratings_mw": {"L1": 80, "L2": 80}}
    for_now, relief = sorted(checked_actions(grid, **fields), key=lambda action: action.moved_mw)
    assert "response.lolp" in [effect.measure for effect in relief.worsens]
    assert (for_now.moved_mw, for_now.worsens[0].measure) == (40, "overload_probability")
    assert (for_now.unit, for_now.worsens[0].unit) == ("branches", "probability")
    assert checked_actions(grid, **fields, failure_rate_factors={"G3": 100, "G4": 100}) == ()


def test_a_relief_is_in_whole_megawatts_on_a_few_units():
    """The line is 2.3 MW over. Sixty small units could each give a little, and one unit all."""
    units = [(0, 300), (1, 50), *[(1, 0.05)] * 60]
    grid = make_grid([0, 152.3], units, [(0, 1, 0.1, 150)], 5, 20)
    (relief,) = checked_actions(grid, dispatch_mw={"G1": 152.3})
    assert relief.moves_mw == {"G1": -3, "G2": 3} and relief.after == 0


def test_an_overload_that_rests_on_bad_data_is_named_and_not_relieved():
    grid = make_grid([0, 480], [(0, 190), (1, 600)], [(0, 1, 0.1, 300)], 5, 20)
    snapshot = Snapshot(NOW, dispatch_mw={"G1": 472, "G2": 8})
    said = assessor(grid, "1h").assess(snapshot).assumptions[-1]
    assert (
        said == "the overload of L1 may be bad data: it rests on G1 giving 472 MW of 190 available"
    )
    assert checked_actions(grid, dispatch_mw=snapshot.dispatch_mw) == ()


@pytest.mark.parametrize(("minutes", "offered"), [(30, True), (600, False)])
def test_a_start_is_offered_only_if_it_comes_within_the_horizon(minutes, offered):
    grid = two_towns(4, ramps=(5, 5, 1, 9))
    standby = [{"id": "G4", "start_minutes": minutes}]
    found = checked_actions(grid, dispatch_mw={"G1": 100, "G2": 100}, standby=standby)
    assert bool(found) == offered
    assert not [x for action in found for x in (action, *action.also_lowers) if "1h" in x.measure]


@pytest.mark.parametrize(("minutes", "leads"), [(None, []), (45, [45]), (90, [])])
def test_a_unit_is_recalled_only_by_its_recall_time(minutes, leads):
    grid = make_grid([100], [(0, 120)] * 2, [], 50, 20)
    found = checked_actions(
        grid, outages=[{"id": "G2", "kind": "planned", "recall_minutes": minutes}]
    )
    assert [action.lead_minutes for action in found] == leads


def test_nothing_is_offered_for_a_risk_far_below_its_limit():
    grid = make_grid([100], [(0, 120)] * 3, [], 5, 20)
    assert (
        checked_actions(grid, outages=[{"id": "G3", "kind": "planned", "recall_minutes": 5}]) == ()
    )


def test_a_threshold_chooses_the_recall_that_guards_the_large_load():
    """Buses 2 and 3, of 100 MW and of 1 MW, each have one of their two lines out."""
    lines = [(0, 1, 0.1, 150)] * 2 + [(0, 2, 0.1, 150)] * 2
    grid = make_grid([0, 100, 1], [(0, 300)] * 4, lines, 5, 20)
    outages = [{"id": name, "kind": "planned"} for name in ("L2", "L4")]
    assert {x.components for x in checked_actions(grid, outages=outages)} == {("L2",), ("L4",)}
    (recall,) = checked_actions(grid, 50.0, outages=outages)
    assert (recall.components, recall.measure) == (("L2",), "horizons.1h.lolp_above.50")
    assert recall.after < recall.before / 100
