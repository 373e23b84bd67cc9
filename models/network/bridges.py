"""The branches whose trip splits an island, by depth-first search (Tarjan, 1974)."""

from typing import NamedTuple

import numpy as np

from models.arrays import Ints
from models.compiled import kernel


class Forest(NamedTuple):
    """Buses ranked in the order visited, so that an island, or all beyond a bridge, is a range."""

    rank: Ints
    stop: Ints
    """By bus: one past the last rank of those reached through it."""
    root: Ints
    """By bus: the first bus of its island."""
    beyond: Ints
    """By branch: if it is a bridge, its end that is further from the root; otherwise −1."""


def search(buses: int, from_bus: Ints, to_bus: Ints, closed: Ints) -> Forest:
    """Over the branches whose indices are in `closed`."""
    ends = np.concatenate([from_bus[closed], to_bus[closed]])
    order = np.argsort(ends)
    start = np.searchsorted(ends[order], np.arange(buses + 1))
    forest = Forest(*(np.full(size, -1) for size in (buses, buses, buses, len(from_bus))))
    branches = np.tile(closed, 2)[order]
    _search(start, branches, from_bus + to_bus, forest, np.empty((3, buses), np.int64))
    return forest


@kernel
def _search(start: Ints, branches: Ints, sum_of_ends: Ints, forest: Forest, scratch: Ints) -> None:
    rank, entered_by, following, lowest = forest.rank, scratch[0], scratch[1], scratch[2]
    visited = 0
    for root in range(len(rank)):
        bus = root if rank[root] < 0 else -1
        entered_by[root] = -1
        while bus >= 0:
            if rank[bus] < 0:
                rank[bus] = lowest[bus] = visited
                forest.root[bus], following[bus] = root, start[bus]
                visited += 1
            if following[bus] < start[bus + 1]:
                branch = branches[following[bus]]
                following[bus] += 1
                neighbour = sum_of_ends[branch] - bus
                if rank[neighbour] < 0:
                    entered_by[neighbour], bus = branch, neighbour
                elif branch != entered_by[bus]:
                    lowest[bus] = min(lowest[bus], rank[neighbour])
                continue
            forest.stop[bus] = visited
            if bus == root:
                break
            if lowest[bus] == rank[bus]:
                forest.beyond[entered_by[bus]] = bus
            parent = sum_of_ends[entered_by[bus]] - bus
            lowest[parent], bus = min(lowest[parent], lowest[bus]), parent
