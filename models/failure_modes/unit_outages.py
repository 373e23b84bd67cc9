"""Chooses which units to take out on top of which branch outages, to provoke unknown losses.

With the branches fixed, fewer units out never shed more. So one safe probe with a dozen units out
clears every combination of them.
"""

import numpy as np

from models.arrays import Floats, Ints
from models.failure_modes.catalogue import Catalogue
from models.failure_modes.coupling import Neighbourhood
from models.failure_modes.probes import MOST_UNITS

_GROUP = 12
_RANDOM_PROBES, _RANDOM_ALONE = 200, 100
_SURPLUS = 2.2
"""A probe takes out this many times the units that could matter, as it is not known which do."""

_Plan = tuple[Ints, Ints]
"""By probe: the row of its contingency, and the units to take out in turn, padded with −1."""


class UnitOutages:
    def __init__(
        self, known: Catalogue, around: Neighbourhood, lead_branch: Ints, rng: np.random.Generator
    ) -> None:
        self._pockets, self._lead_branch, self._rng = around.pockets, lead_branch, rng
        self._units = np.flatnonzero(known.is_item & ~known.roles.switching)
        self._p = known.roles.probability[:, self._units]
        self.count = len(self._units)

    def units_that_matter(self, slack: Floats) -> Floats:
        """How many can be out on top of each contingency before it stops mattering.

        `slack` is, distribution by contingency, the logarithm of how many times likelier it is than
        a failure mode that would just matter.
        """
        cost = -np.log(np.quantile(self._p, 0.9, axis=1).clip(1e-12, 0.3))
        return (slack.clip(0) / cost[:, None]).max(axis=0)

    def plan(self, contingencies: Ints, units: Floats, most: int, first: bool) -> _Plan:
        """About `most` probes, on the contingencies where at least one of the `units` matters.

        The first contingency is empty. After the `first` plan, which takes the likeliest culprits,
        they are shuffled.
        """
        by_need = np.argsort(-units, kind="stable")[: np.count_nonzero(units >= 1)]
        chosen = by_need[by_need > 0][: most // 2]
        member = contingencies[chosen, self._rng.integers((contingencies[chosen] >= 0).sum(axis=1))]
        plans = [self._near(chosen, self._lead_branch[member], units, first)]
        if units[0]:
            alone = self._rng.permutation(len(self._pockets))[: most // 12]
            plans += (
                self._near(0 * alone, alone, units, first),
                self._anywhere(np.zeros(_RANDOM_ALONE, int), units),
            )
        if len(chosen):
            chance = (units[chosen] - 1) ** 2 + 1e-18
            count = min(_RANDOM_PROBES, most // 4)
            plans.append(
                self._anywhere(self._rng.choice(chosen, count, p=chance / chance.sum()), units)
            )
        plans.append(self._everywhere(by_need, most - 2 * len(chosen) - most // 6))
        pick, taken = map(np.concatenate, zip(*plans, strict=True))
        shuffled = self._rng.permutation(len(pick))
        return pick[shuffled], taken[shuffled]

    def _near(self, pick: Ints, branch: Ints, units: Floats, first: bool) -> _Plan:
        """The units that each end of a branch leans on."""
        taken = self._pockets[branch].reshape(2 * len(pick), MOST_UNITS)
        if not first:
            rank = (np.arange(MOST_UNITS) + 1) * self._rng.uniform(0.2, 1, taken.shape)
            taken = np.take_along_axis(taken, np.argsort(rank, axis=1), axis=1)
        return pick.repeat(2), _cut_short(taken, units[pick].repeat(2))

    def _anywhere(self, pick: Ints, units: Floats) -> _Plan:
        """Random units, the likelier more often."""
        edges = np.cumsum(np.sqrt(self._p.max(axis=0)))
        drawn = np.searchsorted(edges, self._rng.random((len(pick), MOST_UNITS)) * edges[-1])
        return pick, _cut_short(self._units[drawn], units[pick])

    def _everywhere(self, by_need: Ints, room: int) -> _Plan:
        """Every unit once, in groups, on as many of the contingencies as there is room for."""
        groups = -(-len(self._units) // _GROUP)
        chosen = by_need[: max(room // groups, 1)]
        padded = np.pad(self._units, (0, groups * _GROUP - len(self._units)), constant_values=-1)
        taken = np.full((len(chosen) * groups, MOST_UNITS), -1)
        every = self._rng.permuted(np.tile(padded, (len(chosen), 1)), axis=1)
        taken[:, :_GROUP] = every.reshape(-1, _GROUP)
        return chosen.repeat(groups), taken


def _cut_short(taken: Ints, units: Floats) -> Ints:
    return np.where(np.arange(MOST_UNITS) < 1 + _SURPLUS * units[:, None], taken, -1)
