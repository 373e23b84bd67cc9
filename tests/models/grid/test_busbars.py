"""Busbars that fail, against the same substation with its breakers opened by hand."""

from dataclasses import replace
from datetime import timedelta
from itertools import product

import numpy as np
import pytest

from adapters.cases import load_case
from adapters.messages.network import pack, unpack
from adapters.messages.what_if import changed
from models.errors import InputError
from models.explanation.explainer import Explainer
from models.grid.export import completed
from models.grid.loading import loading_at
from models.grid.snapshot import Outage, Snapshot
from models.grid.switching import switched
from models.operating.busbar_faults import busbar_overloads
from models.operating.remedies import find_remedies
from models.outlook.planning import Planning
from models.steps import finish
from tests.models.operating.test_remedies import MODELS, NOW, TABLES, case_in, point_of
from tests.random_grids import agrees, assessor, plain_shed_mw

# Three sections in a row. The middle one is the only way from the unit at S1 to the town.
ROW = {
    "buses": "id,load_mw\nS1,10\nS2,20\nS3,40\ntown,80\nplant,0\n",
    "generators": "id,bus,p_max_mw\nG1,S1,200\nG2,S2,15\nG3,plant,90\n",
    "branches": "id,from_bus,to_bus,x_pu,rating_mw\nA,S3,town,0.1,100\nB,plant,town,0.1,100\n",
    "switches": "id,from_bus,to_bus\nQ1,S1,S2\nQ2,S2,S3\n",
}
DATA = """id,failure_rate_per_year,mean_repair_hours,members
G1,0,0,\nG2,0,0,\nG3,9,20,\nA,0,0,\nB,0,0,\nS1,30,10,\nS2,60,5,\nflood,20,40,S3;B
"""
BY_HAND = {
    "G3": ("", "G3"),
    "S1": ("Q1", "G1"),
    "S2": ("Q1 Q2", "G2"),
    "flood": ("Q2", "A B"),
}


@pytest.fixture
def row(tmp_path):
    case_in(tmp_path, **ROW)
    (tmp_path / "outages.txt").write_text(DATA)
    return load_case(tmp_path, tmp_path / "outages.txt")


def by_hand(folder, hours, open_already=()):
    """LOLP and EDNS over every combination of the four failures."""
    case, rates, total = load_case(folder), np.array([9, 30, 60, 20]) / 8760, np.zeros(2)
    both = rates + 1 / np.array([20, 10, 5, 40])
    p = rates / both * -np.expm1(-both * hours)
    for failed in product([False, True], repeat=4):
        parts = [each for each, down in zip(BY_HAND.values(), failed, strict=True) if down]
        opened, out = (" ".join(each[k] for each in parts).split() for k in (0, 1))
        snapshot = Snapshot(NOW, switches=dict.fromkeys([*opened, *open_already], "open"))
        grid = switched(case, snapshot)
        mw = plain_shed_mw(grid, loading_at(grid, snapshot), np.isin(grid.component_ids, out))
        total += np.where(failed, p, 1 - p).prod() * np.array([mw > 1e-3, mw])
    return total


@pytest.mark.parametrize("opened", [(), ("Q1",)])
def test_outage_data_and_groups_follow_the_switching(row, tmp_path, opened):
    snapshot = Snapshot(NOW, total_load_mw=150, switches=dict.fromkeys(opened, "open"))
    risk = assessor(row, "4h", cov=0.005).assess(snapshot).horizons["4h"]
    lolp, edns_mw = by_hand(tmp_path, 4, opened)
    assert risk.converged and agrees(risk.lolp, lolp) and agrees(risk.edns_mw, edns_mw)


def test_a_busbar_is_a_contributor_and_keeps_its_data_in_an_export(row, tmp_path):
    export = completed(unpack(pack(load_case(tmp_path).detailed)), row)
    done = assessor(row, "1h").begin(Snapshot(NOW, network=export))
    done.run()
    why = Explainer(done).run()
    shed_mw = {each.outages: each.shed_mw for each in why.contributors}
    assert shed_mw == pytest.approx({("S2",): 50, ("S1",): 45, ("flood",): 120})
    assert why.n_minus_1_failures == ("G1",)


