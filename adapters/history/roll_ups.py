"""Hourly roll-ups and Markov counts, and the retention that leaves only those.

An hour is always worked out afresh from its results. So it does not matter in which order they
came, how often they were stored, or where a crash fell.
"""

import json
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from operator import itemgetter
from typing import Any, Self

import numpy as np
import sqlalchemy as sa

from adapters.history import summaries
from adapters.history import tables as t
from adapters.history.archive import Archive
from adapters.history.entry import HOUR, SECOND, instant
from models.assessment.results import STATES
from models.markov.counting import Observation

_HOURS_AT_ONCE = 24
_SETTLED = timedelta(hours=1)
"""An old hour that is still being filled, as by a replay, is not pruned until it has rested."""


@dataclass(frozen=True)
class Counted:
    """The transitions in the database."""

    by_mode: dict[str, list[list[int]]]
    step_seconds: int
    tail: list[Observation]
    """The state at the last tick, and the newest: what it takes to count on from here."""

    @property
    def until_seconds(self) -> float:
        """No transition that ends later is counted."""
        return self.tail[-1].seconds if self.tail else 0.0

    @classmethod
    def from_note(cls, note: dict[str, Any] | None, step_seconds: int) -> Self:
        if note is None or note["step_seconds"] != step_seconds:
            return cls({}, step_seconds, [])
        return cls(note["by_mode"], step_seconds, [Observation(*each) for each in note["tail"]])


def roll_up(archive: Archive) -> bool:
    """Brings some stale hours up to date, and says whether there may be more."""
    stale = sa.select(t.hours.c.hour_us).filter_by(grid=archive.grid, stale=True, pruned=False)
    with archive.database.writing() as connection:
        hours_us = connection.scalars(stale.order_by(t.hours.c.hour_us).limit(_HOURS_AT_ONCE)).all()
        for span in summaries.runs(hours_us):
            for kind in summaries.RISK, summaries.SEVERITY:
                rows = _hourly(connection, kind, kind.of_results(archive.grid, *span))
                _replace(connection, archive, kind.hourly, span, rows)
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
    by_mode: dict[str, list[list[int]]] = {}
    with archive.database.reading() as connection:
        rows = connection.execute(totals.filter_by(grid=archive.grid, step_seconds=step_seconds))
        for mode, left, entered, steps in rows:
            counts = by_mode.setdefault(mode, [[0] * 3 for _ in STATES])
            counts[STATES.index(left)][STATES.index(entered)] = int(steps)
        tail = _last(connection, archive, sa.true())
        if tail:
            tick = instant(int(tail[0].seconds // step_seconds) * step_seconds * SECOND)
            tail = _last(connection, archive, t.results.c.timestamp <= tick) + tail
    return Counted(by_mode, step_seconds, tail)


def prune(archive: Archive, before: datetime) -> bool:
    """Deletes the snapshots of the oldest hour, if it is rolled up and ended by `before`."""
    unpruned = t.hours.select().filter_by(grid=archive.grid, pruned=False)
    with archive.database.writing() as connection:
        hour = connection.execute(unpruned.order_by(t.hours.c.hour_us).limit(1)).first()
        if hour is None or hour.stale or hour.changed_at > datetime.now(UTC) - _SETTLED:
            return False
        if (stop := instant(hour.hour_us + HOUR)) > before:
            return False
        # Its last few stay until the next hour goes, since that hour's transitions start in them.
        kept_from = stop - timedelta(seconds=archive.counting.reach_seconds)
        ends = t.network_parts.c.needed_until, t.acceptances.c.until, t.outlooks.c.period
        for time in t.snapshots.c.timestamp, *ends:
            old = time.table.delete().filter_by(grid=archive.grid).where(time < kept_from)
            connection.execute(old)
        done = t.hours.update().filter_by(grid=archive.grid, hour_us=hour.hour_us)
        connection.execute(done.values(pruned=True))
    return True


def _observed(archive: Archive) -> sa.Select:
    return sa.select(*t.results.c["timestamp_us", "mode", "state"]).filter_by(grid=archive.grid)


def _observations(connection: sa.Connection, query: sa.Select) -> list[Observation]:
    rows = connection.execute(query).all()
    return [Observation(time_us / SECOND, mode, state) for time_us, mode, state in rows]


def _last(connection: sa.Connection, archive: Archive, where: Any) -> list[Observation]:
    order = t.results.c.timestamp.desc(), t.results.c.received_us.desc()
    return _observations(connection, _observed(archive).where(where).order_by(*order).limit(1))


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


def _hourly(
    connection: sa.Connection, kind: summaries.Summarised, results: sa.Select
) -> list[dict[str, Any]]:
    key = itemgetter("period_us", *(name for name in kind.keys if name not in summaries.LISTS))
    groups = summaries.grouped(kind.gather(connection, results, HOUR), key)
    rows = [kind.joined(group) for group in groups.values()]
    for row in rows:
        row["hour_us"] = row.pop("period_us")
        row["hour"] = instant(row["hour_us"])
        for name in row.keys() & summaries.LISTS:
            row[name] = json.dumps(row[name], ensure_ascii=False)
    return rows


def _transitions(
    connection: sa.Connection, archive: Archive, start_us: int, stop_us: int
) -> list[dict[str, Any]]:
    """A transition belongs to the hour in which it ends."""
    r, reach = t.results.c, archive.counting.reach_seconds
    near = r.timestamp.between(
        instant(start_us - reach * SECOND), instant(stop_us + reach * SECOND)
    )
    query = _observed(archive).where(near).order_by(r.timestamp, r.received_us)
    observations, rows = _observations(connection, query), []
    times = np.array([each.seconds for each in observations])
    for hour_us in range(start_us, stop_us, HOUR):
        # Ticks are whole seconds, so (after, until] is the hour.
        after, until = hour_us // SECOND - 1, (hour_us + HOUR) // SECOND - 1
        first, last = times.searchsorted([after - reach, until + reach + 1])
        by_mode = archive.counting.count(observations[first:last], after, until)
        rows += [
            {"hour_us": hour_us, "mode": mode, "from_state": STATES[i], "to_state": STATES[j]}
            | {"steps": int(counts[i, j])}
            for mode, counts in by_mode.items()
            for i, j in np.argwhere(counts).tolist()
        ]
    return rows
