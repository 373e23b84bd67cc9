"""The probability that each component is down at a horizon."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from models.arrays import Bools, Floats
from models.grid.causes import Causes
from models.grid.ensemble import ensembles_of, with_members, with_past_errors
from models.grid.grid import Grid
from models.grid.loading import Loading, loadings_at, with_offers
from models.grid.snapshot import Snapshot
from models.grid.timeline import timeline, timeline_by_cause
from models.grid.uncertainty import Uncertainty


@dataclass(frozen=True, eq=False)
class StateDistribution:
    """The distribution of the grid's state at one horizon."""

    loading: Loading
    causes: Causes
    planned: Bools
    """By component, whether it is out as planned."""
    uncertainty: Uncertainty = field(default_factory=Uncertainty)

    @cached_property
    def down_probability(self) -> Floats:
        """By component, by itself or with a neighbour. Its common-mode groups are apart."""
        return self.causes.down_probability

    @property
    def intact_probability(self) -> float:
        """That there is no forced outage."""
        return float(np.prod(1 - np.delete(self.causes.p, np.flatnonzero(self.planned))))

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
    each, found = timeline_by_cause(grid, snapshot), []
    for hours, mean in zip(times, loadings_at(grid, snapshot, times, lasting_hours), strict=True):
        causes = each.causes(each.down_probability(hours))
        planned = (each.planned & each.held(hours))[: causes.components]
        given = mean, causes, planned, grid, snapshot
        found.append(distribution_about(*given, hours, hours, sigma_cap))
    return found


def distribution_about(
    mean: Loading,
    causes: Causes,
    planned: Bools,
    grid: Grid,
    snapshot: Snapshot,
    hours: float,
    lead_hours: float,
    sigma_cap: float,
) -> StateDistribution:
    """Adds to a `mean` loading what can be called on by then, and how it may turn out.

    It is for `hours` after the snapshot, and `lead_hours` after the present. These differ for a
    period of a schedule.
    """
    if snapshot.interruptible or snapshot.emergency_help:
        mean = with_offers(grid, snapshot, hours, mean)
    sigma = snapshot.load_sigma
    sigma = sigma and min(sigma * math.sqrt(lead_hours), max(sigma_cap, sigma))
    uncertainty, out = Uncertainty(sigma), causes.p[: causes.components] == 1
    if ensembles_of(snapshot):
        mean, uncertainty = with_members(grid, snapshot, hours, mean, sigma, out)
    if snapshot.forecast_errors and lead_hours > 0 and uncertainty.members is None:
        hour_of_day = (
            snapshot.timestamp.timestamp() / 3600 + (hours if hours < np.inf else 0)
        ) % 24
        when = lead_hours, hour_of_day, bool(snapshot.forecast) or lead_hours != hours
        mean, uncertainty = with_past_errors(grid, snapshot.forecast_errors, *when, mean, out)
    return StateDistribution(mean, causes, planned, uncertainty)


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
