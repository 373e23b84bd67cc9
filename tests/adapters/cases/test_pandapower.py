import math

import numpy as np
import pytest

from adapters.cases import load_case
from models.errors import InputError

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


def test_flows_equal_pandapowers_own(net, grid):
    pp.rundcpp(net, numba=False)
    branches, live = grid.branches, grid.reliability.in_service[grid.branch_slice]
    incidence = np.eye(7)[branches.from_bus] - np.eye(7)[branches.to_bus]
    weight = live * 100 / (branches.x_pu * branches.tap_ratio)
    shift = np.radians(branches.shift_deg)
    injection = np.array([23, 0, 0, 2, 0, 0, 0]) - grid.buses.load_mw
    laplacian = incidence.T @ (weight[:, None] * incidence)
    angle = np.linalg.lstsq(laplacian, injection + incidence.T @ (weight * shift))[0]
    flow = weight * (incidence @ angle - shift)
    theirs = net.res_line.p_from_mw[0], net.res_trafo.p_hv_mw[0], -net.res_trafo3w.p_mv_mw[0]
    assert flow[[0, 3, 5]] == pytest.approx(theirs, abs=0.05)


@pytest.mark.parametrize("text", ['{"timestamp": 1}', '{"_class": "pandapowerNet", '])
def test_other_json_is_refused(tmp_path, text):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=r"net\.json: .*pandapower"):
        load_case(tmp_path / "net.json")
