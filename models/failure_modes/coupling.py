"""Which outages aggravate which, judged by distribution factors alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.cache import Cache
from models.compiled import kernel
from models.failure_modes.probes import MOST_UNITS
from models.grid.grid import Grid
from models.network.elimination import Elimination, eliminate, new_elimination, switch
from models.network.factors import solve
from models.network.lanes import new_lanes
from models.network.network import Network
from models.steps import Steps

_PARTNERS, _DETOURS, _LEAST_SHARE = 8, 4, 0.15
"""How many next branches are tried after a single outage, and how many after several.

The last number is the share of the first branch's flow that a next branch must pick up.
"""
_SMALL_GRID = 64
"""With no more branches than this, every branch counts as close to every other."""
_CLOSE_SHARE, _MOST_CLOSE = 0.03, 40
"""A trip moves flow worth looking into onto the branches that take this share of it."""
_MOST_CHANGES = 6
_KEPT_TOPOLOGIES = 4
_CELLS_AT_ONCE = 200_000


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """What each branch depends on in one topology, as component numbers padded with −1."""

    partners: Ints
    """The branches that pick up most of its flow when it trips."""
    pockets: Ints
    """Branch by end: the units whose loss would draw most power towards that end."""


class Coupling:
    """Says which branches share flow, and which units they lean on."""

    def __init__(self, grid: Grid, network: Network) -> None:
        self.grid, self.network = grid, network
        self._elimination = new_elimination(network)
        self._kept = Cache[Neighbourhood](_KEPT_TOPOLOGIES)
        self._whole: tuple[Bools, Neighbourhood] | None = None
        self._labels = np.append(
            np.random.default_rng(0).integers(1 << 58, size=len(grid.component_ids)), 0
        )

    @cached_property
    def lead_branch(self) -> Ints:
        """By component, a branch that goes out with it, counted from 0; or −1."""
        branches = self.grid.branch_slice
        lead = np.full(len(self.grid.component_ids), -1)
        lead[branches] = np.arange(branches.stop - branches.start)
        for group, members in enumerate(self.grid.groups.members, self.grid.link_slice.stop):
            lead[group] = lead[list(members)].max(initial=-1)
        return lead

    @cached_property
    def group_of(self) -> Ints:
        """By component, a common-mode group it belongs to, or −1; and −1 for −1."""
        group_of = np.full(len(self.grid.component_ids) + 1, -1)
        for group, members in enumerate(self.grid.groups.members, self.grid.link_slice.stop):
            group_of[list(members)] = group
        return group_of

    def labels(self, contingencies: np.ndarray) -> Ints:
        """A number for each, which is the same for the same outages in any order."""
        return self._labels[contingencies].sum(axis=1)

    def neighbourhood(self, down: Bools, failing: Bools) -> Steps[Neighbourhood]:
        """The neighbourhood with the components `down` out. It lists only those that can fail.

        If little has changed since the last full calculation, only the branches near the changes
        are worked out again.
        """
        out, units = self._out(down), failing[self.grid.generator_slice]
        key = np.concatenate([out, units, self._out(failing)])
        if (found := self._kept.peek(key.tobytes())) is None:
            if self._whole and np.count_nonzero(key != self._whole[0]) <= _MOST_CHANGES:
                old, changed = self._whole[1], np.zeros(len(down), bool)
                changed[self.grid.branch_slice] = out != self._whole[0][: len(out)]
                found = Neighbourhood(old.partners.copy(), old.pockets.copy())
                yield from self._work_out(
                    found, self._out(self.close_to(changed, old)), out, failing
                )
            else:
                shapes = (len(out), _PARTNERS), (len(out), 2, MOST_UNITS)
                found = Neighbourhood(*(np.full(shape, -1) for shape in shapes))
                yield from self._work_out(found, np.ones(len(out), bool), out, failing)
                self._whole = key, found
        return self._kept.get(key.tobytes(), lambda: found)

    def close_to(self, components: Bools, around: Neighbourhood) -> Bools:
        """These components, and those that share flow with them or lean on them."""
        marked = np.append(self.grid.with_members_down(components), False)
        close = marked[self.grid.branch_slice] | (len(around.partners) <= _SMALL_GRID)
        branches = np.flatnonzero(marked[self.grid.branch_slice])
        flow, _ = self._transfers(np.tile(self.network.out_in_case, (len(branches), 1)), branches)
        found = _largest(np.abs(_rerouted(flow, branches)), _MOST_CLOSE, _CLOSE_SHARE)
        close[found[found >= 0]] = True
        close |= marked[around.pockets[:, :, : MOST_UNITS // 3]].any(axis=(1, 2))
        close |= marked[around.partners].any(axis=1)
        return components | np.append(close, True)[self.lead_branch]

    def next_branches(
        self, contingencies: Ints, background: Bools, failing: Bools, around: Neighbourhood
    ) -> Steps[Ints]:
        """For each contingency, the candidates for its next outage, padded with −1.

        They are the branches that pick up most of the flow of its first branch, and their
        common-mode groups. On a small grid, every branch that can fail is a candidate after a
        single outage.
        """
        branch = self.lead_branch[contingencies[:, 0]]
        found, longer = around.partners[branch], np.flatnonzero(contingencies[:, 1] >= 0)
        if len(around.partners) <= _SMALL_GRID:
            every = np.flatnonzero(failing & (self.lead_branch >= 0))
            found = np.hstack([found, np.tile(every, (len(found), 1))])
        found[longer], at_once = -1, _CELLS_AT_ONCE // len(background) + 1
        for start in range(0, len(longer), at_once):
            rows = longer[start : start + at_once]
            down = np.zeros((len(rows), len(background) + 1), bool)
            np.put_along_axis(down, contingencies[rows], True, axis=1)
            flow, _ = self._transfers(self._out(down[:, :-1] | background), branch[rows])
            found[rows, :_DETOURS] = self._most_loaded(flow, failing, _DETOURS)
            yield
        return np.hstack([found, self.group_of[found]]) if self.grid.groups.ids else found

    def _work_out(
        self, found: Neighbourhood, which: Bools, out: Bools, failing: Bools
    ) -> Steps[None]:
        size_mw = self.grid.generators.p_max_mw * failing[self.grid.generator_slice]
        every, at_once = np.flatnonzero(which), _CELLS_AT_ONCE // max(len(out), 1) + 1
        for start in range(0, len(every), at_once):
            branches = every[start : start + at_once]
            flow, angle = self._transfers(np.tile(out, (len(branches), 1)), branches)
            found.partners[branches] = self._most_loaded(
                _rerouted(flow, branches), failing, _PARTNERS
            )
            if size_mw.any():
                pull = angle - np.median(angle, axis=1, keepdims=True)
                for end, sign in enumerate((1, -1)):
                    # A unit far away is still worth more than an empty place.
                    pulls = np.maximum(sign * pull, 1e-6) * np.sqrt(size_mw)
                    found.pockets[branches, end] = _largest(pulls, MOST_UNITS, 0.0)
            yield

    def _out(self, down: Bools) -> Bools:
        return np.ascontiguousarray(self.grid.with_members_down(down)[..., self.grid.branch_slice])

    def _most_loaded(self, flow: Floats, failing: Bools, most: int) -> Ints:
        branches = self.grid.branch_slice
        can_fail = self.grid.with_members_down(failing)[branches]
        found = _largest(np.abs(flow) * can_fail, most, _LEAST_SHARE)
        return np.where(found >= 0, found + branches.start, -1)

    def _transfers(self, out: Bools, branch: Ints) -> tuple[Floats, Floats]:
        unit_bus = self.network.position[self.grid.generators.bus]
        flow, angle = np.zeros(out.shape), np.zeros((len(out), len(unit_bus)))
        scratch = new_lanes(len(self.network.position))
        _transfer(self.network, self._elimination, out, branch, unit_bus, scratch, flow, angle)
        return flow, angle


def _rerouted(flow: Floats, branches: Ints) -> Floats:
    """Where each MW on a branch goes if it trips, from the flows of a transfer across it."""
    own = np.arange(len(branches)), branches
    rest = np.abs(1 - flow[own])
    flow[own] = 0.0
    return flow * np.where(rest > 1e-9, 1 / (rest + 1e-300), 0.0)[:, None]


def _largest(values: Floats, most: int, above: float) -> Ints:
    """By row, the columns of the largest values in falling order, padded with −1."""
    found = np.full((len(values), most), -1)
    _select(np.ascontiguousarray(values), above, found)
    return found


@kernel
def _select(values: Floats, above: float, found: Ints) -> None:
    for row in range(len(values)):
        best, least, count = found[row], above, 0
        for column in range(values.shape[1]):
            if values[row, column] > least:
                at = min(count, len(best) - 1)
                while at and values[row, best[at - 1]] < values[row, column]:
                    best[at], at = best[at - 1], at - 1
                best[at], count = column, count + 1
                if count >= len(best):
                    least = values[row, best[-1]]


@kernel
def _transfer(
    network: Network,
    e: Elimination,
    out: Bools,
    branch: Ints,
    unit_bus: Ints,
    by_bus: Floats,
    flow: Floats,
    angle: Floats,
) -> None:
    """The flows, and the angles at the units, when 1 MW goes between each `branch`'s ends."""
    lanes = by_bus.shape[1]
    for first in range(0, len(out), lanes):
        states, by_bus[:] = range(first, min(first + lanes, len(out))), 0.0
        for lane, state in enumerate(states):
            switch(network, e, lane, out[state])
            by_bus[network.from_bus[branch[state]], lane] += 1.0
            by_bus[network.to_bus[branch[state]], lane] -= 1.0
        eliminate(network, e)
        solve(network, e, by_bus)
        for lane, state in enumerate(states):
            start, end = network.from_bus[branch[state]], network.to_bus[branch[state]]
            if e.island[start, lane] != e.island[end, lane] or np.isnan(by_bus[start, lane]):
                continue
            for other in range(out.shape[1]):
                across = by_bus[network.from_bus[other], lane] - by_bus[network.to_bus[other], lane]
                flow[state, other] = e.susceptance[other, lane] * across
            size = abs(network.susceptance[branch[state]])
            for unit in range(len(unit_bus)):
                angle[state, unit] = size * by_bus[unit_bus[unit], lane]
