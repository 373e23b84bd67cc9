"""Risk over a range of time, thinned in a way that keeps every peak."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from datetime import datetime, tzinfo
from operator import itemgetter
from typing import Any, Self, TypedDict

import sqlalchemy as sa

from adapters.history import summaries
from adapters.history import tables as t
from adapters.history.database import Database
from adapters.history.entry import HOUR, SECOND, instant, micros
from adapters.history.summaries import LOLP, RISK, SEVERITY, Summary
from adapters.messages.plain import plain
from adapters.text.times import parse_time
from models.assessment.method import Method, duration_hours
from models.assessment.results import STATES, State
from models.errors import InputError, listing, unknown

MOST_POINTS = 10_000
MOST_DAYS_FROM_RESULTS = 31
"""A step that is not whole hours cannot use the roll-ups, so it is limited to this range."""
_WORST = 10
_STEPS_SECONDS = 1, 5, 15, 60, 300, 900, 3600, 3 * 3600, 6 * 3600, 86400, 7 * 86400, 70 * 86400

MEASURES = (
    *("lolp", "edns_mw", "shed_mw", "interrupted_mw", "worst_loading", "overload_probability"),
    *("response_lolp", "response_lolp_above", "reserve_mw", "instability_probability"),
)
"""The fields of a point that a report ranks periods by, besides each threshold's LOLP."""
_RANKINGS = *MEASURES, "overloads_now", "overloads_after_trip"
ABOVE = "lolp_above_"

PARAMETERS = {
    "from": "a time or a date; by default the first stored",
    "to": "likewise, and included",
    "step": "such as 15m or 1d; each point is the worst of its period",
    "horizon": "by default the focus, or the one nearest an hour",
    "mode": "only this operating mode",
    "measure": "what ranks the worst periods, such as lolp, lolp_above_100 or worst_loading; "
    "by default the LOLP that alerts watch",
}


class Severity(TypedDict):
    """The probability of shedding more than a threshold."""

    lolp: float | None
    lolp_low: float
    lolp_high: float
    converged: bool


class Point(TypedDict):
    """The worst of one period."""

    timestamp: datetime
    """The start of the period."""
    snapshots: int
    state: State
    lolp: float | None
    """Null, like the other means, if no search in the period was finished."""
    lolp_low: float
    lolp_high: float
    lolp_mean: float | None
    edns_mw: float | None
    edns_mean_mw: float | None
    shed_mw: float | None
    total_load_mw: float
    instability_probability: float | None
    converged: bool
    """Whether every result in it converged."""
    outages: list[str]
    condition_uncertain: bool
    unsupplied_mw: float | None
    reserve_mw: float | None
    """The least."""
    response_lolp: float | None
    response_lolp_low: float | None
    response_lolp_high: float | None
    response_edns_mw: float | None
    response_converged: bool | None
    overloads_now: int | None
    overloads_after_trip: int | None
    overload_probability: float | None
    worst_loading: float | None
    """The highest flow over its rating. Null where no branch was loaded to 60%."""
    response_lolp_above: float | None
    """Response risk of more than `threshold_mw`."""
    interrupted_mw: float | None
    opened: list[str]
    lolp_above: dict[str, Severity]
    """By threshold in MW."""


COLUMNS = tuple(name for name in Point.__annotations__ if name != "lolp_above")
_Range = TypedDict("_Range", {"from": datetime | None, "to": datetime | None})


class Totals(TypedDict):
    """Sums over a range of time."""

    overloaded_seconds: float
    uncertain_seconds: float
    judged_seconds: float
    """For this long it is known whether the LOLP was above the limit that it had then."""
    above_limit_seconds: float
    response_above_limit_seconds: float
    interrupted_mwh: float


class Trend(_Range):
    """Stored results over a range of time."""

    grid: str
    horizon: str
    mode: str | None
    step_seconds: int | None
    """Null if each snapshot is a point."""
    points: list[Point]
    measure: str
    worst: list[Point]
    """The ten that are worst by the measure."""
    state_seconds: dict[State, float]
    overloaded_seconds: dict[State, float]
    """The part of each state's time in which a branch was above its rating."""
    totals: Totals


