"""The failure modes known at one loading."""

import numpy as np
from scipy import sparse

from models.arrays import Bools, Floats, Ints
from models.curtailment.evaluator import Evaluator, States
from models.curtailment.solution import LOSS_MW
from models.failure_modes.columns import radial_pairs
from models.failure_modes.failure_modes import FailureModes, failure_modes, known_shed_mw
from models.failure_modes.inequalities import Inequalities, terms_at
from models.failure_modes.roles import Roles
from models.grid.grid import Grid
from models.grid.loading import Loading

UNRESOLVED_MW = 1.0
"""A state that no solver settles is sought out like a small loss, so that it gets measured."""
_UNDERSTATED = 1.5
"""A state needs a new mode if it sheds more than this many times what the known modes give it.

A smaller gap is left alone, since the known modes already lead the sampler to that state.
"""


def counted_mw(shed: Floats) -> Floats:
    return np.where(np.isnan(shed), UNRESOLVED_MW, shed)


def unexplained(shed: Floats, known_mw: Floats, level_mw: float) -> Bools:
    """Which sheds pass a threshold that no mode takes them past. `known_mw` is `known_shed_mw`'s.

    At the level 0, these are the sheds that the modes miss or understate.
    """
    (total_mw, greatest_mw), shed = known_mw, counted_mw(shed) - LOSS_MW
    if level_mw:
        return (shed > level_mw) & (greatest_mw <= level_mw + LOSS_MW)
    return shed > _UNDERSTATED * total_mw


class Catalogue:
    """Inequalities as they stand at one loading, for the levels of shed that are asked about."""

    def __init__(
        self,
        grid: Grid,
        evaluator: Evaluator,
        loading: Loading,
        roles: Roles,
        inequalities: Inequalities,
        levels_mw: tuple[float, ...] = (0.0,),
    ) -> None:
        self.grid, self.evaluator, self.loading, self.roles = grid, evaluator, loading, roles
        self.inequalities, self.levels_mw = inequalities, levels_mw
        self.items = np.flatnonzero(roles.failing & ~roles.switching)
        self._stated: list[Floats] = []
        self._modes: FailureModes | None = None

    def __len__(self) -> int:
        return len(self.inequalities)

    @property
    def modes(self) -> FailureModes:
        """The modes at this loading, with any that this or another catalogue has just added."""
        every, first = self.inequalities, len(self._stated[1]) if self._stated else 0
        if self._modes is None or first < len(every):
            new = every[first:] if first else every
            weight_mw, base_mw, slope_mw = self.stated(new.price, new.needs.toarray() > 0)
            base_mw += new.constant_mw
            # Far-off units add next to nothing to a bound, and cost as much time as the rest.
            least_mw = np.maximum(np.where(base_mw > 0, 0.05, -0.002) * base_mw, 1e-6)
            weight_mw *= new.examples.down[:, self.items] | (weight_mw > least_mw[:, None])
            mw = [weight_mw, base_mw, slope_mw]
            self._stated = (
                [*map(np.concatenate, zip(self._stated, mw, strict=True))] if first else mw
            )
            self._modes = self._with_radial_branches(*self._stated)
        return self._modes

    @property
    def background_mw(self) -> float:
        """What the modes say is shed in the likeliest state."""
        return float(known_shed_mw(self.modes, States.of(self.roles.background))[1, 0])

    def unexplained(self, states: States, shed: Floats, level_mw: float) -> Bools:
        found = ~(shed <= level_mw + LOSS_MW)
        if found.any():
            found[found] = unexplained(
                shed[found], known_shed_mw(self.modes, states[found]), level_mw
            )
        return found

    def stated(self, price: sparse.csr_array, needed: Bools) -> tuple[Floats, Floats, Floats]:
        """The weights, bases and slopes of these prices. What is `needed` down is in the base."""
        grid = self.grid
        base_mw, outage_mw, slope_mw = terms_at(grid, self.loading, price)
        supply = np.r_[grid.generator_slice, grid.link_slice]
        gone = grid.with_members_down(self.roles.fixed | needed)[:, supply]
        base_mw += outage_mw.sum(axis=1, where=gone)
        outage_mw[gone] = 0.0
        weight_mw = outage_mw[:, np.searchsorted(supply, self.items).clip(max=len(supply) - 1)]
        for at in np.flatnonzero(self.items >= grid.link_slice.stop):
            members = grid.groups.members[self.items[at] - grid.link_slice.stop]
            weight_mw[:, at] = outage_mw[:, np.searchsorted(supply, members)].sum(axis=1)
        return weight_mw, base_mw, slope_mw

    def _with_radial_branches(
        self, weight_mw: Floats, base_mw: Floats, slope: Floats
    ) -> FailureModes:
        """A radial branch's weight is what its outage alone adds to the likeliest state's shed."""
        needs, background = self.inequalities.needs, self.roles.background
        if len(self.levels_mw) == 1:
            return failure_modes(self.items, 0, needs, weight_mw, base_mw, slope)
        mode = np.arange(len(base_mw)).repeat(np.diff(needs.indptr))
        differs = background[needs.indices] != (needs.data > 0)
        differences = np.bincount(mode, differs, len(base_mw))
        shed_mw = base_mw + weight_mw @ background[self.items]
        added_mw, lone = np.zeros(len(background)), differs & (differences[mode] == 1)
        np.maximum.at(added_mw, needs.indices[lone], shed_mw[mode[lone]])
        added_mw -= shed_mw[differences == 0].max()
        can_trip = self.roles.switching & self.roles.failing & ~background
        radial = np.flatnonzero((added_mw > LOSS_MW) & can_trip)
        radial_mw = added_mw[radial] * (needs[:, radial].toarray() == 0)
        # The first mode stands for a radial branch's own, unless that has units in it.
        radial_mw[(differences == 1) & (radial_mw == 0).any(axis=1) & ~weight_mw.any(axis=1)] = 0.0
        if len(self.roles.pairs):
            radial, radial_mw = self._as_columns(radial, radial_mw)
        mw = np.hstack([weight_mw, radial_mw]), base_mw, slope
        return failure_modes(np.append(self.items, radial), len(radial), needs, *mw)

    def _as_columns(self, radial: Ints, radial_mw: Floats) -> tuple[Ints, Floats]:
        """With the pairs of radial branches added.

        A mode gives no weight to a neighbour of what it needs, since the two are not independent.
        If they pass a threshold together, that becomes a mode of its own.
        """
        causes, needs = self.roles.causes[0], self.inequalities.needs
        size, rows = causes.components, (np.ones(len(causes.other)), causes.other + 1, causes.start)
        neighbours = sparse.csr_array(rows, shape=(size, size + 1))[:, radial + 1]
        radial_mw[(abs(needs) @ neighbours).nonzero()] = 0.0
        one, other = radial_pairs(causes, radial).T
        columns = np.append(radial, size + np.arange(len(one)))
        return columns, np.hstack([radial_mw, radial_mw[:, one] + radial_mw[:, other]])
