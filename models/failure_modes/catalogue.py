"""Turns losing states into failure modes."""

import numpy as np

from models.arrays import Bools, Floats
from models.curtailment.evaluator import Evaluator, States, priced, shed_mw
from models.curtailment.solution import LOSS_MW
from models.failure_modes.failure_modes import explained_mw, extended, no_failure_modes
from models.grid.grid import Grid
from models.grid.state_distribution import StateDistribution
from models.steps import Steps

_AT_ONCE, _AT_ONCE_IF_DEAR = 48, 3
"""Losses traced together share the overhead of a call, but may all lead to the same mode."""
_MOST_MODES = 20_000
_UNDERSTATED = 1.5
"""A shed this many times what the modes say is a new mode. Anything less is sampled well enough by
the old ones, given that EDNS is allowed `EDNS_TOLERANCE` times LOLP's error."""
_VOLATILE = 0.3
"""A component this likely to be down, such as one under repair, is part of the background."""


UNRESOLVED_MW = 1.0
"""A state that no solver settles is sought out like a small loss, so that it gets measured."""


def _counted(shed: Floats) -> Floats:
    return np.where(np.isnan(shed), UNRESOLVED_MW, shed)


class Catalogue:
    """The failure modes shared by `distributions` of one loading and the same fixed outages."""

    def __init__(
        self,
        grid: Grid,
        evaluator: Evaluator,
        distributions: list[StateDistribution],
        switching: Bools,
    ) -> None:
        """`switching` marks the components whose outage changes the network's equations."""
        self.grid, self.evaluator, self.loading = grid, evaluator, distributions[0].loading
        self.switching = switching
        self.probability = np.stack(
            [distribution.down_probability for distribution in distributions]
        )
        """Distribution by component."""
        self.highest = self.probability.max(axis=0)
        self.fixed = self.probability.min(axis=0) == 1
        self.failing = (self.highest > 0) & ~self.fixed
        self.volatile = self.failing & (self.highest >= _VOLATILE)
        self.modes = no_failure_modes(np.flatnonzero(self.failing & ~switching))
        self.examples = States.of(np.zeros((0, len(switching)), bool))
        """For each failure mode, the least state found under it."""

    def __len__(self) -> int:
        return len(self.examples)

    def unexplained(self, states: States, shed: Floats) -> Bools:
        """Which states shed where no mode says so, or far more than the modes say."""
        shed = _counted(shed)
        found = shed > LOSS_MW
        found[found] = shed[found] > LOSS_MW + _UNDERSTATED * explained_mw(
            self.modes, states[found]
        )
        return found

    def learn(self, states: States, shed: Floats) -> Steps[Bools]:
        """Add failure modes until they explain all `states`, and say which they did not before."""
        rows = np.flatnonzero(new := self.unexplained(states, shed))
        rows = rows[np.argsort(-(states.down[rows] @ np.log(self.highest + 1e-300)), kind="stable")]
        at_once = _AT_ONCE if self.evaluator.convex else _AT_ONCE_IF_DEAR
        while len(rows) and len(self) < _MOST_MODES:
            batch, rows = states[rows[:at_once]], rows[at_once:]
            yield from self._reduce(batch)
            yield from self._add(batch, reduced=True)
            rows = rows[self.unexplained(states[rows], shed[rows])]
        return new

    def adopt(self, examples: States) -> Steps[None]:
        """Add the modes of earlier examples, as they are now, for those that still lose load."""
        for start in range(0, len(examples), 2 * _AT_ONCE):
            yield from self._add(examples[start : start + 2 * _AT_ONCE], reduced=False)

    def _reduce(self, states: States) -> Steps[None]:
        """Put back whatever the loss does not need, the least likely first, in place."""
        movable = self.failing & ~(self.volatile & self.switching)
        shed, weight, _ = yield from self._inequality(states)
        small = np.where(states.down & movable & ~self.switching, weight, np.inf)
        small = small < (shed / 2 / np.isfinite(small).sum(axis=1).clip(1))[:, None]
        yield from self._try(states, States(states.down & ~small, states.load_error), small.any(1))

        waiting = np.where(states.down & movable, self.highest, np.inf)
        rows = np.arange(len(states))
        for column in np.argsort(waiting, axis=1).T[: np.isfinite(waiting).sum(axis=1).max()]:
            trial = States(states.down.copy(), states.load_error)
            trial.down[rows, column] = False
            yield from self._try(states, trial, np.isfinite(waiting[rows, column]))
        if states.load_error.any():
            for share in (0.0, 0.5, 0.7, 0.85):
                trial = States(states.down, states.load_error * share)
                yield from self._try(states, trial, states.load_error > 0)

    def _try(self, states: States, trial: States, among: Bools) -> Steps[None]:
        rows = np.flatnonzero(among)
        trial = trial[rows]
        kept = self.unexplained(trial, (yield from shed_mw(self.evaluator, self.loading, trial)))
        states.down[rows[kept]] = trial.down[kept]
        states.load_error[rows[kept]] = trial.load_error[kept]

    def _inequality(self, states: States) -> Steps[tuple[Floats, Floats, Floats]]:
        """The shed, and how it grows with each unit or link out and with the load error."""
        grid, loading = self.grid, self.loading
        shed, price = yield from priced(self.evaluator, loading, states)
        weight = np.zeros(states.down.shape)
        weight[:, grid.generator_slice] = price[:, grid.generators.bus] * loading.capacity_mw
        gain = price[:, grid.links.to_bus] - price[:, grid.links.from_bus]
        weight[:, grid.link_slice] = np.maximum(
            gain * loading.link_max_mw, gain * loading.link_min_mw
        )
        weight = weight.clip(0)
        for group, members in enumerate(grid.groups.members, grid.link_slice.stop):
            weight[:, group] = weight[:, members] @ ~self.fixed[list(members)]
        gone = grid.with_members_down(states.down & (self.switching | self.fixed))
        weight *= self.failing & ~self.switching & ~gone
        by_bus = np.where(loading.load_mw > 0, np.minimum(price, 1), np.maximum(price, 0))
        return _counted(shed), weight, (by_bus @ loading.load_mw).clip(0)

    def _add(self, states: States, reduced: bool) -> Steps[None]:
        shed, weight, slope = yield from self._inequality(states)
        if reduced:
            # Each outage left is needed. Under AC, prices miss what a unit does for the voltage.
            new_mw = shed - LOSS_MW / 2 - _UNDERSTATED * explained_mw(self.modes, states)
            items = states.down & self.failing & ~self.switching
            weight = np.where(items, np.maximum(weight, new_mw[:, None]), weight)
        base = shed - (weight * states.down).sum(axis=1) - slope * states.load_error
        # Far-off units add next to nothing, at the same cost as the rest.
        least = np.where(base > 0, 0.05 * base, -0.002 * base)[:, None]
        weight *= states.down | (weight > np.maximum(least, 1e-6))
        needed = states.down & self.failing & self.switching & ~self.volatile
        needed |= yield from self._decisive(states, shed)

        new = self._not_repeated(states, shed, needed, base, weight, slope)
        self.modes = extended(
            self.modes, needed[new], states.down[new], weight[new], base[new], slope[new]
        )
        self.examples = States.joined([self.examples, states[np.array(new, int)]])

    def _not_repeated(
        self,
        states: States,
        shed: Floats,
        needed: Bools,
        base: Floats,
        weight: Floats,
        slope: Floats,
    ) -> list[int]:
        """Several examples may stand for one mode, so each one's bound is tried on the rest."""
        used = np.flatnonzero((states.down | needed).any(axis=0))
        down, needs = states.down[:, used] * 1.0, needed[:, used]
        unmet = (needs * down) @ (1 - down.T) + (needs * (1 - down)) @ down.T
        bound = base[:, None] + weight[:, used] @ down.T + slope[:, None] * states.load_error
        bound *= (unmet == 0) & (bound > LOSS_MW)
        explained, new = explained_mw(self.modes, states), []
        for row in range(len(states)):
            if shed[row] > LOSS_MW + _UNDERSTATED * explained[row]:
                new.append(row)
                explained += bound[row]
        return new

    def _decisive(self, states: States, shed: Floats) -> Steps[Bools]:
        """The volatile branches on which each loss depends, be they down or up."""
        decisive = np.zeros_like(states.down)
        volatile = self.volatile & self.switching

        def matters(rows: np.ndarray, flipped: Bools) -> Steps[np.ndarray]:
            trial = States(states.down[rows] ^ flipped, states.load_error[rows])
            other = yield from shed_mw(self.evaluator, self.loading, trial)
            return rows[_counted(other) <= 0.8 * shed[rows]]

        if volatile.any():
            rows = yield from matters(np.arange(len(states)), volatile)
            if np.count_nonzero(volatile) > 1:
                for component in np.flatnonzero(volatile):
                    one = np.arange(len(volatile)) == component
                    decisive[(yield from matters(rows, one)), component] = True
            decisive[rows[~decisive[rows].any(axis=1)]] = volatile
        return decisive
