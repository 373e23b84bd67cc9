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

from models.arrays import Bools, Floats, Ints
from models.compiled import kernel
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
        down, flipped = self.examples.down.copy(), np.flatnonzero(switched)
        free = self.needs[:, flipped].toarray() == 0
        down[:, flipped] = np.where(free, new.topology[flipped], down[:, flipped])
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
    outage_mw: Floats
    """Mode by unit and then link: what its outage adds."""
    slope_mw: Floats


def terms_at(grid: Grid, loading: Loading, price: sparse.csr_array) -> Terms:
    """Demand counts at no more than 1, supply only at a price above 0, and exports only below."""
    units, links, count = grid.generators, grid.links, price.shape[0]
    found = Terms(
        np.empty(count), np.empty((count, len(units.ids) + len(links.ids))), np.empty(count)
    )
    rows = price.indptr.astype(np.int64), price.indices.astype(np.int32, copy=False), price.data
    by_bus = np.stack([loading.net_mw(grid), loading.load_mw, loading.export_mw])
    ends = np.concatenate([units.bus, links.to_bus, links.from_bus]).astype(np.int64)
    limit_mw = np.concatenate([loading.capacity_mw, loading.link_max_mw, loading.link_min_mw])
    _state(*rows, by_bus, ends, limit_mw, np.zeros(price.shape[1]), found)
    return found


@kernel
def _state(
    start: Ints,
    buses: np.ndarray,
    prices: Floats,
    by_bus: Floats,
    ends: Ints,
    limit_mw: Floats,
    spread: Floats,
    found: Terms,
) -> None:
    """`ends` and `limit_mw` are those of the units, of the links forward, and of the links back."""
    links = len(ends) - found.outage_mw.shape[1]
    units = len(ends) - 2 * links
    for mode, outage_mw in enumerate(found.outage_mw):
        intact_mw, slope_mw = 0.0, 0.0
        for at in range(start[mode], start[mode + 1]):
            bus, price = np.uint32(buses[at]), prices[at]
            net_mw, load_mw, export_mw = by_bus[0, bus], by_bus[1, bus], by_bus[2, bus]
            of_demand, of_supply, spread[bus] = min(price, 1.0), max(price, 0.0), price
            intact_mw += (of_demand if net_mw > 0 else of_supply) * net_mw
            intact_mw += min(price, 0.0) * export_mw
            slope_mw += (of_demand if load_mw > 0 else of_supply) * load_mw
        for unit in range(units):
            outage_mw[unit] = max(spread[ends[unit]], 0.0) * limit_mw[unit]
            intact_mw -= outage_mw[unit]
        for link in range(units, units + links):
            gain = spread[ends[link]] - spread[ends[link + links]]
            outage_mw[link] = max(gain * limit_mw[link], gain * limit_mw[link + links])
            intact_mw -= outage_mw[link]
        found.intact_mw[mode], found.slope_mw[mode] = intact_mw, max(slope_mw, 0.0)
        for at in range(start[mode], start[mode + 1]):
            spread[buses[at]] = 0.0
