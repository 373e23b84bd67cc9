"""Failure modes in the form that outlasts a loading: a dual price π at each bus, and a constant.

By weak duality of the curtailment LP, the prices of one losing state bound the shed at any loads
and capacities:

    shed ≥ constant + Σ min(π, 1)·demand − Σ max(π, 0)·supply + Σ min(π, 0)·export.

The constant comes from the branches' ratings and phase shifts. So the bound also survives the
switching or rerating of a branch that has the same price at both its ends.
"""

from copy import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from models.arrays import Bools, Floats, Ints
from models.curtailment.evaluator import States
from models.grid.grid import Grid
from models.grid.loading import Loading

_SAME_PRICE = 1e-3
"""Across a branch. Such a difference moves the bound by 1 MW if the flow moves by 1000."""


@dataclass(eq=False)
class Inequalities:
    """One for each mode. New ones are added at the end, so several catalogues can follow them."""

    needs: sparse.csr_array
    """Mode by component: 1 if it must be down, and −1 if up."""
    price: sparse.csr_array
    """Mode by bus."""
    constant_mw: Floats
    examples: States
    """For each mode, a smallest state under it, with its error in total load alone."""

    @classmethod
    def blank(cls, grid: Grid) -> Self:
        """With only shed ≥ 0. Radial branches turn that into the mode of their sheds together."""
        nothing = np.zeros((1, len(grid.component_ids)), np.int8)
        price = sparse.csr_array((1, len(grid.buses.ids)))
        return cls(sparse.csr_array(nothing), price, np.zeros(1), States.of(nothing > 0))

    def __len__(self) -> int:
        return len(self.constant_mw)

    def __getitem__(self, rows: slice | Ints) -> Self:
        return type(self)(*(part[rows] for part in vars(self).values()))

    def extend(self, more: Self) -> None:
        self.needs = sparse.vstack([self.needs, more.needs], format="csr")
        self.price = sparse.vstack([self.price, more.price], format="csr")
        self.constant_mw = np.concatenate([self.constant_mw, more.constant_mw])
        self.examples = States.joined([self.examples, more.examples])

    def outdated_by(self, grid: Grid, changed: Bools) -> Bools:
        """The modes with a price difference across a `changed` branch that they do not need."""
        components = np.flatnonzero(grid.with_members_down(changed))
        branch = components - grid.branch_slice.start
        is_branch = (branch >= 0) & (branch < len(grid.branches.ids))
        ends = grid.branches.from_bus[branch[is_branch]], grid.branches.to_bus[branch[is_branch]]
        across = abs(_columns(self.price, ends[0]) - _columns(self.price, ends[1])) > _SAME_PRICE
        across &= _columns(self.needs, components[is_branch]) <= 0
        return across.sum(axis=1) > 0


def terms_at(
    grid: Grid, loading: Loading, price: sparse.csr_array
) -> tuple[Floats, Floats, Floats]:
    """What a loading puts into each bound, apart from the constant.

    These are its value with everything up, what the outage of each unit and then each link adds to
    that, and its slope along each entry of the error.
    """
    units, links, net_mw = grid.generators, grid.links, loading.net_mw(grid)
    per_mw, data = copy(price), price.data
    per_mw.data = np.where(net_mw[price.indices] > 0, data.clip(max=1), data.clip(0))
    at = _columns(price, np.concatenate([units.bus, links.to_bus, links.from_bus]))
    at_units, (at_to, at_from) = at[:, : len(units.ids)], np.hsplit(at[:, len(units.ids) :], 2)
    at_units, gain = at_units.clip(0), at_to - at_from
    link_mw = np.maximum(gain * loading.link_max_mw, gain * loading.link_min_mw)
    outage_mw = np.hstack([at_units * loading.capacity_mw, link_mw])
    intact_mw = per_mw @ net_mw - outage_mw.sum(axis=1)
    if loading.export_mw.any():
        intact_mw += price.minimum(0) @ loading.export_mw
    slope_mw = (per_mw @ loading.load_mw)[:, None]
    if loading.drivers:
        entry, mw, highest_mw = loading.drivers
        # A unit that is out loses what the member gave it, which one weight cannot tell. With the
        # most that any member gives, the mode takes in every such loss, and a few states besides.
        outage_mw[:, : len(units.ids)] = at_units * highest_mw
        moves_mw = sparse.csr_array((mw, (np.arange(len(mw)), entry)))
        driven_mw = per_mw @ moves_mw[: len(net_mw)] + at_units @ moves_mw[len(net_mw) :]
        slope_mw = np.hstack([slope_mw, driven_mw[:, 1:]])
    return intact_mw, outage_mw, slope_mw


def _columns(table: sparse.csr_array, columns: Ints) -> Floats:
    """Sparse indexing is slow to start, so a small table is made dense first."""
    small = table.shape[0] * table.shape[1] < 100_000
    return table.toarray()[:, columns] if small else table[:, columns].toarray()
