"""Faults on one operating point."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import SuperLU, splu

from models.arrays import Bools, Complexes, Floats, Ints
from models.errors import InputError
from models.grid.grid import BASE_MVA
from models.grid.islands import islands
from models.network import admittances
from models.stability import swing
from models.stability.faults import (
    FAILED,
    NOT_RECLOSED,
    FaultModel,
    Faults,
    Site,
    shunt_ratio,
    site_names,
)
from models.stability.prefault import Prefault, bus_admittance

_LEAK_PU = 1e-7
"""To ground at every bus, so that one left on its own still has a voltage."""
_LONGEST_STEP_SECONDS = 0.025
_STEP_RADIANS = 0.5
"""Of the fastest oscillation there could be."""
_BATCH = 1024


@dataclass(frozen=True, eq=False)
class _Network:
    """The grid apart from the faulted branch, before or after a remedial action."""

    closed: Bools
    kept: Bools
    """By machine."""
    factors: SuperLU


class Simulator:
    """Simulates batches of faults from one pre-fault state."""

    def __init__(self, point: Prefault, model: FaultModel) -> None:
        self.point, self.sites = point, model.sites(point.grid)
        self._duration = model.duration_seconds
        grid, units = point.grid, point.grid.generators
        self._bus = units.bus[point.spinning]
        self._reactance = units.xd_transient_pu[point.spinning]
        self._terminals, terminal = np.unique(self._bus, return_inverse=True)
        voltage, output = point.voltage[self._bus], point.output[point.spinning]
        emf = voltage + 1j * self._reactance * (output / voltage).conj()
        inertia = 2 * units.inertia_s[point.spinning]
        self._machines = swing.Machines(
            terminal=terminal,
            angle=np.angle(voltage) + np.angle(emf / voltage),
            origin=_origins(point)[self._bus],
            current=abs(emf) / self._reactance,
            mechanical=output.real.copy(),
            acceleration_per_pu=2 * np.pi * grid.frequency_hz / inertia,
            damping_rate=np.nan_to_num(units.damping_pu[point.spinning]) / inertia,
            kept=np.ones(len(emf), bool),
        )
        self._before = self._network(Site())
        self._step = self._safe_step(np.abs(emf))
        every = np.arange(len(grid.buses.ids))
        self._ends = np.column_stack(
            [np.append(grid.branches.from_bus, every), np.append(grid.branches.to_bus, every)]
        )
        self._groups: dict[tuple[int, bool, bool], Ints] = {}

    @property
    def in_service(self) -> Bools:
        """The sites that are energised."""
        closed = np.append(self.point.closed, np.ones(len(self.point.voltage), bool))
        return closed & (self.point.voltage[self._ends[:, 0]] != 0)

    def require_in_service(self, site: int) -> None:
        if not self.in_service[site]:
            branch, bus = site_names(self.point.grid, site)
            raise InputError(f"{branch or f'bus {bus}'} is out of service or has no supply")

    def unstable(self, faults: Faults, early: bool = True) -> Bools:
        """Whether each fault ends in a loss of synchronism."""
        return self._run(faults, np.full(len(faults.site), self._duration), early)[0]

    def angles_deg(self, faults: Faults, seconds: Floats) -> Floats:
        """The machines' rotor angles at one time for each fault, or when it became unstable."""
        return np.degrees(self._run(faults, seconds, early=False)[1])

    def separates(self, site: int) -> bool:
        """Whether clearing a fault there leaves running machines in different islands."""
        acted = bool(self.sites[site].trip)
        kept = self._kept(self.sites[site]) if acted else self._before.kept
        before, after = self._group(-1, False, False), self._group(site, True, acted)
        return len(set(after[kept].tolist())) > len(set(before[kept].tolist()))

    def action_mw(self, site: int) -> tuple[float, float]:
        """The generation that a fault there rejects and the load it sheds."""
        rejected = self.point.output.real[self._tripped(self.sites[site])[0]].clip(0)
        shed = self._shed_share(self.sites[site]) @ self.point.load.real
        return BASE_MVA * rejected.sum(), BASE_MVA * float(shed)

    def _run(self, faults: Faults, until: Floats, early: bool) -> tuple[Bools, Floats]:
        unstable, angles = (
            np.zeros(len(until), bool),
            np.tile(self._machines.angle, (len(until), 1)),
        )
        for chosen, after in self._batches(faults):
            batch = faults.take(chosen)
            buses = np.append(
                self._terminals, np.setdiff1d(self._ends[batch.site], self._terminals)
            )
            first = _impedances(self._before, buses)
            second = first if after is self._before else _impedances(after, buses)
            events = self._sequences(batch, until[chosen], buses, after is not self._before)
            unstable[chosen], angles[chosen] = swing.simulate(
                np.array([first, second]),
                self._machines._replace(kept=after.kept),
                events,
                self._step,
                early,
            )
        return unstable, angles

    def _batches(self, faults: Faults) -> Iterator[tuple[Ints, _Network]]:
        """Faults at energised sites, grouped by the network that their remedial action leaves."""
        acting = np.array([bool(site.trip or site.shed_mw) for site in self.sites])
        action = np.where(acting[faults.site], faults.site, -1)
        energised = self.in_service[faults.site]
        for site in np.unique(action[energised]):
            after = self._before if site < 0 else self._network(self.sites[site])
            chosen = np.flatnonzero(energised & (action == site))
            for start in range(0, len(chosen), _BATCH):
                yield chosen[start : start + _BATCH], after

    def _sequences(
        self, faults: Faults, until: Floats, buses: Ints, acting: bool
    ) -> swing.Sequences:
        grid, x = self.point.grid, faults.position
        sites, which = np.unique(faults.site, return_inverse=True)
        on_branch = faults.site < len(grid.branches.ids)
        dead, delay, zero_sequence, separated = np.array(
            [
                (s.dead_seconds, s.action_delay_seconds, s.zero_sequence_ratio, self.separates(k))
                for k, s in ((k, self.sites[k]) for k in sites.tolist())
            ]
        )[which].T
        # A synchronism check blocks reclosing between islands.
        reclosing = np.where(on_branch & (separated == 0), faults.reclosing, NOT_RECLOSED)
        cleared = faults.clearing_seconds.clip(0)
        reclosed = np.where(reclosing == NOT_RECLOSED, np.inf, cleared + dead)
        reopened = np.where(reclosing == FAILED, reclosed + cleared, np.inf)
        action = cleared + (delay if acting else np.inf)
        moments = np.sort([0 * until, cleared, reclosed, reopened, action, until], axis=0).clip(
            max=until
        )
        start = moments[:-1]
        faulted = (start < cleared) | (
            (start >= reclosed) & (start < reopened) & (reclosing == FAILED)
        )
        opened = on_branch & ~faulted & ((start < reclosed) | (start >= reopened))
        acted = start >= action
        groups = [
            [
                self._group(k, is_open, has_acted)
                for has_acted in (False, acting)
                for is_open in (False, True)
            ]
            for k in sites.tolist()
        ]

        row = np.zeros(len(grid.buses.ids), np.int64)
        row[buses] = np.arange(len(buses))
        # A bus is treated as a branch of no length from the bus to itself.
        branch = np.where(on_branch, faults.site, len(grid.branches.ids))
        ratio = np.append(admittances.turns_ratio(grid), 1)[branch]
        return swing.Sequences(
            ends=row[self._ends[faults.site]],
            two_port=np.pad(admittances.branch_admittances(grid), [(0, 1), (0, 0), (0, 0)])[branch],
            tapping=np.column_stack([(1 - x) / ratio, x]),
            inside=x * (1 - x) * np.append(admittances.series_impedance(grid), 0)[branch],
            shunt_ratio=shunt_ratio(faults.type, zero_sequence),
            stage_end=moments[1:].T.copy(),
            faulted=faulted.T.copy(),
            opened=opened.T.copy(),
            acted=acted.T.copy(),
            group=np.ascontiguousarray(np.array(groups)[which[:, None], (2 * acted + opened).T]),
        )

    def _network(self, site: Site) -> _Network:
        """Loads, and units with no rotor, keep the admittance they had before the fault."""
        point, (rejected, opened), kept = self.point, self._tripped(site), self._kept(site)
        drawn = point.load * (1 - self._shed_share(site))
        np.subtract.at(
            drawn, point.grid.generators.bus, point.output * ~(point.spinning | rejected)
        )
        dead = point.voltage == 0
        to_ground = drawn.conj() / (abs(point.voltage) ** 2 + dead) + dead - 1j * _LEAK_PU
        np.add.at(to_ground, self._bus, kept / (1j * self._reactance))
        closed = point.closed & ~opened
        return _Network(closed, kept, splu(bus_admittance(point.grid, closed, to_ground)))

    def _tripped(self, site: Site) -> tuple[Bools, Bools]:
        """The generators and the branches."""
        grid = self.point.grid
        tripped = np.zeros(len(grid.component_ids), bool)
        tripped[[grid.component(name) for name in site.trip]] = True
        return tripped[grid.generator_slice], tripped[grid.branch_slice]

    def _kept(self, site: Site) -> Bools:
        return ~self._tripped(site)[0][self.point.spinning]

    def _shed_share(self, site: Site) -> Floats:
        share = np.zeros(len(self.point.load))
        for name, mw in site.shed_mw.items():
            bus = self.point.grid.bus_index[name]
            if (load_mw := BASE_MVA * self.point.load[bus].real) > 0:
                share[bus] = min(mw / load_mw, 1.0)
        return share

    def _group(self, site: int, opened: bool, acted: bool) -> Ints:
        """For each machine, the first machine of its island. A rejected machine is alone."""
        key = site if opened or acted else -1, opened, acted
        if key not in self._groups:
            branches, closed = self.point.grid.branches, self.point.closed.copy()
            if opened and site < len(closed):
                closed[site] = False
            if acted:
                closed &= ~self._tripped(self.sites[site])[1]
            ends = branches.from_bus[closed], branches.to_bus[closed]
            label = islands(len(self.point.voltage), *ends)[self._bus]
            if acted:
                label = np.where(self._kept(self.sites[site]), label, -1 - np.arange(len(label)))
            first: dict[int, int] = {}
            leaders = [first.setdefault(island, m) for m, island in enumerate(label.tolist())]
            self._groups[key] = np.array(leaders, np.int64)
        return self._groups[key]

    def _safe_step(self, emf: Floats) -> float:
        """No machine swings faster than it would against a fixed voltage at its terminal."""
        machines = self._machines
        rates = (
            np.sqrt(machines.acceleration_per_pu * machines.current * emf) + machines.damping_rate
        )
        return min(_LONGEST_STEP_SECONDS, _STEP_RADIANS / rates.max(initial=1.0))


def _impedances(of: _Network, buses: Ints) -> Complexes:
    injected = np.zeros((of.factors.shape[0], len(buses)), complex)
    injected[buses, np.arange(len(buses))] = 1
    return of.factors.solve(injected)[buses]


def _origins(point: Prefault) -> Floats:
    """What to take from each bus's angle so that differences measure the strain between buses.

    That is whole turns, and the multiples of 30° that transformer windings add.
    """
    branches, angle = point.grid.branches, np.angle(point.voltage)
    near, far = branches.from_bus[point.closed], branches.to_bus[point.closed]
    shift_deg = branches.shift_deg[point.closed]
    winding = np.radians(shift_deg * (shift_deg % 30 == 0))
    jump = winding + 2 * np.pi * np.round((angle[near] - angle[far] - winding) / (2 * np.pi))
    if not jump.any():
        return np.zeros(len(angle))
    return admittances.potentials(near, far, jump, np.full(len(jump), 1e4), np.zeros(len(angle)))
