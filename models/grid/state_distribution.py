"""The probability that each component is down at a horizon."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from models.arrays import Bools, Floats, Ints
from models.grid.demand import hours_until
from models.grid.grid import HOURS_PER_YEAR, Grid
from models.grid.loading import Loading, loadings_at
from models.grid.snapshot import Snapshot


@dataclass(frozen=True, eq=False)
class Timeline:
    """How each component evolves from the snapshot on: held as it is, then a two-state chain."""

    failure_per_hour: Floats
    repair_per_hour: Floats
    held_hours: Floats
    """How long it stays as it is for certain; infinite for an outage with no end."""
    held_down: Bools
    """Whether it is down while held."""
    starts_down: Bools
    """Whether it is down when its chain starts."""
    planned: Bools
    """Whether its being down while held is planned, and so leaves the system normal."""

    def held(self, hours: float) -> Bools:
        return (hours < self.held_hours) | np.isinf(self.held_hours)

    def down_probability(self, hours: float) -> Floats:
        """U(1 − d) from service and U + (1 − U)d from an outage.

        U = λ/(λ+μ) and d = exp(−(λ+μ)t), with t the time since the component was last held.
        """
        rate = self.failure_per_hour + self.repair_per_hour
        held = self.held(hours)
        moving = (rate > 0) & ~held
        settled = -np.expm1(-rate[moving] * (hours - self.held_hours[moving]))
        probability = np.where(held, self.held_down, self.starts_down).astype(float)
        unavailability = self.failure_per_hour[moving] / rate[moving]
        probability[moving] += (unavailability - probability[moving]) * settled
        return probability


@dataclass(frozen=True, eq=False)
class StateDistribution:
    """The distribution of the grid's state at one horizon."""

    loading: Loading
    down_probability: Floats
    planned: Bools
    load_sigma: float = 0.0
    """The relative standard deviation of total load."""
    load_levels: Floats | None = None
    """Or else its equally likely values, in rising order, as fractions of the loading's."""

    @property
    def load_varies(self) -> bool:
        return self.load_sigma > 0 or self.load_levels is not None

    @cached_property
    def certain(self) -> bool:
        """Whether there is only one state it can be in."""
        return not (self.load_varies or (self.down_probability % 1).any())

    def load_error(self, z: Floats) -> Floats:
        """The relative error of total load at the standard normal scores `z`."""
        if self.load_levels is None:
            return np.maximum(self.load_sigma * z, -1.0)
        return self.load_levels[self.load_rank(z)] - 1

    def load_rank(self, z: Floats) -> Ints:
        """Which of the load levels each score falls on."""
        levels = 1 if self.load_levels is None else len(self.load_levels)
        return (ndtr(z) * levels).astype(int).clip(max=levels - 1)


def timeline(grid: Grid, snapshot: Snapshot) -> Timeline:
    data = grid.reliability
    failure_per_hour = np.nan_to_num(data.failure_rate_per_year) / HOURS_PER_YEAR
    for name, factor in snapshot.failure_rate_factors.items():
        failure_per_hour[grid.component(name)] *= factor
    repair_hours = np.nan_to_num(data.mean_repair_hours)
    repair_per_hour = 1 / np.where(repair_hours > 0, repair_hours, np.inf)

    held_hours = np.where(data.in_service, 0.0, np.inf)
    held_down, planned = ~data.in_service, ~data.in_service
    starts_down = np.zeros_like(planned)
    for unit in snapshot.standby:
        if data.in_service[index := grid.component(unit.id)]:
            held_hours[index] = unit.start_minutes / 60
    for outage in snapshot.outages:
        if not data.in_service[index := grid.component(outage.id)]:
            continue
        held_down[index], planned[index] = True, outage.kind == "planned"
        if outage.until is not None and (left := hours_until(snapshot, outage.until)) > 0:
            held_hours[index] = left
        elif outage.kind == "forced":
            # Still reported out past its expected return, it waits on repair like any other.
            held_hours[index], starts_down[index] = 0.0, True
        else:
            held_hours[index] = np.inf if outage.until is None else 0.0
    return Timeline(failure_per_hour, repair_per_hour, held_hours, held_down, starts_down, planned)


def distribution_at(
    grid: Grid, snapshot: Snapshot, hours: float, sigma_cap: float = 0.1
) -> StateDistribution:
    """The distribution `hours` after the snapshot; infinite `hours` give the steady state."""
    return distributions_at(grid, snapshot, [hours], sigma_cap)[0]


def distributions_at(
    grid: Grid, snapshot: Snapshot, times: Sequence[float], sigma_cap: float = 0.1
) -> list[StateDistribution]:
    components, sigma = timeline(grid, snapshot), snapshot.load_sigma
    return [
        StateDistribution(
            loading=loading,
            down_probability=components.down_probability(hours),
            planned=components.planned & components.held(hours),
            load_sigma=min(sigma * math.sqrt(hours), max(sigma_cap, sigma)) if sigma else 0.0,
        )
        for hours, loading in zip(times, loadings_at(grid, snapshot, times), strict=True)
    ]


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
