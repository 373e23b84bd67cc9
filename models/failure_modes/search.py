"""Looks for the failure modes that sampling would be too slow to stumble on.

With p the probability of a state, τ the tolerance at a level of shed and n the number of
components that can fail (at least 200), a state is worth solving if n·p ≥ τ and no known mode says
that it sheds more than that level. `significance.py` defines the tolerance, `probes.py` a probe,
and `failure_modes.py` a mode.

1. Every probe in the queue that is worth solving is solved. At first these are the single outages,
   and the pairs of neighbours that trip together.
2. Branches are added to the contingencies along the paths that their flow takes, while that is
   worth it. Units are then taken out on top of them.
3. The audit draws far worse states at random, until it finds nothing of weight. That is what finds
   the long cuts of a storm, and whatever else the first two steps have no plan for.

Each loss that no mode explains is traced to a new mode. The files to read next are `staging.py` for
the first step, `planner.py` for the second, `audit.py` for the third, and `tracing.py`.
"""

from collections.abc import Callable

import numpy as np

from models.arrays import Floats, Ints
from models.curtailment.evaluator import States, probed_mw, shed_mw
from models.curtailment.solution import LOSS_MW
from models.failure_modes.audit import audit, storm_lines
from models.failure_modes.catalogue import Catalogue, counted_mw
from models.failure_modes.failure_modes import known_shed_mw
from models.failure_modes.memory import Conditions, Memory
from models.failure_modes.planner import Planner
from models.failure_modes.probes import DEEPEST, Status
from models.failure_modes.significance import Significance
from models.failure_modes.staging import Stage
from models.failure_modes.tracing import learn
from models.steps import Steps

Screen = Callable[[Catalogue, States], Steps[Floats]]
"""Gives the shed of states, or 0 for those that it predicts to be safe without solving them."""

_CELLS_AT_ONCE, _SCREENED_AT_ONCE = 1 << 21, 100
_MOST_UNIT_ROUNDS, _PILOT_DRAWS = 5, 64
_NOVEL = 0.1
"""The probes with units out are planned again if new modes add this share of the tolerance."""


