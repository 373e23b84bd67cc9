"""Logged outages, the events that they form, and the time in service that they leave."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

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


def without_repeats(trips: Iterable[LoggedOutage]) -> list[LoggedOutage]:
    """In order of time. Of a component's rows that begin together, the longest finished is kept."""
    kept: list[LoggedOutage] = []
    for trip in sorted(trips, key=lambda each: (each.component, each.start)):
        if kept and kept[-1].component == trip.component and _together(kept[-1], trip):
            kept[-1] = max(kept[-1], trip, key=lambda each: each.hours or 0.0)
        else:
            kept.append(trip)
    return sorted(kept, key=lambda each: each.start)


def events_of(
    trips: Sequence[LoggedOutage], neighbours: Mapping[int, set[int]]
) -> list[list[LoggedOutage]]:
    """Trips of neighbours that begin within a minute are one event. `trips` are in time order."""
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
