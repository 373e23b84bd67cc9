"""Hourly roll-ups and Markov counts, and the retention that leaves only those.

An hour is always worked out afresh from its results. So it does not matter in which order they
came, how often they were stored, or where a crash fell.
"""

import json
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from operator import itemgetter
from typing import Any

import numpy as np
import sqlalchemy as sa

from adapters.history import summaries
from adapters.history import tables as t
from adapters.history.archive import Archive
from adapters.history.entry import HOUR, SECOND, instant, micros
from models.assessment.results import STATES
from models.markov.counting import Observation

_HOURS_AT_ONCE = 24
_SETTLED = timedelta(hours=1)
"""An old hour that is still being filled, as by a replay, is not pruned until it has rested."""


@dataclass(frozen=True)
class Counted:
    """The transitions in the database."""

    by_mode: dict[str, list[list[int]]]
    until_seconds: float
    """The time of the newest result. No transition that ends later is counted."""
    step_seconds: int


def roll_up(archive: Archive) -> bool:
    """Brings some stale hours up to date, and says whether there may be more."""
    stale = sa.select(t.hours.c.hour_us).filter_by(grid=archive.grid, stale=True, pruned=False)
    with archive.database.writing() as connection:
        hours_us = connection.scalars(stale.order_by(t.hours.c.hour_us).limit(_HOURS_AT_ONCE)).all()
        for span in summaries.runs(hours_us):
            _replace(connection, archive, t.hourly_risks, span, _risks(connection, archive, *span))
            rows = _transitions(connection, archive, *span)
            step = {"step_seconds": archive.counting.step_seconds}
            _replace(connection, archive, t.transitions, span, rows, **step)
            connection.execute(_within(t.hours.update(), archive, span).values(stale=False))
    return len(hours_us) == _HOURS_AT_ONCE


def counted(archive: Archive) -> Counted:
    """Exact once `roll_up` has nothing left to do."""
    c, step_seconds = t.transitions.c, archive.counting.step_seconds
    keys = c.mode, c.from_state, c.to_state
    totals = sa.select(*keys, sa.func.sum(c.steps)).group_by(*keys)
    newest = sa.select(sa.func.max(t.results.c.timestamp)).filter_by(grid=archive.grid)
    by_mode: dict[str, list[list[int]]] = {}
    with archive.database.reading() as connection:
        rows = connection.execute(totals.filter_by(grid=archive.grid, step_seconds=step_seconds))
        for mode, left, entered, steps in rows:
            counts = by_mode.setdefault(mode, [[0] * 3 for _ in STATES])
            counts[STATES.index(left)][STATES.index(entered)] = int(steps)
        until = connection.scalar(newest)
    return Counted(by_mode, micros(until) / SECOND if until else 0.0, step_seconds)


def prune(archive: Archive, before: datetime) -> bool:
    """Deletes the snapshots of one rolled-up hour that ended by `before`, if there is one."""
    h, time = t.hours.c, t.snapshots.c.timestamp
    oldest = t.snapshots.select().with_only_columns(sa.func.min(time)).filter_by(grid=archive.grid)
    with archive.database.writing() as connection:
        if (first := connection.scalar(oldest)) is None:
            return False
        start_us = micros(first) // HOUR * HOUR
        span, stop = (start_us, start_us + HOUR), instant(start_us + HOUR)
        busy = (h.stale & ~h.pruned) | (h.changed_at > datetime.now(UTC) - _SETTLED)
        unsettled = sa.select(h.hour_us).filter_by(grid=archive.grid, hour_us=start_us).where(busy)
        if stop > before or connection.scalar(unsettled) is not None:
            return False
        connection.execute(t.snapshots.delete().filter_by(grid=archive.grid).where(time < stop))
        connection.execute(_within(t.hours.update(), archive, span).values(pruned=True))
    return True


def _within(statement: Any, archive: Archive, span: tuple[int, int]) -> Any:
    hour_us = statement.table.c.hour_us
    return statement.filter_by(grid=archive.grid).where(hour_us >= span[0], hour_us < span[1])


def _replace(
    connection: sa.Connection,
    archive: Archive,
    table: sa.Table,
    span: tuple[int, int],
    rows: list[dict[str, Any]],
    **own: int,
) -> None:
    connection.execute(_within(table.delete(), archive, span).filter_by(**own))
    if rows:
        connection.execute(table.insert(), [{"grid": archive.grid, **own, **row} for row in rows])


def _risks(
    connection: sa.Connection, archive: Archive, start_us: int, stop_us: int
) -> list[dict[str, Any]]:
    parts = summaries.gather(
        connection, summaries.of_results(archive.grid, start_us, stop_us), HOUR
    )
    groups = summaries.grouped(parts, itemgetter("period_us", "horizon", "mode", "state"))
    rows = [summaries.joined(group) for group in groups.values()]
    for row in rows:
        row["hour_us"] = row.pop("period_us")
        row["hour"] = instant(row["hour_us"])
        row["outages"] = json.dumps(row["outages"], ensure_ascii=False)
    return rows


def _transitions(
    connection: sa.Connection, archive: Archive, start_us: int, stop_us: int
) -> list[dict[str, Any]]:
    """A transition belongs to the hour in which it ends."""
    r, reach_us = t.results.c, archive.counting.reach_seconds * SECOND
    query = sa.select(r.timestamp_us, r.mode, r.state).filter_by(grid=archive.grid)
    query = query.where(
        r.timestamp.between(instant(start_us - reach_us), instant(stop_us + reach_us))
    )
    found = connection.execute(query.order_by(r.timestamp, r.received_us)).all()
    observations = [Observation(time_us / SECOND, mode, state) for time_us, mode, state in found]
    times_us = np.array([row[0] for row in found], np.int64)
    rows = []
    for hour_us in range(start_us, stop_us, HOUR):
        first, last = times_us.searchsorted([hour_us - reach_us, hour_us + HOUR + reach_us])
        # Ticks are whole seconds, so this is [the hour, the next).
        after = hour_us // SECOND - 1
        by_mode = archive.counting.count(observations[first:last], after, after + 3600)
        rows += [
            {"hour_us": hour_us, "mode": mode, "from_state": STATES[i], "to_state": STATES[j]}
            | {"steps": int(counts[i, j])}
            for mode, counts in by_mode.items()
            for i, j in np.argwhere(counts).tolist()
        ]
    return rows
