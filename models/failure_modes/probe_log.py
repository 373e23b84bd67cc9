"""The probes of earlier searches, so that they can be checked again without being planned again."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from models.arrays import Bools, Ints
from models.curtailment.evaluator import Shares
from models.failure_modes.probes import Probes
from models.grid.loading import Loading


class Packs(NamedTuple):
    """Runs of probes that each shed no load when taken out together, and with what dispatch."""

    probes: Probes
    sizes: Ints
    dispatch: Shares

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        if len(full := [part for part in parts if len(part.sizes)]) < 2:
            return (full or parts)[0]
        probes, sizes, dispatch = zip(*full, strict=True)
        return cls(Probes.joined(list(probes)), np.concatenate(sizes), np.concatenate(dispatch))

    @property
    def starts(self) -> Ints:
        return np.cumsum(self.sizes) - self.sizes

    def likeliest_first(self, first: int) -> Ints:
        """The numbers of the packs from `first` on. Units fail more often than branches."""
        if first == len(self.sizes):
            return np.zeros(0, np.int64)
        rank = 2 * self.probes.order + (self.probes.outages[:, 0] >= 0)
        least = np.minimum.reduceat(rank, self.starts[first:]).astype(np.int8)
        return first + np.argsort(least, kind="stable")

    def only(self, kept: Bools) -> Self:
        if kept.all():
            return self
        probes = self.probes[np.flatnonzero(kept.repeat(self.sizes))]
        return type(self)(probes, self.sizes[kept], self.dispatch[kept])


class Conditions(NamedTuple):
    """All that a probe's shed depends on besides its own outages."""

    loading: Loading
    sigma: float
    background: Bools

    def at_least_as_hard_as(self, other: Self) -> bool:
        """Whether a dispatch that serves these, scaled down, serves the other."""
        mine, theirs = self.loading, other.loading
        if other.sigma > self.sigma or mine.series or theirs.series:
            return False
        share = theirs.load_mw.sum() / (mine.load_mw.sum() or 1.0)
        same = "rating_mw", "link_min_mw", "link_max_mw", "fixed_mw", "export_mw"
        return bool(
            0 < share <= 1 + 1e-12
            and np.abs(theirs.load_mw - share * mine.load_mw).max() < 1e-6
            and (theirs.capacity_mw >= min(share, 1.0) * mine.capacity_mw).all()
            and np.array_equal(other.background, self.background)
            and all(np.array_equal(getattr(mine, x), getattr(theirs, x)) for x in same)
        )


@dataclass(frozen=True, eq=False)
class ProbeLog:
    packs: Packs
    pending: Probes
    """Those that shed load, or have yet to find a pack."""
    safe_under: tuple[tuple[Conditions, int], ...]
    """The first so many packs were all safe under each of these conditions, the hardest first."""

    def __len__(self) -> int:
        return len(self.packs.probes) + len(self.pending)
