"""Outage states followed forward in time until they first lose load."""

import numpy as np

from models.arrays import Floats, Ints
from models.compiled import kernel
from models.curtailment.evaluator import Evaluator, States, shed_mw
from models.curtailment.solution import LOSS_MW
from models.grid.causes import Failures
from models.grid.outage_rows import list_down
from models.grid.state_distribution import StateDistribution
from models.grid.timeline import Timeline
from models.steps import Steps


class Paths:
    """Paths of outage states through time. Each keeps one score `z` of its error throughout."""

    def __init__(
        self, evaluator: Evaluator, components: Timeline, rng: np.random.Generator
    ) -> None:
        self._evaluator, self._components, self._rng = evaluator, components, rng
        self._going: list[tuple[Ints, Failures]] = []
        """The paths that are still safe, in batches, with their present states."""
        self._z = np.zeros(0)
        self.safe = np.zeros(0, bool)
        """By path: whether it has lost no load yet."""

    def flipped(self, failures: Failures, hours: float) -> tuple[Failures, Floats]:
        """Each state after its next change, and the rate per hour at which it changes."""
        each, moving = self._components, ~self._components.held(hours)
        failure, repair = each.failure_per_hour * moving, each.repair_per_hour * moving
        rate, chosen = self._rng.random(len(failures.own)), np.full(len(failures.own), -1)
        listed = np.empty(len(failure) + 1, np.int64)
        _choose(failures, failure, np.cumsum(failure), repair, listed, rate, chosen)
        return failures.flipped(chosen), rate

    def start(self, failures: Failures, z: Floats, distribution: StateDistribution) -> Steps[slice]:
        """Add paths, and say where they are. One that is losing load ends at once."""
        first = len(self.safe)
        self._z, self.safe = np.append(self._z, z), np.append(self.safe, np.ones(len(z), bool))
        rows = np.arange(first, len(self.safe))
        self._going.append((yield from self._still_safe(rows, failures, distribution)))
        return slice(first, len(self.safe))

    def released(self, failures: Failures, before: float, after: float) -> Failures:
        """The states once the holds that end or begin between two times have done so."""
        each, own = self._components, failures.own.copy()
        freed = np.flatnonzero(each.held(before) & ~each.held(after))
        own[:, freed] = each.starts_down[freed]
        own[:, np.flatnonzero(each.held(after) & each.held_down)] = True
        return failures._replace(own=own)

    def change(self, before: float, after: float, distribution: StateDistribution) -> Steps[None]:
        """Go over to another loading, and release what is due."""
        rows, failures = self._taken_up()
        failures = self.released(failures, before, after)
        self._going.append((yield from self._still_safe(rows, failures, distribution)))

    def run(self, hours: float, at: float, distribution: StateDistribution) -> Steps[None]:
        """Let `hours` pass under the loading, and the holds, of the time `at`."""
        rows, failures = self._taken_up()
        left = np.full(len(self.safe), hours)
        while True:
            flipped, rate = self.flipped(failures, at)
            left[rows] -= self._rng.exponential(size=len(rows)) / (rate + 1e-300)
            moved = left[rows] > 0
            self._going.append((rows[~moved], failures.take(~moved)))
            if not moved.any():
                return
            after = rows[moved], flipped.take(moved)
            rows, failures = yield from self._still_safe(*after, distribution)

    def _taken_up(self) -> tuple[Ints, Failures]:
        """All the safe paths, which the caller puts back in `_going`."""
        (rows, failures), self._going = zip(*self._going, strict=True), []
        return np.concatenate(rows), Failures.joined([*failures])

    def _still_safe(
        self, rows: Ints, failures: Failures, distribution: StateDistribution
    ) -> Steps[tuple[Ints, Failures]]:
        error = distribution.uncertainty.error(self._z[rows])
        states = States(distribution.causes.down(failures), error)
        safe = (yield from shed_mw(self._evaluator, distribution.loading, states)) <= LOSS_MW
        self.safe[rows] = safe
        return rows[safe], failures.take(safe)


@kernel
def _choose(
    failures: Failures,
    failure: Floats,
    edges: Floats,
    repair: Floats,
    listed: Ints,
    mark_then_rate: Floats,
    chosen: Ints,
) -> None:
    """Choose the cause that changes next in each state, by the rates and its uniform mark."""
    for state in range(len(chosen)):
        count = list_down(failures.own[state], listed)
        for cause in failures.pairs[state]:
            listed[count], count = cause, count + (cause >= 0)
        out = listed[:count]
        failing, repairing = edges[-1], 0.0
        for cause in out:
            failing, repairing = failing - failure[cause], repairing + repair[cause]
        rate = max(failing, 0.0) + repairing
        mark, mark_then_rate[state] = mark_then_rate[state] * rate, rate
        for cause in out:
            mark -= repair[cause]
            if mark < 0 and chosen[state] < 0:
                chosen[state] = cause
        if chosen[state] < 0 and failing > 1e-15:
            # Along the failure rates of all, stepping over those that are down.
            for cause in out:
                mark += failure[cause] * (edges[cause] - failure[cause] <= mark)
            chosen[state] = min(np.searchsorted(edges, mark, side="right"), len(edges) - 1)
