"""Logged outages, the events that they form, and the time in service that they leave."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from models.grid.grid import Grid
from models.grid.neighbours import transformer_of_winding

MINUTE_HOURS = 1 / 60
_ROUNDING_HOURS = 1e-7


class LoggedOutage(NamedTuple):
    """One outage of one component. Times are in hours from the start of the period fitted."""

    component: int
    start: float
    hours: float | None
    """None while it is still open."""
    forced: bool = True

    @property
    def is_momentary(self) -> bool:
        return self.hours is not None and self.hours < MINUTE_HOURS - _ROUNDING_HOURS


def _together(earlier: LoggedOutage, later: LoggedOutage) -> bool:
    return later.start - earlier.start <= MINUTE_HOURS + _ROUNDING_HOURS


def of_whole_transformers(grid: Grid, outages: Iterable[LoggedOutage]) -> list[LoggedOutage]:
    """An outage of a winding is one of its three-winding transformer."""
    whole = transformer_of_winding(grid)
    return [each._replace(component=whole.get(each.component, each.component)) for each in outages]


def sustained_trips(grid: Grid, trips: Iterable[LoggedOutage]) -> list[LoggedOutage]:
    """In order of time. Of a component's rows that begin together, the longest finished is kept."""
    kept: list[LoggedOutage] = []
    sustained = (each for each in of_whole_transformers(grid, trips) if not each.is_momentary)
    for trip in sorted(sustained, key=lambda each: (each.component, each.start)):
        if kept and kept[-1].component == trip.component and _together(kept[-1], trip):
            kept[-1] = max(kept[-1], trip, key=lambda each: each.hours or 0.0)
        else:
            kept.append(trip)
    return sorted(kept, key=lambda each: each.start)


def events_in(
    grid: Grid, trips: Sequence[LoggedOutage], neighbours: Mapping[int, set[int]]
) -> list[list[LoggedOutage]]:
    """Trips of neighbours that begin within a minute are one event. `trips` are in time order."""
    trips = _charged_to_groups(grid, trips)
    events = {at: [at] for at in range(len(trips))}
    event_of = list(events)
    for at, trip in enumerate(trips):
        near, before = neighbours.get(trip.component), at - 1
        while near and before >= 0 and _together(trips[before], trip):
            if trips[before].component in near and event_of[before] != event_of[at]:
                for moved in events.pop(event_of[at]):
                    event_of[moved] = event_of[before]
                    events[event_of[before]].append(moved)
            before -= 1
    return [[trips[at] for at in event] for event in events.values()]


def _charged_to_groups(grid: Grid, trips: Sequence[LoggedOutage]) -> list[LoggedOutage]:
    """When all the members of one of the case's groups trip together, that group has failed."""
    own: dict[int, list[LoggedOutage]] = defaultdict(list)
    for trip in trips:
        own[trip.component].append(trip)
    groups = enumerate(grid.groups.members, grid.link_slice.stop)
    for group, members in sorted(groups, key=lambda each: -len(each[1])):
        for first in list(own[members[0]]) if len(members) > 1 else ():
            joint = [x for member in members for x in own[member] if _at_once(first, x)]
            if len({trip.component for trip in joint}) == len(members):
                for trip in joint:
                    own[trip.component].remove(trip)
                if not any(_at_once(first, other) for other in own[group]):
                    first_back = min(joint, key=lambda trip: trip.hours or math.inf)
                    own[group].append(first_back._replace(component=group))
    return sorted((trip for each in own.values() for trip in each), key=lambda trip: trip.start)


def _at_once(one: LoggedOutage, other: LoggedOutage) -> bool:
    return _together(one, other) and _together(other, one)


def hours_in_service(outages: Sequence[LoggedOutage], period_hours: float) -> float:
    """Of one component. An outage during which it tripped cannot have lasted as it is logged."""
    trips = [each for each in outages if each.forced]
    in_service, back = period_hours, 0.0
    for outage in sorted(outages, key=lambda each: each.start):
        end = period_hours if outage.hours is None else outage.start + outage.hours
        if not any(not _together(outage, trip) and trip.start < end for trip in trips):
            end = min(end, period_hours)
            in_service -= max(end - max(outage.start, back), 0.0)
            back = max(back, end)
    return max(in_service, 0.0)
