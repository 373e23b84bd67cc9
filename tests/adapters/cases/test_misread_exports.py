"""Ordinary exports that are easily misread, and the same faults in other forms and formats."""

import bz2
import gzip
import json
import math
import re
import shutil
import struct
import zipfile
import zlib
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from adapters.cases import load_case
from adapters.messages.exports import Exports, read_export
from adapters.text import archives
from models.errors import InputError
from models.grid.loading import loading_at
from models.network.network import analyse
from models.operating.operating_point import OperatingPoint
from models.operating.overloads import find_overloads
from models.operating.relief import relieve
from models.steps import finish
from tests.exports import matpower_case, matpower_text

powsybl = pytest.importorskip("pypowsybl")
pandapower = pytest.importorskip("pandapower")

FILES = Path(__file__).with_name("exports")
EXPECTED = [json.loads(line) for line in (FILES / "expected.jsonl").read_text().splitlines()]
RAW = "unit_at_type_1_bus.raw"


@pytest.fixture
def changed(tmp_path):
    """A copy of a file or folder, with each regular expression replaced by the text after it."""

    def copy(name, *changes):
        path = tmp_path / str(len(list(tmp_path.iterdir()))) / name
        path.parent.mkdir()
        (shutil.copytree if (FILES / name).is_dir() else shutil.copy)(FILES / name, path)
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            found = 0
            for file in path.iterdir() if path.is_dir() else [path]:
                text, count = re.subn(old, new, file.read_text(), flags=re.DOTALL)
                file.write_text(text)
                found += count
            assert found, old
        return path

    return copy


def assumes(grid, words):
    return any(re.search(words, line) for line in grid.assumptions)


def rating_mw(grid, name):
    return grid.branches.rating_mw[grid.branches.ids.index(name)]


def as_export(path, **fields):
    """The snapshot that the file gives once it has been through a message."""
    exports = Exports(load_case(path))
    return exports.snapshot(exports.canonical(read_export(path) | fields))


def point_of(path, minutes=10, **fields):
    snapshot = as_export(path, **fields)
    return OperatingPoint.of(snapshot.network, analyse(snapshot.network), snapshot, minutes)


@pytest.mark.parametrize("row", EXPECTED, ids=lambda row: row["args"][2])
def test_the_right_value(gridrisk_json, monkeypatch, row):
    monkeypatch.chdir(FILES)
    as_snapshot = [] if "--snapshot" in row["args"] else ["--snapshot", row["args"][2]]
    for more in [], as_snapshot:
        found = gridrisk_json(*row["args"], *more)
        for name in row["path"].split("."):
            found = found[name]
        assert found == pytest.approx(row["value"], abs=row["tolerance"])


@pytest.mark.parametrize(
    ("changes", "mw", "said"),
    [
        ((), 165, "that for summer is taken: BC$"),
        (("2026-07", "2026-01"), 190, "that for winter is taken: BC$"),
        (("2026-07", "2026-01", "Winter", "HIVER1"), 190, "that for winter"),
        (("2026-07", "2026-04"), 165, "the least is taken: BC$"),
        (("2026-07", "2026-01", "Summer", "A", "Winter", "B"), 165, "the least is taken: BC$"),
    ],
)
def test_of_several_limit_sets_that_in_season_or_the_least(changed, changes, mw, said):
    grid = load_case(changed("several_limit_sets", *changes))
    assert rating_mw(grid, "BC") == pytest.approx(mw) and assumes(grid, said)


def test_a_selected_set_stands_and_an_unselected_one_is_no_freedom(changed):
    name, lower = (
        "temporary_limit_at_one_end.xiidm",
        (
            '<iidm:operationalLimitsGroup2 id="LOW"><iidm:activePowerLimits permanentLimit="90"/>'
            "</iidm:operationalLimitsGroup2></iidm:line>"
        ),
    )
    assert load_case(changed(name, "</iidm:line>", lower)).branches.rating_mw.tolist() == [240, 500]
    unselected = changed(name, "</iidm:line>", lower, r' selectedOp\w+="DEFAULT"', "")
    assert load_case(unselected).branches.rating_mw.tolist() == [90, 90]


def test_a_current_for_a_whole_transformer_is_that_of_its_high_side(changed):
    grid = load_case(changed("limit_on_whole_transformer", "ApparentPowerLimit", "CurrentLimit"))
    assert rating_mw(grid, "TR1") == pytest.approx(math.sqrt(3) * grid.buses.base_kv.max() * 0.3)


def test_a_limit_on_no_branch_is_owned_up_to(changed):
    moved = r'(OperationalLimitSet.Terminal rdf:resource="#_)EF-t2', r"\1Inland-G-t1"
    assert assumes(load_case(changed("limit_at_border_terminal", *moved)), "no branch.*Inland-G$")


