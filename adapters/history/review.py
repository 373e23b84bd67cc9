"""What a report says of a range of history: totals, worst periods, contributors and gaps."""

import json
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

import sqlalchemy as sa

from adapters.history import tables as t
from adapters.history.database import Database
from adapters.history.entry import HOUR, SECOND, instant, micros
from adapters.history.records import NoRecordError, record_at
from adapters.history.summaries import LONGEST_HOLD
from adapters.history.trends import (
    ABOVE,
    MEASURES,
    Query,
    thresholds_in,
    trend,
    value_of,
    worst_first,
)
from adapters.messages.plain import plain
from adapters.messages.results import Message
from models.assessment.method import Method
from models.errors import InputError

_CHART_POINTS = 800
_WORST_PERIODS, _COMMONEST = 3, 10
_APART = timedelta(hours=2)
"""Worst periods are further apart than this, so that one bad evening does not fill the list."""
_LATE_FACTOR = 1.5
"""Of the usual time between snapshots. A feed that is always slow is not one long gap."""


def review(
    database: Database,
    grid: str,
    query: Query,
    method: Method | None,
    stale_seconds: float,
    instability_limit: float,
) -> Message:
    """The trend, and what else a report has. Times and totals are those of the SQL views."""
    found = trend(database, grid, replace(query, points=_CHART_POINTS), method)
    if not (points := found["points"]):
        raise InputError(f"{grid} has no results in this range")
    span = datetime.fromisoformat(found["from"]), datetime.fromisoformat(found["to"])
    measures = [found["measure"], *MEASURES, *(ABOVE + mw for mw in thresholds_in(points))]
    worst = {x: _worst_periods(database, found, x, method) for x in dict.fromkeys(measures)}
    r = t.results.c
    within = r.grid == grid, r.timestamp.between(*span)
    with database.reading() as connection:
        unstable = _seconds_unstable(connection, within, instability_limit)
        limits = sa.select(r.threshold_mw, r.lolp_limit).where(*within, r.lolp_limit.is_not(None))
        return found | {
            "totals": found["totals"] | {"instability_above_limit_seconds": unstable},
            "limits": [dict(x) for x in connection.execute(limits.distinct()).mappings()],
            "instability_limit": instability_limit,
            "worst_periods": {measure: each for measure, each in worst.items() if each},
            **_contributors(connection, within),
            **_gaps(connection, grid, span, stale_seconds),
            "acceptances": _acceptances(connection, grid, span),
        }


def _worst_periods(
    database: Database, found: Message, measure: str, method: Method | None
) -> list[Message]:
    """Each with the record of its worst snapshot, where that is still kept."""
    chosen: dict[datetime, Message] = {}
    for point in worst_first(found["points"], measure):
        start = datetime.fromisoformat(point["timestamp"])
        if len(chosen) == _WORST_PERIODS or not (
            value_of(point, measure) or measure == "reserve_mw"
        ):
            break
        if all(abs(start - other) > _APART for other in chosen):
            chosen[start] = point
    return [_with_record(database, found, point, measure, method) for point in chosen.values()]


def _with_record(
    database: Database, found: Message, point: Message, measure: str, method: Method | None
) -> Message:
    """Looks into the period until it has the one snapshot. Retention may have left none."""
    grid, step_seconds = found["grid"], found["step_seconds"]
    first, last = (datetime.fromisoformat(found[end]) for end in ("from", "to"))
    while True:
        start = datetime.fromisoformat(point["timestamp"])
        end = min(
            start + timedelta(seconds=step_seconds or 0, microseconds=-bool(step_seconds)), last
        )
        if not step_seconds:
            break
        query = Query(max(start, first), end, None, found["horizon"], found["mode"])
        closer = trend(database, grid, query, method)
        worst = worst_first(closer["points"], measure)
        if not worst or (closer["step_seconds"] or 0) >= step_seconds:
            break
        point, step_seconds = worst[0], closer["step_seconds"]
    record = None
    with suppress(NoRecordError):
        record = record_at(database, grid, end)
    if record and datetime.fromisoformat(record["timestamp"]) < start:
        record = None
    return {"point": point, "value": value_of(point, measure), "record": record}


