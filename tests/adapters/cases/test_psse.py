"""Each kind of PSS/E record, with values worked out by hand."""

import math
import re

import numpy as np
import pytest

from adapters.cases import load_case
from models.errors import InputError
from models.grid.loading import loading_at
from models.grid.snapshot import Snapshot
from models.grid.switching import switched
from tests.exports import matpower_case, psse_text
from tests.random_grids import NOW

SECTIONS = (
    *("bus", "load", "shunt", "generator", "branch", "switch", "transformer", "area", "dc", "vsc"),
    *("correction", "multi_terminal", "multi_section", "zone", "transfer", "owner", "facts"),
    *("switched_shunt", "gne", "induction", "substation"),
)
BASE = {
    "bus": "1,'NORTH',230,3\n2,'SOUTH',230,1\n3,'TOWN',115,1\n4,'MILL',13.8,1",
    "load": "2,'1',1,1,1,50,10",
    "generator": "1,'1',50,0,60,-60,1,0,0,200,0,0.3,0,0.1,1,1,100,120,0",
    "branch": "1,2,'1',0.01,0.1,0,'Ridge line',100,110,125",
}


@pytest.fixture
def load(tmp_path):
    """A version 35 case, with these records added to their sections."""

    def load(header="0,100,35", dynamics=None, **records):
        lines = [header, "", "", "GENERAL, THRSHZ=0.0001", "0"]
        for name in SECTIONS:
            lines += filter(None, (BASE.get(name), records.pop(name, None), "0"))
        assert not records
        (tmp_path / "case.raw").write_text("\n".join([*lines, "Q"]))
        if dynamics:
            (tmp_path / "case.dyr").write_text(dynamics)
        return load_case(tmp_path / "case.raw", machine_data=dynamics and tmp_path / "case.dyr")

    return load


def transformer(codes="1,1,1", impedance="0,0.1", first="1", second="1", table=0, angle=0):
    winding = f"{first},,{angle},80,90,0" if "," not in first else f"{first},{angle},80,90,0"
    return f"2,3,0,'1',{codes}\n{impedance}\n{winding}{',' * 18}{table}\n{second}"


def test_names_and_ratings(load):
    grid = load(transformer=transformer())
    assert (grid.buses.name[0], grid.branches.name[0]) == ("NORTH", "Ridge line")
    assert grid.branches.ids == ("L-1-2-1", "T-2-3-1")
    assert grid.branches.emergency_rating_mw.tolist() == [125, 90]
    assert grid.detailed.loads.ids == ("B2-L1",)
    assert grid.assumptions == ()


def test_another_system_base(load):
    assert load(header="0,50,35").branches.x_pu[0] == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("record", "x_pu", "ratio"),
    [
        (transformer(first="1.05", second="0.95"), 0.1 * 0.95**2, 1.05 / 0.95),
        (transformer("2,1,1", first="241.5", second="115"), 0.1, 1.05),
        (transformer("2,1,1", first="241.5", second=","), 0.1, 1.05),
        (transformer("3,1,1", first="1.1,220", second="1,115"), 0.1, 1.1 * 220 / 230),
        (transformer("1,2,1", "0,0.1,50"), 0.2, 1),
        (transformer("1,3,1", "3e6,0.1,50"), 2 * math.sqrt(0.1**2 - 0.06**2), 1),
        (transformer(first="1.05", table=1), 0.1 * 1.25, 1.05),
        (transformer(first="1.2", table=1), 0.1 * 1.5, 1.2),
        (transformer(angle=-15, table=2), 0.1 * 1.2, 1),
    ],
)
def test_transformer_units_and_correction_tables(load, record, x_pu, ratio):
    tables = "1, 0.9,0.8,0, 1,1,0, 1.1,1.5,0, 0,0,0\n2, -30,1.4,0\n0.0,1,0, 30,1.4,0\n0,0,0"
    branches = load(transformer=record, correction=tables).branches
    assert (branches.x_pu[1], branches.tap_ratio[1]) == pytest.approx((x_pu, ratio))


