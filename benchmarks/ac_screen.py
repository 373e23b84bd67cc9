"""AC flows, busbar faults and remedies, beside PYPOWER, lightsim2grid and pypowsybl.

Our time runs from a grid that has been read to the lists of overloads and voltages. It covers the
trips of units too, which the others are not asked for. Times are processor seconds, over all
threads. Name parts to run only those: matpower, activsg2000, screen, busbars.
"""

import json
import re
import sys
import time

import numpy as np
import pypowsybl

from adapters.cases import load_case
from adapters.cores import assessment_threads
from adapters.text.names import tidy
from benchmarks.grids import data
from benchmarks.tables import heading, row
from models.grid.snapshot import Outage, Snapshot
from models.grid.switching import switched
from models.network.network import analyse
from models.operating.busbar_faults import busbar_overloads
from models.operating.operating_point import OperatingPoint
from models.operating.overloads import find_overloads
from models.operating.remedies import find_remedies
from models.steps import finish
from tests.random_grids import NOW

SHARE = 0.95
COLD = pypowsybl.loadflow.Parameters(voltage_init_mode=pypowsybl.loadflow.VoltageInitMode.DC_VALUES)
WARM = pypowsybl.loadflow.Parameters(
    voltage_init_mode=pypowsybl.loadflow.VoltageInitMode.PREVIOUS_VALUES
)


def point_of(grid, snapshot=None):
    return OperatingPoint.of(
        grid, analyse(grid), snapshot or Snapshot(NOW), 10, "ac", assessment_threads()
    )


def timed(run, turns=1):
    """The least of so many turns, and the answer."""
    seconds = []
    for _ in range(turns):
        start = time.process_time()
        answer = run()
        seconds.append(time.process_time() - start)
    return min(seconds), answer


def screen_seconds(grid):
    return timed(lambda: finish(find_overloads(point_of(grid))), 4)[0]


def matrices(path):
    case = {"version": "2", "baseMVA": 100.0}
    for name in "bus", "gen", "branch":
        rows = re.search(rf"mpc\.{name} = \[(.*?)\];", path.read_text(), re.DOTALL)[1]
        case[name] = np.loadtxt(rows.replace(";", "").splitlines(), comments="%")
    return case


def matpower():
    """PYPOWER gets our outputs, and which buses are at a reactive limit: it never releases one."""
    from pypower.api import ppoption, runpf

    heading("Case", "Buses at a limit", "Largest difference from PYPOWER, pu")
    for name in "case9", "case24_ieee_rts", "case39", "case_ACTIVSg500", "case_ACTIVSg2000":
        path = data(f"data/matpower/{name}.m")
        grid, case = load_case(path), matrices(path)
        ac, bus, unit = point_of(grid).ac, case["bus"], case["gen"]
        side = ac.state.at_limit[grid.generators.bus]
        unit[:, 1] = ac.injections.output_mw
        unit[:, 2] = np.select([side > 0, side < 0], [unit[:, 3], unit[:, 4]], unit[:, 3])
        holds = (ac.schedule(0 * ac.voltage_pu).v_set > 0) & (ac.state.at_limit == 0)
        bus[:, 1] = np.where(holds, 2, 1)
        bus[holds.argmax(), 1] = 3
        solved, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
        assert converged
        difference = np.abs(solved["bus"][:, 7] - ac.voltage_pu).max()
        row(name, np.count_nonzero(ac.state.at_limit), f"{difference:.0e}")


