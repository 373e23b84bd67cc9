"""Results gathered into periods, from the results themselves or from their hourly roll-ups.

A summary is a dict of sums, peaks and the components out, so two of them join without loss.
"""

import json
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import sqlalchemy as sa

from adapters.history import tables as t
from adapters.history.entry import HOUR, SECOND, instant

LONGEST_HOLD = HOUR
"""A state is taken to last until the next snapshot, if that comes within this time."""
MOST_OUTAGES = 50

SUMS = "snapshots", "unconverged", "seconds", "lolp_sum", "edns_sum_mw"
PEAKS = (
    *("lolp", "lolp_low", "lolp_high", "edns_mw"),
    *("shed_mw", "total_load_mw", "instability_probability"),
)

Summary = dict[str, Any]
Key = TypeVar("Key", bound=Hashable)


def of_results(grid: str, start_us: int, stop_us: int) -> sa.Subquery:
    """The results in [start, stop), each as a summary of one."""
    r = t.results.c
    following = sa.func.lead(r.timestamp_us).over(order_by=(r.timestamp, r.received_us))
    timed = (
        sa.select(t.results, (following - r.timestamp_us).label("gap_us"))
        .where(r.grid == grid, r.timestamp >= instant(start_us))
        .where(r.timestamp < instant(stop_us + LONGEST_HOLD))
        .subquery()
    )
    held_us = sa.case((timed.c.gap_us <= LONGEST_HOLD, timed.c.gap_us), else_=0)
    return (
        sa.select(
            timed.c.timestamp_us.label("time_us"),
            *timed.c["mode", "state", "outages", "shed_mw", "total_load_mw"],
            *t.risks.c["horizon", "lolp", "lolp_low", "lolp_high", "edns_mw"],
            sa.literal(1).label("snapshots"),
            sa.case((t.risks.c.converged, 0), else_=1).label("unconverged"),
            (sa.cast(held_us, sa.Double) / SECOND).label("seconds"),
            t.risks.c.lolp.label("lolp_sum"),
            t.risks.c.edns_mw.label("edns_sum_mw"),
            t.stability.c.probability.label("instability_probability"),
        )
        .join_from(timed, t.risks, t.risks.c.snapshot_id == timed.c.snapshot_id)
        .outerjoin(t.stability, t.stability.c.snapshot_id == timed.c.snapshot_id)
        .where(timed.c.timestamp_us < stop_us)
        .subquery()
    )


def of_hours(grid: str, start_us: int, stop_us: int) -> sa.Subquery:
    """The roll-ups of the hours that start in [start, stop)."""
    hour_us = t.hourly_risks.c.hour_us
    query = sa.select(t.hourly_risks, hour_us.label("time_us")).filter_by(grid=grid)
    return query.where(hour_us >= start_us, hour_us < stop_us).subquery()


def gather(
    connection: sa.Connection, source: sa.Subquery, step_us: int, **only: str
) -> Iterator[Summary]:
    """One for each period, horizon, mode, state and set of outages. The database does the bulk."""
    time_us = source.c.time_us
    keys = (
        (time_us - time_us % sa.literal_column(f"{step_us:d}")).label("period_us"),
        *source.c["horizon", "mode", "state", "outages"],
    )
    query = sa.select(
        *keys,
        *(sa.func.sum(source.c[name]).label(name) for name in SUMS),
        *(sa.func.max(source.c[name]).label(name) for name in PEAKS),
    )
    query = query.where(*(source.c[name] == value for name, value in only.items()))
    rows = connection.execute(query.group_by(*keys))
    names = list(rows.keys())
    return (dict(zip(names, row, strict=True)) for row in rows.all())


def grouped(
    summaries: Iterable[Summary], key: Callable[[Summary], Key]
) -> dict[Key, list[Summary]]:
    groups: dict[Key, list[Summary]] = {}
    for summary in summaries:
        groups.setdefault(key(summary), []).append(summary)
    return groups


def joined(parts: Sequence[Summary]) -> Summary:
    """Its `outages` is a list, where each part's is that list in JSON."""
    whole = dict(parts[0])
    for part in parts[1:]:
        for name in SUMS:
            whole[name] += part[name]
        for name in PEAKS:
            if part[name] is not None and (whole[name] is None or part[name] > whole[name]):
                whole[name] = part[name]
    outages = {name for text in {part["outages"] for part in parts} for name in json.loads(text)}
    whole["outages"] = sorted(outages)[:MOST_OUTAGES]
    return whole


def runs(hours_us: Iterable[int]) -> list[tuple[int, int]]:
    """Hours in rising order as spans [start, stop) of consecutive ones."""
    spans: list[tuple[int, int]] = []
    for hour_us in hours_us:
        if spans and spans[-1][1] == hour_us:
            spans[-1] = spans[-1][0], hour_us + HOUR
        else:
            spans.append((hour_us, hour_us + HOUR))
    return spans