@pytest.mark.parametrize(("status", "live"), [(1, [1, 1, 1]), (2, [1, 0, 1]), (4, [0, 1, 1])])
def test_three_windings(load, status, live):
    record = f"2,3,4,'1',1,1,1,0,0,2,'Big',{status}\n0,0.3,100,0,0.5,100,0,0.4,100\n1,0,0,9\n1\n1"
    grid = load(transformer=record)
    assert grid.groups.ids == ("T-2-3-4-1",)
    assert grid.branches.x_pu[1:] == pytest.approx([0.1, 0.2, 0.3])
    assert grid.reliability.in_service[grid.branch_slice][1:].tolist() == live


def test_all_that_draws_power_is_load(load):
    grid = load(
        load="3,'1',1,1,1,10,0,2,0,3\n3,'2',0,1,1,99\n3,'1',1,1,1,1",
        induction="4,'1',1,1,2,1,1,1,1,1,10,0,2,5\n4,'2',1,1,2,1,1,1,1,1,10,0,2,-2",
        generator="4,'P',-20,0,0,0,1,0,0,100,0,1,0,0,1,1,100,0,-20",
        shunt="2,'1',1,4,30\n2,'2',0,9,9",
        switched_shunt="2,'1',1,0,1,1.1,0.9,0,0,100,'',12",
        branch="2,3,'1',0,0.1,0,'',0" + "," * 12 + "0.01",
    )
    assert grid.buses.load_mw.tolist() == [0, 50, 16, 23]
    assert (grid.buses.shunt_mw[1], grid.buses.shunt_mvar[1]) == (5, 42)
    assert len(grid.assumptions) == 5


def test_dc_lines(load):
    grid = load(
        dc="'A',1,5,-100,500\n1\n2\n'B',2,5,200,400\n2\n3\n'C',0,5,10,500\n1\n3",
        vsc="'V',1,1\n1,1,1,200,1,0,0,0,150\n3,2,1,-50,1,0,0,0,130",
        multi_terminal="\n".join(
            [
                "'M',3,1,0,1,1",
                *(
                    f"{bus},2,20,10,0,10,230,1,1,1,1,1,{x}"
                    for bus, x in ((1, 500), (2, -30), (3, -20))
                ),
                "1,1",
            ]
        ),
    )
    links = grid.links
    assert links.ids[2:5] == ("TwoTerminalDc-C", "VscDcTransmissionLine-V", "MultiTerminalDc-M/1")
    assert links.p_mw.tolist() == [100, 80, 10, -50, 50, -30, -20]
    assert links.max_mw == pytest.approx([120, 96, 12, 130, 60, 36, 24])
    assert grid.reliability.in_service[grid.link_slice].tolist() == [1, 1, 0, 1, 1, 1, 1]
    assert (
        "1.2 times their schedule: TwoTerminalDc-A, TwoTerminalDc-B, Multi" in grid.assumptions[0]
    )


def test_facts_devices(load):
    modes = "".join(f"'F{x}',2,3,{x},40,0,1,0,0,0.9,1.1,1,70,0.05,100,1,0,0.02\n" for x in range(5))
    grid = load(facts=modes + "'STATCOM',2,0,1")
    assert grid.branches.x_pu[1:].tolist() == [0.05, 1e-4, 0.02, 0.05]
    assert grid.branches.rating_mw[1] == 70
    assert not grid.reliability.in_service[grid.component("FactsDevice-F0")]
    assert (grid.links.ids, grid.links.min_mw[0], grid.links.max_mw[0]) == (
        ("FactsDevice-F1",),
        0,
        40,
    )


@pytest.mark.parametrize(("version", "share"), [(29, ""), (30, "100,")])
def test_a_series_impedance_in_the_old_versions(tmp_path, version, share):
    records = ["1,'A',230,3\n2,'B',230,1", "", "1,'1',50", *[""] * 12]
    records.append(f"1,1,2,3,0,0,1,0,0,0.9,1.1,1,70,0.05,{share}1,0.01,0.02,0")
    lines = [f"0,100 / PSS/E-{version}.0", "", "", *(f"{each}\n0" for each in records), "Q"]
    (tmp_path / "case.raw").write_text("\n".join(lines))
    branches = load_case(tmp_path / "case.raw").branches
    assert (branches.r_pu[0], branches.x_pu[0], branches.rating_mw[0]) == (0.01, 0.02, 70)


