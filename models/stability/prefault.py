"""The operating point before a fault: dispatch, voltages and the machines' internal voltages."""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from scipy import sparse

from models.arrays import Bools, Complexes, Floats, sum_by
from models.errors import InputError, listing
from models.grid.grid import BASE_MVA, Grid
from models.grid.islands import islands
from models.grid.loading import loading_at
from models.grid.snapshot import Snapshot
from models.grid.state_distribution import down_now
from models.network import admittances
from models.network.ac.circuit import Circuit, Schedule, circuit_of
from models.network.ac.power_flow import Island, State
from models.network.network import analyse
from models.operating.balancing import shares
from models.operating.reactive import ReactiveSources

_UNLIMITED_PU = 1e3
_NUDGE_PU = 1e-4
_USUAL = 4
"""The row of the dispatch order that units start from."""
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
        return admittances.at_branch_ends(self.grid, self.voltage, self.closed)[1].real * BASE_MVA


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
    closed = ~down[grid.branch_slice]
    flow = _Flow(grid, down, running, outputs, load)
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
def _prepared(grid: Grid) -> tuple[Circuit, State]:
    """With voltages to start from."""
    ones = np.ones(len(grid.buses.ids))
    return circuit_of(grid, analyse(grid)), State(admittances.idle_voltages(grid, ones), 0 * ones)


class _Flow:
    """The power flow of every island that has a machine and some power to give.

    It is balanced as the operating point is, but with more tiers: the rows of `outputs`.
    """

    def __init__(
        self, grid: Grid, down: Bools, running: Bools, outputs: Floats, load: Complexes
    ) -> None:
        self._grid, self._down, self._running, self._load = grid, down, running, load
        units, branches, buses = grid.generators, grid.branches, len(grid.buses.ids)
        self._usual, steps = outputs[_USUAL], np.diff(outputs, axis=0)
        self._unit_margins = np.zeros((2, len(steps) + 1, len(running)))
        self._unit_margins[0, : len(steps) - _USUAL] = steps[_USUAL:]
        self._unit_margins[1, :_USUAL] = steps[:_USUAL][::-1]
        # Beyond what the units can do, loads are cut at one end and negative loads at the other.
        self._margins = np.apply_along_axis(
            partial(sum_by, units.bus), 2, self._unit_margins, buses
        )
        self._margins[:, -1] = load.real.clip(0), -load.real.clip(max=0)

        self.assumptions: list[str] = []
        self.voltage, self.load = np.zeros((2, buses), complex)
        self.output = np.zeros(len(running), complex)
        closed = ~down[grid.branch_slice]
        label = islands(buses, branches.from_bus[closed], branches.to_bus[closed])
        powered = label[units.bus[outputs[-1] > 0]]
        for root in np.intersect1d(label[units.bus[running & has_rotor(grid)]], powered):
            island = Island(_prepared(grid)[0], closed, label == root)
            if self._solve(island):
                continue
            if not self._solve(island, running & has_rotor(grid)):
                raise NoPowerFlow(
                    "the power flow before the fault does not converge in the island of bus "
                    f"{grid.buses.ids[root]}: check the dispatch, loads and outages"
                )
            self.assumptions.append(_BEYOND_LIMITS)

    def _balanced(self, live: Bools, losses: float) -> tuple[Floats, Complexes]:
        """The outputs and the loads."""
        bus, load = self._grid.generators.bus, self._load
        lack = losses + load.real @ live - self._usual @ live[bus]
        taken = shares(np.array([lack]), (self._margins @ live)[:, :, None])
        cut = np.where(load.real > 0, taken[0, -1], np.where(load.real < 0, -taken[1, -1], 0))
        return self._usual + (taken * self._unit_margins).sum(axis=(0, 1)), load * (1 - cut)

    def _solve(self, island: Island, unlimited: Bools | None = None) -> bool:
        """Whether there is a solution, if these units have no reactive limits."""
        grid, live, bus = self._grid, island.live, self._grid.generators.bus

        def sources_at(output: Floats) -> ReactiveSources:
            return ReactiveSources(grid, output * BASE_MVA, self._running, self._down, unlimited)

        def net(losses: float) -> Floats:
            output, load = self._balanced(live, losses)
            return (sum_by(bus, output, len(live)) - load.real) * live

        def rule(losses: float) -> Schedule:
            output, load = self._balanced(live, losses)
            share = net(losses + _NUDGE_PU) - net(losses - _NUDGE_PU)
            share = share / share.sum() if share.sum() else live / live.sum()
            return sources_at(output).schedule(net(losses), -load.imag, share)

        if not (solved := island.solve(rule, _prepared(grid)[1])):
            return False
        output, load = self._balanced(live, solved.losses)
        voltage, sources = solved.state.voltage * live, sources_at(output)
        injected = voltage * (bus_admittance(grid, island.closed, 0 * load) @ voltage).conj()
        reactive = sources.shared_out(injected.imag + load.imag)
        # A compensator is simulated as the load that it is before the fault.
        load -= 1j * sum_by(sources.bus[len(bus) :], reactive[len(bus) :], len(live))
        self.voltage[live], self.load[live] = voltage[live], load[live]
        self.output[live[bus]] = (output + 1j * reactive[: len(bus)])[live[bus]]
        return True
