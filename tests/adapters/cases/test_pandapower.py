import copy
import json
import math

import pytest

from adapters.cases import load_case
from models.errors import InputError
from models.grid.snapshot import Snapshot
from models.grid.switching import switched
from tests import shipped
from tests.random_grids import NOW

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def net():
    net = pp.create_empty_network(sn_mva=7)
    high, spare = pp.create_bus(net, 110, name="Nord"), pp.create_bus(net, 110, name="Nord B")
    far = pp.create_bus(net, 110, name="Süd", index=17)
    middle, low = pp.create_bus(net, 20, name="MV"), pp.create_bus(net, 10, name="LV")
    dead = pp.create_bus(net, 110, name="Dead", in_service=False)
    pp.create_switch(net, high, spare, "b")
    pp.create_ext_grid(net, high, max_p_mw=90, name="Infeed")
    kind = "243-AL1/39-ST1A 110.0"
    pp.create_line(net, spare, far, 20, kind, name="Twin", parallel=2, df=0.9)
    pp.create_switch(net, far, pp.create_line(net, high, far, 30, kind, name="Open"), "l", False)
    pp.create_line(net, far, dead, 5, kind, name="Same")
    pp.create_transformer(net, high, middle, "40 MVA 110/20 kV", name="Same", tap_pos=3)
    pp.create_transformer3w(net, far, middle, low, "63/25/38 MVA 110/20/10 kV", name="T3")
    net.trafo["shift_degree"] = 2.0
    for bus, load_mw in ((middle, 40), (low, 10), (dead, 99)):
        pp.create_load(net, bus, load_mw, scaling=0.5)
    pp.create_load(net, low, 99, in_service=False)
    pp.create_sgen(net, low, 4, name="Solar", scaling=0.5)
    pp.create_storage(net, low, 0, 10, soc_percent=50, min_e_mwh=1, min_p_mw=-3, name="Battery")
    pp.create_dcline(net, high, far, 0, 0, 0, 1, 1, max_p_mw=25, name="Link", in_service=False)
    return net


@pytest.fixture(scope="module")
def grid(net, tmp_path_factory):
    path = tmp_path_factory.mktemp("pandapower") / "net.json"
    pp.to_json(net, str(path))
    return load_case(path)


def test_names_switches_and_ratings(grid):
    assert grid.buses.ids == ("Nord", "Süd", "MV", "LV", "Dead", "switch1/node", "T3/star")
    assert grid.branches.ids == ("Twin", "Open", "line2", "trafo0", "T3/hv", "T3/mv", "T3/lv")
    live = grid.reliability.in_service[grid.branch_slice]
    assert live.tolist() == [True, False, False, True, True, True, True]
    twin_mw = 2 * 0.9 * math.sqrt(3) * 110 * 0.645
    assert grid.branches.rating_mw[live] == pytest.approx([twin_mw, 40, 63, 25, 38])
    assert grid.frequency_hz == 50


def test_loads_units_and_links(grid):
    assert grid.buses.load_mw.tolist() == [0, 0, 20, 5, 0, 0, 0]
    assert grid.generators.ids == ("Infeed", "Solar", "Battery")
    assert grid.generators.p_max_mw.tolist() == [90, 2, 3]
    assert grid.generators.stored_mwh[-1] == 4
    assert (grid.links.min_mw[0], grid.links.max_mw[0]) == (0, 25)
    assert any("fail together: Twin" in note for note in grid.assumptions)


def test_flows_equal_pandapowers_own(net, tmp_path):
    assert shipped.pandapower_difference_mw(copy.deepcopy(net), tmp_path) < 0.01


@pytest.mark.parametrize("name", ["example_multivoltage", "case89pegase"])
def test_flows_on_shipped_networks(name, tmp_path):
    assert shipped.pandapower_difference_mw(shipped.pandapower_networks()[name](), tmp_path) < 0.01


def test_line_switches_can_be_moved(grid):
    assert grid.detailed.switches.ids == ("switch0", "switch1")
    moved = switched(grid, Snapshot(NOW, switches={"switch0": "open", "switch1": "closed"}))
    assert moved.reliability.in_service[moved.component("Open")]
    assert moved.buses.ids[:3] == ("Nord", "Nord B", "Süd")


def saved(net, path):
    pp.to_json(net, str(path / "net.json"))
    return load_case(path / "net.json")


def test_series_capacitors_charging_storage_and_converters(net, tmp_path):
    net = copy.deepcopy(net)
    # At 180° the reactor is off, and the capacitor is alone.
    pp.create_tcsc(net, 0, 17, 1, -12.1, 5, 180, name="Series")
    pp.create_storage(net, 0, 7, 10, name="Charging")
    grid = saved(net, tmp_path)
    assert grid.branches.x_pu[grid.branches.ids.index("Series")] == pytest.approx(-0.1)
    assert grid.buses.load_mw[0] == 7
    assert "controlled series capacitors stay at their firing angle: Series" in grid.assumptions
    pp.create_vsc(net, 0, pp.create_bus_dc(net, 150), 0.1, 5, 0.1, name="Offshore")
    with pytest.raises(InputError, match="vsc 0: Offshore is in service"):
        saved(net, tmp_path)


def test_a_file_of_version_1(tmp_path):
    """Its tables are plain dictionaries, in kW, with generation negative."""

    def table(**columns):
        return {name: dict(enumerate(values)) for name, values in columns.items()}

    live = {"name": [None], "in_service": [True], "scaling": [1.0], "type": [None]}
    tables = {
        "bus": table(name=["A"], vn_kv=[20.0], type=["b"], zone=[None], in_service=[True]),
        "load": table(bus=[0], p_kw=[3000.0], q_kvar=[0.0], sn_kva=[None], **live),
        "sgen": table(bus=[0], p_kw=[-500.0], q_kvar=[0.0], sn_kva=[None], **live),
        "gen": table(
            bus=[0], p_kw=[-100.0], vm_pu=[1.0], min_p_kw=[-900.0], max_p_kw=[0.0], **live
        ),
        "ext_grid": table(bus=[0], vm_pu=[1.0], va_degree=[0.0], min_p_kw=[-2000.0], **live),
    }
    (tmp_path / "old.json").write_text(json.dumps(tables | {"version": 1.4, "f_hz": 50}))
    grid = load_case(tmp_path / "old.json")
    assert (grid.buses.load_mw[0], grid.generators.p_max_mw.tolist()) == (3, [2, 0.9, 0.5])


@pytest.mark.parametrize("text", ['{"timestamp": 1}', '{"_class": "pandapowerNet", '])
def test_other_json_is_refused(tmp_path, text):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=r"net\.json: .*pandapower"):
        load_case(tmp_path / "net.json")