@dataclass(frozen=True)
class Query:
    """Both ends are included. What is left out is chosen to suit what is stored."""

    start: datetime | None = None
    end: datetime | None = None
    step_seconds: int | None = None
    horizon: str | None = None
    mode: str | None = None
    measure: str | None = None
    points: int = 2000
    """With no step given, the shortest is taken that gives at most about this many."""

    @classmethod
    def read(cls, given: Mapping[str, str | None], zone: tzinfo | None) -> Self:
        """From the text of `from`, `to`, `step`, `horizon`, `mode` and `measure`."""
        readers: dict[str, Any] = {
            "from": lambda text: read_time(text, zone),
            "to": lambda text: read_time(text, zone, "23:59:59.999999"),
            "step": _step_seconds,
            "horizon": str.lower,
            "mode": str,
            "measure": _measure,
        }
        if strange := given.keys() - readers.keys():
            raise InputError(unknown("parameter", min(strange), readers))
        found = {}
        for each, (name, read) in zip(fields(cls), readers.items(), strict=False):
            if text := (given.get(name) or "").strip():
                try:
                    if not text.isprintable():
                        raise InputError("it holds a control character")
                    found[each.name] = read(text)
                except InputError as error:
                    raise InputError(f"{name}: {error}") from None
        query = cls(**found)
        if query.start and query.end and query.start > query.end:
            raise InputError("from is after to")
        return query


def grids_in(database: Database) -> list[str]:
    with database.reading() as connection:
        return sorted(connection.scalars(sa.select(t.grids.c.grid)))


def trend(
    database: Database, grid: str, query: Query, method: Method | None = None
) -> dict[str, Any]:
    """The answer of the history route. `method` is the one now in use, where that is known."""
    with database.reading() as connection:
        horizon = _horizon(connection, grid, query.horizon, method)
        threshold_mw = method.threshold_mw if method else _last_threshold_mw(connection, grid)
        only = {"horizon": horizon} | ({"mode": query.mode} if query.mode else {})
        parts: list[Summary] = []
        above: list[Summary] = []
        step_seconds = query.step_seconds
        if span := _stored_span(connection, grid, query):
            step_seconds = _step(connection, grid, span, query)
            step_us = step_seconds * SECOND if step_seconds else 1
            for rolled_up, start_us, stop_us in _sources(connection, grid, span, step_us):
                for kind, found in (RISK, parts), (SEVERITY, above):
                    source = kind.of_hours if rolled_up else kind.of_results
                    found += kind.gather(
                        connection, source(grid, start_us, stop_us), step_us, **only
                    )
    periods, severities = (summaries.grouped(x, itemgetter("period_us")) for x in (parts, above))
    points = [_point(periods[start], severities.get(start, [])) for start in sorted(periods)]
    by_state = summaries.grouped(parts, itemgetter("state"))
    measure = _stored_measure(points, query.measure, threshold_mw)

    def by_each_state(name: str) -> dict[str, float]:
        return {state: _total(by_state.get(state, []), name) for state in STATES}

    return {
        "grid": grid,
        "horizon": horizon,
        "mode": query.mode,
        "from": plain(query.start or (span and instant(span[0]))),
        "to": plain(query.end or (span and instant(span[1] - 1))),
        "step_seconds": step_seconds,
        "points": points,
        "measure": measure,
        "worst": worst_first(points, measure)[:_WORST],
        "state_seconds": by_each_state("seconds"),
        "overloaded_seconds": by_each_state("overloaded_seconds"),
        "totals": {name: _total(parts, name) for name in t.TOTALS},
    }


def value_of(point: dict[str, Any], measure: str) -> float | None:
    if measure.startswith(ABOVE):
        return point["lolp_above"].get(measure.removeprefix(ABOVE), {}).get("lolp")
    return point[measure]


def worst_first(points: list[dict[str, Any]], measure: str) -> list[dict[str, Any]]:
    """Those that have a value. Only of the reserve is less worse."""
    known = [point for point in points if value_of(point, measure) is not None]
    return sorted(known, key=lambda x: value_of(x, measure) or 0, reverse=measure != "reserve_mw")


