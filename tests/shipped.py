"""The networks that ship with pandapower and pypowsybl: our DC flows against the library's own.

Each is saved, read as a user's file would be, and given the outputs that the library settled on.
"""

import inspect
import warnings

import numpy as np

from adapters.cases import load_case
from models.grid.snapshot import Snapshot
from models.network.network import analyse
from models.operating.operating_point import OperatingPoint
from tests.random_grids import NOW


def _makers(module, is_network):
    """By name, the module's functions that need no arguments."""
    return {
        name: function
        for name, function in inspect.getmembers(module, inspect.isfunction)
        if is_network(name, function)
        and all(
            p.default is not p.empty or p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
            for p in inspect.signature(function).parameters.values()
        )
    }


def pandapower_networks():
    from pandapower import networks

    return _makers(
        networks,
        lambda name, f: f.__module__.startswith("pandapower.networks") and name[0] != "_",
    )


def pypowsybl_networks():
    from pypowsybl import network

    return _makers(network, lambda name, _: name.startswith("create_"))


def worst_difference_mw(grid, outputs_mw, their_flows_mw):
    """By position, and NaN where the library leaves an output alone or gives no flow."""
    given = zip(grid.generators.ids, outputs_mw, strict=True)
    snapshot = Snapshot(NOW, dispatch_mw={name: mw for name, mw in given if np.isfinite(mw)})
    flow_mw = OperatingPoint.of(grid, analyse(grid), snapshot, 10).flow_mw
    ours = flow_mw[[not name.endswith("/impedance") for name in grid.branches.ids]]
    assert len(ours) == len(their_flows_mw)
    assert np.isfinite(their_flows_mw).any() or not len(ours), "the library gave no flows"
    return np.nanmax(np.abs(ours - their_flows_mw), initial=0)


def pandapower_difference_mw(net, folder):
    import pandapower

    with warnings.catch_warnings(action="ignore"):
        pandapower.to_json(net, str(folder / "net.json"))
        grid = load_case(folder / "net.json")
        # Its DC flow, unlike its AC one, passes over unbalanced loads, so it is given their sums.
        unbalanced = net.asymmetric_load[net.asymmetric_load.in_service]
        if len(unbalanced):
            sums_mw = unbalanced[["p_a_mw", "p_b_mw", "p_c_mw"]].sum(axis=1) * unbalanced.scaling
            pandapower.create_loads(net, unbalanced.bus.to_numpy(), sums_mw.to_numpy())
        pandapower.rundcpp(net, numba=False)
    slack_mw = net.res_gen.p_mw.where(net.gen.slack.astype(bool))
    others = np.full(len(net.sgen) + len(net.storage), np.nan)
    windings = net.res_trafo3w[["p_hv_mw", "p_mv_mw", "p_lv_mw"]].to_numpy(float) * [1, -1, -1]
    flows = net.res_line.p_from_mw, net.res_trafo.p_hv_mw, windings.ravel()
    return worst_difference_mw(
        grid,
        np.concatenate([net.res_ext_grid.p_mw, slack_mw, others]),
        np.concatenate([*flows, net.res_impedance.p_from_mw]),
    )


def pypowsybl_difference_mw(network, folder):
    import pypowsybl

    network.save(path := str(folder / "network.xiidm"), "XIIDM")
    # Saving changes the order of the equipment.
    grid, network = load_case(path), pypowsybl.network.load(path)
    pypowsybl.loadflow.run_dc(network)
    halves, ties = network.get_boundary_lines().p, network.get_tie_lines()
    flows = (
        network.get_lines().p1,
        network.get_2_windings_transformers().p1,
        network.get_3_windings_transformers()[["p1", "p2", "p3"]].to_numpy().ravel(),
        halves[ties.boundary_line1_id],
        halves.drop([*ties.boundary_line1_id, *ties.boundary_line2_id]),
    )
    outputs_mw = -np.concatenate([network.get_generators().p, network.get_batteries().p])
    return worst_difference_mw(grid, outputs_mw, np.concatenate(flows))
