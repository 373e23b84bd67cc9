"""The failure modes known at one loading, and how a losing state becomes one."""

from functools import cached_property

import numpy as np
from scipy import sparse

from models.arrays import Bools, Floats
from models.curtailment.evaluator import Evaluator, States, priced, shed_mw
from models.curtailment.solution import LOSS_MW
from models.failure_modes.failure_modes import FailureModes, explained_mw, failure_modes
from models.failure_modes.inequalities import Inequalities, terms_at
from models.failure_modes.roles import Roles
from models.grid.grid import Grid
from models.grid.loading import Loading
from models.grid.outage_rows import sum_over_down
from models.steps import Steps

UNRESOLVED_MW = 1.0
"""A state that no solver settles is sought out like a small loss, so that it gets measured."""

_AT_ONCE, _AT_ONCE_IF_DEAR = 48, 3
"""Losses traced together share the overhead of a call, but may all lead to the same mode."""
_MOST_MODES = 20_000
_UNDERSTATED = 1.5
"""A shed this many times what the modes say is a new mode. Anything less is sampled well enough by
the old ones, given that EDNS is allowed `EDNS_TOLERANCE` times LOLP's error."""
_LEAST_PRICE = 1e-7

Stated = tuple[Floats, Floats, Floats]
"""By mode: the weight of each item, the base and the slope."""


def _counted(shed: Floats) -> Floats:
    return np.where(np.isnan(shed), UNRESOLVED_MW, shed)


def understated(shed: Floats, said_mw: Floats) -> Bools:
    """Where a state sheds though no failure mode says so, or far more than the modes say."""
    return _counted(shed) > LOSS_MW + _UNDERSTATED * said_mw