def _contributors(connection: sa.Connection, within: tuple[Any, ...]) -> Message:
    """How many snapshots had each among their leading contributors."""
    leading = t.records.c.contributors
    query = sa.select(leading, sa.func.count()).where(*within, leading != "[]").group_by(leading)
    joined = query.join_from(
        t.records, t.results, t.records.c.snapshot_id == t.results.c.snapshot_id
    )
    counts: Counter[tuple[str, ...]] = Counter()
    explained = 0
    for text, snapshots in connection.execute(joined):
        counts.update(dict.fromkeys(map(tuple, json.loads(text)), snapshots))
        explained += snapshots
    commonest = sorted(counts.items(), key=lambda item: (-item[1], item[0]))[:_COMMONEST]
    return {
        "contributors": [{"outages": [*ids], "snapshots": count} for ids, count in commonest],
        "snapshots_with_contributors": explained,
    }


def _gaps(
    connection: sa.Connection, grid: str, span: tuple[datetime, datetime], stale_seconds: float
) -> Message:
    """Stretches with no result, the ends of the range included, since the oldest that is kept."""
    r, h = t.results.c, t.hours.c
    pruned_us = connection.scalar(
        sa.select(sa.func.max(h.hour_us)).filter_by(grid=grid, pruned=True)
    )
    start = max(span[0], instant(pruned_us + HOUR)) if pruned_us else span[0]
    end_us, within = (
        micros(min(span[1], datetime.now(UTC))),
        (r.grid == grid, r.timestamp.between(start, span[1])),
    )
    following = sa.func.lead(r.timestamp_us, 1, end_us).over(order_by=r.timestamp)
    pairs = (
        sa.select(r.timestamp_us.label("start"), following.label("stop")).where(*within).subquery()
    )
    late = sa.select(pairs).where(pairs.c.stop - pairs.c.start > stale_seconds * SECOND)
    gaps = [(each.start, each.stop) for each in connection.execute(late)]
    first_us, count = connection.execute(
        sa.select(sa.func.min(r.timestamp_us), sa.func.count()).where(*within)
    ).one()
    lengths_us = sorted((stop - start for start, stop in gaps), reverse=True)
    median_us = lengths_us[count // 2] if len(lengths_us) > count // 2 else 0
    # No snapshot is taken to stand for longer than the hold, however slow the feed.
    least_us = max(stale_seconds * SECOND, min(_LATE_FACTOR * median_us, LONGEST_HOLD))
    gaps = [(micros(start), first_us or end_us), *gaps]
    return {
        "gaps": [
            {"from": plain(instant(a)), "to": plain(instant(b)), "seconds": (b - a) / SECOND}
            for a, b in sorted(gaps)
            if b - a > least_us
        ],
        "gap_seconds": least_us / SECOND,
        "deleted_before": plain(start) if start > span[0] else None,
    }


def _seconds_unstable(
    connection: sa.Connection, within: tuple[Any, ...], limit: float
) -> float | None:
    """Each stability result stands until the next. None if there are none."""
    r, s = t.results.c, t.stability.c
    held = sa.func.lead(r.timestamp_us).over(order_by=r.timestamp) - r.timestamp_us
    query = sa.select(s.probability, held.label("held_us")).where(*within)
    c = query.join_from(t.stability, t.results, s.snapshot_id == r.snapshot_id).subquery().c
    counts = sa.and_(c.probability > limit, c.held_us <= LONGEST_HOLD)
    total_us = connection.scalar(sa.select(sa.func.sum(sa.case((counts, c.held_us), else_=0))))
    return None if total_us is None else float(total_us) / SECOND


def _acceptances(
    connection: sa.Connection, grid: str, span: tuple[datetime, datetime]
) -> list[Message]:
    c = t.acceptances.c
    query = sa.select(*c["kind", "id", "reason", "accepted_at", "until"]).filter_by(grid=grid)
    query = query.where(c.accepted_at <= span[1], c.until > span[0]).order_by(c.accepted_at, c.id)
    return [plain(dict(row)) for row in connection.execute(query).mappings()]
