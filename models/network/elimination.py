"""Factors the DC network for several sets of branch outages at once, one in each lane.

Buses are eliminated by star-mesh transforms, in a fill-reducing order fixed once per grid. A pivot
is the sum of the susceptances left at a bus, so it is exactly zero at the last bus of each island,
and islands need no search. Only the buses above a switched branch in the elimination tree are
eliminated again (Chan and Brandwajn, "Partial Matrix Refactorization").
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from models.arrays import Bools, Floats, Ints
from models.compiled import inline, inner
from models.grid.outage_rows import list_down
from models.network.lanes import anywhere, in_lanes, new_lanes, spread, where
from models.network.network import Network


class Elimination(NamedTuple):
    """The first six have a last axis for the lanes."""

    susceptance: Floats
    """0 where a branch is out."""
    ratio: Floats
    pivot: Floats
    inverse_pivot: Floats
    """NaN where positive and negative reactances cancel, which then makes the flows NaN."""
    island: Floats
    """Each bus's island, named by the island's last bus."""
    gathered: Floats
    out: Bools
    """Lane by branch."""
    stale: Bools
    ends_island: Bools
    may_be_detached: Bools
    """By bus: whether it is still to be eliminated, is in some lane the last of an island, or may
    be outside the last bus's island."""
    detached: Ints
    """The last of those as a list, from the last bus down, and at the end their number."""
    switched: Bools
    listed: Ints
    least_pivot_share: float
    """Of the susceptances that it sums, whatever their signs."""


def new_elimination(
    network: Network, dtype: DTypeLike = np.float64, least_pivot_share: float = 1e-5
) -> Elimination:
    buses, branches = len(network.position), len(network.from_bus)
    susceptance = new_lanes(branches, dtype=dtype)
    pivot, inverse_pivot, island, gathered = new_lanes(4, buses, dtype=dtype)
    susceptance[:], island[:] = network.susceptance[:, None], buses - 1
    return Elimination(
        susceptance=susceptance,
        ratio=new_lanes(len(network.entry_row), dtype=dtype),
        pivot=pivot,
        inverse_pivot=inverse_pivot,
        island=island,
        gathered=gathered,
        out=np.zeros((pivot.shape[1], branches), bool),
        stale=np.ones(buses, bool),
        ends_island=np.zeros(buses, bool),
        may_be_detached=np.zeros(buses, bool),
        detached=np.zeros(buses + 1, np.int64),
        switched=np.zeros(branches, bool),
        listed=np.zeros(branches + 1, np.int64),
        least_pivot_share=least_pivot_share,
    )


@inline
def switch(network: Network, e: Elimination, lane: int, out: Bools) -> None:
    """Give a lane the branch outages `out`. It takes effect at the next `eliminate`."""
    before = e.out[lane]
    for branch in range(len(out)):
        e.switched[branch] = out[branch] != before[branch]
    for branch in e.listed[: list_down(e.switched, e.listed)]:
        before[branch] = out[branch]
        e.susceptance[branch, lane] = 0.0 if out[branch] else network.susceptance[branch]
        e.stale[min(network.from_bus[branch], network.to_bus[branch])] = True


@inner
def eliminate(network: Network, e: Elimination) -> None:
    changed, split = False, e.detached[-1] > 0
    for bus in range(len(e.stale)):
        if e.stale[bus]:
            _eliminate_bus(network, e, bus)
            e.stale[network.parent[bus]], e.stale[bus] = True, False
            changed, split = True, split or (e.ends_island[bus] and bus < len(e.stale) - 1)
    if changed and split:
        _name_islands(network, e)


@inline
def _eliminate_bus(network: Network, e: Elimination, bus: int) -> None:
    gathered, ratio, row = in_lanes(e.gathered), in_lanes(e.ratio), network.entry_row
    for k in range(network.branch_start[bus], network.branch_start[bus + 1]):
        branch = np.uint64(network.column_branches[k])
        neighbour = max(network.from_bus[branch], network.to_bus[branch])
        gathered[neighbour] += in_lanes(e.susceptance)[branch]
    for k in range(network.row_start[bus], network.row_start[bus + 1]):
        here = network.row_entries[k]
        earlier = network.entry_column[here]
        weight = ratio[here] * in_lanes(e.pivot)[earlier]
        for entry in range(np.uint32(here + 1), network.column_start[np.uint32(earlier + 1)]):
            gathered[row[entry]] += weight * ratio[entry]

    pivot = size = spread(0.0, e.pivot)
    for entry in range(network.column_start[bus], network.column_start[bus + 1]):
        pivot += gathered[row[entry]]
        size += abs(gathered[row[entry]])
    inverse = where(
        abs(pivot) < e.least_pivot_share * size, np.nan, where(pivot == 0, 0, 1 / pivot)
    )
    for entry in range(network.column_start[bus], network.column_start[bus + 1]):
        ratio[entry], gathered[row[entry]] = gathered[row[entry]] * inverse, 0.0
    in_lanes(e.pivot)[bus], in_lanes(e.inverse_pivot)[bus] = pivot, inverse
    e.ends_island[bus] = anywhere(pivot == 0)


@inner
def _name_islands(network: Network, e: Elimination) -> None:
    island, last, count = in_lanes(e.island), len(e.island) - 1, 0
    for bus in e.detached[: e.detached[-1]]:
        island[bus], e.may_be_detached[bus] = last, False
    for bus in range(last - 1, -1, -1):
        if e.ends_island[bus] or e.may_be_detached[network.parent[bus]]:
            found = spread(bus, e.island)
            for entry in range(network.column_start[bus], network.column_start[bus + 1]):
                found = where(in_lanes(e.ratio)[entry], island[network.entry_row[entry]], found)
            island[bus], e.may_be_detached[bus], e.detached[count] = found, True, bus
            count += 1
    e.detached[-1] = count