@pytest.mark.parametrize(
    ("changes", "minutes", "mw"),
    [
        ((), 10, 240),
        (('"240"', '"278"'), 10, 360),
        (('"240"', '"300"'), 10, 360),
        (('"240"', '"300"'), 30, 280),
        (
            ('"240">', '"240"><iidm:temporaryLimit name="T" acceptableDuration="60" value="400"/>'),
            10,
            240,
        ),
        (
            (
                '"240">',
                '"240"><iidm:temporaryLimit name="T" acceptableDuration="900" value="300"/>',
            ),
            10,
            300,
        ),
        (('"240"', '"280"', '"360"', '"9999"'), 10, 280),
    ],
)
def test_only_a_weaker_end_caps_the_emergency_rating(changed, changes, minutes, mw):
    path = changed("temporary_limit_at_one_end.xiidm", *changes)
    assert point_of(path, minutes).emergency_mw[0] == mw


def test_a_placeholder_is_no_emergency_rating(changed, tmp_path):
    ratings = [(100, 120, 9999), (100, 9999, 9999), (900, 950, 999), (9999, 9999, 9999)]
    case = matpower_case(load_case("rbts"))
    case["branch"][:4, 5:8] = ratings
    (tmp_path / "case.m").write_text(matpower_text(case))
    grid = load_case(tmp_path / "case.m")
    assert grid.branches.emergency_rating_mw[:4].tolist() == [120, 0, 999, 9999]
    assert assumes(grid, "placeholders .*: L1, L2$")
    raw = load_case(changed(RAW, "200,200,200", "200,230,9999"))
    assert raw.branches.emergency_rating_mw.tolist() == [230, 230]


@pytest.mark.parametrize(("name", "load_mw", "up"), [("Heath-G", 210, False), ("Ford-D", 0, True)])
def test_any_cgmes_equipment_can_be_out_of_service(changed, name, load_mw, up):
    flag = rf'(about="#_{name}">\s*<cim:Equipment.inService>)true', r"\1false"
    grid = load_case(changed("not_in_service", *flag))
    assert (grid.buses.load_mw.sum(), grid.reliability.in_service[0]) == (load_mw, up)


def test_machines_share_by_size_and_keep_their_output(changed):
    sizes = r'(ID="_Lock-M1">.*?ratedS>)100', r"\g<1>200"
    idle = load_case(changed("machines_of_one_unit", *sizes, ">-80<", ">-30<"))
    assert idle.generators.p_max_mw.tolist() == [120, 60, 120]
    busy = load_case(changed("machines_of_one_unit", *sizes))
    assert busy.generators.p_max_mw.tolist() == [100, 80, 120]


def test_of_two_versions_the_later_counts_and_a_tie_is_refused(changed, tmp_path):
    unlinked = "<md:Model.Supersedes[^>]*>", ""
    grid = load_case(changed("two_versions_of_ssh", *unlinked))
    assert grid.buses.load_mw.sum() == 225 and assumes(grid, "not read: brook_v9_SSH.xml$")
    with pytest.raises(InputError, match="two versions of one profile"):
        load_case(changed("two_versions_of_ssh", *unlinked, "version>2", "version>1"))
    with pytest.raises(InputError, match="several SSH profiles for different times"):
        load_case(changed("two_versions_of_ssh", *unlinked, '(v10-SSH">.*?T)17', r"\g<1>18"))

    (folder := tmp_path / "zipped").mkdir()
    for path in (FILES / "two_versions_of_ssh").iterdir():
        with zipfile.ZipFile(folder / f"{path.stem}.zip", "w") as archive:
            archive.write(path, re.sub(r"_v\d+", "", path.name))
    assert load_case(folder).buses.load_mw.sum() == 225


def test_the_date_is_that_of_the_state():
    assert load_case(FILES / "cgmes_old_gl_date").dated == datetime(2026, 1, 15, 12, tzinfo=UTC)


def test_joined_halves_carry_the_flow_and_draw_nothing():
    point = point_of(FILES / "halves_in_one_model")
    assert point.flow_mw == pytest.approx([400, -400]) and point.imbalance_mw == 0


def test_half_a_tie_line_stands_for_it_in_outage_data(tmp_path):
    (data := tmp_path / "outages.csv").write_text(
        "id,mttf_hours,mttr_hours\nBDALE 11 XHI_DA11 1,876,5"
    )
    grid = load_case(FILES / "outage_of_half_a_tie.uct", data)
    assert grid.reliability.failure_rate_per_year[grid.component("FHILL 11 XHI_DA11 1")] == 10