class Search:
    """One pass over a memory's queue, for the distributions of one catalogue."""

    def __init__(
        self,
        known: Catalogue,
        memory: Memory,
        significance: Significance,
        rng: np.random.Generator,
        screen: Screen | None = None,
    ) -> None:
        """A `screen` stands in for the solver on probes with units out."""
        self.known, self.significance, self._memory = known, significance, memory
        self._rng, self._screen, self._stage = rng, screen, Stage(known, significance)
        self._planner = Planner(known, memory, significance, self._stage, rng)
        self._staged = (0, 0)
        """The numbers of modes and of probes when the probes were last set up."""
        self.finished = False

    def begin(self, remembered: States) -> Steps[None]:
        """The least that sampling must know: the obvious losses, and those `remembered`."""
        known, roles = self.known, self.known.roles
        again = States(remembered.down & roles.failing | roles.background, remembered.error)
        obvious = States.of(np.stack([roles.background, self._short_of_capacity()]))
        states = States.joined([obvious, again])
        states.error[:] *= self._stage.spread[0] > 0
        shed = yield from shed_mw(known.evaluator, known.loading, states)
        yield from learn(known, states, shed, known.levels_mw)

    def complete(self) -> Steps[None]:
        known, stage, goal, first = self.known, self._stage, self.significance.goal, len(self.known)
        conditions = Conditions(
            known.loading, known.roles.background, stage.likely_units, stage.spread
        )
        if (
            storm_lines(known.roles)
            + np.count_nonzero(known.roles.background & known.roles.failing)
            > 5
        ):
            # So many outages are likely that the known modes may hold little of the risk.
            for number, each in enumerate(self.significance.distributions):
                states = States.of(each.causes.down(each.causes.draw(_PILOT_DRAWS, self._rng)))
                shed = yield from shed_mw(known.evaluator, known.loading, states)
                self.significance.observe(number, counted_mw(shed))
        self._planner.add_pairs()
        yield from self._memory.move_to(known, conditions, goal.near_trips)
        yield from self._solve_waiting()
        # Units alone are likelier than any two branches, and what they show sets the tolerance.
        novel = self.significance.novelty(first) >= _NOVEL and not goal.near_trips
        yield from self._take_units_out(only_alone=True, afresh=novel)
        while (yield from self._planner.add_branches()):
            yield from self._solve_waiting()
        yield from self._take_units_out(only_alone=False, afresh=novel)
        if not goal.near_trips:
            again = bool((known.roles.highest <= 2 * self._memory.audited).all())
            yield from audit(known, self.significance, again, self._rng)
            if self.significance.wanted_mw():
                self._memory.audited = np.maximum(self._memory.audited, known.roles.highest)
        self.finished = True

    def unreached(self, number: int) -> float:
        """In one of its distributions, about the probability of the states yet to be looked at."""
        probes, roles = self._memory.probes, self.known.roles
        if self.finished or not self._staged[1] or storm_lines(roles) > 2:
            return float(not self.finished)
        chance = self._stage.chances(probes)[:, number]
        waiting = (probes.status == Status.WAITING) * (
            1 + (probes.outages[:, DEEPEST:] >= 0).sum(axis=1)
        )
        unfollowed = (probes.unit_depth[:, 0] == 0) & (probes.status != Status.UNLIKELY)
        unfollowed[1:] &= roles.switching[probes.outages[1:, 0]]
        return float(
            chance @ (waiting + unfollowed * min(roles.change_probability[number].sum(), 1))
        )

    def _take_units_out(self, only_alone: bool, afresh: bool) -> Steps[None]:
        for _ in range(_MOST_UNIT_ROUNDS):
            first = len(self.known)
            if not (yield from self._planner.add_units(only_alone, afresh)):
                return
            yield from self._solve_waiting()
            if not (afresh := self.significance.novelty(first) >= _NOVEL):
                return

    def _solve_waiting(self) -> Steps[None]:
        """Until none is left. A new mode or a split pack can make more wait."""
        at_once = (
            _SCREENED_AT_ONCE if self._screen else _CELLS_AT_ONCE // len(self.known.roles.fixed) + 8
        )
        while len(rows := self._waiting()):
            probes = self._memory.probes
            pack = np.where(probes.alone[rows], rows - probes.size, probes.pack[rows])
            rows, pack = rows[order := np.argsort(pack, kind="stable")], pack[order]
            edges = np.append(np.flatnonzero(np.diff(pack, prepend=pack[0] - 1)), len(rows))
            for first in range(0, len(edges) - 1, at_once):
                part = edges[first : first + at_once + 1]
                yield from self._solve(rows[part[0] : part[-1]], part[:-1] - part[0])

    def _waiting(self) -> Ints:
        """Probes are set up when they are new, and again if new modes may have moved their aim."""
        while self._staged != (now := (len(self.known), self._memory.probes.size)):
            status, rows = self._memory.probes.status, np.arange(self._staged[1], now[1])
            if self._staged[0] != now[0]:
                rows = np.flatnonzero((status == Status.WAITING) | (status == Status.LOSING))
            self._stage.set_up(self._memory.probes, rows)
            self._staged = now
            self._planner.add_next_turns(rows)
        return np.flatnonzero(self._memory.probes.status == Status.WAITING)

    def _solve(self, rows: Ints, starts: Ints) -> Steps[None]:
        """Solve each pack of probes as one state. `starts` says where each pack begins in `rows`.

        If the state sheds more than the lowest aim in its pack, a lone probe is traced to a mode,
        and a larger pack is split in two to be solved again.
        """
        probes = self._memory.probes
        states, sizes = self._stage.states(probes, rows, starts), np.diff(starts, append=len(rows))
        if self._screen and (probes.outages[rows, DEEPEST] >= 0).all():
            shed = yield from self._screen(self.known, states)
        else:
            shed = yield from self._from_kept_dispatches(states, rows[starts])
        passed = counted_mw(shed) > np.minimum.reduceat(probes.aim_mw[rows], starts) + LOSS_MW
        losing, split = passed & (sizes == 1), (passed & (sizes > 1)).repeat(sizes)
        if losing.any():
            yield from learn(self.known, states[losing], shed[losing], self.known.levels_mw)
        unknown_mw = np.where(losing, np.inf, counted_mw(shed))
        if (sheds := unknown_mw > LOSS_MW).any():
            unknown_mw[sheds] -= known_shed_mw(self.known.modes, states[sheds])[1]
        probes.unknown_mw[rows] = np.where(split, np.inf, unknown_mw.clip(0).repeat(sizes))
        status = np.where(losing, Status.LOSING, Status.CLEAR).repeat(sizes)
        probes.status[rows] = np.where(split, Status.WAITING, status)
        if split.any():
            half = 2 * np.arange(len(starts)).repeat(sizes) + np.arange(len(rows)) % 2
            probes.pack[rows[split]] = probes.pack.max() + 1 + half[split]

    def _from_kept_dispatches(self, states: States, rows: Ints) -> Steps[Floats]:
        """A state that needed a repair starts from the repaired dispatch the next time."""
        memory, known, places = self._memory, self.known, self._memory.probes.dispatch
        dispatch = memory.dispatches[places[rows]]
        shed = yield from probed_mw(known.evaluator, known.loading, states, dispatch)
        kept = dispatch[:, -1] > 0
        if len(new := rows[kept & (places[rows] == 0)]):
            places[new] = len(memory.dispatches) + np.arange(len(new))
            memory.dispatches = np.concatenate([memory.dispatches, dispatch[: len(new)]])
        memory.dispatches[places[rows[kept]]] = dispatch[kept]
        return shed

    def _short_of_capacity(self) -> np.ndarray:
        """The largest units out, until the rest fall short of the load."""
        known, down = self.known, self.known.roles.background.copy()
        size_mw = known.loading.capacity_mw * ~down[known.grid.generator_slice]
        spare_mw = size_mw.sum() - known.loading.net_mw(known.grid).sum()
        size_mw = size_mw * known.roles.failing[known.grid.generator_slice]
        units = np.argsort(-size_mw)[: np.count_nonzero(size_mw)]
        down[units[: np.searchsorted(np.cumsum(size_mw[units]), spare_mw + 1) + 1]] = True
        return down
