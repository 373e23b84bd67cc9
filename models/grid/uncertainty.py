"""How loads and capacities may differ from those that are expected.

A difference is a vector, the *error*. Its first entry is the relative error in total load, and any
others move what a loading's `Drivers` say. Each state draws one standard normal *score*, which
picks its error.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from models.arrays import Floats, Ints

_CELL_TOPS = np.linspace(-5, 7, 97)
"""The scores at which the cells of a normal error end. The first and last cells are open-ended."""


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """A normal error in total load, or else members."""

    sigma: float = 0.0
    """The relative standard deviation of total load."""
    members: Floats | None = None
    """One error in each row, from the easiest to serve to the hardest."""
    beyond_the_record: int = 0
    """How many of the last members go further than the past errors that they were made from."""
    chance: Floats | None = None
    """By member, unless they are equally likely."""

    def __bool__(self) -> bool:
        return self.sigma > 0 or self.members is not None

    @property
    def spread(self) -> Floats:
        """The standard deviation of each entry of the error."""
        if self.members is None:
            return np.array([self.sigma])
        about = self.members - np.average(self.members, 0, self.chance)
        return np.sqrt(np.average(about**2, 0, self.chance))

    def error(self, score: Floats) -> Floats:
        if self.members is None:
            return np.maximum(self.sigma * score, -1.0)[:, None]
        return self.members[self.cell(score)]

    def score(self, cell: Ints, rng: np.random.Generator) -> Floats:
        """A random one within each of these cells."""
        tail = rng.uniform(self.cell_tail[cell + 1], self.cell_tail[cell])
        return -ndtri(tail.clip(1e-300, 1 - 1e-16))

    def cell(self, score: Floats) -> Ints:
        """Sums over the error go by cells: a member each, or a slice of the normal curve."""
        if self.members is None:
            return np.searchsorted(_CELL_TOPS[: len(self.cell_error) - 1], score)
        if self.chance is not None:
            return np.searchsorted(-self.cell_tail[1:-1], -ndtr(-score))
        return (ndtr(score) * len(self.members)).astype(int).clip(max=len(self.members) - 1)

    @cached_property
    def cell_error(self) -> Floats:
        """The hardest error in each cell."""
        if self.members is None:
            return self.error(_CELL_TOPS if self.sigma else np.zeros(1))
        return self.members

    @cached_property
    def cell_tail(self) -> Floats:
        """The probability of each cell and those after it, and last a 0."""
        if self.members is None and self.sigma:
            return np.concatenate([[1.0], ndtr(-_CELL_TOPS[:-1]), [0.0]])
        if self.chance is not None:
            return np.append(np.cumsum(self.chance[::-1])[::-1], 0.0)
        return np.linspace(1, 0, len(self.cell_error) + 1)
