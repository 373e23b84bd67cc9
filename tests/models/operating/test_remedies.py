"""Remedies on a small substation, where every operation can be tried."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import combinations

import numpy as np
import pytest

from adapters.cases import load_case
from adapters.messages.snapshots import canonical, merge, to_snapshot
from models.grid.snapshot import Outage, Snapshot
from models.grid.switching import switched
from models.network.network import analyse
from models.operating.operating_point import OperatingPoint
from models.operating.remedies import find_remedies, switching_now
from models.outlook.planning import Planning
from models.steps import finish
from tests.random_grids import assessor

NOW = datetime(2026, 1, 15, tzinfo=UTC)
MODELS = pytest.mark.parametrize("model", ["dc", "ac"])
# When A trips, the town's load is drawn through the weak line W, unless the coupler is opened.
TABLES = {
    "buses": "id,name,load_mw\nplant,,0\nS1,Stow,0\nS2,Stow,30\ntown,,200\n",
    "generators": "id,bus,p_max_mw,p_mw\nG,plant,500,230\n",
    "branches": """id,from_bus,to_bus,x_pu,rating_mw,in_service
A,plant,town,0.02,400,1
B,plant,town,0.10,400,1
F,plant,S1,0.02,400,1
W,S2,town,0.03,120,1
D,plant,S2,0.20,400,1
""",
    "switches": "id,name,from_bus,to_bus\nQ,coupler,S1,S2\n",
}


def case_in(folder, **changed):
    for name, text in (TABLES | changed).items():
        (folder / f"{name}.csv").write_text(text)
    return load_case(folder)


def point_of(case, model, snapshot=None):
    grid = switched(case, snapshot := snapshot or Snapshot(NOW))
    return OperatingPoint.of(grid, analyse(grid), snapshot, 10, model)


def loadings(case, model, update, trip):
    """As a user would check a remedy."""
    snapshot = to_snapshot(canonical(merge({"timestamp": NOW.isoformat()}, update), case))
    point = point_of(case, model, replace(snapshot, outages=(*snapshot.outages, Outage(trip))))
    return point.flows.size_mw / point.rating_mw, point.held.demand_mw.sum()


@MODELS
def test_a_bus_is_split_when_the_lines_must_stay_in(tmp_path, model):
    case = case_in(tmp_path)
    (remedy,) = finish(find_remedies(point_of(case, model), 1.0, ["W", "F"]))
    assert (remedy.trip, remedy.update) == ("A", {"switches": {"Q": "open"}})
    assert (remedy.clears, remedy.operations) == (True, 1)
    assert remedy.steps == ("open breaker coupler at Stow",)
    assert remedy.worst_loading == pytest.approx(
        loadings(case, model, remedy.update, "A")[0].max(), abs=1e-5
    )


@MODELS
def test_what_nothing_clears_is_marked_so(tmp_path, model):
    (remedy,) = finish(find_remedies(point_of(case_in(tmp_path), model), 1.0, ["W", "F", "Q", "D"]))
    assert (remedy.clears, remedy.update) == (False, {})
    assert remedy.worst_loading > 1.05


def test_a_disconnector_is_never_opened(tmp_path):
    case = case_in(tmp_path, switches="id,from_bus,to_bus,breaker\nQ,S1,S2,no\n")
    (remedy,) = finish(find_remedies(point_of(case, "dc"), 1.0, ["W", "F"]))
    assert "switches" not in remedy.update


@MODELS
def test_a_spare_line_is_closed_unless_it_is_out_for_work(tmp_path, model):
    case = case_in(tmp_path, branches=TABLES["branches"] + "spare,plant,town,0.02,400,0\n")
    locked, at_work = ["W", "F", "Q"], Snapshot(NOW, outages=(Outage("spare", "planned"),))
    (remedy,) = finish(find_remedies(point_of(case, model), 1.0, locked))
    assert (remedy.update, remedy.clears) == ({"in_service": ["spare"]}, True)
    (remedy,) = finish(find_remedies(point_of(case, model, at_work), 1.0, locked))
    assert not remedy.clears


@MODELS
def test_an_overload_now_is_cleared_by_a_merge(tmp_path, model):
    split = Snapshot(
        NOW, outages=(Outage("A"),), switches={"Q": "open"}, ratings_mw={"B": 120, "W": 400}
    )
    (operation,) = finish(switching_now(point_of(case_in(tmp_path), model, split), ["B"]))
    assert operation.apply(split).switches == {"Q": "closed"}


def test_the_fewest_operations_are_found_wherever_trying_all_finds_some():
    case = load_case("rts79")
    case = replace(
        case,
        generators=replace(case.generators, p_mw=0.837 * case.generators.p_max_mw),
        branches=replace(case.branches, rating_mw=0.6 * case.branches.rating_mw),
    )
    point, ids = point_of(case, "dc"), case.branches.ids
    before, remedies = point.flows.size_mw / point.rating_mw, finish(find_remedies(point, 1.0))
    lengths = []
    for remedy in (each for each in remedies if each.trip in ids):
        alone = point.after(case.component(remedy.trip))
        highest = np.maximum(before, alone.flows.size_mw / point.rating_mw)
        limit = np.where(before <= 1, np.maximum(1, before + 0.01), highest + 0.01)

        def clears(opened, state=alone, limit=limit):
            after = state
            for name in opened:
                after = after.after(case.component(name))
            is_whole = after.topology.island.max() == state.topology.island.max()
            return is_whole and (after.flows.size_mw / point.rating_mw <= limit + 1e-5).all()

        tried = (each for length in (1, 2) for each in combinations(ids, length))
        fewest = len(next(filter(clears, tried), ()))
        assert remedy.clears == clears([each["id"] for each in remedy.update.get("outages", ())])
        if fewest:
            assert (remedy.clears, remedy.operations) == (True, fewest)
            lengths.append(fewest)
    assert {1, 2} <= set(lengths)


def test_a_period_of_the_outlook_has_the_ac_flows_of_its_snapshot(tmp_path):
    case_in(tmp_path)
    case = load_case(tmp_path, typical_outage_data=True)
    period = Snapshot(NOW + timedelta(hours=2), dispatch_mw={"G": 230})
    engine = assessor(case, power_flow="ac")
    (found,) = Planning(engine, Snapshot(NOW), [period]).run().periods
    live = engine.assess(period).operating
    assert found.operating.power_flow == "ac" and found.operating.overloads_after_trip
    assert found.operating.overloads_after_trip == live.overloads_after_trip
