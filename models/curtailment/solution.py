"""What a curtailment solver returns for one state."""

from dataclasses import dataclass
from typing import Protocol

from models.arrays import Bools, Floats
from models.grid.loading import Loading

LOSS_MW = 1e-3
"""More shed than this is a loss of load."""


@dataclass(frozen=True, eq=False)
class Solution:
    """The least shed in one state, by bus."""

    bus_shed_mw: Floats
    price: Floats
    """By bus: the extra MW shed for one more MW drawn there."""

    @property
    def shed_mw(self) -> float:
        return float(self.bus_shed_mw.sum())


class Solver(Protocol):
    """Finds the least shed in one state."""

    def solve(self, loading: Loading, down: Bools) -> Solution | None:
        """The least shed with the components `down` out, or None if it could not be found.

        Members of a failed group are already marked down.
        """
