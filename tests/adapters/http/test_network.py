"""The layout and the search that the page is given."""

import pytest

from adapters.cases import load_case
from adapters.http.network import describe
from adapters.http.search import search
from adapters.messages.snapshots import canonical, to_snapshot
from models.errors import InputError
from models.grid.switching import switched
from tests.feeds import snapshot

TABLES = {
    "buses": "id,name,load_mw,substation\nA1,Évry,0,EV\nA2,Évry,5,EV\nA3,Évry low,5,EV\nB,Bray,9,",
    "generators": "id,name,bus,p_max_mw\nG,Bray Mill,B,50",
    "branches": "id,from_bus,to_bus,x_pu,rating_mw\nL1,A1,B,0.1,50\nL10,A2,B,0.1,50\nT,A1,A3,0.1,9",
    "switches": "id,name,from_bus,to_bus\nQ,coupler,A1,A2",
}


@pytest.fixture
def case(tmp_path):
    for name, text in TABLES.items():
        (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
    return tmp_path


def as_switched(grid, **fields):
    now = to_snapshot(canonical(snapshot(0, **fields), grid))
    return switched(grid, now), now


def test_one_row_of_a_side_table_places_a_substation_however_it_is_switched(case):
    (side := case / "side").mkdir()
    (side / "buses.csv").write_text("id;Easting;Northing\nA2;652 345,5;6 860 000\nB;far;1")
    grid = load_case(case, case_data=side)
    assert grid.notes == ("coordinates that are not a pair of numbers x and y, not used: B",)
    buses = describe(as_switched(grid, switches={"Q": "open"})[0])["buses"]
    place = 652345.5, 6860000
    assert [(x["id"], x["site"], (x["x"], x["y"])) for x in buses] == [
        ("A1", "A1", place),
        ("A2", "A1", place),
        ("A3", "A3", place),
        ("B", "B", (None, None)),
    ]
    assert [(x["x"], x["y"]) for x in describe(grid)["buses"][:2]] == [place, place]


def test_search(case):
    state = as_switched(load_case(case), outages=["L10"], switches={"Q": "open"})

    def found(**parameters):
        return [(x["kind"], x["id"]) for x in search(*state, parameters)["matches"]]

    assert found(text=" l1 ") == [("branch", "L1"), ("branch", "L10")]
    assert found(text="bray EVRY") == found(text="l1")
    assert found(text="bray")[:2] == [("bus", "B"), ("busbar", "B")]
    assert found(text="mill", kind="generator,branch") == [("generator", "G")]
    assert found(active="false") == [("branch", "L10"), ("switch", "Q")]
    assert search(*state, {"text": "coupler"})["matches"][0]["buses"] == ["A1", "A2"]
    faulted = as_switched(load_case(case), outages=["A2"])
    (busbar,) = search(*faulted, {"active": "false"})["matches"]
    assert (busbar["kind"], busbar["buses"]) == ("busbar", ["A2"])
    assert {"L10", "Q (switch)"} <= {*describe(faulted[0])["groups"][0]["members"]}
    for parameters, cause in ({"kind": "line"}, "kind: "), ({"txt": "a"}, "nearest is 'text'"):
        with pytest.raises(InputError, match=cause):
            search(*state, parameters)
