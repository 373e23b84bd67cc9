"""Outage states followed forward in time until they first lose load."""

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.compiled import kernel
from models.curtailment.evaluator import Evaluator, States, shed_mw
from models.curtailment.solution import LOSS_MW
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
        self._down = np.zeros((0, len(components.held_until)), bool)
        self._z = np.zeros(0)
        self.safe = np.zeros(0, bool)
        """By path: whether it has lost no load yet."""

    def flipped(self, down: Bools, hours: float) -> tuple[Bools, Floats]:
        """Each state after its next change, and the rate per hour at which it changes."""
        each, moving = self._components, ~self._components.held(hours)
        failure, repair = each.failure_per_hour * moving, each.repair_per_hour * moving
        down, rate = down.copy(), self._rng.random(len(down))
        _flip(down, failure, np.cumsum(failure), repair, np.empty(len(failure) + 1, np.int64), rate)
        return down, rate

    def start(self, down: Bools, z: Floats, distribution: StateDistribution) -> Steps[slice]:
        """Add paths, and say where they are. One that is losing load ends at once."""
        first = len(self.safe)
        self._down, self._z = np.vstack([self._down, down]), np.concatenate([self._z, z])
        self.safe = np.concatenate([self.safe, np.ones(len(z), bool)])
        yield from self._check(np.arange(first, len(self.safe)), distribution)
        return slice(first, len(self.safe))

    def released(self, down: Bools, before: float, after: float) -> Bools:
        """The states once the holds that end or begin between two times have done so."""
        each, down = self._components, down.copy()
        freed = np.flatnonzero(each.held(before) & ~each.held(after))
        down[:, freed] = each.starts_down[freed]
        down[:, each.held(after) & each.held_down] = True
        return down

    def change(self, before: float, after: float, distribution: StateDistribution) -> Steps[None]:
        """Go over to another loading, and release what is due."""
        self._down = self.released(self._down, before, after)
        yield from self._check(np.flatnonzero(self.safe), distribution)

    def run(self, hours: float, at: float, distribution: StateDistribution) -> Steps[None]:
        """Let `hours` pass under the loading, and the holds, of the time `at`."""
        rows = np.flatnonzero(self.safe)
        left = np.full(len(rows), hours)
        while len(rows) and hours > 0:
            flipped, rate = self.flipped(self._down[rows], at)
            left -= self._rng.exponential(size=len(rows)) / (rate + 1e-300)
            self._down[rows[left > 0]] = flipped[left > 0]
            rows, left = rows[left > 0], left[left > 0]
            yield from self._check(rows, distribution)
            rows, left = rows[self.safe[rows]], left[self.safe[rows]]

    def _check(self, rows: np.ndarray, distribution: StateDistribution) -> Steps[None]:
        states = States(self._down[rows], distribution.uncertainty.error(self._z[rows]))
        self.safe[rows] = (
            yield from shed_mw(self._evaluator, distribution.loading, states)
        ) <= LOSS_MW


@kernel
def _flip(
    down: Bools,
    failure: Floats,
    edges: Floats,
    repair: Floats,
    listed: Ints,
    mark_then_rate: Floats,
) -> None:
    """Change one component of each state, by its rate and the state's uniform number."""
    for state in range(len(down)):
        out = listed[: list_down(down[state], listed)]
        failing, repairing = edges[-1], 0.0
        for component in out:
            failing, repairing = failing - failure[component], repairing + repair[component]
        rate = max(failing, 0.0) + repairing
        mark, mark_then_rate[state] = mark_then_rate[state] * rate, rate
        chosen = -1
        for component in out:
            mark -= repair[component]
            if mark < 0 and chosen < 0:
                chosen = component
        if chosen < 0 and failing > 1e-15:
            # Along the failure rates of all, stepping over those that are down.
            for component in out:
                mark += failure[component] * (edges[component] - failure[component] <= mark)
            chosen = min(np.searchsorted(edges, mark, side="right"), len(edges) - 1)
        if chosen >= 0:
            down[state, chosen] = not down[state, chosen]
