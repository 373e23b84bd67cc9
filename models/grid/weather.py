"""What a snapshot's weather does to failure rates: by component, by area and by storm."""

import numpy as np

from models.arrays import Bools, Floats
from models.grid.grid import Grid
from models.grid.snapshot import Snapshot, Storm

_KM_PER_DEGREE = 111.2


def rate_factors(grid: Grid, snapshot: Snapshot) -> Floats:
    """By component: its own factor, times the greatest of those of its areas and storms.

    A group with no factor of its own has the least of its members', unless it has a busbar. Ids
    that the grid lacks are passed over, since one period's weather lasts into the next, which may
    have another export.
    """
    factor, index = np.ones(len(grid.component_ids)), grid.component_index
    for name, value in snapshot.failure_rate_factors.items():
        if name in index:
            factor[index[name]] = value
    if snapshot.area_failure_rate_factors or snapshot.storms:
        factor[grid.branch_slice] *= _of_the_region(grid, snapshot)
    groups = grid.groups
    for name, members, busbars in zip(groups.ids, groups.members, groups.busbars, strict=True):
        if members and not busbars and name not in snapshot.failure_rate_factors:
            factor[index[name]] = min(factor[member] for member in members)
    return factor


def _of_the_region(grid: Grid, snapshot: Snapshot) -> Floats:
    by_bus = np.array([snapshot.area_failure_rate_factors.get(x, np.nan) for x in grid.buses.area])
    found = np.fmax(by_bus[grid.branches.from_bus], by_bus[grid.branches.to_bus])
    for storm in snapshot.storms:
        found = np.fmax(found, np.where(passes_through(grid, storm), storm.factor, np.nan))
    return np.nan_to_num(found, nan=1.0)


def passes_through(grid: Grid, storm: Storm) -> Bools:
    """By branch, taken as a straight line. With only one end on the map, it is at that end."""
    east = ((grid.buses.longitude - storm.longitude + 180) % 360 - 180) * np.cos(
        np.radians(storm.latitude)
    )
    km = _KM_PER_DEGREE * (east + 1j * (grid.buses.latitude - storm.latitude))
    start, end = km[grid.branches.from_bus], km[grid.branches.to_bus]
    start, end = np.where(np.isnan(start), end, start), np.where(np.isnan(end), start, end)
    along = (-start * np.conj(end - start)).real / (np.abs(end - start) ** 2 + 1e-12)
    return np.abs(start + along.clip(0, 1) * (end - start)) <= storm.radius_km
