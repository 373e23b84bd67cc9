"""Failure rates, repair times and the share of dependent trips, from a log of outages."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from models.arrays import Floats
from models.fitting.events import (
    LoggedOutage,
    events_in,
    hours_in_service,
    of_whole_transformers,
    sustained_trips,
)
from models.fitting.likeness import kinds_and_traits, neighbours_of
from models.fitting.pairs import Pair, pairs_for_groups
from models.fitting.shrinkage import CONFIDENCE, shrunk_rates, shrunk_repair_hours
from models.grid.grid import HOURS_PER_YEAR, Grid


@dataclass(frozen=True)
class FittedComponent:
    """One component's outage data, and the record behind it."""

    id: str
    kind: str
    fitted: bool
    """False if the log has no forced outage of its kind. It then has the case's data, or NaN."""
    failure_rate_per_year: float
    rate_low: float
    rate_high: float
    mean_repair_hours: float
    events: float
    """An event of several branches is shared equally among them."""
    years_in_service: float


@dataclass(frozen=True)
class OutageFit:
    """What a log says of a grid. Each of its outages is in one of the first five counts."""

    forced_outages: int
    outside_period: int
    planned: int
    momentary: int
    repeated: int
    still_open: int
    """Among the forced outages."""
    branch_events: int
    dependent_events: int
    dependent_trip_share: float
    """NaN without any branch event, or without times of day."""
    dependent_trip_share_interval: tuple[float, float]
    confidence: float
    pairs: list[Pair]
    components: list[FittedComponent]


def fit_outages(
    grid: Grid,
    log: Sequence[LoggedOutage],
    period_hours: float,
    lengths_km: Mapping[str, float],
    has_times_of_day: bool = True,
    years_at_risk: Floats | None = None,
) -> OutageFit:
    """Fit to the sustained forced outages that begin from hour 0 until `period_hours`.

    Without `years_at_risk`, each component was at risk whenever the log does not have it out.
    """
    log = of_whole_transformers(grid, log)
    within = [each for each in log if 0 <= each.start < period_hours]
    forced = [each for each in within if each.forced]
    sustained = [each for each in forced if not each.is_momentary]
    trips = sustained_trips(grid, sustained)
    neighbours = neighbours_of(grid)
    events = events_in(grid, trips, neighbours if has_times_of_day else {})
    components = _components(grid, log, events, period_hours, lengths_km, years_at_risk)

    sizes = [len(event) for event in events if event[0].component in neighbours]
    dependent = sum(size > 1 for size in sizes)
    share = low = high = np.nan
    if sizes and has_times_of_day:
        # Jeffreys' interval for a proportion.
        tails = (1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2
        low, high = betaincinv(dependent + 0.5, len(sizes) - dependent + 0.5, tails)
        share = dependent / len(sizes)
        low, high = min(low, share), max(high, share)
    rates = np.array([each.failure_rate_per_year for each in components])
    years = period_hours / HOURS_PER_YEAR
    return OutageFit(
        forced_outages=len(trips),
        outside_period=len(log) - len(within),
        planned=len(within) - len(forced),
        momentary=len(forced) - len(sustained),
        repeated=len(sustained) - len(trips),
        still_open=sum(trip.hours is None for trip in trips),
        branch_events=len(sizes),
        dependent_events=dependent,
        dependent_trip_share=share,
        dependent_trip_share_interval=(low, high),
        confidence=CONFIDENCE,
        pairs=pairs_for_groups(grid.component_ids, events, neighbours, rates, years),
        components=components,
    )


def _components(
    grid: Grid,
    log: Sequence[LoggedOutage],
    events: Sequence[Sequence[LoggedOutage]],
    period_hours: float,
    lengths_km: Mapping[str, float],
    years: Floats | None,
) -> list[FittedComponent]:
    kinds, traits = kinds_and_traits(grid, lengths_km)
    own: dict[int, list[LoggedOutage]] = defaultdict(list)
    for outage in log:
        own[outage.component].append(outage)
    failures, unfinished_hours = np.zeros((2, len(kinds)))
    repairs: list[list[float]] = [[] for _ in kinds]
    for event in events:
        for trip in event:
            failures[trip.component] += 1 / len(event)
            if trip.hours is not None:
                repairs[trip.component].append(trip.hours)
            # An open outage with a later one after it was never closed, and has no known length.
            elif all(other.start <= trip.start for other in own[trip.component]):
                unfinished_hours[trip.component] += period_hours - trip.start
    if years is None:
        hours = [hours_in_service(own[component], period_hours) for component in range(len(kinds))]
        years = np.array(hours) / HOURS_PER_YEAR
    # Whatever failed was in service, if only for an hour.
    years = np.maximum(years, failures / HOURS_PER_YEAR)

    rate = grid.reliability.failure_rate_per_year.copy()
    repair_hours = grid.reliability.mean_repair_hours.copy()
    low, high = np.full((2, len(kinds)), np.nan)
    fitted_kinds = {kinds[at] for at in np.flatnonzero(failures)}
    for kind in fitted_kinds:
        like = np.flatnonzero([each == kind for each in kinds])
        rate[like], low[like], high[like] = shrunk_rates(failures[like], years[like], traits[like])
        if any(finished := [repairs[at] for at in like]):
            repair_hours[like] = shrunk_repair_hours(finished, unfinished_hours[like])
    figures = np.column_stack([rate, low, high, repair_hours, failures, years]).tolist()
    return [
        FittedComponent(name, kind, kind in fitted_kinds, *row)
        for name, kind, row in zip(grid.component_ids, kinds, figures, strict=True)
    ]
