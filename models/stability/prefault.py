"""The operating point before a fault: dispatch, voltages and the machines' internal voltages."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from models.arrays import Bools, Complexes, Floats
from models.errors import InputError, listing
from models.grid.grid import BASE_MVA, Grid
from models.grid.islands import islands
from models.grid.loading import loading_at
from models.grid.snapshot import Snapshot
from models.grid.state_distribution import down_now
from models.network import admittances
from models.stability import powerflow

_UNLIMITED_PU = 1e3
_BEYOND_LIMITS = "reactive limits are ignored: no power flow was found within them"


class NoPowerFlow(InputError):
    """The state has no operating point to start a simulation from."""


@dataclass(frozen=True, eq=False)
class Prefault:
    """In per unit. Islands with no running machine take no part, and have no voltage."""

    grid: Grid
    closed: Bools
    """By branch."""
    voltage: Complexes
    load: Complexes
    output: Complexes
    """By generator."""
    spinning: Bools
    """Generators that are simulated as machines."""
    assumptions: tuple[str, ...]

    @property
    def within_reactive_limits(self) -> bool:
        return _BEYOND_LIMITS not in self.assumptions

    def flow_mw(self) -> Floats:
        """Into each branch, at its from end (column 0) and its to end."""
        branches = self.grid.branches
        ends = self.voltage[np.column_stack([branches.from_bus, branches.to_bus])]
        current = np.einsum("bij,bj->bi", admittances.branch_admittances(self.grid), ends)
        return (ends * current.conj()).real * self.closed[:, None] * BASE_MVA


def has_rotor(grid: Grid) -> Bools:
    return (grid.generators.inertia_s > 0) & (grid.generators.xd_transient_pu > 0)


def has_machine_data(grid: Grid) -> bool:
    """It takes two machines to lose synchronism."""
    return bool(has_rotor(grid).sum() >= 2)


def require_machine_data(grid: Grid) -> None:
    if not has_machine_data(grid):
        raise InputError(
            f"{grid.name}: transient stability needs inertia_s and xd_transient_pu for at least "
            "two units. Give them in the case or with --machine-data FILE"
        )


def bus_admittance(grid: Grid, closed: Bools, to_ground: Complexes) -> sparse.csc_array:
    """Of the closed branches and the case's shunts, with `to_ground` added at each bus."""
    ends = np.column_stack([grid.branches.from_bus, grid.branches.to_bus])[closed]
    every = np.arange(len(to_ground))
    at = np.append(ends.repeat(2, axis=1), every), np.append(np.tile(ends, 2), every)
    shunts = admittances.shunt_admittances(grid) + to_ground
    values = np.append(admittances.branch_admittances(grid)[closed], shunts)
    return sparse.csc_array((values, at), shape=(len(every), len(every)))


def prefault_state(grid: Grid, snapshot: Snapshot, down: Bools | None = None) -> Prefault:
    """The power flow of the snapshot, with `down` in place of its outages if that is given."""
    require_machine_data(grid)
    down = grid.with_members_down(down_now(grid, snapshot) if down is None else down)
    units, loading = grid.generators, loading_at(grid, snapshot)
    given_mw = np.array([snapshot.dispatch_mw.get(name, np.nan) for name in units.ids])
    condenser = units.p_max_mw == 0
    running = condenser | np.where(np.isnan(given_mw), loading.capacity_mw > 0, given_mw != 0)
    running &= ~down[grid.generator_slice]
    outputs = _dispatch_order(grid, snapshot, loading.capacity_mw, given_mw) * running / BASE_MVA
    load = admittances.demand(grid, loading.load_mw + loading.fixed_mw + loading.export_mw)
    # Beyond what the units can do, negative loads are cut at one end and loads at the other.
    outputs = np.vstack([outputs[0], outputs, outputs[-1]])
    loads = np.tile(load, (len(outputs), 1))
    loads[0, load.real < 0] = loads[-1, load.real > 0] = 0

    closed = ~down[grid.branch_slice]
    flow = _Flow(grid, closed, running, outputs, loads)
    spinning = running & has_rotor(grid) & (flow.voltage[units.bus] != 0)
    assumptions = flow.assumptions + _dispatch_assumptions(grid, flow.output, given_mw, running)
    if (lost_mw := BASE_MVA * (load - flow.load).real.clip(0).sum()) > 0.05:
        assumptions.append(f"{lost_mw:.1f} MW of load is left out, as no machine can supply it")
    if (~down[grid.link_slice]).any():
        assumptions.append("DC links carry no power")
    return Prefault(
        grid, closed, flow.voltage, flow.load, flow.output, spinning, tuple(assumptions)
    )