def test_a_busbar_is_repaired_or_returns_as_reported(row):
    def lolp(outage, *horizons):
        result = assessor(row, *horizons).assess(Snapshot(NOW, outages=(outage,)))
        return result, [each.lolp.mean for each in result.horizons.values()]

    result, (later,) = lolp(Outage("S2"), "5h")
    assert (result.shed_mw, later) == (50, pytest.approx(np.exp(-1), abs=0.06))
    work = Outage("S3", "planned", NOW + timedelta(hours=3), begins=NOW + timedelta(hours=1))
    result, (before, during, after) = lolp(work, "30m", "2h", "4h")
    assert result.state == "normal" and max(before, after) < 0.1 and during == pytest.approx(1)
    assert any("S3" in each and "no outage data" in each for each in result.assumptions)
    periods = [Snapshot(NOW + timedelta(hours=hours)) for hours in (2, 4)]
    outlook = Planning(assessor(row), Snapshot(NOW, outages=(work,)), periods).run()
    assert [each.lolp.mean > 0.5 for each in outlook.periods] == [True, False]


def test_what_if_takes_a_busbar_out_for_a_time_and_restores_it(row):
    out = changed(Snapshot(NOW), row, "out S3 2h in 1h")
    assert out.outages == (
        Outage("S3", "planned", NOW + timedelta(hours=3), begins=NOW + timedelta(hours=1)),
    )
    assert not changed(out, row, "restore S3").outages


def test_a_misspelt_member_is_refused(row, tmp_path):
    (tmp_path / "outages.txt").write_text(DATA.replace("S3;B", "S4;B"))
    with pytest.raises(InputError, match=r"flood: .*busbar.*S4"):
        load_case(tmp_path, tmp_path / "outages.txt")


@MODELS
def test_a_busbar_takes_its_lines_and_its_load_but_not_the_busbar_beside_it(tmp_path, model):
    case = case_in(tmp_path)
    after = point_of(case, model, Snapshot(NOW, outages=(Outage("S2"),)))
    assert after.flows.flow_mw == pytest.approx([500 / 3, 100 / 3, 0, 0, 0, 0], abs=0.1)
    found = finish(busbar_overloads(point_of(case, model), 0.1)).overloads_after_trip
    screened = {x.branch: x.flow_mw for x in found if x.trip == "S2"}
    assert screened == pytest.approx({"A": after.flows.flow_mw[0]}, abs=0.1)


@MODELS
def test_a_remedy_can_open_the_coupler_of_a_busbar_that_has_outage_data(tmp_path, model):
    case = case_in(tmp_path, groups="id,members\nfault,S2;\n")
    remedies = finish(find_remedies(point_of(case, model), 1.0, ["W", "F"]))
    assert [(x.trip, x.update) for x in remedies] == [("A", {"switches": {"Q": "open"}})]


@pytest.mark.parametrize("far_end, opened", [("yes", ["R"]), ("no", ["A", "B"])])
def test_a_busbar_fault_reaches_the_breakers_beyond_a_branch_that_has_none(
    tmp_path, far_end, opened
):
    buses = TABLES["buses"] + "near,,0\nfar,,0\n"
    branches = TABLES["branches"].replace("W,S2,town", "W,near,far")
    switches = f"id,from_bus,to_bus,breaker\nQ,S1,S2,yes\nX,S2,near,no\nR,far,town,{far_end}\n"
    detailed = case_in(tmp_path, buses=buses, branches=branches, switches=switches).detailed
    busbar = ~np.isin(detailed.buses.ids, ["near", "far"])
    case = replace(detailed, buses=replace(detailed.buses, busbar=busbar))
    (members,) = switched(case, Snapshot(NOW, outages=(Outage("S2"),))).member_ids
    assert {name.removesuffix(" (switch)") for name in members} == {"S2", "W", "D", "Q", *opened}