def activsg2000():
    """lightsim2grid applies no reactive limits, and passes over the trips that split the grid."""
    from lightsim2grid.contingencyAnalysis import AlgorithmType, ContingencyAnalysisCPP
    from lightsim2grid.network import init_from_matpower

    path = data("data/matpower/case_ACTIVSg2000.m")
    grid, model = load_case(path), init_from_matpower(matrices(path))
    start = model.ac_pf(np.ones(model.total_bus(), complex), 20, 1e-8)

    def analysis(tolerance):
        study = ContingencyAnalysisCPP(model)
        study.change_algorithm(AlgorithmType.NR_KLU)
        study.add_all_n1()
        study.compute(start.copy(), 10, tolerance)
        study.compute_flows()
        assert study.nb_solved() > 0.8 * len(grid.branches.ids)

    ours = screen_seconds(grid)
    heading("Grid", "Ours", "Peer", "Its time", "Ratio")
    for tolerance in 1e-8, 1e-3:
        theirs = timed(lambda x=tolerance: analysis(x))[0]
        peer = f"lightsim2grid, KLU, to {tolerance:g} pu"
        row(grid.name, f"{ours:.2f} s", peer, f"{theirs:.1f} s", f"{theirs / ours:.1f}")


def balanced_network(path):
    """With the losses taken up by headroom, and those outputs then held."""
    network = pypowsybl.network.load(path)
    units = network.get_generators()
    units = units[units.bus_id.map(network.get_buses().connected_component) == 0]
    headroom_mw, output_mw = (units.max_p - units.target_p).clip(0), units.target_p
    for _ in range(4):
        lack_mw = pypowsybl.loadflow.run_ac(network, COLD)[0].distributed_active_power
        output_mw = output_mw + lack_mw * headroom_mw / headroom_mw.sum()
        network.update_generators(id=list(units.index), target_p=list(output_mw))
    pypowsybl.loadflow.run_ac(network, COLD)
    return network


class Judge:
    """pypowsybl's loadings of a French file, by our branches and ratings."""

    def __init__(self, path):
        self.grid, self.network = load_case(path), balanced_network(path)
        self.point = point_of(self.grid)
        self.ids = {tidy(x): x for x in self.network.get_identifiables().index}
        self.before = self._loadings()

    def after(self, opened=(), update=None):
        network, update = self.network, update or {}
        network.clone_variant("InitialState", "changed")
        network.set_working_variant("changed")
        for name in (*opened, *(each["id"] for each in update.get("outages", ()))):
            self._disconnect(self.ids[name])
        for name in update.get("in_service", ()):
            network.connect(self.ids[name])
        for name, state in update.get("switches", {}).items():
            network.update_switches(id=name, open=state == "open")
        solved = any(self._solves(each) for each in (WARM, COLD))
        found = self._loadings() if solved else None
        network.set_working_variant("InitialState")
        return found

    def after_busbar(self, name, ours):
        """The lines' amperes. It shares an imbalance otherwise, so it is given our outputs."""
        network, units = self.network, ours.grid.generators
        network.clone_variant("InitialState", "changed")
        network.set_working_variant("changed")
        live = np.flatnonzero(ours.dispatch.running & ours.ac.whole.live[units.bus])
        network.update_generators(
            id=[self.ids[units.ids[k]] for k in live], target_p=ours.held.output_mw[live].tolist()
        )
        study = pypowsybl.security.create_analysis()
        study.add_single_element_contingency(self.ids[name])
        study.add_monitored_elements(branch_ids=list(network.get_lines().index))
        found = study.run_ac(network, WARM).branch_results.droplevel(1)
        network.set_working_variant("InitialState")
        contingencies = found.index.get_level_values(0)
        found = found.loc[self.ids[name] if self.ids[name] in contingencies else ""]
        return found[["i1", "i2"]].max(axis=1).dropna()

    def _disconnect(self, name):
        if not self.network.disconnect(name, operate_fictitious=True):
            self.network.disconnect(name, operate_disconnectors=True, operate_fictitious=True)

    def _solves(self, parameters):
        try:
            return pypowsybl.loadflow.run_ac(self.network, parameters)[0].status.name == "CONVERGED"
        except pypowsybl.PyPowsyblError:
            return False

    def _loadings(self):
        branches, base_kv = self.grid.branches, self.grid.buses.base_kv
        amperes = self.network.get_branches(attributes=["i1", "i2"])
        amperes = (
            amperes.reindex([self.ids.get(name) for name in branches.ids]).fillna(0).to_numpy()
        )
        kv = base_kv[np.column_stack([branches.from_bus, branches.to_bus])]
        return np.sqrt(3) * (amperes * kv).max(axis=1) / 1000 / self.point.rating_mw

    def clears(self, remedy, within=0.005):
        before, after = self.before, self.after([remedy.trip], remedy.update)
        limit = np.where(before <= SHARE, np.maximum(SHARE, before + 0.01), before + 0.01)
        if after is not None and (after > limit + within).any():
            alone = self.after([remedy.trip])
            limit = np.where(before <= SHARE, limit, np.maximum(limit, alone + 0.01))
        return after is not None and bool((after <= limit + within).all())