def _dispatch_order(
    grid: Grid, snapshot: Snapshot, capacity_mw: Floats, given_mw: Floats
) -> Floats:
    """Rows of outputs in MW, from least to most. A given output is the last to be changed."""
    units = grid.generators
    free, given_mw = np.isnan(given_mw), np.nan_to_num(given_mw)
    weather = np.array([name in snapshot.available_mw for name in units.ids]) & ~has_rotor(grid)
    usual = np.where(weather, capacity_mw, np.fmin(units.p_mw, capacity_mw))
    least = np.fmin(units.p_min_mw, usual)
    rows = np.where(
        free,
        [least.clip(max=0), least, np.where(weather, usual, least), usual, capacity_mw],
        given_mw,
    )
    rows = np.vstack([rows[0].clip(max=0), rows, np.maximum(rows[-1], capacity_mw)])
    return rows.clip(-_UNLIMITED_PU * BASE_MVA, _UNLIMITED_PU * BASE_MVA)


def _dispatch_assumptions(
    grid: Grid, output: Complexes, given_mw: Floats, running: Bools
) -> list[str]:
    ids, output_mw = np.array(grid.generators.ids), output.real * BASE_MVA
    said = []
    if (guessed := running & np.isnan(given_mw) & (grid.generators.p_max_mw > 0)).sum() > 1:
        said.append(
            f"no dispatch_mw for {guessed.sum()} units: all are taken to be running, "
            "with the case's dispatch fitted to the load"
        )
    if (moved := abs(output_mw - given_mw) > 1 + 0.02 * abs(given_mw)).any():
        said.append(f"dispatch_mw could not be kept for {listing(ids[moved].tolist())}")
    if (static := ~has_rotor(grid) & (abs(output_mw) > 1e-3)).any():
        said.append(
            f"no machine data for {listing(ids[static].tolist(), 3)}: "
            f"their {output_mw[static].sum():.0f} MW counts as negative load"
        )
    return said


@lru_cache(maxsize=4)
def _idle_voltages(grid: Grid) -> Complexes:
    return admittances.idle_voltages(grid, np.ones(len(grid.buses.ids)))


class _Flow:
    """The power flow of every island that has a machine and some power to give."""

    def __init__(
        self, grid: Grid, closed: Bools, running: Bools, outputs: Floats, loads: Complexes
    ) -> None:
        units, branches, buses = grid.generators, grid.branches, len(grid.buses.ids)
        limits = np.array([units.q_min_mvar, units.q_max_mvar]) / BASE_MVA
        q_min, q_max = limits.clip(-_UNLIMITED_PU, _UNLIMITED_PU) * running
        # Units on one bus sit at the same point of their reactive ranges.
        room = q_max - q_min + 1e-12 * (running & has_rotor(grid))
        bus_room, bus_q_min = (np.bincount(units.bus, x, buses) for x in (room, q_min))
        share = np.divide(room, bus_room[units.bus], out=np.zeros(len(room)), where=room > 0)
        v_set = np.where(
            bus_room > 0, np.bincount(units.bus, share * units.v_set_pu, buses), np.nan
        )
        schedule = np.array([np.bincount(units.bus, row, buses) for row in outputs]) - loads
        schedule += 1j * bus_q_min
        admittance = bus_admittance(grid, closed, np.zeros(buses, complex))
        start = _idle_voltages(grid)

        self.assumptions: list[str] = []
        self.voltage, self.load, net = np.zeros((3, buses), complex)
        self.output = np.zeros(len(running), complex)
        label = islands(buses, branches.from_bus[closed], branches.to_bus[closed])
        powered = label[units.bus[outputs[-1] > 0]]
        for root in np.intersect1d(label[units.bus[running & has_rotor(grid)]], powered):
            at, here = np.flatnonzero(label == root), label[units.bus] == root
            island = powerflow.Island(
                admittance[at][:, at].tocoo(),
                schedule[:, at],
                v_set[at],
                np.zeros(len(at)),
                bus_room[at].astype(float),
            )
            self.voltage[at], position = self._solve(island, start[at], grid.buses.ids[root])
            self.load[at] = powerflow.between(loads[:, at], position)
            self.output[here] = powerflow.between(outputs[:, here], position) + 1j * q_min[here]
            net[at] = powerflow.between(island.schedule, position)
        extra = (self.voltage * (admittance @ self.voltage).conj() - net).imag
        self.output += 1j * share * extra[units.bus]

    def _solve(
        self, island: powerflow.Island, start: Complexes, bus: str
    ) -> tuple[Complexes, float]:
        if solved := powerflow.solve(island, start):
            return solved
        endless = np.full(len(start), np.inf)
        if solved := powerflow.solve(replace(island, q_min=-endless, q_max=endless), start):
            self.assumptions.append(_BEYOND_LIMITS)
            return solved
        raise NoPowerFlow(
            f"the power flow before the fault does not converge in the island of bus {bus}: "
            "check the dispatch, loads and outages"
        )