def test_a_substation_can_be_switched(load):
    nodes = "7,'South',48.5,2.25\n1,'BB',2,1\n2,'Line',2,1\n3,'Load',2,1\n0"
    switches = "1,2,'1','Line breaker',2,1\n1,3,'1','Load breaker',2,0\n0"
    grid = load(substation=f"{nodes}\n{switches}\n2,2,'B',1,'1'\n2,3,'L','1'\n0")
    assert grid.detailed.switches.ids == ("VL2-Sw-1-2-1", "VL2-Sw-1-3-1")
    assert (grid.buses.ids[1], grid.buses.latitude[1]) == ("VL2-Busbar-1", 48.5)
    assert grid.buses.load_mw.sum() == 0
    closed = Snapshot(NOW, switches={"VL2-Sw-1-3-1": "closed"})
    assert loading_at(switched(grid, closed), closed).load_mw[1] == 50
    grid = load(substation=f"{nodes}\n{switches.replace(',2,0', ',2,1')}\n2,3,'L','1'\n0")
    assert loading_at(grid, Snapshot(NOW, loads_mw={"VL2-Busbar-1": 20})).load_mw[1] == 20


def test_a_switching_device_with_reactance_is_also_a_branch(load):
    grid = load(switch="2,3,'1',0.04,75")
    assert (grid.branches.x_pu[0], grid.branches.rating_mw[0]) == (0.04, 75)
    opened = switched(grid, Snapshot(NOW, switches={"Sw-2-3-1": "open"}))
    assert not opened.reliability.in_service[grid.component("Sw-2-3-1/impedance")]


def test_sections_that_an_exporter_leaves_out(tmp_path):
    sections = [BASE["bus"], "0 / BEGIN LOAD DATA", BASE["load"], "0 / BEGIN GENERATOR DATA"]
    sections += [BASE["generator"], "0 / BEGIN FACTS DEVICE DATA", "'F',1,2,2", "Q"]
    (tmp_path / "case.raw").write_text("\n".join(["@!IC,SBASE,REV", "0,100,36", "", "", *sections]))
    assert load_case(tmp_path / "case.raw").branches.ids == ("FactsDevice-F",)


def test_a_user_model_out_of_service_is_passed_over(load):
    grid = load(
        gne="'G','SVC',1,2,11,0,0\n0,1\n0 0 0 0 0 0 0 0 0 0\n0", induction="4,'1',,,,,,,,,,,,5"
    )
    assert grid.buses.load_mw.sum() == 55


@pytest.mark.parametrize(
    ("records", "cause"),
    [
        ({"load": "2,'2',1,1,1,5O"}, "line 12: PL is '5O', which is not a number"),
        ({"load": "9,'1',1,1,1,5"}, "line 12: IBUS is bus 9, which has no bus record$"),
        ({"load": "9,'1'", "header": "1,100,35"}, "only changes to a case"),
        ({"load": "2,'1',1,1,1,5", "header": "1,100,35"}, "changes to a case .* B2-L1 twice"),
        ({"load": "2.5,'1'"}, "line 12: IBUS is 2.5, which is not a whole number"),
        ({"load": "2,'2,1,1,1,5"}, "line 12: the quote .* is never closed"),
        ({"load": "2,'2',30,1,1"}, "line 12: STAT is 30"),
        ({"bus": "2,'AGAIN',230"}, "line 10: bus 2 is also given at .*line 7"),
        ({"branch": "2,3,'1',0.01"}, "line 17: XPU is missing"),
        ({"gne": "'UPFC 7','MODEL',1,2,0,0,0\n1,1"}, "GNE device 'UPFC 7' is in service"),
        ({"header": "0,100,37"}, "line 1: it is version 37"),
    ],
)
def test_a_fault_is_named_with_its_line(load, records, cause):
    with pytest.raises(InputError, match=cause):
        load(**records)