class Catalogue:
    def __init__(
        self,
        grid: Grid,
        evaluator: Evaluator,
        loading: Loading,
        roles: Roles,
        inequalities: Inequalities,
    ) -> None:
        self.grid, self.evaluator, self.loading, self.roles = grid, evaluator, loading, roles
        self.inequalities = inequalities
        self._stated = 0

    def __len__(self) -> int:
        return len(self.inequalities)

    @cached_property
    def is_item(self) -> Bools:
        """Which components can have a weight."""
        return self.roles.failing & ~self.roles.switching

    @cached_property
    def moves_prices(self) -> Bools:
        """Which components a mode must need down, if its example has them down."""
        return self.roles.switching

    @property
    def examples(self) -> States:
        return self.inequalities.examples

    @property
    def modes(self) -> FailureModes:
        """With those that other catalogues have added to the same inequalities."""
        if self._stated < len(self) or not hasattr(self, "_modes"):
            more = self.inequalities[self._stated :]
            weight, base, slope = self.stated(more.price, more.examples)
            self._append((weight, base + more.constant_mw, slope), more.examples)
        return self._modes

    def stated(self, price: sparse.csr_array, examples: States) -> Stated:
        """What these prices give at this loading, apart from their constant."""
        grid, roles = self.grid, self.roles
        base_mw, outage_mw, slope_mw = terms_at(grid, self.loading, price)
        units, links = grid.generator_slice, grid.link_slice
        column = np.full(len(roles.fixed), -1)
        column[np.r_[units, links]] = np.arange(outage_mw.shape[1])
        gone = roles.fixed | examples.down & roles.switching if grid.groups.ids else roles.fixed
        gone = grid.with_members_down(gone)[..., column >= 0]
        base_mw += outage_mw.sum(axis=1, where=gone)
        np.copyto(outage_mw, 0.0, where=gone)

        items = np.flatnonzero(self.is_item)
        weight_mw = outage_mw.take(column[items], axis=1)
        weight_mw[:, column[items] < 0] = 0.0
        for at in np.flatnonzero(items >= links.stop):
            members = column[list(grid.groups.members[items[at] - links.stop])]
            weight_mw[:, at] = outage_mw[:, members].sum(axis=1)
        return weight_mw, base_mw, slope_mw

    def unexplained(self, states: States, shed: Floats) -> Bools:
        found = ~(shed <= LOSS_MW)
        if found.any():
            found[found] = understated(shed[found], explained_mw(self.modes, states[found]))
        return found

    def learn(self, states: States, shed: Floats) -> Steps[Bools]:
        """Add failure modes until they explain all `states`, and say which they did not before."""
        rows = np.flatnonzero(new := self.unexplained(states, shed))
        if len(rows) > 1:
            rarity = -np.log(self.roles.highest + 1e-300)
            rows = rows[np.argsort(sum_over_down(states.down[rows], rarity), kind="stable")]
        at_once = _AT_ONCE if self.evaluator.convex else _AT_ONCE_IF_DEAR
        while len(rows) and len(self) < _MOST_MODES:
            batch, rows = states[rows[:at_once]], rows[at_once:]
            yield from self._reduce(batch)
            yield from self._add(batch, reduced=True)
            rows = rows[self.unexplained(states[rows], shed[rows])]
        return new

    def adopt(self, examples: States) -> Steps[None]:
        """Add the modes of earlier examples, as they are now, for those that still lose load."""
        for start in range(0, len(examples), 4 * _AT_ONCE):
            yield from self._add(examples[start : start + 4 * _AT_ONCE], reduced=False)

    def _reduce(self, states: States) -> Steps[None]:
        """Put back whatever the loss does not need, the least likely first, in place."""
        roles, items = self.roles, self.is_item
        if states.down[:, items].sum(axis=1).max() > 1:
            shed, price = yield from self._priced(states)
            weight = np.where(states.down[:, items], self.stated(price, states)[0], np.inf)
            small = weight < (shed / 2 / np.isfinite(weight).sum(axis=1).clip(1))[:, None]
            trial = States(states.down.copy(), states.load_error)
            trial.down[:, items] &= ~small
            yield from self._try(states, trial, small.any(axis=1))

        used = np.flatnonzero(states.down.any(axis=0) & roles.failing & ~roles.topology)
        waiting = np.where(states.down[:, used], roles.highest[used], np.inf)
        rows, most = np.arange(len(states)), np.isfinite(waiting).sum(axis=1).max()
        for column in np.argsort(waiting, axis=1).T[:most]:
            trial = States(states.down.copy(), states.load_error)
            trial.down[rows, used[column]] = False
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

    def _priced(self, states: States) -> Steps[tuple[Floats, sparse.csr_array]]:
        shed, price = yield from priced(self.evaluator, self.loading, states)
        return _counted(shed), _compressed(price, np.abs(price) > _LEAST_PRICE)

    def _add(self, states: States, reduced: bool) -> Steps[None]:
        """`reduced` says that each outage left in a state is needed for its loss."""
        shed, price = yield from self._priced(states)
        losing = np.flatnonzero(shed > LOSS_MW)
        states, shed, price = states[losing], shed[losing], price[losing]
        needed = yield from self._decisive(states, shed)

        roles, items, explained = self.roles, self.is_item, explained_mw(self.modes, states)
        weight, base, slope = self.stated(price, states)
        out = states.down[:, items]
        new_mw = (shed - LOSS_MW - _UNDERSTATED * explained)[:, None]
        if not self.evaluator.convex:
            # Prices miss what a unit does for the voltage.
            weight = np.where(out, np.maximum(weight, new_mw + LOSS_MW / 2), weight)
        # An outage that the loss needs, but whose weight does not show it, becomes a condition.
        surely = reduced | roles.switching[items] | (np.diff(price.indptr) == 0)[:, None]
        needed[:, items] = out & surely & (weight < new_mw)
        needed |= states.down & roles.failing & self.moves_prices & ~roles.volatile
        constant = shed - base - (weight * out).sum(axis=1) - slope * states.load_error

        found = weight, base + constant, slope
        if len(new := self._not_repeated(states, shed, explained, needed, found)):
            needs = _compressed(np.where(states.down[new], np.int8(1), np.int8(-1)), needed[new])
            self.inequalities.extend(Inequalities(needs, price[new], constant[new], states[new]))
            self._append((weight[new], found[1][new], slope[new]), states[new])

    def _append(self, stated: Stated, examples: States) -> None:
        """State the newest of the inequalities."""
        (weight, base, slope), needs = stated, self.inequalities.needs
        items = np.flatnonzero(self.is_item)
        # An item that a mode needs down is part of its base.
        first = needs.indptr[self._stated]
        mode = np.arange(len(base)).repeat(np.diff(needs.indptr[self._stated :]))
        own = self.is_item[needs.indices[first:]]
        at = mode[own], np.searchsorted(items, needs.indices[first:][own])
        np.add.at(base, at[0], weight[at])
        weight[at] = 0.0
        # Far-off units add next to nothing, at the same cost as the rest.
        least = np.maximum(np.where(base > 0, 0.05 * base, -0.002 * base), 1e-6)
        weight *= examples.down[:, items] | (weight > least[:, None])
        if self._stated:
            old = self._modes.weight_mw, self._modes.base_mw, self._modes.slope_mw
            weight, base, slope = map(np.concatenate, zip(old, (weight, base, slope), strict=True))
        self._modes: FailureModes = failure_modes(items, needs, weight, base, slope)
        self._stated = len(base)

    def _not_repeated(
        self, states: States, shed: Floats, explained: Floats, needed: Bools, found: Stated
    ) -> np.ndarray:
        """Several examples may stand for one mode, so each one's bound is tried on the rest."""
        weight, base, slope = found
        used = np.flatnonzero(needed.any(axis=0))
        down, needs = states.down[:, used] * 1.0, needed[:, used]
        unmet = (needs * down) @ (1 - down.T) + (needs * (1 - down)) @ down.T
        bound = weight @ states.down[:, self.is_item].T + slope[:, None] * states.load_error
        bound += base[:, None]
        bound *= (unmet == 0) & (bound > LOSS_MW)
        new = []
        for row in range(len(states)):
            if shed[row] > LOSS_MW + _UNDERSTATED * explained[row]:
                new.append(row)
                explained = explained + bound[row]
        return np.array(new, int)

    def _decisive(self, states: States, shed: Floats) -> Steps[Bools]:
        """The volatile branches on which each loss depends, be they down or up."""
        decisive = np.zeros_like(states.down)
        volatile = self.roles.volatile & self.roles.switching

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


def _compressed(values: np.ndarray, kept: Bools) -> sparse.csr_array:
    at = np.flatnonzero(kept)
    starts = np.searchsorted(at, np.arange(len(kept) + 1) * kept.shape[1])
    places = (at % kept.shape[1]).astype(np.int32), starts.astype(np.int32)
    return sparse.csr_array((values.ravel()[at], *places), shape=kept.shape)
