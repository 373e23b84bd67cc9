"""Failure modes in the form that outlasts a loading: dual prices by bus, and a constant.

The prices of a losing state are feasible for the dual of the curtailment LP at any loads and
capacities, so its inequality holds at them all and only its probability changes. They stay feasible
when a branch with one price at both ends is switched or rerated.
"""

from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from models.arrays import Bools, Floats, Ints, sum_by
from models.curtailment.evaluator import States
from models.grid.grid import Grid
from models.grid.loading import Loading

_SAME_PRICE = 1e-3
"""Across a branch. It moves the inequality by 1 MW if the flow moves by 1000."""


class BranchLimits(NamedTuple):
    """All that inequalities depend on."""

    rating_mw: Floats
    topology: Bools
    """By component, the branch outages that they were found with."""


@dataclass(eq=False)
class Inequalities:
    """It only grows, so that the catalogues of several loadings can follow one."""

    needs: sparse.csr_array
    """Mode by component: 1 if it must be down, and −1 if up."""
    price: sparse.csr_array
    """Mode by bus."""
    constant_mw: Floats
    examples: States
    """For each mode, the least state found under it."""

    @classmethod
    def blank(cls, grid: Grid, count: int = 0) -> Self:
        components = len(grid.component_ids)
        return cls(
            sparse.csr_array((count, components), dtype=np.int8),
            sparse.csr_array((count, len(grid.buses.ids))),
            np.zeros(count),
            States.of(np.zeros((count, components), bool)),
        )

    def __len__(self) -> int:
        return len(self.constant_mw)

    def __getitem__(self, rows: slice | Ints) -> Self:
        if isinstance(rows, slice) and not rows.start and rows.stop is None:
            return copy(self)
        parts = self.needs[rows], self.price[rows], self.constant_mw[rows], self.examples[rows]
        return type(self)(*parts)

    def carried(self, grid: Grid, old: BranchLimits, new: BranchLimits) -> tuple[Self, States]:
        """Those that still hold under the `new` limits, and the examples of the rest."""
        switched, rerated = old.topology != new.topology, old.rating_mw != new.rating_mw
        if not (len(self) and (switched.any() or rerated.any())):
            return self, self.examples[:0]
        own = grid.branch_slice
        changed = np.flatnonzero(grid.with_members_down(switched)[own] | rerated)
        ends = grid.branches.from_bus[changed], grid.branches.to_bus[changed]
        across = abs(self.price[:, ends[0]] - self.price[:, ends[1]]).toarray() > _SAME_PRICE
        needs = self.needs.toarray()
        down = np.where(switched & (needs == 0), new.topology, self.examples.down)
        was_out, is_out = (
            grid.with_members_down(x)[:, own.start + changed] for x in (self.examples.down, down)
        )
        stale = (across & ((was_out != is_out) | rerated[changed] & ~is_out)).any(axis=1)
        examples, held = States(down, self.examples.load_error), np.flatnonzero(~stale)
        return replace(self, examples=examples)[held], examples[stale]

    def extend(self, more: Self) -> None:
        if not len(self):
            vars(self).update(vars(more))
            return
        self.needs = sparse.vstack([self.needs, more.needs], format="csr")
        self.price = sparse.vstack([self.price, more.price], format="csr")
        self.constant_mw = np.concatenate([self.constant_mw, more.constant_mw])
        self.examples = States.joined([self.examples, more.examples])


class Terms(NamedTuple):
    """What a loading puts into each inequality."""

    intact_mw: Floats
    """With every unit and link up."""
    unit_mw: Floats
    link_mw: Floats
    """Mode by unit, and by link: what its outage adds."""
    slope_mw: Floats


def terms_at(grid: Grid, loading: Loading, price: sparse.csr_array) -> Terms:
    """Demand counts at no more than 1, supply only at a price above 0, and exports only below."""
    count, buses = price.shape
    mode, bus = np.arange(count).repeat(np.diff(price.indptr)), price.indices
    of_demand, of_supply = price.data.clip(max=1), price.data.clip(0)
    net_mw, load_mw = loading.net_mw(grid)[bus], loading.load_mw[bus]
    drawn_mw = np.where(net_mw > 0, of_demand, of_supply) * net_mw
    drawn_mw += price.data.clip(max=0) * loading.export_mw[bus]
    slope_mw = sum_by(mode, np.where(load_mw > 0, of_demand, of_supply) * load_mw, count)

    units, links = grid.generators, grid.links
    ends, column = np.unique(
        np.concatenate([units.bus, links.from_bus, links.to_bus]), return_inverse=True
    )
    end_of_bus = np.full(buses, len(ends))
    end_of_bus[ends] = np.arange(len(ends))
    at_end = np.zeros((count, len(ends) + 1))
    at_end[mode, end_of_bus[bus]] = price.data
    at_unit, at_from, at_to = np.split(column, np.cumsum([len(units.ids), len(links.ids)]))
    unit_mw = at_end[:, at_unit].clip(0) * loading.capacity_mw
    gain = at_end[:, at_to] - at_end[:, at_from]
    link_mw = np.maximum(gain * loading.link_max_mw, gain * loading.link_min_mw)
    intact_mw = sum_by(mode, drawn_mw, count) - unit_mw.sum(axis=1) - link_mw.sum(axis=1)
    return Terms(intact_mw, unit_mw, link_mw, slope_mw.clip(0))