@pytest.mark.parametrize(
    ("record", "inertia_s", "xd_pu"),
    [
        ("1 'GENCLS' 1 4.0 1.5 /", 8, (0.3 + 0.1) / 2),
        (
            "1,'GENROU','1 ', 6.5,0.06,0.2,0.05,\n 4,1.5,1.8,1.75,0.6,0.8,0.23,0.15,0.1,0.4 / x",
            8,
            0.35,
        ),
        ("1 'GENSAL' 1 5 0.05 0.06 3 1.5 1.5 1.2 0.4 0.25 0.12 0.03 0.25/", 6, 0.25),
    ],
)
def test_machines_are_converted_from_their_own_base(load, record, inertia_s, xd_pu):
    others = "\n1 'SEXS' 1 0.1 10 100 0.1 0 4 /\n/ a remark\n9 'GENCLS' 1 3 0 /"
    grid = load(dynamics=record + others)
    units = grid.generators
    found = np.concatenate([units.inertia_s, units.xd_transient_pu, units.damping_pu])
    assert found == pytest.approx([inertia_s, xd_pu, 3])
    assert "machines of case.dyr that the case lacks: B9-G1" in grid.notes


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 'GENROU' 1 6.5 0.06 /", "line 1: X'D is missing"),
        ("\n1 'GENCLS' 1 4 0", "line 2: the record has no closing slash"),
        ("1 'GENCLS' 1 4 0 /\n1 'GENCLS' 1 5 0 /", "line 2: B1-G1 also has a machine model"),
        ("1 'SEXS' 1 0.1 /", "no machine of the case"),
    ],
)
def test_faulty_dynamic_data_is_refused(load, text, cause):
    with pytest.raises(InputError, match=cause):
        load(dynamics=text)


@pytest.fixture
def raw(tmp_path):
    def load(old="", new="", encoding="utf-8"):
        text = psse_text(matpower_case(load_case("wscc9")))
        assert old in text
        (tmp_path / "grid.RAW").write_text(text.replace(old, new, 1), encoding=encoding)
        return load_case(tmp_path / "grid.RAW")

    return load


def test_psse_keeps_its_numbers_and_frequency(raw):
    grid = raw()
    assert set(grid.buses.ids) == set("123456789")
    assert {"B2-G1", "L-4-5-1"} <= set(grid.component_ids)
    assert grid.frequency_hz == 50
    # This one joins 16.5 kV to 230 kV as a line.
    at = grid.branches.ids.index("L-1-4-1")
    branch = grid.branches.x_pu[at], grid.branches.tap_ratio[at], grid.branches.b_pu[at]
    assert branch == pytest.approx((0.0576, 1, 0), abs=1e-9)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-8-sig"])
def test_psse_in_other_encodings(raw, encoding):
    assert raw("'BUS 5'", "'ZÜRICH'", encoding).buses.load_mw.sum() == 315


def test_psse_isolated_bus_has_no_load(raw):
    grid = raw("'BUS 5',230,1", "'A/B, C',230,4")
    assert grid.buses.load_mw.sum() == 315 - 125
    assert not grid.reliability.in_service[grid.component("L-4-5-1")]


@pytest.mark.parametrize("suffix", [".raw", ".rawx"])
def test_psse_35(tmp_path, suffix):
    path = (tmp_path / "grid").with_suffix(suffix)
    as_text = {"psse.export.raw-format": str(suffix == ".raw").lower()}
    pytest.importorskip("pypowsybl").network.create_ieee14().save(str(path), "PSS/E", as_text)
    assert load_case(path).buses.load_mw.sum() == pytest.approx(259)
    path.write_text(re.sub(r"(VL3_0.,\s*135.0,\s*)2", r"\g<1>4", path.read_text()))
    grid = load_case(path)
    assert (grid.buses.load_mw.sum(), grid.frequency_hz) == (pytest.approx(259 - 94.2), 50)
    assert not any("left out" in note and "iron" not in note for note in grid.notes)


def test_psse_load_counts_its_constant_current_and_admittance_parts(raw):
    assert raw("125,50,0,0,0", "125,50,10,0,20").buses.load_mw.sum() == 345


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0,100.0,33", "0,100.0,28", "version 28"),
        ("0,100.0,33", "bus data", "not how a PSS/E RAW file begins"),
        ("0 / end of section\n" * 15 + "Q", "", "cut short"),
        (",100,250,0\n", ",100,250,500\n", "Pmin"),
    ],
)
def test_psse_is_refused_with_its_cause(raw, old, new, cause):
    with pytest.raises(InputError, match=cause):
        raw(old, new)
