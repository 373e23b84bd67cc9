"""Chooses which units to take out on top of which branch outages, to provoke unknown failure modes.

With the branches fixed, fewer units out never shed more. So one safe probe with a dozen units out
clears every combination of them.
"""

import numpy as np

from models.arrays import Floats, Ints
from models.failure_modes.catalogue import Catalogue
from models.failure_modes.coupling import Neighbourhood

_GROUP = 12
_RANDOM_PROBES = 300
_SURPLUS = 2.2
"""A probe takes out this many times the units that could matter, as it is not known which do."""


class UnitOutages:
    def __init__(
        self, known: Catalogue, around: Neighbourhood, lead_branch: Ints, rng: np.random.Generator
    ) -> None:
        self._lead_branch, self._rng = lead_branch, rng
        items = known.modes.items
        item_of = np.full(len(known.fixed) + 1, -1)
        item_of[items] = np.arange(len(items))
        self._pockets = item_of[around.pockets]
        self._p = known.probability[:, items]
        self._width = around.pockets.shape[2]

    def plan(self, contingencies: Ints, slack: Floats, most: int, first: bool) -> tuple[Ints, Ints]:
        """For at `most` so many probes, the contingency and the mode items to take out in turn.

        `slack` is, distribution by contingency, the logarithm of how many times likelier it is than
        a failure mode that would just matter. The first contingency is empty. After the `first`
        plan, which takes the likeliest culprits, they are shuffled.
        """
        cost = -np.log(np.quantile(self._p, 0.9, axis=1).clip(1e-12, 0.3))
        # How many units can be out on top of each contingency before it stops mattering.
        units = (slack.clip(0) / cost[:, None]).max(axis=0)
        by_need = np.argsort(-units, kind="stable")[: np.count_nonzero(units >= 1)]
        near = self._near(contingencies, units, by_need[by_need > 0][: most // 2], most, first)
        room = most - len(near[0])
        plans = near, self._anywhere(units, by_need), self._everywhere(by_need, room)
        pick, items = map(np.concatenate, zip(*plans, strict=True))
        shuffled = self._rng.permutation(len(pick))
        return contingencies[pick[shuffled]], items[shuffled]

    def _near(
        self, contingencies: Ints, units: Floats, chosen: Ints, most: int, first: bool
    ) -> tuple[Ints, Ints]:
        """The units that each end of a branch leans on: of one in each chosen, and of any alone."""
        rng = self._rng
        member = contingencies[chosen, rng.integers((contingencies[chosen] >= 0).sum(axis=1))]
        alone = rng.permutation(len(self._pockets))[: most // 12]
        branch = np.concatenate([self._lead_branch[member], alone])
        pick = np.pad(chosen, (0, len(alone))).repeat(2)
        items = self._pockets[branch].reshape(len(pick), self._width)
        if not first:
            rank = (np.arange(items.shape[1]) + 1) * rng.uniform(0.2, 1, items.shape)
            items = np.take_along_axis(items, np.argsort(rank, axis=1), axis=1)
        return pick, self._cut_short(items, units[pick])

    def _anywhere(self, units: Floats, by_need: Ints) -> tuple[Ints, Ints]:
        """Random units, on the contingencies where several together could matter."""
        chance = np.append(units[by_need] - 1, 1e-9) ** 2
        pick = self._rng.choice(np.append(by_need, 0), _RANDOM_PROBES, p=chance / chance.sum())
        pick[: _RANDOM_PROBES // 3] = 0
        edges = np.cumsum(np.sqrt(self._p.max(axis=0)))
        items = np.searchsorted(edges, self._rng.random((len(pick), self._width)) * edges[-1])
        return pick, self._cut_short(items, units[pick])

    def _everywhere(self, by_need: Ints, room: int) -> tuple[Ints, Ints]:
        """Every unit once, in groups, on as many of the contingencies as there is room for."""
        count = self._p.shape[1]
        groups = -(-count // _GROUP)
        chosen = by_need[: max(room, 0) // groups]
        order = np.tile(np.arange(groups * _GROUP), (len(chosen), 1))
        items = self._rng.permuted(np.where(order < count, order, -1), axis=1).reshape(-1, _GROUP)
        return chosen.repeat(groups), np.pad(
            items, ((0, 0), (0, self._width - _GROUP)), constant_values=-1
        )

    def _cut_short(self, items: Ints, units: Floats) -> Ints:
        return np.where(np.arange(self._width) < 1 + _SURPLUS * units[:, None], items, -1)