def thresholds_in(points: list[dict[str, Any]]) -> list[str]:
    return sorted({mw for point in points for mw in point["lolp_above"]}, key=float)


def read_time(text: str, zone: tzinfo | None, time_of_day: str = "00:00") -> datetime:
    """A date alone is the whole of that day, in UTC if there is no zone."""
    if len(text) == 10 and text.count("-") == 2:
        return parse_time(f"{text}T{time_of_day}{'' if zone else 'Z'}", zone)
    # In a URL, the + of an offset arrives as a space.
    head, _, offset = text.rpartition(" ")
    return parse_time(f"{head}+{offset}" if ":" in head and offset[:1].isdigit() else text, zone)


def _measure(text: str) -> str:
    measure = text.lower()
    if measure not in _RANKINGS and not re.fullmatch(rf"{ABOVE}\d*\.?\d+(e\+?\d+)?", measure):
        raise InputError(f"expected {ABOVE}MW, or one of {', '.join(_RANKINGS)}")
    return measure


def _stored_measure(points: list[dict[str, Any]], asked: str | None, threshold_mw: float) -> str:
    """With a threshold spelt as it is stored."""
    if asked in _RANKINGS:
        return str(asked)
    thresholds, mw = (
        thresholds_in(points),
        float(asked.removeprefix(ABOVE)) if asked else threshold_mw,
    )
    if same := [text for text in thresholds if math.isclose(float(text), mw, rel_tol=1e-5)]:
        return ABOVE + same[0]
    if asked and points:
        stored = listing(thresholds) or "none"
        raise InputError(f"measure: {mw:g} MW is no threshold of this range, which has {stored}")
    return asked or "lolp"


def _last_threshold_mw(connection: sa.Connection, grid: str) -> float:
    thresholds = sa.select(t.results.c.threshold_mw).filter_by(grid=grid)
    return connection.scalar(thresholds.order_by(t.results.c.timestamp.desc()).limit(1)) or 0.0


def _total(parts: list[Summary], name: str) -> float:
    return sum(part[name] or 0.0 for part in parts)


def _step_seconds(text: str) -> int:
    seconds = round(3600 * duration_hours(text + "s" * text[-1].isdigit()), 6)
    if seconds % 1 or seconds > 3660 * 86400:
        raise InputError(f"{text[:40]!r} is not a whole number of seconds, up to ten years")
    return int(seconds)


def _horizon(connection: sa.Connection, grid: str, asked: str | None, now: Method | None) -> str:
    if now and asked in now.horizons:
        return str(asked)
    newest = sa.select(t.results.c.snapshot_id).filter_by(grid=grid)
    newest = newest.order_by(t.results.c.timestamp.desc()).limit(1)
    recent = sa.select(t.risks.c.horizon).where(t.risks.c.snapshot_id == newest.scalar_subquery())
    stored = sorted(connection.scalars(recent))
    if asked not in stored and (asked or not stored):
        rolled_up = sa.select(t.hourly_risks.c.horizon).filter_by(grid=grid).distinct()
        stored = sorted({*stored, *connection.scalars(rolled_up)})
    known = stored or list((now or Method()).horizons)
    if asked and asked not in known:
        raise InputError(f"horizon: none stored is {asked[:40]!r}; there are {listing(known)}")
    usual = now if now and now.focus_horizon in known else Method(tuple(known))
    return asked or usual.focus_horizon


def _stored_span(connection: sa.Connection, grid: str, query: Query) -> tuple[int, int] | None:
    """[start, stop) as asked for, with an end that was left out put where the history ends."""

    def extreme(function: Any, column: sa.Column) -> Any:
        return connection.scalar(sa.select(function(column)).filter_by(grid=grid))

    first, last = (extreme(f, t.results.c.timestamp) for f in (sa.func.min, sa.func.max))
    first_hour, last_hour = (
        extreme(f, t.hourly_risks.c.hour_us) for f in (sa.func.min, sa.func.max)
    )
    starts, stops = ([micros(first)], [micros(last) + 1]) if first else ([], [])
    if first_hour is not None and not (starts and starts[0] < first_hour + HOUR):
        starts.append(first_hour)
    if last_hour is not None and not (stops and stops[0] > last_hour):
        stops.append(last_hour + HOUR)
    if not starts:
        return None
    start_us = micros(query.start) if query.start else min(starts)
    stop_us = micros(query.end) + 1 if query.end else max(stops)
    return (start_us, stop_us) if start_us < stop_us else None


