"""What exports show by following one another. In the RBTS, L9 alone feeds the 20 MW of bus 6."""

import json

import pytest

from adapters.cases import load_case
from adapters.messages.exports import Exports
from adapters.messages.files import to_snapshots
from adapters.messages.what_if import changed
from tests.exports import matpower_case, matpower_text, psse_text
from tests.feeds import START, export, snapshot
from tests.france import RADIAL_LINE, RADIAL_LOAD_MW, write_export

RBTS = load_case("rbts")
HOUR = 3600


def read(*documents):
    return to_snapshots((("", each) for each in documents), Exports(RBTS))


def shown(*documents):
    return [
        ({x.id: (x.since - START).total_seconds() for x in each.opened}, each.interrupted_mw)
        for each in read(*documents)
    ]


@pytest.mark.parametrize("dead_mw", [0, 20, 27])
def test_load_is_interrupted_at_what_it_last_drew_until_it_is_supplied(dead_mw):
    dark = {"6": dead_mw}
    feed = export(0, (), {"6": 18}), export(60, ["L9"], dark), export(120, ["L9", "G3"], dark)
    assert shown(*feed, export(180, ["G3"], {"6": 0})) == [
        ({}, {}),
        ({"L9": 60}, {"6": 18}),
        ({"L9": 60, "G3": 120}, {"6": 18}),
        ({"G3": 120}, {}),
    ]


def test_what_is_no_news():
    nothing = {}, {}
    assert shown(export(0, ["L9"]), export(60, ["L9"]))[1] == nothing, "it was never supplied"
    assert shown(export(0), export(60, (), {"6": 0}))[1] == nothing, "it only draws nothing"
    assert shown(export(0), export(6 * HOUR + 1, ["L9"]))[1] == nothing, "they are too far apart"
    lasting = shown(export(0), export(6 * HOUR, ["L9"]), export(30 * HOUR, ["L9"]))
    assert lasting[1:] == [({"L9": 6 * HOUR}, {"6": 20})] * 2


def test_an_island_with_its_own_supply_is_not_interrupted_and_a_blackout_is():
    around_bus_2 = ["L2", "L3", "L7"]
    assert shown(export(0), export(60, around_bus_2))[1][1] == {}
    units = list(RBTS.generators.ids)
    assert shown(export(0), export(60, around_bus_2 + units[4:]))[1][1] == {"2": 20}
    for loads_mw in {}, dict.fromkeys(RBTS.buses.ids, 0):
        assert sum(shown(export(0), export(60, units, loads_mw))[1][1].values()) == 185


def test_a_snapshot_of_the_case_does_not_end_an_interruption():
    feed = export(0), export(60, ["L9"]), snapshot(90), export(120, ["L9"])
    assert shown(*feed)[2:] == [({}, {"6": 20}), ({"L9": 60}, {"6": 20})]


@pytest.mark.parametrize("suffix", [".m", ".raw"])
@pytest.mark.parametrize("how", ["isolated", "left out"])
def test_a_dead_bus_in_a_file(tmp_path, gridrisk, suffix, how):
    whole, dark = matpower_case(RBTS), matpower_case(RBTS)
    if how == "isolated":
        dark["bus"][5, 1] = 4
    else:
        dark["bus"], dark["branch"] = dark["bus"][:5], dark["branch"][:8]
    paths = [tmp_path / f"{name}{suffix}" for name in "ab"]
    for path, case in zip(paths, (whole, dark), strict=True):
        path.write_text((matpower_text if suffix == ".m" else psse_text)(case))
    flags = "--typical-outage-data", "--horizons", "1h", "--cov", 0.3, "--json"
    out = gridrisk("assess", "--case", paths[0], *flags, *(f"--snapshot={x}" for x in paths))[1]
    results = map(json.loads, out.splitlines())
    assert [(x["state"], x["interrupted_mw"]) for x in results] == [("normal", 0), ("risk", 20)]


def test_an_export_says_what_it_ended():
    storm = {"failure_rate_factors": {"L9": 50}, "forecast": [snapshot(HOUR, total_load_mw=200)]}
    feed = export(0) | storm, export(60), export(120), export(60 + HOUR)
    said = [each.assumptions for each in read(*feed)]
    assert (said[0], said[2], said[3]) == ((), said[1], ())
    assert [text.partition(": the export of 00:01 UTC")[0] for text in said[1]] == [
        "normal failure rates",
        "no forecast",
    ]


def test_what_ifs_on_what_is_open():
    present = read(export(0), export(60, ["L9"]))[1]
    tripped, restored = (changed(present, RBTS, f"{verb} L9") for verb in ("trip", "restore"))
    assert (tripped.outages, tripped.interrupted_mw) == ((), {"6": 20})
    assert tripped.assumptions == ("no change from taking out L9: the export has it open already",)
    assert (restored.opened, restored.interrupted_mw) == ((), {})


def test_a_radial_line_of_france(test_data, tmp_path, gridrisk_json):
    """The case is itself a dated export, and has 54 MW that was never supplied."""
    case = test_data / "data/france/2021-01-11.xiidm.gz"
    path = write_export(case, tmp_path / "open.xiidm", 5, [RADIAL_LINE], dead_reads_zero=True)
    flags = "--typical-outage-data", "--horizons", "1h", "--budget", 0.2
    result = gridrisk_json("assess", "--case", case, "--snapshot", path, *flags)
    assert (result["state"], result["shed_mw"]) == ("risk", 0)
    assert result["interrupted_mw"] == pytest.approx(RADIAL_LOAD_MW, abs=0.01)
    assert result["opened"] == [{"id": RADIAL_LINE, "since": result["timestamp"]}]
