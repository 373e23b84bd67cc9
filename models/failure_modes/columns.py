"""The causes of outages, gathered into independent columns that a failure mode can weigh.

Radial branches that are neighbours do not fail independently, and a convolution needs items that
do. So the causes are shared out:

| Column                        | Causes                                                    |
|-------------------------------|-----------------------------------------------------------|
| A radial branch               | Its own failure, and its pairs with branches not radial   |
| Any other component           | Its own failure                                           |
| A pair of two radial branches | That pair. These columns come after the components        |

Without pairs, the columns are the components.
"""

from typing import NamedTuple, Self

import numpy as np

from models.arrays import Bools, Floats, Ints, sum_by
from models.grid.causes import Causes, Failures


class Columns(NamedTuple):
    """A column is down if any of its causes has failed."""

    p: Floats
    of_cause: Ints
    """−1 for a pair with no radial branch."""

    @classmethod
    def of(cls, causes: Causes, radial: Ints) -> Self:
        own, is_radial = np.arange(causes.components), _marks(causes, radial)
        if not is_radial.any():
            return cls(causes.p[: len(own)], np.append(own, np.full(len(causes.pairs), -1)))
        of_pair = np.where(is_radial, causes.pairs, -1).max(axis=1)
        both = is_radial.all(axis=1)
        of_pair[both] = len(own) + np.arange(both.sum())
        p = np.append(causes.p[: len(own)], np.zeros(both.sum()))
        log_up = sum_by(of_pair + 1, np.log1p(-causes.p[len(own) :]), len(p) + 1)[1:]
        return cls(p - (1 - p) * np.expm1(log_up), np.append(own, of_pair))

    def down(self, failures: Failures) -> Bools:
        """State by column, as a new array."""
        down = np.zeros((len(failures.own), len(self.p)), bool)
        down[:, : failures.own.shape[1]], (state, cause) = failures.own, failures.listed_pairs()
        column = self.of_cause[cause]
        down[state[column >= 0], column[column >= 0]] = True
        return down


def radial_pairs(causes: Causes, radial: Ints) -> Ints:
    """In the order of their columns, by the places of their two members in `radial`."""
    return np.searchsorted(radial, causes.pairs[_marks(causes, radial).all(axis=1)])


def _marks(causes: Causes, radial: Ints) -> Bools:
    """Pair by member."""
    is_radial = np.zeros(causes.components, bool)
    is_radial[radial] = True
    return is_radial[causes.pairs]
