"""One outage state as a nonlinear programme, in per unit.

    minimise    Σ cost·u
    subject to  Σ S(θ, V) + demand − Σ effect·u = 0    at each bus
                |S(θ, V)| ≤ rating                     at each end of each branch
                V and u within their limits

The controls u are each bus's active and reactive generation and its load shed, and each DC link's
flow. Every bus may also borrow reactive power at a high price. That keeps the programme feasible,
and a loan that remains at the optimum shows that the state itself is not.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from models.arrays import Bools, Complexes, Floats, Ints
from models.curtailment.ac import blocks
from models.grid.grid import BASE_MVA, Grid
from models.grid.islands import islands
from models.grid.loading import Loading
from models.network import admittances

SHED, ACTIVE, REACTIVE, BORROWED, RETURNED = range(5)
"""Controls come in these five runs, one entry a bus; the links follow."""
LOAN_PRICE = 100.0
MISMATCH_PU = 1e-7
"""A solution balances every bus at least this closely."""
GAP_PU = 1e-6
"""A cost below this is none."""
_UNLIMITED_PU = 1e3
_PRIORITY_WEIGHT = 1e-4


class Ends(NamedTuple):
    """Ends of branches, and shunts. The current into one is own·V[near] + mutual·V[far]."""

    near: Ints
    far: Ints
    block: Ints
    own: Complexes
    mutual: Complexes
    rating: Floats


class Controls(NamedTuple):
    """What the AC solver may move, and how each changes the power at its bus."""

    bus: Ints
    """Receives effect·u."""
    source: Ints
    """Gives up u, for a link; otherwise −1."""
    block: Ints
    effect: Complexes
    cost: Floats
    low: Floats
    high: Floats


class Problem(NamedTuple):
    """One outage state, in the form that the AC solvers take."""

    ends: Ends
    controls: Controls
    demand: Complexes
    v_min: Floats
    v_max: Floats
    island: Ints
    """For each bus, the bus that holds its reference angle."""
    supplied: Bools
    """Buses with a path to a running unit, or to a negative load."""
    live: Bools
    """Those of them that have a path to a load too. No other bus takes part."""


class Point(NamedTuple):
    """Voltages, controls and prices: where an AC solver starts or ends."""

    angle: Floats
    voltage: Floats
    control: Floats
    price: Complexes
    """The cost of one more unit of active (real part) and reactive demand at each bus."""


class Formulation:
    """What the problems of one grid have in common."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        buses, branches, links = grid.buses, grid.branches, grid.links
        self._count = count = len(buses.ids)
        shunt = admittances.shunt_admittances(grid)
        shunted = np.flatnonzero(shunt)
        y = admittances.branch_admittances(grid)
        near = np.concatenate([branches.from_bus, branches.to_bus, shunted])
        far = np.concatenate([branches.to_bus, branches.from_bus, shunted])
        self.pattern, block = blocks.analyse(
            count, np.append(near, links.to_bus), np.append(far, links.from_bus)
        )
        self._ends = Ends(
            near=near,
            far=far,
            block=block[: len(near)],
            own=np.concatenate([y[:, 0, 0], y[:, 1, 1], shunt[shunted]]),
            mutual=np.concatenate([y[:, 0, 1], y[:, 1, 0], np.zeros(len(shunted))]),
            rating=np.full(len(near), np.inf),
        )
        every, none = np.tile(np.arange(count), 5), np.zeros(5 * count + len(links.ids))
        self._controls = Controls(
            bus=np.append(every, links.to_bus),
            source=np.append(np.full(5 * count, -1), links.from_bus),
            block=np.append(every, block[len(near) :]),
            effect=np.append(np.repeat([1, 1, 1j, 1j, -1j], count), np.ones(len(links.ids))),
            cost=np.append(np.repeat([0, 0, 0, LOAN_PRICE, LOAN_PRICE], count), 0.0 * links.max_mw),
            low=none,
            high=none,
        )
        rank = np.unique(buses.priority, return_inverse=True)[1]
        self._shed_cost = 1 + _PRIORITY_WEIGHT * rank / max(rank.max(), 1)
        # An interior point needs some room, even at a bus whose voltage is fixed.
        self._v_max = np.minimum(buses.v_max_pu, 2.0)
        self._v_min = np.clip(buses.v_min_pu, 0.1, self._v_max - 1e-6)
        idle = admittances.idle_voltages(grid, (self._v_min + self._v_max) / 2)
        margin = (self._v_max - self._v_min) / 10
        voltage = np.clip(np.abs(idle), self._v_min + margin, self._v_max - margin)
        self.start = Point(np.angle(idle), voltage, none, np.zeros(count, complex))
        limits = np.array([grid.generators.q_min_mvar, grid.generators.q_max_mvar]) / BASE_MVA
        self._q_min, self._q_max = limits.clip(-_UNLIMITED_PU, _UNLIMITED_PU)
        self._condenser = grid.generators.p_max_mw == 0

    def problem(self, loading: Loading, up: Floats) -> Problem:
        """The problem with the fraction `up` of each component in service."""
        grid, count = self.grid, self._count
        unit_bus, link_up = grid.generators.bus, up[grid.link_slice]
        running = up[grid.generator_slice] * ((loading.capacity_mw > 0) | self._condenser)
        load = (loading.load_mw + loading.fixed_mw) / BASE_MVA
        demand = admittances.demand(grid, loading.load_mw + loading.fixed_mw)

        effect, cost = self._controls.effect.copy(), self._controls.cost.copy()
        np.divide(demand, abs(load), out=effect[:count], where=load != 0)
        cost[:count] = self._shed_cost * (load > 0)
        low, high = np.zeros((2, len(cost)))
        bus_low, bus_high = low[: 5 * count].reshape(5, -1), high[: 5 * count].reshape(5, -1)
        capacity = np.minimum(loading.capacity_mw / BASE_MVA, _UNLIMITED_PU)
        bus_high[SHED], bus_high[BORROWED:] = abs(load), np.inf
        bus_high[ACTIVE] = np.bincount(unit_bus, running * capacity, count)
        bus_low[ACTIVE] = -loading.export_mw / BASE_MVA
        bus_low[REACTIVE] = np.bincount(unit_bus, running * self._q_min, count)
        bus_high[REACTIVE] = np.bincount(unit_bus, running * self._q_max, count)
        if grid.links.ids:
            limits = np.array([loading.link_min_mw, loading.link_max_mw]) / BASE_MVA
            limits = limits.clip(-_UNLIMITED_PU, _UNLIMITED_PU)
            low[5 * count :], high[5 * count :] = link_up * limits

        closed = up[grid.branch_slice]
        island = islands(
            count, grid.branches.from_bus[closed > 0], grid.branches.to_bus[closed > 0]
        )
        area = self._linked(island, link_up > 0)
        supplied = np.bincount(area, bus_high[ACTIVE] + (load < 0))[area] > 0
        live = supplied & (np.bincount(area, (load > 0) | (grid.buses.shunt_mw > 0))[area] > 0)
        bus, source, block = self._controls[:3]
        low[~live[bus]] = high[~live[bus]] = 0.0
        controls = Controls(bus, source, block, effect, cost, low, high)
        ends = self._ends_in_service(closed, live, loading.rating_mw / BASE_MVA)
        return Problem(
            ends, controls, demand * live, self._v_min, self._v_max, island, supplied, live
        )

    def _linked(self, island: Ints, linked: Bools) -> Ints:
        """Islands again, counting as one those that links join."""
        if not linked.any():
            return island
        ends = self.grid.links.from_bus[linked], self.grid.links.to_bus[linked]
        return islands(self._count, island[ends[0]], island[ends[1]])[island]

    def _ends_in_service(self, closed: Floats, live: Bools, rating: Floats) -> Ends:
        near, far, block, own, mutual, unlimited = self._ends
        shunts = unlimited[2 * len(closed) :]
        share = np.concatenate([closed, closed, np.ones(len(shunts))]) * live[near]
        kept = share.nonzero()[0]
        rating = np.concatenate([rating, rating, shunts])
        own, mutual = own * share, mutual * share
        return Ends(near[kept], far[kept], block[kept], own[kept], mutual[kept], rating[kept])


@register_jitable(error_model="numpy")
def flows(ends: Ends, angle: Floats, voltage: Floats) -> tuple[Complexes, Complexes]:
    """The power S into each end, and its derivatives by θ and V at the near bus, then the far."""
    phasor = np.empty(len(angle), np.complex128)
    for bus in range(len(angle)):
        phasor[bus] = complex(np.cos(angle[bus]), np.sin(angle[bus])) * voltage[bus]
    power = np.empty(len(ends.near), np.complex128)
    slope = np.empty((len(ends.near), 4), np.complex128)
    for e in range(len(ends.near)):
        i, j = ends.near[e], ends.far[e]
        own = ends.own[e].conjugate() * voltage[i] ** 2
        across = phasor[i] * (ends.mutual[e] * phasor[j]).conjugate()
        power[e] = own + across
        slope[e, 0], slope[e, 1] = 1j * across, (2 * own + across) * (1 / voltage[i])
        slope[e, 2], slope[e, 3] = -1j * across, across * (1 / voltage[j])
    return power, slope
