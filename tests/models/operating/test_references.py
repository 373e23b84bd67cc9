"""RTS-GMLC's schedule and the French files, against answers worked out elsewhere."""

import csv
import json

import pytest

from adapters.cases import load_case
from adapters.messages.exports import Exports
from adapters.messages.files import read_documents, to_snapshots
from models.grid.snapshot import Snapshot
from models.network.network import analyse
from models.operating.operating_point import OperatingPoint
from tests.random_grids import NOW, agrees, assessor


def rows_of(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def tidy(name):
    return " ".join(name.split())


def same_overloads(found, expected):
    def pairs(answer):
        return {(x["trip"], x["branch"]): x["flow_mw"] for x in answer["overloads_after_trip"]}

    assert pairs(found) == pytest.approx(pairs(expected), abs=0.011)
    assert found["overload_probability"] == pytest.approx(expected["overload_probability"], 1e-4)


@pytest.fixture
def hours(test_data, tmp_path):
    """The case, a file of the reference's hours, and the answers."""
    case, expected = test_data / "data/rts-gmlc", rows_of(test_data / "reference/operating.jsonl")
    schedule = {row["timestamp"]: row for row in rows_of(case / "schedule/snapshots.jsonl")}
    path = tmp_path / "hours.jsonl"
    path.write_text("\n".join(json.dumps(schedule[row["timestamp"]]) for row in expected))
    return case, path, expected


def test_two_weeks_of_flows_are_those_of_plexos(gridrisk, test_data):
    case = test_data / "data/rts-gmlc"
    out = gridrisk(
        "flows", "--case", case, "--snapshot", case / "schedule/snapshots.jsonl", "--json"
    )[1]
    with (case / "schedule/PLEXOS_DA_solution_flow.csv").open() as file:
        plexos = list(csv.DictReader(file))
    assert len(plexos) == 336
    for line, hour in zip(out.splitlines(), plexos, strict=True):
        flows_mw = json.loads(line)["flows_mw"]
        assert flows_mw == pytest.approx({name: float(hour[name]) for name in flows_mw}, abs=1.2)


def test_overloads_and_relief(gridrisk, hours):
    case, path, answers = hours
    out = gridrisk("flows", "--case", case, "--snapshot", path, "--relieve", "--json")[1]
    for found, expected in zip(map(json.loads, out.splitlines()), answers, strict=True):
        same_overloads(found, expected)
        assert bool(found["relief"]["remaining"]) == (expected["moved_mw"] is None)
        if expected["moved_mw"] is not None:
            assert found["relief"]["moved_mw"] == pytest.approx(expected["moved_mw"], abs=0.011)


def test_response_risk(hours):
    case, path, answers = hours
    grid = load_case(case)
    engine = assessor(grid, "15m")
    snapshots = to_snapshots(read_documents(path), Exports(grid))
    for snapshot, answer in zip(snapshots, answers, strict=True):
        found, expected = engine.assess(snapshot).operating.response, answer["response"]
        assert found.converged
        assert found.reserve_mw == pytest.approx(expected["reserve_mw"], abs=0.06)
        assert agrees(found.lolp, expected["lolp"], expected["lolp_stderr"])
        assert agrees(found.edns_mw, expected["edns_mw"], expected["edns_stderr"])


@pytest.mark.parametrize("number", [0, 1])
def test_france(gridrisk_json, test_data, number):
    pypowsybl = pytest.importorskip("pypowsybl")
    expected = rows_of(test_data / "reference/france.jsonl")[number]
    path = test_data / "data/france" / expected["file"]
    found = gridrisk_json("flows", "--case", path, "--typical-outage-data")

    # pypowsybl shares out the few MW of imbalance by rules of its own, so it is given our shares.
    grid, network = load_case(path), pypowsybl.network.load(path)
    point = OperatingPoint.of(grid, analyse(grid), Snapshot(NOW), 10)
    units = network.get_generators(attributes=["target_p", "connected"]).query("connected")
    outputs_mw = point.injections.output_mw[[grid.component(tidy(x)) for x in units.index]]
    network.update_generators(id=units.index, target_p=outputs_mw)
    pypowsybl.loadflow.run_dc(network, pypowsybl.loadflow.Parameters(distributed_slack=False))
    theirs = {tidy(name): mw for name, mw in network.get_branches().p1.dropna().items()}
    assert len(theirs) > 2000
    assert {name: found["flows_mw"][name] for name in theirs} == pytest.approx(theirs, abs=0.01)
    same_overloads(found, expected)