def test_a_snapshot_may_report_one_half_of_a_tie_line_or_both():
    halves = ["FHILL 11 XHI_DA11 1", "BDALE 11 XHI_DA11 1"]
    for given in halves[:1], halves:
        (outage,) = as_export(FILES / "outage_of_half_a_tie.uct", outages=given).outages
        assert outage.id == f"{halves[1]} + {halves[0]}"


def test_no_single_winding_fails_the_n_minus_1_test(gridrisk_json):
    path = FILES / "trip_of_one_winding.xiidm"
    result = gridrisk_json("assess", "--case", path, "--typical-outage-data", "--explain")
    assert result["explanation"]["n_minus_1_failures"] == ["Yard-G"]


def test_wind_and_sun_are_firm_only_in_a_case_which_says_so():
    path = FILES / "wind_and_sun_as_firm.xiidm"
    assert assumes(load_case(path), "can give their capacity.*: Field-PV$")
    for fields, mw in ({}, 0), ({"available_mw": {"Field-PV": 30}}, 30):
        snapshot = as_export(path, **fields)
        assert loading_at(snapshot.network, snapshot, 4).capacity_mw.tolist() == [90, 90, mw]
    assert assumes(snapshot.network, "can give their output.*: Field-PV$")
    assert not assumes(snapshot.network, "their capacity")


def test_every_format_marks_wind_and_sun(changed, tmp_path):
    raw = changed(RAW, r"(200.0,0,1,1)\n", r"\1,0,1,0,1,0,1,2,0.95\n")
    assert load_case(raw).generators.intermittent.tolist() == [False, True]
    cgmes = changed(
        "machines_of_one_unit",
        r'<cim:GeneratingUnit( rdf:ID="_Town.*?</cim:)GeneratingUnit>',
        r"<cim:WindGeneratingUnit\1WindGeneratingUnit>",
    )
    assert load_case(cgmes).generators.intermittent.tolist() == [False, False, True]
    fuels = ";".join(["'solar'", "'wind'", *["'coal'"] * 9])
    text = matpower_text(matpower_case(load_case("rbts"))) + f"\nmpc.genfuel = {{{fuels}}};"
    (tmp_path / "case.m").write_text(text)
    assert np.flatnonzero(load_case(tmp_path / "case.m").generators.intermittent).tolist() == [0, 1]
    net = pandapower.from_json(str(FILES / "output_of_external_grid.json"))
    for kind in "PV_MV", "wye":
        pandapower.create_sgen(net, 1, 5, max_p_mw=9, controllable=True, type=kind)
    pandapower.to_json(net, str(tmp_path / "net.json"))
    assert np.flatnonzero(load_case(tmp_path / "net.json").generators.intermittent).tolist() == [2]


@pytest.mark.parametrize(("fields", "mw"), [({}, 8), ({"available_mw": {"Field-PV": 9}}, 1)])
def test_an_island_that_the_sun_cannot_feed_is_unsupplied(
    changed, gridrisk_json, tmp_path, fields, mw
):
    load = '<iidm:load id="D" loadType="UNDEFINED" p0="150" q0="0" bus="Plant"/>'
    path = changed(
        *("wind_and_sun_as_firm.xiidm", 'p0="150"', 'p0="10"', 'targetP="0"', 'targetP="2"'),
        *(' bus2="Field"', "", '(?=<iidm:generator id="Plant-G2")', load),
    )
    (tmp_path / "now.json").write_text(json.dumps(read_export(path) | fields))
    found = gridrisk_json("curtail", "--case", path, "--snapshot", tmp_path / "now.json")
    assert (found["shed_mw"], found["unsupplied_mw"]) == (0, mw)


@pytest.mark.parametrize("is_solved", [True, False])
def test_a_slack_with_no_result_or_a_stale_one_balances_its_island(tmp_path, is_solved):
    net = pandapower.from_json(str(FILES / "output_of_external_grid.json"))
    net.load.p_mw, net.converged = 200.0, is_solved
    pandapower.to_json(net, str(tmp_path / "net.json"))
    assert load_case(tmp_path / "net.json").generators.p_mw.tolist() == [175, 25]


def test_a_three_winding_transformer_trips_as_one(changed):
    point = point_of(changed("trip_of_one_winding.xiidm", '"200"', '"125"'))
    found = finish(find_overloads(point)).overloads_after_trip
    assert {(x.trip, x.branch, x.flow_mw) for x in found} == {
        ("TA", "TB/1", 130),
        ("TB", "TA/1", 130),
    }


