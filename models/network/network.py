"""A grid's DC network, laid out for factoring."""

from typing import NamedTuple

import numpy as np

from models.arrays import Bools, Floats, Indices, Ints
from models.grid.grid import BASE_MVA, Grid
from models.network.ordering import filled_columns, minimum_degree

LEAST_REACTANCE_PU = 1e-6
"""A branch of no reactance, such as a bus coupler, is given this much."""


class Network(NamedTuple):
    """Buses are numbered in the order of elimination; branches keep the grid's order."""

    position: Ints
    """Of each of the grid's buses in that order."""
    from_bus: Ints
    to_bus: Ints
    susceptance: Floats
    shift: Floats
    """A branch's phase shift. Angles are in radians times the base power."""
    shifters: Ints
    out_in_case: Bools
    parent: Indices
    """In the elimination tree. A root is its own."""
    column_start: Indices
    entry_row: Indices
    entry_column: Indices
    row_start: Indices
    row_entries: Indices
    branch_start: Indices
    column_branches: Indices


def reactance_pu(grid: Grid) -> Floats:
    x = grid.branches.x_pu * grid.branches.tap_ratio
    return np.where(np.abs(x) < LEAST_REACTANCE_PU, LEAST_REACTANCE_PU, x)


def analyse(grid: Grid) -> Network:
    buses, branches = len(grid.buses.ids), grid.branches
    position = minimum_degree(buses, branches.from_bus, branches.to_bus)
    from_bus, to_bus = position[branches.from_bus], position[branches.to_bus]
    first, last = np.minimum(from_bus, to_bus), np.maximum(from_bus, to_bus)

    later = filled_columns(buses, first, last)
    entry_row = np.array([row for rows in later for row in rows], np.int64)
    entry_column = np.repeat(np.arange(buses), [len(rows) for rows in later])

    def starts(owners: Ints) -> Indices:
        return np.append(0, np.cumsum(np.bincount(owners, minlength=buses))).astype(np.uint32)

    # An entry that ends its column passes nothing on.
    passing = np.flatnonzero(entry_column[1:] == entry_column[:-1])
    joining = np.flatnonzero(first != last)
    return Network(
        position=position,
        from_bus=from_bus,
        to_bus=to_bus,
        susceptance=1 / reactance_pu(grid),
        shift=np.radians(branches.shift_deg) * BASE_MVA,
        shifters=np.flatnonzero(branches.shift_deg),
        out_in_case=~grid.reliability.in_service[grid.branch_slice],
        parent=np.array([min(rows, default=bus) for bus, rows in enumerate(later)], np.uint32),
        column_start=starts(entry_column),
        entry_row=entry_row.astype(np.uint32),
        entry_column=entry_column.astype(np.uint32),
        row_start=starts(entry_row[passing]),
        row_entries=passing[np.argsort(entry_row[passing], kind="stable")].astype(np.uint32),
        branch_start=starts(first[joining]),
        column_branches=joining[np.argsort(first[joining], kind="stable")].astype(np.uint32),
    )
