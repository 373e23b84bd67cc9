"""How flows change as branches are opened and closed, one after another, under the DC model.

Let δ be the angle across each branch, and X[l, k] the angle across l per unit sent between the ends
of k. Switching k changes its susceptance by Δb, which is −b to open it and b to close it. Then

    δ' = δ − X[:, k] · δ[k] / d        X' = X − X[:, k] · X[k, :] / d        d = 1/Δb + X[k, k]

and d is 0 where opening k would split an island. These are the line outage and line closure
distribution factors.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.operating.topology import Topology
from models.steps import Steps

_LEAST_DETOUR = 1e-7
"""Of a transfer between a branch's ends. If less avoids the branch, it is a bridge."""
_KEPT_NUMBERS = 5_000_000
_COLUMNS_PER_STEP = 50


@dataclass(frozen=True, eq=False)
class SwitchingFactors:
    """Of one topology with some branches switched. Arrays are by branch."""

    first_column: Callable[[int], Floats]
    """Of X before any switching."""
    susceptance: Floats
    closed: Bools
    diagonal: Floats
    corrections: tuple[tuple[Floats, float], ...] = ()
    """X[:, k] and d, for each branch switched so far."""

    @classmethod
    def of(cls, topology: Topology) -> Steps[Self]:
        susceptance = topology.network.susceptance

        @lru_cache(_KEPT_NUMBERS // max(len(susceptance), 1))
        def column(branch: int) -> Floats:
            angle = topology.transfer_angles(branch)
            return angle[topology.from_bus] - angle[topology.to_bus]

        diagonal = 1 / susceptance
        within = topology.island[topology.from_bus] == topology.island[topology.to_bus]
        for count, branch in enumerate(np.flatnonzero(within & (topology.forest.beyond < 0))):
            diagonal[branch] = column(branch)[branch]
            if count % _COLUMNS_PER_STEP == 0:
                yield
        return cls(column, susceptance, ~topology.out, diagonal)

    @property
    def pivots(self) -> Floats:
        """d for each branch, or NaN for a bridge."""
        d = self.diagonal + np.where(self.closed, -1, 1) / self.susceptance
        return np.where(np.abs(d * self.susceptance) > _LEAST_DETOUR, d, np.nan)

    def columns(self, branches: Ints) -> Floats:
        """A row for each."""
        found = np.array([self.first_column(branch) for branch in branches.tolist()])
        for column, pivot in self.corrections:
            found -= (column[branches] / pivot)[:, None] * column
        return found

    def switched(self, branch: int) -> Self:
        """A bridge changes no factor on either side of it."""
        closed, pivot = self.closed.copy(), float(self.pivots[branch])
        closed[branch] ^= True
        if np.isnan(pivot):
            return replace(self, closed=closed)
        (column,) = self.columns(np.array([branch]))
        return replace(
            self,
            closed=closed,
            diagonal=self.diagonal - column**2 / pivot,
            corrections=(*self.corrections, (column, pivot)),
        )
