import math
import re

import numpy as np
import pytest

from adapters.cases import load_case
from models.errors import InputError
from tests.exports import matpower_case, psse_text

powsybl = pytest.importorskip("pypowsybl")

UCTE = """\
##C 2007.05.01
##N
##ZFR
FALPHA11 Alpha        0 3 400.00 0.00000 0.00000 -300.00 0.00000 0.00000 -500.00 900.000 -900.00
FBETA 11 Beta         0 0        250.000 20.0000 0.00000 0.00000
##ZXX
XBORD 11 Border       0 0        50.0000 0.00000 0.00000 0.00000
##L
FALPHA11 FBETA 11 1 0 1.0000 14.440 0.000000   1000
FBETA 11 XBORD 11 1 0 1.0000 10.000 0.000000    500
"""


@pytest.fixture
def raw(tmp_path):
    def load(old="", new="", encoding="utf-8"):
        text = psse_text(matpower_case(load_case("wscc9")))
        assert old in text
        (tmp_path / "grid.RAW").write_text(text.replace(old, new, 1), encoding=encoding)
        return load_case(tmp_path / "grid.RAW")

    return load


def saved(network, path):
    network.save(str(path), "XIIDM")
    return load_case(path)


def test_psse_keeps_its_numbers_and_frequency(raw):
    grid = raw()
    assert set(grid.buses.ids) == set("123456789")
    assert {"B2-G1", "L-4-5-1"} <= set(grid.component_ids)
    assert grid.frequency_hz == 50
    # This one joins 16.5 kV to 230 kV as a line, which the importer spells with shunts.
    at = grid.branches.ids.index("L-1-4-1")
    branch = grid.branches.x_pu[at], grid.branches.tap_ratio[at], grid.branches.b_pu[at]
    assert branch == pytest.approx((0.0576, 1, 0), abs=1e-9)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-8-sig"])
def test_psse_in_other_encodings(raw, encoding):
    assert raw("'BUS 5'", "'ZÜRICH'", encoding).buses.load_mw.sum() == 315


def test_psse_isolated_bus_has_no_load(raw):
    grid = raw("'BUS 5',230.0,1", "'A/B, C',230.0,4")
    assert grid.buses.load_mw.sum() == 315 - 125
    assert not grid.reliability.in_service[grid.component("L-4-5-1")]


@pytest.mark.parametrize("suffix", [".raw", ".rawx"])
def test_psse_35(tmp_path, suffix):
    path = (tmp_path / "grid").with_suffix(suffix)
    as_text = {"psse.export.raw-format": str(suffix == ".raw").lower()}
    powsybl.network.create_ieee14().save(str(path), "PSS/E", as_text)
    assert load_case(path).buses.load_mw.sum() == pytest.approx(259)
    path.write_text(re.sub(r"(VL3_0.,\s*135.0,\s*)2", r"\g<1>4", path.read_text()))
    grid = load_case(path)
    assert (grid.buses.load_mw.sum(), grid.frequency_hz) == (pytest.approx(259 - 94.2), 50)
    assert not any("left out" in note and "iron" not in note for note in grid.notes)


def test_psse_load_counts_its_constant_current_and_admittance_parts(raw):
    assert raw("125.0,50.0,0,0,0", "125.0,50.0,10,0,20").buses.load_mw.sum() == 345


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0,100.0,33", "0,100.0,28", "version 28"),
        ("0,100.0,33", "bus data", "not how a PSS/E RAW file begins"),
        ("0 / end of section\n" * 15 + "Q", "", "cut short"),
        ("250.0,0.0,1,1", "250.0,500.0,1,1", "Pmin"),
    ],
)
def test_psse_is_refused_with_its_cause(raw, old, new, cause):
    with pytest.raises(InputError, match=cause):
        raw(old, new)


def test_ucte(tmp_path):
    (tmp_path / "grid.uct").write_text(UCTE)
    grid = load_case(tmp_path / "grid.uct")
    assert grid.buses.ids[:2] == ("FALPHA11", "FBETA 11")
    assert grid.buses.load_mw.tolist() == [0, 250, 50]
    assert grid.generators.p_max_mw.tolist() == [500]
    assert grid.branches.x_pu[0] == pytest.approx(14.44 / (380**2 / 100))
    assert grid.branches.rating_mw == pytest.approx(math.sqrt(3) * 380 * np.array([1, 0.5]))


def test_switches_decide_the_buses(tmp_path):
    network = powsybl.network.create_four_substations_node_breaker_network()
    grid = saved(network, tmp_path / "closed.xiidm")
    assert len(grid.buses.ids) == len(network.get_buses())
    assert grid.buses.load_mw.sum() == network.get_loads().p0.sum()
    assert grid.links.ids == ("HVDC1", "HVDC2")
    assert "static var compensators, left out: SVC" in grid.notes

    network.open_switch("S1VL2_COUPLER")
    network.disconnect("GH1")
    network.disconnect("LD1")
    opened = saved(network, tmp_path / "open.xiidm")
    assert {"S1VL2_BBS1", "S1VL2_BBS2"} <= set(opened.buses.ids)
    assert not opened.reliability.in_service[opened.component("GH1")]
    assert opened.buses.load_mw.sum() == grid.buses.load_mw.sum() - 80


def test_flows_equal_pypowsybls_own(tmp_path):
    """With names in place of UUIDs, three windings, a phase shifter and border lines."""
    network = powsybl.network.create_micro_grid_be_network()
    grid = saved(network, tmp_path / "be.xiidm")
    assert grid.groups.ids == ("BE-TR3_1",)
    powsybl.loadflow.run_dc(network)

    branches, size = grid.branches, len(grid.buses.ids)
    injection = -grid.buses.load_mw
    output = network.get_generators().set_index("name").p
    np.add.at(injection, grid.generators.bus, -output[list(grid.generators.ids)].to_numpy())
    incidence = np.eye(size)[branches.from_bus] - np.eye(size)[branches.to_bus]
    weight, shift = 100 / (branches.x_pu * branches.tap_ratio), np.radians(branches.shift_deg)
    laplacian = incidence.T @ (weight[:, None] * incidence)
    angle = np.linalg.lstsq(laplacian, injection + incidence.T @ (weight * shift))[0]
    flow = dict(zip(branches.ids, weight * (incidence @ angle - shift), strict=True))
    for table in (network.get_lines(), network.get_2_windings_transformers()):
        assert [flow[name] for name in table.name] == pytest.approx(list(table.p1), abs=0.01)


def test_tie_lines_and_batteries(tmp_path):
    network = powsybl.network.create_eurostag_tutorial_example1_with_tie_lines_and_areas()
    network.create_batteries(
        id="B", voltage_level_id="VLLOAD", bus_id="NLOAD", min_p=-5, max_p=5, target_p=0, target_q=0
    )
    grid = saved(network, tmp_path / "tie.xiidm")
    assert grid.branches.x_pu[grid.branches.ids.index("NHV1_NHV2_1")] == pytest.approx(33 / 1444)
    assert grid.generators.stored_mwh[grid.component("B")] == 0


def test_a_file_that_is_no_network(tmp_path):
    (tmp_path / "page.xml").write_text("<html/>")
    with pytest.raises(InputError, match=r"page\.xml: pypowsybl cannot read it"):
        load_case(tmp_path / "page.xml")
