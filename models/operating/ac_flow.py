"""The AC power flow at held dispatch. Losses are made up as any other shortfall is."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from models.arrays import Bools, Floats, Ints, sum_by
from models.grid.grid import BASE_MVA, Grid
from models.network import admittances, bridges
from models.network.ac.circuit import Droops, Schedule, circuit_of
from models.network.ac.power_flow import Island, State
from models.operating.balancing import Injections
from models.operating.reactive import ReactiveSources

if TYPE_CHECKING:
    from models.operating.operating_point import OperatingPoint

_LEAST_MW = 1e-6


class Flows(NamedTuple):
    """By branch."""

    flow_mw: Floats
    """Into its from end."""
    size_mw: Floats
    """What its ratings limit. Under AC, the greater end current as MVA at nominal voltage."""


@dataclass(frozen=True, eq=False)
class AcFlow:
    """A solution. It covers the islands in which a running unit controls voltage."""

    grid: Grid
    whole: Island
    """With the buses of all those islands live."""
    forest: bridges.Forest
    injections: Injections
    """Balanced, losses included."""
    sources: ReactiveSources
    state: State
    dc_flow_mw: Floats
    """By branch: those of the other islands, and otherwise 0."""

    def island_of(self, bus: int) -> Island:
        return replace(self.whole, live=self.forest.root == self.forest.root[bus])

    def schedule(self, share: Floats) -> Schedule:
        return _schedule(self.grid, self.injections, self.sources, share)

    @cached_property
    def voltage_pu(self) -> Floats:
        """0 outside its islands."""
        return np.abs(self.state.voltage) * self.whole.live

    @cached_property
    def flows(self) -> Flows:
        current, power = self._at_ends
        size_mw = np.abs(current).max(axis=1, initial=0) + np.abs(self.dc_flow_mw)
        return Flows(power[:, 0].real + self.dc_flow_mw, size_mw)

    @property
    def losses_mw(self) -> float:
        """In the branches."""
        return float(self._at_ends[1].real.sum())

    @cached_property
    def _at_ends(self) -> tuple[np.ndarray, np.ndarray]:
        voltage = self.state.voltage * self.whole.live
        current, power = admittances.at_branch_ends(self.grid, voltage, self.whole.closed)
        return BASE_MVA * current, BASE_MVA * power


def solve_ac(point: "OperatingPoint") -> AcFlow | None:
    """None if an island has no solution, or if nothing controls voltage in the largest."""
    grid, given, dispatch, topology = point.grid, point.given, point.dispatch, point.topology
    branches, buses = len(grid.branches.ids), len(grid.buses.ids)
    closed = ~topology.out
    closed[:branches] |= dispatch.half_open
    forest = bridges.search(buses, topology.from_bus, topology.to_bus, np.flatnonzero(closed))
    roots, label = np.unique(forest.root, return_inverse=True)
    sources_at = partial(ReactiveSources, grid, running=dispatch.running, down=dispatch.down)
    controlling = sources_at(given.output_mw).controls[grid.generator_slice]
    solvable = np.unique(label[grid.generators.bus[controlling]])
    if sum_by(label, point.injections.demand_mw).argmax() not in solvable and not point.near:
        return None

    circuit = point.near.whole.circuit if point.near else circuit_of(grid, topology.network)
    whole = Island(circuit, closed[:branches], np.isin(label, solvable), _droops(point))
    sources, changed = sources_at(given.output_mw), np.ones(len(roots), bool)
    if near := point.near:
        state, changed = near.state, sum_by(label, _changes(near, whole, given, sources)) > 0
        rough_mw = _rough_losses_mw(grid, label, near.flows.size_mw * whole.closed)
        losses_mw = np.where(changed, rough_mw, sum_by(label, given.net_mw))
    else:
        state, losses_mw = (
            _rough_state(point, sources),
            _rough_losses_mw(grid, label, point.flow_mw),
        )

    def rule(island: int, losses: float) -> Schedule:
        losses_mw[island] = BASE_MVA * losses
        injections = given.balanced(label, losses_mw)
        share = slack_shares(injections, label == island)
        return _schedule(grid, injections, sources_at(injections.output_mw), share)

    # An island with nothing to give and nothing to feed is dead, not unsolved.
    supply_mw = sum_by(label, given.margins_mw[:, 0].sum(axis=0) + given.infeed_mw)
    supply_mw += sum_by(label[given.link_bus], given.link_mw.clip(0), len(roots))
    fed = (supply_mw > _LEAST_MW) & (np.bincount(label) > 1)
    whole = replace(whole, live=whole.live & fed[label])
    for island in solvable[(fed & changed)[solvable]]:
        part = replace(whole, live=label == island)
        solved = part.solve(partial(rule, island), state, losses_mw[island] / BASE_MVA)
        if solved:
            state = solved.state
        elif given.demand_mw[part.live].any():
            return None
        else:
            whole = replace(whole, live=whole.live & ~part.live)
    injections = given.balanced(label, losses_mw * np.bincount(label, whole.live).astype(bool))
    dc_flow_mw = point.flow_mw * ~whole.live[grid.branches.from_bus]
    return AcFlow(
        grid, whole, forest, injections, sources_at(injections.output_mw), state, dc_flow_mw
    )


def slack_shares(injections: Injections, live: Bools) -> Floats:
    """By bus: those of the first margin in the island that is not spent."""
    margins_mw = injections.margins_mw.reshape(-1, len(live)) * live
    totals_mw = margins_mw.sum(axis=1)
    first = (totals_mw > _LEAST_MW).argmax()
    return margins_mw[first] / totals_mw[first] if totals_mw[first] else live / live.sum()


def _schedule(
    grid: Grid, injections: Injections, sources: ReactiveSources, share: Floats
) -> Schedule:
    """The demand counts what shunts draw at 1 pu, but here they are part of the network."""
    p_mw = injections.net_mw + grid.buses.shunt_mw
    return sources.schedule(p_mw / BASE_MVA, -injections.demand_mvar / BASE_MVA, share)


def _changes(near: AcFlow, whole: Island, given: Injections, sources: ReactiveSources) -> Floats:
    """By bus, above 0 where it is not as it was solved in `near`."""
    branches, buses = near.grid.branches, len(whole.live)
    switched = 1.0 * (whole.closed != near.whole.closed)
    found = sum_by(branches.from_bus, switched, buses) + sum_by(branches.to_bus, switched, buses)
    found += (given.net_mw != near.injections.net_mw) | (sources.totals != near.sources.totals).any(
        axis=0
    )
    return found + ~near.whole.live + (len(whole.droops.slope) != len(near.whole.droops.slope))


def _droops(point: "OperatingPoint") -> Droops:
    links, link = point.grid.links, np.flatnonzero(~point.topology.out[len(point.rating_mw) :])
    figures_mw = np.degrees(links.mw_per_degree), links.mw_at_no_angle, *point.link_range_mw
    return Droops(
        links.from_bus[link], links.to_bus[link], *(mw[link] / BASE_MVA for mw in figures_mw)
    )


def _rough_losses_mw(grid: Grid, label: Ints, flow_mw: Floats) -> Floats:
    by_branch_mw = grid.branches.r_pu * flow_mw**2 / BASE_MVA
    return sum_by(label[grid.branches.from_bus], by_branch_mw, label.max() + 1)


def _rough_state(point: "OperatingPoint", sources: ReactiveSources) -> State:
    """The angles of the DC flow, and voltages that drive little current through the taps."""
    grid, zeros = point.grid, np.zeros(len(point.grid.buses.ids))
    v_set = sources.schedule(zeros, zeros, zeros).v_set
    size = np.abs(admittances.idle_voltages(grid, np.where(v_set > 0, v_set, 1.0)))
    angle = point.topology.angles(point.injections.net_mw)
    # The open end of a line is an island of its own under DC.
    dangling, branches = np.flatnonzero(point.dispatch.half_open), grid.branches
    alone = np.bincount(point.topology.island)[point.topology.island] == 1
    for near, far, sign in (
        (branches.from_bus, branches.to_bus, -1),
        (branches.to_bus, branches.from_bus, 1),
    ):
        each = dangling[alone[far[dangling]]]
        angle[far[each]] = angle[near[each]] + sign * np.radians(branches.shift_deg[each])
    return State(size * np.exp(1j * angle), zeros)
