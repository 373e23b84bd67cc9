import math
import zipfile
from datetime import UTC, datetime

import numpy as np
import pytest

from adapters.cases import load_case
from adapters.cases.topology import COMPENSATORS
from models.errors import InputError
from models.grid.loading import loading_at
from models.grid.snapshot import Snapshot
from models.grid.switching import switched
from tests import shipped
from tests.random_grids import NOW, plain_shed_mw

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


def saved(network, path):
    network.save(str(path), "XIIDM")
    return load_case(path)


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
    assert f"{COMPENSATORS}: SVC" in grid.assumptions

    network.open_switch("S1VL2_COUPLER")
    network.disconnect("GH1")
    network.disconnect("LD1")
    opened = saved(network, tmp_path / "open.xiidm")
    assert {"S1VL2_BBS1", "S1VL2_BBS2"} <= set(opened.buses.ids)
    assert not opened.reliability.in_service[opened.component("GH1")]
    assert opened.buses.load_mw.sum() == grid.buses.load_mw.sum() - 80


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


@pytest.mark.parametrize(
    "name",
    [
        *("micro_grid_be_network", "micro_grid_nl_network", "ieee300"),
        "four_substations_node_breaker_network",
    ],
)
def test_flows_equal_pypowsybls_own(tmp_path, name):
    """With names in place of UUIDs, three windings, phase shifters, border and DC lines."""
    network = shipped.pypowsybl_networks()[f"create_{name}"]()
    assert shipped.pypowsybl_difference_mw(network, tmp_path) < 0.01


@pytest.mark.parametrize("seed", range(4))
def test_switching_gives_the_grid_of_a_file_switched_so(tmp_path, seed):
    network = powsybl.network.create_metrix_tutorial_six_buses_network()
    case, is_open = saved(network, tmp_path / "before.xiidm"), network.get_switches().open
    moved = is_open.sample(8, random_state=seed)
    network.update_switches(id=list(moved.index), open=list(~moved))
    states = {name: "closed" if was_open else "open" for name, was_open in moved.items()}
    ours = switched(case, Snapshot(NOW, switches=states))
    filed = saved(network, tmp_path / "after.xiidm")
    assert ours.buses.ids == filed.buses.ids
    assert (ours.reliability.in_service == filed.reliability.in_service).all()
    lines = network.get_lines()
    live = ours.reliability.in_service[[ours.component(name) for name in lines.index]]
    assert live.tolist() == list(
        (lines.bus1_id != lines.bus2_id) & lines.connected1 & lines.connected2
    )


def test_a_bus_stands_for_the_loads_at_all_its_nodes(tmp_path):
    network = powsybl.network.create_four_substations_node_breaker_network()
    grid = saved(network, tmp_path / "four.xiidm")
    at = grid.bus_index["S1VL2_BBS1"]
    assert loading_at(grid, Snapshot(NOW, loads_mw={"S1VL2_BBS1": 80})).load_mw[at] == 80
    assert loading_at(grid, Snapshot(NOW, loads_mw={"LD2": 0})).load_mw[at] == 100
    (tmp_path / "buses.csv").write_text("id,load_mw,priority\nS1VL2_BBS1,80,3")
    amended = load_case(tmp_path / "four.xiidm", case_data=tmp_path)
    assert (amended.buses.load_mw[at], amended.buses.priority[at]) == (80, 3)
    loads = amended.detailed.loads
    assert loads.load_mw[loads.ids.index("LD2")] == 30
    (tmp_path / "switches.csv").write_text("id,state\nS1VL2_LD2_BREAKER,open")
    assert load_case(tmp_path / "four.xiidm", case_data=tmp_path).buses.load_mw[at] == 50


def test_dates_sites_limits_and_set_points(tmp_path):
    network = powsybl.network.create_four_substations_node_breaker_network()
    network.create_extensions("substationPosition", id="S1", latitude=48.5, longitude=2.25)
    network.update_hvdc_lines(id="HVDC2", converters_mode="SIDE_1_INVERTER_SIDE_2_RECTIFIER")
    grid = saved(network, tmp_path / "four.xiidm")
    assert grid.dated == datetime(2017, 6, 25, 16, 43, tzinfo=UTC)
    assert (grid.buses.name[0], grid.buses.latitude[0]) == ("S1 225 kV S1VL1_BBS", 48.5)
    assert grid.links.p_mw.tolist() == [10, -80]
    limits = grid.temporary_limits
    assert grid.branches.ids[limits.branch[0]] == "LINE_S3S4"
    found = sorted(zip(limits.seconds, limits.limit_mw / (math.sqrt(3) * 0.4), strict=True))
    assert found == [(2**31 - 1, pytest.approx(1640))]


def test_a_ucte_coupler_is_a_switch(tmp_path):
    second = "FALPHA12 Alpha B      0 0        30.0000 0.00000 0.00000 0.00000\n##ZXX"
    coupler = "FALPHA11 FALPHA12 1 2 0.0000 0.0000 0.000000\n"
    (tmp_path / "grid.uct").write_text(UCTE.replace("##ZXX", second) + coupler)
    grid = load_case(tmp_path / "grid.uct")
    assert (grid.dated, grid.buses.name[0], grid.buses.load_mw[0]) == (None, "Alpha", 30)
    assert grid.buses.border.tolist() == [False, False, True]
    opened = Snapshot(NOW, switches={"FALPHA11 FALPHA12 1": "open"})
    apart = switched(grid, opened)
    assert plain_shed_mw(apart, loading_at(apart, opened), ~apart.reliability.in_service) == 30


def test_a_detailed_dc_model_is_refused_by_name(tmp_path):
    network = powsybl.network.create_dc_detailed_vsc_symmetrical_monopole_network()
    with pytest.raises(InputError, match="converters VscFr, VscGb belong to a detailed DC"):
        saved(network, tmp_path / "dc.xiidm")


def test_an_import_that_loses_something_is_refused(tmp_path, monkeypatch):
    network = powsybl.network.create_ieee14()
    network.save(str(tmp_path / "grid.xiidm"), "XIIDM")
    monkeypatch.setattr(powsybl.network, "load_from_binary_buffers", lambda _: network)
    network.remove_elements("B3-L")
    with pytest.raises(InputError, match=r"holds 259 MW of load, but 164\.8 MW was read"):
        load_case(tmp_path / "grid.xiidm")
    network.remove_elements("L1-2-1")
    with pytest.raises(InputError, match="holds 20 branches and switches, but 19 were read"):
        load_case(tmp_path / "grid.xiidm")


def test_the_french_network_as_an_operator_knows_it(gridrisk_json, test_data):
    report = gridrisk_json("check", "--case", test_data / "data/france/2021-01-11.xiidm.gz")
    assert (report["switches"], report["dated"]) == (24326, "2021-01-11T18:00:00Z")
    assert report["buses"] == pytest.approx(1700, abs=50)
    assert (report["unsupplied_mw"], report["shed_mw"]) == (pytest.approx(54.76, abs=0.01), 0)


def test_an_archive_gives_one_network_or_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "exports.zip", "w") as archive:
        archive.writestr("README.txt", "Exports")
        archive.writestr("20260115_1830_SN4_FR0.uct", UCTE)
    assert load_case(tmp_path / "exports.zip").dated.date().isoformat() == "2026-01-15"
    with zipfile.ZipFile(tmp_path / "exports.zip", "a") as archive:
        archive.writestr("20260115_1930_SN4_FR0.uct", UCTE)
    with pytest.raises(InputError, match="holds 2 networks"):
        load_case(tmp_path / "exports.zip")