@pytest.mark.parametrize(("p0", "most_mw"), [(0, 1000), (-150, 1000), (80, 500), (0, 300)])
def test_an_emulating_link_follows_the_angle_after_a_trip_too(changed, p0, most_mw):
    """With n lines of 4000 MW a radian, each carries (900 − p0) · 4000 / (4000 n + k)."""
    path = changed(
        *("link_emulating_a_line.xiidm", 'p0="0" droop', f'p0="{p0}" droop'),
        *('maxP="1000"', f'maxP="{most_mw}"', '"800"', '"100"'),
        *('<iidm:line id="NS"(.*?</iidm:line>)', r'\g<0><iidm:line id="NS2"\1'),
    )

    def line_mw(lines):
        free_mw = (900 - p0) * 4000 / (4000 * lines + math.degrees(120))
        return max(free_mw, (900 - most_mw) / lines)

    point = point_of(path)
    assert point.flow_mw == pytest.approx([line_mw(2)] * 2)
    after = {
        (x.trip, x.branch): x.flow_mw for x in finish(find_overloads(point)).overloads_after_trip
    }
    assert after == pytest.approx(
        {
            ("NS", "NS2"): line_mw(1),
            ("NS2", "NS"): line_mw(1),
            ("Link", "NS"): 450,
            ("Link", "NS2"): 450,
        }
    )
    assert point_of(path, dispatch_mw={"Link": 100}).flow_mw == pytest.approx([400, 400])
    network = powsybl.network.load(path)
    powsybl.loadflow.run_dc(network)
    if line_mw(2) > (900 - most_mw) / 2:
        assert point.flow_mw == pytest.approx(network.get_lines().p1.to_numpy(), abs=0.01)


def test_relief_allows_for_the_share_that_an_emulating_link_takes(changed):
    unit = (
        '<iidm:generator id="South-G" energySource="OTHER" minP="0" maxP="900" targetP="0" '
        'voltageRegulatorOn="false" targetQ="0" bus="South"/>'
    )
    path = changed("link_emulating_a_line.xiidm", '"800"', '"300"', "(?=<iidm:load )", unit)
    most_mw = 300 * (1 + math.degrees(120) / 4000)
    assert finish(relieve(point_of(path))).moved_mw == pytest.approx(900 - most_mw, abs=1e-3)


@pytest.mark.parametrize(("swing_mw", "runs"), [(150, False), (153, False), (33, True)])
def test_a_machine_at_a_type_1_bus_runs_if_the_load_needs_it(changed, swing_mw, runs):
    grid = load_case(changed(RAW, "\n1,'1',150.0", f"\n1,'1',{swing_mw}"))
    assert grid.reliability.in_service[:2].tolist() == [True, runs]
    assert assumes(grid, f"type 1 buses are {'running' if runs else 'off'}.*: B2-G1$")


def test_what_is_dropped_is_owned_up_to(changed, tmp_path):
    (raw := changed(RAW)).with_name("study.CON").write_text("END")
    assert assumes(load_case(raw), "contingencies .* not read: study.CON$")
    coupler = "FHILL 12              0 0  400.0     0.0     0.0     0.0     0.0\n##ZBE"
    rated = "FHILL 11 FHILL 12 1 2  0.000  0.000    0.000    900\n##T"
    ucte = load_case(changed("outage_of_half_a_tie.uct", "##ZBE", coupler, "##T", rated))
    assert assumes(ucte, "ratings of switches .*: FHILL 11 FHILL 12 1$")
    text = matpower_text(matpower_case(load_case("rbts"))) + "\nmpc.if.lims = [1 -10 10];"
    (tmp_path / "case.m").write_text(text)
    assert assumes(load_case(tmp_path / "case.m"), "constraints .* not enforced: if")


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["a.raw", "b.xiidm.gz"], r"folder of network files \(a.raw, b.xiidm.gz\)"),
        (["a.xml"], "folder of network files"),
        (["buses.csv", "lines.csv", "generators.csv"], "PyPSA's tables"),
    ],
)
def test_a_folder_that_is_no_case_is_told_what_it_is(tmp_path, names, cause):
    for name in names:
        (tmp_path / name).write_text("name")
    with pytest.raises(InputError, match=cause):
        load_case(tmp_path)


def test_nothing_is_unpacked_beyond_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "MOST_BYTES", 2**20)
    half = bytes(2**19 + 1)
    (tmp_path / "a.raw.gz").write_bytes(gzip.compress(half * 2))
    (tmp_path / "a.xiidm.bz2").write_bytes(bz2.compress(half * 2))
    packed = zlib.compress(half * 2)
    (tmp_path / "a.mat").write_bytes(
        b"IM".rjust(128) + struct.pack("<II", 15, len(packed)) + packed
    )
    for name, member in ("a.zip", gzip.compress(half)), ("a.xlsx", half):
        with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("1.xml.gz", member)
            archive.writestr("2.xml.gz", member)
    for path in tmp_path.iterdir():
        with pytest.raises(
            InputError, match=f"{path.name}: unpacked, it is over the limit of 1 MiB"
        ):
            load_case(path)
