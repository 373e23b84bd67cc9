"""Outage data for components that have none, from the IEEE Reliability Test System of 1979."""

from dataclasses import replace

import numpy as np

from models.arrays import Floats
from models.errors import listing
from models.grid.grid import HOURS_PER_YEAR, Grid

# RTS-79's units: size in MW, mean hours to failure, mean hours to repair.
_UNITS = np.array(
    [
        (12, 2940, 60),
        (20, 450, 50),
        (50, 1980, 20),
        (76, 1960, 40),
        (100, 1200, 50),
        (155, 960, 40),
        (197, 950, 50),
        (350, 1150, 100),
        (400, 1100, 150),
    ]
)
# Failures a year and hours to repair: RTS-79's transformers, and a middling one of its lines.
_TRANSFORMER = 0.02, 768.0
_LINE = 0.4, 11.0


def with_typical_outage_data(grid: Grid) -> Grid:
    """Each gap filled for what is in service, and named under the assumptions.

    Give a reader's grid this before it is merged, so that it lasts through any switching.
    """
    data = grid.reliability
    given = np.column_stack([data.failure_rate_per_year, data.mean_repair_hours])
    gaps = np.isnan(given) & data.in_service[:, None]
    if not gaps.any():
        return grid
    rate, hours = np.where(gaps, _typical(grid), given).T.copy()
    names = [grid.component_ids[k] for k in np.flatnonzero(gaps.any(axis=1) & (rate > 0))]
    said = f"typical outage data, from RTS-79 by unit size and branch kind, for {listing(names, 5)}"
    return replace(
        grid,
        reliability=replace(data, failure_rate_per_year=rate, mean_repair_hours=hours),
        assumptions=(*grid.assumptions, said) if names else grid.assumptions,
    )


def _typical(grid: Grid) -> Floats:
    """By component, failures a year and hours to repair."""
    typical = np.tile(_LINE, (len(grid.component_ids), 1))
    nearest = np.abs(grid.generators.p_max_mw[:, None] - _UNITS[:, 0]).argmin(axis=1)
    _, to_failure, to_repair = _UNITS[nearest].T
    typical[grid.generator_slice] = np.column_stack([HOURS_PER_YEAR / to_failure, to_repair])

    branches, base_kv = grid.branches, grid.buses.base_kv
    steps = base_kv[branches.from_bus] != base_kv[branches.to_bus]
    transforms = (
        branches.transformer | steps | (branches.tap_ratio != 1) | (branches.shift_deg != 0)
    )
    typical[grid.branch_slice][transforms] = _TRANSFORMER
    for group, members in enumerate(grid.groups.members, grid.link_slice.stop):
        # The windings of a three-winding transformer fail only together.
        if len(members) == 3 and not grid.reliability.failure_rate_per_year[list(members)].any():
            typical[group] = _TRANSFORMER
    return typical