def screen():
    heading(
        *("File", "Screen", "pypowsybl's", "Ratio", "Remedies", "Their time"),
        *("Of the reference's trips", "We clear", "Plain search", "Confirmed by pypowsybl"),
    )
    for known in map(json.loads, data("reference/remedies.jsonl").read_text().splitlines()):
        judge = Judge(data("data/france", known["file"]))
        branches, study = judge.network.get_branches(), pypowsybl.security.create_analysis()
        study.add_single_element_contingencies(
            list(branches.index[branches.connected1 & branches.connected2])
        )
        theirs = timed(lambda s=study, j=judge: s.run_ac(j.network, WARM))[0]
        ours = screen_seconds(judge.grid)
        seconds, found = timed(lambda j=judge: finish(find_remedies(point_of(j.grid), SHARE)))
        trips = {tidy(each["trip"]) for each in known["trips"]}
        clearing = [each for each in found if each.clears and each.trip in trips]
        row(
            *(known["file"], f"{ours:.2f} s", f"{theirs:.0f} s", f"{theirs / ours:.0f}"),
            *(len(found), f"{seconds:.0f} s", len(trips), len(clearing)),
            sum(bool(each["a_remedy"]) for each in known["trips"]),
            sum(map(judge.clears, clearing)),
        )


def busbars(count=20):
    """pypowsybl's busbar contingencies, against ours that overload most and some others."""
    judge = Judge(data("data/france/2021-01-11.xiidm.gz"))
    grid, rating_mw = judge.grid, judge.point.rating_mw
    seconds, found = timed(lambda: finish(busbar_overloads(point_of(grid), 0.9)))
    sections = [tidy(name) for name in judge.network.get_busbar_sections().index]
    worst = dict.fromkeys(x.trip for x in found.overloads_after_trip if x.trip in sections)
    names = list(dict.fromkeys([*[*worst][:count], *sections[:: len(sections) // count]]))
    errors, screen_errors = [], []
    for name in names:
        snapshot = Snapshot(NOW, outages=(Outage(name),))
        after = point_of(switched(grid, snapshot), snapshot)
        ours_mw, amperes = after.flows.size_mw[: len(rating_mw)], judge.after_busbar(name, after)
        at = [grid.component(tidy(x)) - grid.branch_slice.start for x in amperes.index]
        size_mw = np.sqrt(3) * amperes * grid.buses.base_kv[grid.branches.from_bus[at]] / 1000
        errors.append((np.abs(ours_mw[at] - size_mw) / rating_mw[at]).max())
        screen_errors += [
            abs(x.loading - (ours_mw / judge.point.emergency_mw)[grid.branches.ids.index(x.branch)])
            for x in found.overloads_after_trip
            if x.trip == name
        ]
    heading("Every busbar", "Compared", "Worst loading error: median", "90%", "most", "Screen's")
    spread = (f"{x:.4f}" for x in np.quantile(errors, [0.5, 0.9, 1]))
    row(f"{seconds:.1f} s", len(errors), *spread, f"{max(screen_errors):.4f}")


if __name__ == "__main__":
    for part in matpower, activsg2000, screen, busbars:
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
