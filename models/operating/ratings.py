"""What each branch may carry for the response time."""

import numpy as np

from models.arrays import Floats
from models.grid.grid import Grid
from models.grid.snapshot import Snapshot


def emergency_ratings_mw(
    grid: Grid, snapshot: Snapshot, rating_mw: Floats, minutes: float
) -> Floats:
    """Never below `rating_mw`, the snapshot's ratings, which the case's follow in proportion."""
    branches = grid.branches
    given = branches.emergency_rating_mw
    emergency_mw = np.where(given > 0, given, _temporary_limits_mw(grid, minutes))
    scalable = (branches.rating_mw > 0) & np.isfinite(rating_mw)
    emergency_mw[scalable] *= rating_mw[scalable] / branches.rating_mw[scalable]
    for name, mw in snapshot.emergency_ratings_mw.items():
        emergency_mw[grid.component(name) - grid.branch_slice.start] = mw
    return np.maximum(emergency_mw, rating_mw)


def _temporary_limits_mw(grid: Grid, minutes: float) -> Floats:
    """The highest that lasts long enough, at the weaker of the ends that have one; or else 0."""
    limits = grid.temporary_limits
    lasting = (limits.seconds >= 60 * minutes) & np.isfinite(limits.limit_mw)
    ends, end = np.unique(
        np.column_stack([limits.branch, limits.end])[lasting], axis=0, return_inverse=True
    )
    highest_mw, least_mw = np.zeros(len(ends)), np.full(len(grid.branches.ids), np.inf)
    np.maximum.at(highest_mw, end.ravel(), limits.limit_mw[lasting])
    np.minimum.at(least_mw, ends[:, 0], highest_mw)
    return np.where(np.isfinite(least_mw), least_mw, 0.0)
