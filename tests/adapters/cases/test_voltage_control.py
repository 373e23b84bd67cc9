"""Each format's voltage control, against the power flow of the library that defines the format."""

from datetime import UTC, datetime

import pandapower as pp
import pypowsybl
import pytest

from adapters.cases import load_case
from adapters.messages.network import pack, unpack
from models.errors import InputError
from models.grid.export import completed
from models.grid.snapshot import Snapshot
from models.network.network import analyse
from models.operating.operating_point import OperatingPoint

NOW = datetime(2026, 1, 15, tzinfo=UTC)


def solved(grid):
    return OperatingPoint.of(grid, analyse(grid), Snapshot(NOW), 10, "ac").ac


def test_pandapower(tmp_path):
    net = pp.create_empty_network()
    a, b, c = (pp.create_bus(net, 110, name=name) for name in "abc")
    low = pp.create_bus(net, 20, name="low")
    pp.create_ext_grid(net, a, vm_pu=1.03)
    for ends in (a, b), (b, c), (a, c):
        pp.create_line(net, *ends, 30, "243-AL1/39-ST1A 110.0")
    pp.create_transformer(net, b, low, "40 MVA 110/20 kV")
    net.trafo["shift_degree"] = 0.0
    pp.create_load(net, low, 30, 12)
    pp.create_load(net, c, 60, 25)
    pp.create_sgen(net, low, 5, q_mvar=-2)
    pp.create_storage(net, c, 0, 10, q_mvar=3)
    pp.create_gen(net, c, 20, vm_pu=1.04, min_q_mvar=-8, max_q_mvar=8, max_p_mw=20)
    pp.create_svc(net, b, 100, -200, 1.01, 115)
    pp.runpp(net, enforce_q_lims=True, numba=False)
    pp.to_json(net, path := str(tmp_path / "net.json"))
    ac = solved(load_case(path))
    assert ac.voltage_pu == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-6)
    assert ac.losses_mw == pytest.approx(
        net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum(), abs=1e-4
    )


def test_xiidm_with_converters_a_compensator_and_curves(tmp_path):
    network = pypowsybl.network.create_four_substations_node_breaker_network()
    network.save(path := tmp_path / "four.xiidm")
    grid = load_case(path)
    ac = solved(grid)
    units = network.get_generators().index
    network.update_generators(
        id=list(units), target_p=[ac.injections.output_mw[grid.component(x)] for x in units]
    )
    every_island = pypowsybl.loadflow.Parameters(distributed_slack=False)
    every_island.component_mode = pypowsybl.loadflow.ComponentMode.ALL_CONNECTED
    pypowsybl.loadflow.run_ac(network, every_island)
    voltages_kv = network.get_busbar_sections().v.dropna()
    assert len(voltages_kv) >= 5
    for name, kv in voltages_kv.items():
        bus = grid.bus_of_node[grid.detailed.bus_index[name]]
        assert ac.voltage_pu[bus] * grid.buses.base_kv[bus] == pytest.approx(kv, abs=0.02), name
    sent = completed(unpack(pack(grid.detailed)), grid)
    assert solved(sent).voltage_pu == pytest.approx(ac.voltage_pu, abs=1e-9)


def test_a_matpower_unit_at_a_load_bus_holds_its_reactive_power(tmp_path):
    """With no active power, V(1 − V)/X = Q gives V = 0.9 for 90 Mvar through 0.1 pu."""
    (path := tmp_path / "two.m").write_text(
        """mpc.baseMVA = 100;
        mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 1 0 100 0 0 1 1 0 110 1 1.1 0.9];
        mpc.gen = [1 0 0 300 -300 1 100 1 100 0; 2 0 10 300 -300 1 100 1 100 0];
        mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1];"""
    )
    assert solved(load_case(path)).voltage_pu == pytest.approx([1, 0.9])


def test_psse_remote_control_and_a_statcom(tmp_path):
    sections = [
        "1,'A',110,3,1,1,1,1.04,0\n2,'B',110,1,1,1,1,1.0,0",
        "2,'1',1,1,1,0,114",
        "",
        "1,'1',0,0,300,-300,1.0,2,100,0,1,0,0,1,1,100,100,0",
        "1,2,'1',0,0.1,0",
        *[""] * 10,
        "'F',2,0,1,0,0,1.0,20",
        "",
    ]
    text = "0,100,33,0,0,50\n\n\n" + "".join(f"{x}\n0\n".lstrip("\n") for x in sections) + "Q\n"
    (path := tmp_path / "two.raw").write_text(text)
    # The STATCOM gives its 20 Mvar, and V(1.04 − V)/0.1 = 0.94 gives 0.94.
    assert solved(load_case(path)).voltage_pu == pytest.approx([1.04, 0.94])


def test_the_users_schemes_and_compensators_hold_for_an_export(tmp_path):
    (tmp_path / "schemes.csv").write_text("id,trip,open,drop_at,drop_mw\nS1,l27,L7,G23,150\n")
    (tmp_path / "compensators.csv").write_text("id,bus,v_set_pu,b_max_mvar\nC,3,1.02,200\n")
    plain = load_case("rts79")
    grid = completed(plain, load_case("rts79", case_data=tmp_path), plain)
    assert (grid.schemes.trip, grid.schemes.drop_mw.tolist()) == (("L27",), [150])
    assert solved(grid).voltage_pu[grid.bus_index["3"]] == pytest.approx(1.02)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("S,L99,L7,,", "unknown component 'L99'"),
        ("S,L27,,G23,", "both drop_at and drop_mw"),
        ("S,L27,,,", "give a component under open"),
        ("S,L27,,L3,5", "unknown unit or bus 'L3'"),
        ("S,L27,,3,-5", "drop_mw -5 is negative"),
    ],
)
def test_a_faulty_scheme_is_refused_with_its_place(tmp_path, row, cause):
    (tmp_path / "schemes.csv").write_text(f"id,trip,open,drop_at,drop_mw\n{row}\n")
    with pytest.raises(InputError, match=rf"schemes\.csv.*{cause}"):
        load_case("rts79", case_data=tmp_path)
