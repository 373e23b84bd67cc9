"""Small files that each stand for a kind of fault, and the same files damaged."""

import csv
import gzip
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import monitor
from adapters.cases import load_case
from models.errors import InputError

FILES = Path(__file__).with_name("files")
EXPECTED = list(csv.DictReader((FILES / "expected.csv").read_text().splitlines()))


def case(name):
    if not name.endswith(".raw"):
        pytest.importorskip("pandapower" if name.endswith(".json") else "pypowsybl")
    return FILES / name


@pytest.mark.parametrize("row", EXPECTED, ids=lambda row: row["file"])
def test_the_shed_and_load_are_right(gridrisk_json, row):
    report = gridrisk_json("check", "--case", case(row["file"]))
    assert report["total_load_mw"] == pytest.approx(float(row["load_mw"]))
    assert report["unsupplied_mw"] == 0
    shed_mw = gridrisk_json("curtail", "--case", case(row["file"]))["shed_mw"]
    assert [report["shed_mw"], shed_mw] == pytest.approx([float(row["shed_mw"])] * 2, abs=0.005)


def test_a_placeholder_is_quoted(gridrisk_json):
    warnings = gridrisk_json("check", "--case", case("placeholder_capacity.raw"))["warnings"]
    assert "the capacity of B1-G1 is 10000 MW" in "\n".join(warnings)


def test_negative_load_is_not_no_load(gridrisk_json, tmp_path):
    path, snapshot = case("negative_load.xiidm"), tmp_path / "now.json"
    report = gridrisk_json("check", "--case", path)
    assert report["infeeds_mw"] == 90
    assert "no load" not in "\n".join(report["warnings"])
    snapshot.write_text('{"timestamp": "2026-01-15T18:00Z", "total_load_mw": 100}')
    shed_mw = gridrisk_json("curtail", "--case", path, "--snapshot", snapshot)["shed_mw"]
    assert shed_mw == pytest.approx(28)


@pytest.mark.parametrize(
    ("name", "assumption"),
    [
        ("distributed_generation.raw", "distributed generation .*: B3-L1$"),
        ("repeated_circuit_id.raw", "repeat an id .*: L-2-3-1#2$"),
        ("switching_device.raw", "ratings of switches .*: Sw-3-4-1$"),
        ("cgmes_unit_without_limits", "ratedNetMaxP: Unit 2$"),
        ("placeholder_capacity.raw", "^10000 MW is taken as a real capacity: B1-G1$"),
        ("gen_pumping.json", "count as load: "),
    ],
)
def test_results_own_up_to_approximations(gridrisk_json, name, assumption):
    result = gridrisk_json("assess", "--case", case(name), "--typical-outage-data")
    assert any(re.search(assumption, line) for line in result["assumptions"])


def test_a_relative_path_follows_the_working_directory(tmp_path, monkeypatch):
    text = case("negative_load.xiidm").read_text()
    for load_mw in (31, 32):
        (folder := tmp_path / str(load_mw)).mkdir()
        (folder / "grid.xiidm").write_text(text.replace('p0="-90', f'p0="{load_mw}'))
        monkeypatch.chdir(folder)
        assert monitor.load_case("grid.xiidm").buses.load_mw.sum() == 80 + load_mw


def test_a_suffix_in_capitals_and_text_after_the_end(tmp_path):
    (tmp_path / "GRID.XIIDM").write_text(case("negative_load.xiidm").read_text() + "-- end --")
    assert load_case(tmp_path / "GRID.XIIDM").buses.load_mw.sum() == -10


def test_a_packed_psse_file_is_read_like_a_plain_one(tmp_path):
    packed = gzip.compress(case("series_facts.raw").read_bytes())
    (tmp_path / "grid.raw.gz").write_bytes(packed)
    assert "FactsDevice-SERIES 1" in load_case(tmp_path / "grid.raw.gz").branches.ids
    (tmp_path / "grid.raw.gz").write_bytes(packed[:-20])
    with pytest.raises(InputError, match="cut short"):
        load_case(tmp_path / "grid.raw.gz")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (
            "<cim:GeneratingUnit.ratedNetMaxP>45</cim:GeneratingUnit.ratedNetMaxP>",
            "",
            "'Unit 2' has no operating limit",
        ),
        ("cim:EnergyConsumer", "cim:HeatPump", "leaves out the HeatPump"),
        (
            "<cim:ACLineSegment.x>12.1</cim:ACLineSegment.x>",
            "",
            "leaves out the ACLineSegment 'Line 1'",
        ),
    ],
)
def test_cgmes_equipment_is_never_dropped(tmp_path, old, new, cause):
    folder = shutil.copytree(case("cgmes_unit_without_limits"), tmp_path / "model")
    for path in folder.iterdir():
        path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        load_case(folder)


def damaged(text, rng):
    """With a line lost or doubled, or one value replaced."""
    lines, values = text.split("\n"), list(re.finditer(r"-?\d[\d.]*|true|false|null", text))
    if (kind := rng.integers(4)) == 0:
        at = rng.integers(len(lines))
        return "\n".join(lines[:at] + lines[at : at + 1] * rng.choice([0, 2]) + lines[at + 1 :])
    value = values[rng.integers(len(values))]
    junk = ["", "0", "-1", "2", "1e308", "1e-320", "NaN", "x", "'", "null", "99999999999", "[]"]
    return text[: value.start()] + rng.choice(junk if kind > 1 else junk[:4]) + text[value.end() :]


@pytest.mark.parametrize(
    ("name", "tries"),
    [
        *((row["file"], 40) for row in EXPECTED if row["file"].endswith(".raw")),
        ("negative_load.xiidm", 40),
        ("switch_with_impedance.json", 10),
    ],
)
def test_a_damaged_file_never_ends_in_a_traceback(gridrisk, tmp_path, name, tries):
    text, rng = case(name).read_text(), np.random.default_rng(len(name))
    for _ in range(tries):
        (tmp_path / name).write_text(damaged(text, rng))
        code, _, message = gridrisk("check", "--json", "--case", tmp_path / name)
        assert code == 0 or (code == 2 and name in message), message


@pytest.mark.parametrize("name", ["version_30.raw", "series_facts.raw", "negative_load.xiidm"])
def test_a_file_cut_short_is_refused(tmp_path, name):
    text = case(name).read_text()
    # What follows the FACTS devices and switched shunts is optional.
    needed = len(
        re.split(r"0 / END OF (FACTS DEVICE DATA\n|SWITCHED SHUNT DATA, BEGIN GNE)", text.rstrip())[
            0
        ]
    )
    for length in range(0, needed, 23):
        (tmp_path / name).write_text(text[:length])
        with pytest.raises(InputError):
            load_case(tmp_path / name)


def test_pumping_that_is_load_is_not_drawn_twice(gridrisk_json, tmp_path):
    path, snapshot = case("gen_pumping.json"), tmp_path / "now.json"
    (pump,) = set((grid := load_case(path)).generators.ids) & set(grid.detailed.loads.ids)
    snapshot.write_text(json.dumps({"timestamp": "2026-01-15T18:00Z", "dispatch_mw": {pump: -24}}))
    told = gridrisk_json("flows", "--case", path, "--snapshot", snapshot)
    assert told["flows_mw"] == gridrisk_json("flows", "--case", path)["flows_mw"]
    assert f"what {pump} draws is a load" in told["assumptions"][-1]
