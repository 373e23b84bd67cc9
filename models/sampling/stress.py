"""Chooses which units to take out on top of which branch outages, to provoke unknown hazards."""

import numpy as np

from models.arrays import Floats, Ints
from models.sampling.catalogue import Catalogue
from models.sampling.coupling import Surroundings

_FEWEST_PROBES = 400
_MOST_PER_COMPONENT = 4


class Stress:
    def __init__(
        self, known: Catalogue, around: Surroundings, lead_branch: Ints, rng: np.random.Generator
    ) -> None:
        self._known, self._around, self._lead_branch, self._rng = known, around, lead_branch, rng
        items = known.hazards.items
        self._item_of = np.full(len(known.fixed) + 1, -1)
        self._item_of[items] = np.arange(len(items))
        self._p = known.probability[:, items]

    def plan(self, seeds: Ints, slack: Floats, effort: float) -> tuple[Ints, Ints]:
        """The seed of each probe, and the hazard items to take out on top of it, in turn.

        `slack` is, outlook by seed, the logarithm of how many times likelier the seed is than a
        hazard that would just matter. The first seed is empty.
        """
        # Twice as many units as could matter are taken, as it is not known which ones do.
        cost = -np.log(np.quantile(self._p, 0.75, axis=1).clip(1e-12, 0.3))
        units = (slack.clip(0) / cost[:, None]).max(axis=0)
        wanted = 2 * np.minimum(units, 1) ** 2
        wanted[0] = max(wanted.sum() / 4, 1.0)
        most = _FEWEST_PROBES + _MOST_PER_COMPONENT * len(self._known.fixed)
        size = int(effort * np.clip(wanted.sum(), _FEWEST_PROBES, most))
        comb = (np.arange(size) + self._rng.random()) / size * wanted.sum()
        pick = np.searchsorted(np.cumsum(wanted), comb).clip(max=len(seeds) - 1)
        end = (np.arange(size) + self._rng.integers(2)) % 2
        shuffled = self._rng.permutation(size)
        pick, end = pick[shuffled], end[shuffled]
        depth = 1 + units[pick] * self._rng.uniform(1.2, 2.5, size)
        return seeds[pick], self._items(seeds[pick], end, depth)

    def _items(self, seeds: Ints, end: Ints, depth: Floats) -> Ints:
        """Mostly those that one `end` of a branch leans on, and some from anywhere."""
        rng, pockets, count = self._rng, self._around.pockets, len(seeds)
        width = int(min(depth.max(), 2 * pockets.shape[2])) + 1
        chance = np.cumsum(np.sqrt(self._p.max(axis=0)))
        items = np.searchsorted(chance, rng.random((count, width)) * chance[-1])
        if len(pockets):
            member = seeds[np.arange(count), rng.integers((seeds >= 0).sum(axis=1).clip(1))]
            any_branch = rng.integers(len(pockets), size=count)
            pocket = pockets[np.where(member >= 0, self._lead_branch[member], any_branch), end]
            rank = (np.arange(pocket.shape[1]) + 1) * rng.uniform(0.3, 1, pocket.shape)
            pocket = np.take_along_axis(pocket, np.argsort(rank, axis=1)[:, :width], axis=1)
            pocket = self._item_of[pocket]
            directed = (rng.random((count, 1)) < 0.85) & (rng.random(pocket.shape) < 0.9)
            np.copyto(items[:, : pocket.shape[1]], pocket, where=directed & (pocket >= 0))
        return np.where(np.arange(width) < depth[:, None], items, -1)
