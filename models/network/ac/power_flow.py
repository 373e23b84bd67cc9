"""The AC power flow as its callers see it: an island, a rule that balances it, and its variants."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.arrays import Bools, Complexes, Floats, Ints
from models.network.ac.circuit import NO_DROOPS, Circuit, Droops, Schedule, new_workspace
from models.network.ac.newton import Effort, Outcomes, Start, Variants, solve_variants

_CLOSELY = Effort(tolerance_pu=1e-9, limits_from_pu=1e-3, stale_share=0.0, most_iterations=80)
_QUICKLY = Effort(tolerance_pu=5e-4, limits_from_pu=0.5, stale_share=0.03, most_iterations=24)
_ROUNDING = 1e-16
"""Of the sum of the admittances: the mismatch that double precision cannot get below."""
_MOST_BALANCINGS = 30
_VARIANTS_PER_STEP = 64


class State(NamedTuple):
    """By bus."""

    voltage: Complexes
    at_limit: Floats
    """1 where voltage control gives its most, −1 where its least, and otherwise 0."""


class Solution(NamedTuple):
    """Outside the island, the state is as it started."""

    state: State
    losses: float
    """In per unit: what the rule was asked to cover."""


def variants_of(switched: Ints) -> Variants:
    """That differ only in their branches."""
    count = len(switched)
    schedule = np.zeros((count, len(Schedule._fields)))
    spans, no_buses = np.zeros((count, 2), np.int64), np.zeros(0, np.int64)
    return Variants(switched, spans, np.full(count, -1), schedule, no_buses)


@dataclass(frozen=True, eq=False)
class Island:
    """Buses that are in step. Everything here numbers them as the grid does."""

    circuit: Circuit
    closed: Bools
    """By branch of the whole grid."""
    live: Bools
    """By bus of the whole grid: whether it is in this island."""
    droops: Droops = NO_DROOPS

    def solve(
        self, rule: Callable[[float], Schedule], state: State, losses: float = 0.0
    ) -> Solution | None:
        """From a guess at the state and the losses. None if no solution is found.

        `rule` gives the schedule that covers so much in losses. The slack that a power flow of it
        still needs is added to the losses, until none is left.
        """
        circuit, itself = self.circuit, variants_of(np.full((1, 1), -1))
        workspace, found = new_workspace(circuit, self.droops), self._room(1)
        noise_pu = _ROUNDING * np.abs(circuit.admittance).sum()
        effort = _CLOSELY._replace(tolerance_pu=_CLOSELY.tolerance_pu + noise_pu)
        for _ in range(_MOST_BALANCINGS):
            schedule = rule(losses)
            if state.at_limit[self.live & (schedule.v_set > 0)].all():
                # With no voltage held anywhere, the first step would have nothing to go by.
                state = state._replace(at_limit=state.at_limit * ~self.live)
            start, workspace.changed[:] = self._start(schedule, state), True
            solve_variants(circuit, self.droops, start, itself, effort, workspace, found)
            if np.isnan(slack := float(found.slack[0])):
                return None
            voltage = workspace.voltage[:, 0].copy().view(complex)
            state = State(voltage[circuit.position], workspace.at_limit[circuit.position, 0])
            if abs(slack) < 10 * effort.tolerance_pu:
                return Solution(state, losses)
            losses += slack
        return None

    def vary(
        self,
        schedule: Schedule,
        state: State,
        variants: Variants,
        threads: int = 1,
    ) -> Iterator[tuple[slice, Outcomes]]:
        """Some of the variants of a solved state at a time, with their outcomes.

        Each is solved to 0.05 MW. One that has no solution here may still have one with `solve`.
        """
        start = self._start(schedule, state)
        firsts = range(0, len(variants.bus), _VARIANTS_PER_STEP)
        spare = [new_workspace(self.circuit, self.droops) for _ in firsts[:threads]]

        def some(first: int) -> tuple[slice, Outcomes]:
            rows, workspace = slice(first, first + _VARIANTS_PER_STEP), spare.pop()
            by_row = (np.ascontiguousarray(column[rows]) for column in variants[:-1])
            part = Variants._make((*by_row, variants.cut_off))
            found = self._room(len(part.bus))
            solve_variants(self.circuit, self.droops, start, part, _QUICKLY, workspace, found)
            spare.append(workspace)
            return rows, found

        if len(spare) < 2:
            yield from map(some, firsts)
            return
        with ThreadPoolExecutor(threads) as pool:
            # A few at a time, so that little is held, and little is wasted if the caller stops.
            for at in range(0, len(firsts), 4 * threads):
                yield from pool.map(some, firsts[at : at + 4 * threads])

    def _start(self, schedule: Schedule, state: State) -> Start:
        order = np.empty_like(self.circuit.position)
        order[self.circuit.position] = np.arange(len(order))
        controlled = schedule.v_set[order] > 0
        return Start(
            schedule=np.array([row[order] for row in schedule], float),
            closed=np.ascontiguousarray(self.closed),
            live=self.live[order],
            voltage=state.voltage[order],
            at_limit=state.at_limit[order] * controlled,
            controlled=np.flatnonzero(controlled),
        )

    def _room(self, count: int) -> Outcomes:
        sizes = len(self.closed), len(self.closed), len(self.live)
        return Outcomes(np.empty(count), *(np.empty((count, size)) for size in sizes))
