"""The probability that each component is down at a horizon."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from models.arrays import Bools, Floats
from models.grid.ensemble import ensembles_of, with_members
from models.grid.grid import Grid
from models.grid.loading import Loading, loadings_at, with_offers
from models.grid.snapshot import Snapshot
from models.grid.timeline import timeline
from models.grid.uncertainty import Uncertainty


@dataclass(frozen=True, eq=False)
class StateDistribution:
    """The distribution of the grid's state at one horizon."""

    loading: Loading
    down_probability: Floats
    planned: Bools
    uncertainty: Uncertainty = field(default_factory=Uncertainty)

    @cached_property
    def certain(self) -> bool:
        """Whether there is only one state it can be in."""
        return not (self.uncertainty or (self.down_probability % 1).any())


def distribution_at(
    grid: Grid, snapshot: Snapshot, hours: float, sigma_cap: float = 0.1
) -> StateDistribution:
    """The distribution `hours` after the snapshot; infinite `hours` give the steady state."""
    return distributions_at(grid, snapshot, [hours], sigma_cap)[0]


def distributions_at(
    grid: Grid,
    snapshot: Snapshot,
    times: Sequence[float],
    sigma_cap: float = 0.1,
    lasting_hours: float | None = None,
) -> list[StateDistribution]:
    """See `loadings_at` for `lasting_hours`."""
    components, found = timeline(grid, snapshot), []
    for hours, mean in zip(times, loadings_at(grid, snapshot, times, lasting_hours), strict=True):
        sigma = sigma_after(snapshot, hours, sigma_cap)
        p, planned = components.down_probability(hours), components.planned & components.held(hours)
        found.append(distribution_about(mean, grid, snapshot, hours, sigma, p, planned))
    return found


def sigma_after(snapshot: Snapshot, hours: float, cap: float) -> float:
    sigma = snapshot.load_sigma
    return sigma and min(sigma * math.sqrt(hours), max(cap, sigma))


def distribution_about(
    mean: Loading,
    grid: Grid,
    snapshot: Snapshot,
    hours: float,
    sigma: float,
    p: Floats,
    planned: Bools,
) -> StateDistribution:
    """Adds to a `mean` loading what can be called on by then, and how it may turn out."""
    if snapshot.interruptible or snapshot.emergency_help:
        mean = with_offers(grid, snapshot, hours, mean)
    uncertainty = Uncertainty(sigma)
    if ensembles_of(snapshot):
        mean, uncertainty = with_members(grid, snapshot, hours, mean, sigma, p == 1)
    return StateDistribution(mean, p, planned, uncertainty)


def lapsed_outages(snapshot: Snapshot) -> list[str]:
    """The planned outages still listed after their end, which count as over."""
    return [
        outage.id
        for outage in snapshot.outages
        if outage.kind == "planned" and outage.until and outage.until <= snapshot.timestamp
    ]


def down_now(grid: Grid, snapshot: Snapshot) -> Bools:
    """The outage state at the instant of the snapshot."""
    return timeline(grid, snapshot).down_probability(0.0) > 0.5
