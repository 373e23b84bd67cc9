"""What one search leaves for the next, and how much of it is still valid.

| What is kept     | It holds until                                                              |
|------------------|-----------------------------------------------------------------------------|
| All of it        | The buses change, it has served 200 searches, or it has doubled in size     |
| An inequality    | A branch with a price difference across it is rerated, trips or returns     |
| A probe's answer | The loading has moved enough to take it past its aim, or a neighbour trips  |
| A dispatch       | For ever, since it is only where the solver starts                          |
"""

from copy import copy
from typing import NamedTuple, Self

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.curtailment.evaluator import States, new_shares
from models.failure_modes.catalogue import Catalogue
from models.failure_modes.coupling import Coupling
from models.failure_modes.inequalities import Inequalities, terms_at
from models.failure_modes.probes import DEEPEST, Probes, Status
from models.grid.loading import Loading
from models.steps import Steps

_MOST_USES = 200
_LEAST_DRIFT_MW = 1.0
"""Any step in load can open a new cut, so a probe that aims at 0 MW is then solved again."""


class Conditions(NamedTuple):
    """All that a probe's shed depends on, besides the probe."""

    loading: Loading
    background: Bools
    likely_units: Ints
    spread: Floats


class Memory:
    """The inequalities and the probes of one set of buses and branches."""

    def __init__(self, coupling: Coupling, rng: np.random.Generator) -> None:
        grid = coupling.grid
        self.coupling, self.inequalities = coupling, Inequalities.blank(grid)
        self.pack_size = int(np.clip(len(grid.buses.ids) // 150, 1, 32))
        self.probes, self.dispatches = Probes.of(np.zeros((0, 0), np.int64)), new_shares(grid, 1)
        # The first probe changes nothing, and each of the next changes one component.
        first = Probes.of(np.arange(-1, len(grid.component_ids))[:, None])
        self.add(first, rng.random(first.size))
        self.pairs: Ints | None = None
        """The pairs of neighbours that were last given probes."""
        self._limits: tuple[Floats, Bools] | None = None
        """The ratings and the likely outages that the inequalities hold for."""
        self._conditions: Conditions | None = None
        """Those that the probes' answers are for."""
        self._planned_around = ~grid.reliability.in_service
        self.audited = np.zeros(len(grid.component_ids))
        """By component, its highest outage probability in any audit that agreed."""
        self._uses, self._first_size = 0, np.inf

    def serves(self, coupling: Coupling, however_worn: bool = False) -> bool:
        worn = self._uses >= _MOST_USES or self.probes.size > 2 * self._first_size + 1000
        return coupling is self.coupling and (however_worn or not worn)

    def copy(self) -> Self:
        """To go on from, leaving this one as it is."""
        other = copy(self)
        other.inequalities, other.probes = copy(self.inequalities), self.probes.copy()
        return other

    def count_use(self) -> None:
        """After a whole search."""
        self._uses, self._first_size = self._uses + 1, min(self._first_size, self.probes.size)

    def add(self, probes: Probes, key: Floats) -> None:
        """In new packs, by order of `key`. Those with units go in packs of half the size."""
        size = self.pack_size // 2 if (probes.outages[:, DEEPEST] >= 0).any() else self.pack_size
        first = self.probes.pack.max(initial=-1) + 1
        probes.pack[np.argsort(-key)] = first + np.arange(probes.size) // max(size, 1)
        self.probes = self.probes.plus(probes)

    def drop_outdated(self, rating_mw: Floats, likely_down: Bools) -> States:
        """Drop the inequalities that no longer hold, and return their examples."""
        grid, old = self.coupling.grid, self._limits or (rating_mw, likely_down)
        self._limits, changed = (rating_mw, likely_down), old[1] != likely_down
        changed[grid.branch_slice] |= old[0] != rating_mw
        if not changed.any():
            return self.inequalities.examples[:0]
        every, outdated = copy(self.inequalities), self.inequalities.outdated_by(grid, changed)
        vars(self.inequalities).update(vars(every[np.flatnonzero(~outdated)]))
        return every.examples[outdated]

    def move_to(self, known: Catalogue, new: Conditions, near_only: bool) -> Steps[None]:
        """Widen each probe's `unknown_mw` by what the change of conditions may have added to it."""
        old, probes = self._conditions or new, self.probes
        unplanned = new.background & ~self._planned_around
        probes.unknown_mw[:] += 0.0 if near_only else _drift_mw(known, old, new)
        probes.status[:] = Status.WAITING
        if (changed := old.background != new.background).any():
            near = yield from self._near(changed, known)
            near |= probes.outages[:, 0] < 0
            if not (changed & new.background).any():
                # A return seldom does harm, so only the single outages near it are solved again.
                near[len(changed) + 1 :] = False
            probes.unknown_mw[near] = np.inf
        if unplanned.any():
            # A trip gives the flows near it new paths, so those contingencies are followed afresh.
            again = (yield from self._near(unplanned, known)) & np.isfinite(probes.followed)
            probes.followed[again] = probes.unit_depth[again] = 0.0
        self._conditions, self._planned_around = new, self._planned_around | unplanned

    def _near(self, components: Bools, known: Catalogue) -> Steps[Bools]:
        """The probes with an outage close to one of these components."""
        around = yield from self.coupling.neighbourhood(known.roles.background, known.roles.failing)
        close = np.append(self.coupling.close_to(components, around), False)
        return np.logical_or.reduce(close[self.probes.contingencies], axis=1)


def _drift_mw(known: Catalogue, old: Conditions, new: Conditions) -> float:
    """How much more a probe may shed now: the greatest rise in any known mode, or at any bus."""
    grid, before, after = known.grid, old.loading, new.loading
    limits = "rating_mw", "link_min_mw", "link_max_mw"
    if not (
        all(np.array_equal(getattr(before, name), getattr(after, name)) for name in limits)
        and all(unit in old.likely_units or old.background[unit] for unit in new.likely_units)
        and (len(new.spread) == len(old.spread) and (new.spread <= old.spread).all())
    ):
        return np.inf
    tripped = grid.with_members_down(new.background & ~old.background)
    if not tripped.any() and (before.key == after.key or _is_scaled_down(known, before, after)):
        return 0.0
    if len(known.levels_mw) == 1:
        return np.inf
    was_mw, is_mw = (terms_at(grid, x, known.inequalities.price)[0] for x in (before, after))
    left_mw = after.capacity_mw * ~tripped[grid.generator_slice]
    rises_mw = is_mw - was_mw, after.net_mw(grid) - before.net_mw(grid)
    return float(
        np.concatenate([*rises_mw, before.capacity_mw - left_mw]).max(initial=_LEAST_DRIFT_MW)
    )


def _is_scaled_down(known: Catalogue, before: Loading, after: Loading) -> bool:
    """Whether any dispatch that served the one, scaled down, serves the other.

    That is never so with a phase shifter, since its loop flow does not scale.
    """
    was_mw, is_mw = before.net_mw(known.grid), after.net_mw(known.grid)
    share = is_mw.clip(0).sum() / (was_mw.clip(0).sum() or 1.0)
    return bool(
        0 < share <= 1
        and not known.grid.branches.shift_deg.any()
        and np.abs(is_mw - share * was_mw).max() < 1e-6
        and (after.capacity_mw >= share * before.capacity_mw).all()
        and (after.export_mw >= share * before.export_mw).all()
    )
