"""The independent causes of outages: each component's own failure, and each pair's joint trip.

A component is down while any cause that touches it has failed. Causes are numbered as the
components are, and the pairs follow. A large grid has several pairs for each component, and few are
ever down together. So a state lists the pairs that have failed, and has no column for the others.
The solvers and the search see only which components are down.
"""

from typing import NamedTuple, Self

import numpy as np

from models.arrays import Bools, Floats, Ints, sum_by
from models.grid.outage_rows import draw_outages, sum_over_down

_SUREST_PAIR = 1 - 1e-9


class Failures(NamedTuple):
    """The causes that have failed, in each of a batch of states."""

    own: Bools
    """State by component: whether it has failed by itself."""
    pairs: Ints
    """By state, the causes that are pairs, in rising order, padded at the front with −1."""

    @classmethod
    def of(cls, own: Bools, state: Ints | None = None, cause: Ints | None = None) -> Self:
        """With each pair's `cause` failed in its `state`. One may be given twice."""
        if state is None or cause is None or not len(state):
            return cls(own, np.empty((len(own), 0), np.int64))
        state, cause = np.divmod(np.unique(state * (1 << 32) + cause), 1 << 32)
        counts = np.bincount(state, minlength=len(own))
        pairs = np.full((len(own), counts.max()), -1)
        pairs[state, np.arange(len(state)) - np.cumsum(counts)[state]] = cause
        return cls(own, pairs)

    @classmethod
    def joined(cls, batches: list[Self]) -> Self:
        own = np.concatenate([each.own for each in batches])
        pairs, row = np.full((len(own), max(x.pairs.shape[1] for x in batches)), -1), 0
        for each in batches:
            rows, columns = each.pairs.shape
            pairs[row : row + rows, pairs.shape[1] - columns :], row = each.pairs, row + rows
        return cls(own, pairs)

    def take(self, rows: slice | Ints | Bools) -> Self:
        return type(self)(self.own[rows], self.pairs[rows])

    def listed_pairs(self) -> tuple[Ints, Ints]:
        """The state and the cause of each pair that has failed."""
        state, column = np.nonzero(self.pairs >= 0)
        return state, self.pairs[state, column]

    def summed(self, by_cause: Floats) -> Floats:
        """By state, over the causes that have failed."""
        state, cause = self.listed_pairs()
        own = sum_over_down(self.own, by_cause[: self.own.shape[1]])
        return own + sum_by(state, by_cause[cause], len(own))

    def flipped(self, cause: Ints) -> Self:
        """Each state with its `cause` failed if it was not, and repaired if it was; −1 for none."""
        own, is_pair = self.own.copy(), cause >= self.own.shape[1]
        rows = np.flatnonzero((cause >= 0) & ~is_pair)
        own[rows, cause[rows]] ^= True
        if not is_pair.any():
            return type(self)(own, self.pairs)
        repaired = self.pairs == np.where(is_pair, cause, -2)[:, None]
        failing = np.where(is_pair & ~repaired.any(axis=1), cause, -1)
        pairs = np.sort(np.column_stack([np.where(repaired, -1, self.pairs), failing]), axis=1)
        return type(self)(own, pairs[:, (pairs >= 0).any(axis=0)])


class Causes(NamedTuple):
    """How likely each cause is to have failed, and what it takes out.

    Component c is touched by the causes `touching[start[c] : start[c + 1]]`.
    """

    p: Floats
    pairs: Ints
    """Pair by its two components."""
    start: Ints
    touching: Ints
    other: Ints
    """Beside `touching`: the other component that the cause takes out, or −1."""

    @classmethod
    def of(cls, p: Floats, pairs: Ints | None = None) -> Self:
        if pairs is None or not len(pairs):
            every = np.arange(len(p) + 1)
            return cls(p, np.empty((0, 2), np.int64), every, every[:-1], np.full(len(p), -1))
        own = np.arange(len(p) - len(pairs))
        component = np.concatenate([own, *pairs.T])
        order = np.argsort(component, kind="stable")
        cause = np.concatenate([own, np.tile(np.arange(len(own), len(p)), 2)])
        other = np.concatenate([0 * own - 1, *pairs.T[::-1]])
        start = np.searchsorted(component[order], np.arange(len(own) + 1))
        return cls(p, pairs, start, cause[order], other[order])

    @property
    def components(self) -> int:
        return len(self.start) - 1

    @property
    def members(self) -> Ints:
        """By cause, the two components that it takes out, which may be the same."""
        return np.vstack([np.arange(self.components).repeat(2).reshape(-1, 2), self.pairs])

    @property
    def down_probability(self) -> Floats:
        """By component, for any cause."""
        own, of_pairs = self.p[: self.components], self.p[self.components :]
        if not len(of_pairs):
            return own
        log_up = sum_by(self.pairs.ravel(), np.log1p(-of_pairs).repeat(2), len(own))
        return np.where(own < 1, own - (1 - own) * np.expm1(log_up), 1.0)

    def with_probability(self, p: Floats) -> Self:
        """No pair is quite certain, even if it is never repaired."""
        own, of_pairs = np.split(p, [self.components])
        return self._replace(p=np.append(own, of_pairs.clip(max=_SUREST_PAIR)))

    def draw(self, size: int, rng: np.random.Generator) -> Failures:
        return self.with_pairs_drawn(draw_outages(self.p[: self.components], size, rng), rng)

    def with_pairs_drawn(self, own: Bools, rng: np.random.Generator) -> Failures:
        """At one draw for each pair that fails, as `draw_outages` does it."""
        if not len(self.pairs):
            return Failures.of(own)
        edges = np.cumsum(-np.log1p(-self.p[self.components :]))
        strikes = rng.poisson(len(own) * edges[-1])
        pair = edges[:-1].searchsorted(rng.uniform(0, edges[-1], strikes), side="right")
        return Failures.of(own, rng.integers(len(own), size=strikes), self.components + pair)

    def down(self, failures: Failures) -> Bools:
        """State by component."""
        if not failures.pairs.shape[1]:
            return failures.own
        down, (state, cause) = failures.own.copy(), failures.listed_pairs()
        down[state[:, None], self.pairs[cause - self.components]] = True
        return down
