"""Outage states followed forward in time until they first lose load."""

import numpy as np

from models.arrays import Bools, Floats
from models.curtailment.evaluator import Evaluator, States, shed_mw
from models.curtailment.solution import LOSS_MW
from models.grid.state_distribution import StateDistribution, Timeline
from models.steps import Steps


class Paths:
    """A path keeps one score `z` of the load error throughout."""

    def __init__(
        self, evaluator: Evaluator, components: Timeline, rng: np.random.Generator
    ) -> None:
        self._evaluator, self._components, self._rng = evaluator, components, rng
        self._down = np.zeros((0, len(components.held_hours)), bool)
        self._z = np.zeros(0)
        self.safe = np.zeros(0, bool)
        """By path: whether it has lost no load yet."""

    def rates(self, down: Bools, hours: float) -> Floats:
        """State by component, the rate per hour at which it changes."""
        each = self._components
        return np.where(down, each.repair_per_hour, each.failure_per_hour) * ~each.held(hours)

    def flipped(self, down: Bools, rates: Floats) -> Bools:
        """Each state after its next change."""
        edges = np.cumsum(rates, axis=1)
        mark = self._rng.random((len(down), 1)) * edges[:, -1:]
        return down ^ (np.argmax(edges > mark, axis=1)[:, None] == np.arange(down.shape[1]))

    def start(self, down: Bools, z: Floats, distribution: StateDistribution) -> Steps[slice]:
        """Add paths, and say where they are. One that is losing load ends at once."""
        first = len(self.safe)
        self._down, self._z = np.vstack([self._down, down]), np.concatenate([self._z, z])
        self.safe = np.concatenate([self.safe, np.ones(len(z), bool)])
        yield from self._check(np.arange(first, len(self.safe)), distribution)
        return slice(first, len(self.safe))

    def released(self, down: Bools, before: float, after: float) -> Bools:
        """The states with whatever was held at one time, and no longer is, set going."""
        each = self._components
        return np.where(each.held(before) & ~each.held(after), each.starts_down, down)

    def change(self, before: float, after: float, distribution: StateDistribution) -> Steps[None]:
        """Go over to another loading, and release what is due."""
        self._down = self.released(self._down, before, after)
        yield from self._check(np.flatnonzero(self.safe), distribution)

    def run(self, hours: float, at: float, distribution: StateDistribution) -> Steps[None]:
        """Let `hours` pass under the loading, and the holds, of the time `at`."""
        rows = np.flatnonzero(self.safe)
        left = np.full(len(rows), hours)
        while len(rows) and hours > 0:
            rates = self.rates(self._down[rows], at)
            left -= self._rng.exponential(size=len(rows)) / (rates.sum(axis=1) + 1e-300)
            rows, rates, left = rows[left > 0], rates[left > 0], left[left > 0]
            self._down[rows] = self.flipped(self._down[rows], rates)
            yield from self._check(rows, distribution)
            rows, left = rows[self.safe[rows]], left[self.safe[rows]]

    def _check(self, rows: np.ndarray, distribution: StateDistribution) -> Steps[None]:
        states = States(self._down[rows], distribution.load_error(self._z[rows]))
        self.safe[rows] = (
            yield from shed_mw(self._evaluator, distribution.loading, states)
        ) <= LOSS_MW