def _step(connection: sa.Connection, grid: str, span: tuple[int, int], query: Query) -> int | None:
    """None stands for every snapshot."""
    seconds = (span[1] - span[0]) // SECOND
    if asked := query.step_seconds:
        if seconds > MOST_POINTS * asked:
            raise InputError(
                f"step: this range would have {seconds // asked} points, and the limit is "
                f"{MOST_POINTS}. Take a longer step, or leave it out"
            )
        if asked % 3600 and seconds > MOST_DAYS_FROM_RESULTS * 86400:
            raise InputError(f"step: beyond {MOST_DAYS_FROM_RESULTS} days it must be whole hours")
        return asked
    pruned = _hours(connection, grid, span, t.hours.c.pruned)
    time = t.results.c.timestamp
    within = (
        sa.select(time).filter_by(grid=grid).where(time.between(instant(span[0]), instant(span[1])))
    )
    if not pruned and connection.scalar(within.offset(query.points).limit(1)) is None:
        return None
    least = max(seconds / query.points, 3600 if pruned else 0)
    return next((step for step in _STEPS_SECONDS if step >= least), _STEPS_SECONDS[-1])


def _sources(
    connection: sa.Connection, grid: str, span: tuple[int, int], step_us: int
) -> Iterator[tuple[bool, int, int]]:
    """The span in pieces, each with whether it is whole hours whose roll-ups are up to date."""
    start_us, stop_us = span
    if step_us % HOUR:
        yield False, start_us, stop_us
        return
    h, ends = t.hours.c, {start_us // HOUR * HOUR, stop_us // HOUR * HOUR}
    partial = {hour for hour in ends if hour < start_us or hour < stop_us < hour + HOUR}
    fresh = {*_hours(connection, grid, span, h.stale), *partial}
    fresh -= set(_hours(connection, grid, span, h.pruned))
    done_us = min(ends)
    for first_us, last_us in summaries.runs(sorted(fresh)):
        yield True, done_us, first_us
        yield False, max(first_us, start_us), min(last_us, stop_us)
        done_us = last_us
    yield True, done_us, stop_us


def _hours(connection: sa.Connection, grid: str, span: tuple[int, int], which: Any) -> list[int]:
    hour_us = t.hours.c.hour_us
    query = sa.select(hour_us).filter_by(grid=grid).where(which)
    return list(connection.scalars(query.where(hour_us > span[0] - HOUR, hour_us < span[1])))


def _point(parts: list[Summary], above: list[Summary]) -> dict[str, Any]:
    whole = RISK.joined(parts)
    whole["timestamp"] = plain(instant(whole["period_us"]))
    whole["state"] = max((part["state"] for part in parts), key=STATES.index)
    if estimated := _estimated(whole):
        whole["lolp_mean"] = whole["lolp_sum"] / estimated
        whole["edns_mean_mw"] = whole["edns_sum_mw"] / estimated
    else:
        whole |= dict.fromkeys(("lolp", "lolp_mean", "edns_mw", "edns_mean_mw"))
    whole["converged"] = not whole["unconverged"]
    whole["condition_uncertain"] = bool(whole["uncertain"])
    unconverged = whole["response_unconverged"]
    whole["response_converged"] = None if unconverged is None else not unconverged
    by_threshold = summaries.grouped(above, itemgetter("megawatts"))
    severities = {mw: _severity(by_threshold[mw]) for mw in sorted(by_threshold, key=float)}
    return {name: whole[name] for name in COLUMNS} | {"lolp_above": severities}


def _severity(parts: list[Summary]) -> dict[str, Any]:
    whole = SEVERITY.joined(parts)
    whole["lolp"] = whole["lolp"] if _estimated(whole) else None
    return {name: whole[name] for name in LOLP} | {"converged": not whole["unconverged"]}


def _estimated(summary: Summary) -> int:
    """How many of its snapshots have a mean."""
    return summary["snapshots"] - (summary["provisional"] or 0)
