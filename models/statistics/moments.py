"""Running sums of a sample's terms. Every sampled figure gets its mean and error from these."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from models.arrays import Floats
from models.statistics.estimate import Estimate


class Means(NamedTuple):
    """Of several terms, with the covariance of those means."""

    mean: Floats
    covariance: Floats

    def __add__(self, other: Self) -> "Means":  # type: ignore[override]
        """The sum of independent estimates."""
        return Means(self.mean + other.mean, self.covariance + other.covariance)

    def estimate(self, term: int, most: float = np.inf) -> Estimate:
        return Estimate.normal(self.mean[term], max(self.covariance[term, term], 0) ** 0.5, most)

    def ratio(self, top: int, bottom: int, less: int | None = None) -> Estimate | None:
        """Of one term to another `less` a third, by the delta method; None if that is 0."""
        unit = np.eye(len(self.mean))
        below = unit[bottom] - (0 if less is None else unit[less])
        if (whole := below @ self.mean) <= 0:
            return None
        slope = (unit[top] - self.mean[top] / whole * below) / whole
        return Estimate.normal(
            self.mean[top] / whole, max(slope @ self.covariance @ slope, 0) ** 0.5
        )


@dataclass(frozen=True, eq=False)
class Moments:
    """Of independent replicates of some terms: states, years or batches of a chain."""

    count: int = 0
    sums: Floats = field(default_factory=lambda: np.zeros(1))
    products: Floats = field(default_factory=lambda: np.zeros((1, 1)))
    hits: int = 0
    """How many replicates had a first term other than 0."""
    largest_mw: float = 0.0
    true_draws: float = 0.0
    """How many independent, unweighted states they are worth at least."""

    @classmethod
    def of(cls, terms: Floats, largest_mw: float = 0.0, true_draws: float = 0.0) -> Self:
        """`terms` is replicate by term."""
        hits = int(np.count_nonzero(terms[:, 0]))
        return cls(len(terms), terms.sum(axis=0), terms.T @ terms, hits, largest_mw, true_draws)

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.count + other.count,
            self.sums + other.sums,
            self.products + other.products,
            self.hits + other.hits,
            max(self.largest_mw, other.largest_mw),
            self.true_draws + other.true_draws,
        )

    @property
    def means(self) -> Means:
        mean = self.sums / self.count
        spread = self.products / self.count - np.outer(mean, mean)
        return Means(mean, spread / max(self.count - 1, 1))

    @property
    def unseen(self) -> float:
        """The probability of what the true draws may all have missed: the rule of three."""
        return min(3 / max(self.true_draws, 1), 1.0)
