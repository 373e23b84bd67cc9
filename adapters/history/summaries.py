"""Results gathered into periods, from the results themselves or from their hourly roll-ups.

A summary is a dict of sums, extremes and the components out, so two of them join without loss.
"""

import json
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import sqlalchemy as sa

from adapters.history import tables as t
from adapters.history.entry import HOUR, SECOND, instant

LONGEST_HOLD = HOUR
"""A state is taken to last until the next snapshot, if that comes within this time."""
MOST_OUTAGES = 50
LISTS = "outages", "opened"
LOLP = "lolp", "lolp_low", "lolp_high"
_OVERLOADS = "overloads_now", "overloads_after_trip", "overload_probability", "worst_loading"
_RESPONSE = *t.RESPONSE_RISK, "response_lolp_above"
_COUNTS = "snapshots", "unconverged", "provisional"

Summary = dict[str, Any]
Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class Summarised:
    """One kind of summary: where it comes from, and how two of them join."""

    hourly: sa.Table
    of_results: Callable[[str, int, int], sa.Select]
    """Of a grid, the results in [start, stop), each as a summary of one."""
    keys: tuple[str, ...]
    """What differs in these is kept apart until it is `joined`."""
    sums: tuple[str, ...]
    highest: tuple[str, ...]
    lowest: tuple[str, ...] = ()

    def of_hours(self, grid: str, start_us: int, stop_us: int) -> sa.Select:
        """The roll-ups of the hours that start in [start, stop)."""
        hour_us = self.hourly.c.hour_us
        query = sa.select(self.hourly, hour_us.label("time_us")).filter_by(grid=grid)
        return query.where(hour_us >= start_us, hour_us < stop_us)

    def gather(
        self, connection: sa.Connection, source: sa.Select, step_us: int, **only: str
    ) -> list[Summary]:
        """One for each period and each value of the keys. The database does the bulk."""
        c = source.subquery().c
        period_us = c.time_us - c.time_us % sa.literal_column(f"{step_us:d}")
        keys = period_us.label("period_us"), *c[self.keys]
        query = sa.select(
            *keys,
            *(sa.func.sum(c[name]).label(name) for name in self.sums),
            *(sa.func.max(c[name]).label(name) for name in self.highest),
            *(sa.func.min(c[name]).label(name) for name in self.lowest),
        )
        query = query.where(*(c[name] == value for name, value in only.items()))
        rows = connection.execute(query.group_by(*keys))
        names = list(rows.keys())
        return [dict(zip(names, row, strict=True)) for row in rows.all()]

    def joined(self, parts: Sequence[Summary]) -> Summary:
        """Each of `LISTS` is a list in it, and that list in JSON in the parts."""
        whole = dict(parts[0])
        if len(parts) > 1:
            for join, names in (sum, self.sums), (max, self.highest), (min, self.lowest):
                for name in names:
                    known = [part[name] for part in parts if part[name] is not None]
                    whole[name] = join(known) if known else None
        for name in whole.keys() & LISTS:
            lists = map(json.loads, {part[name] or "[]" for part in parts})
            whole[name] = sorted({item for each in lists for item in each})[:MOST_OUTAGES]
        return whole


def _risks(grid: str, start_us: int, stop_us: int) -> sa.Select:
    r = t.results.c
    following = sa.func.lead(r.timestamp_us).over(order_by=(r.timestamp, r.received_us))
    timed = (
        sa.select(t.results, (following - r.timestamp_us).label("gap_us"))
        .where(r.grid == grid, r.timestamp >= instant(start_us))
        .where(r.timestamp < instant(stop_us + LONGEST_HOLD))
        .subquery()
    )
    held_us = sa.case((timed.c.gap_us <= LONGEST_HOLD, timed.c.gap_us), else_=0)
    seconds = sa.cast(held_us, sa.Double) / SECOND
    spells = {
        "overloaded_seconds": t.operating.c.overloads_now > 0,
        "uncertain_seconds": timed.c.condition_uncertain,
        "judged_seconds": timed.c.above_limit.is_not(None),
        "above_limit_seconds": timed.c.above_limit,
        "response_above_limit_seconds": t.operating.c.response_above_limit,
    }
    return (
        sa.select(
            timed.c.timestamp_us.label("time_us"),
            *timed.c["mode", "state", "shed_mw", "unsupplied_mw", "total_load_mw"],
            *timed.c[(*LISTS, "interrupted_mw")],
            sa.cast(timed.c.condition_uncertain, sa.Integer).label("uncertain"),
            seconds.label("seconds"),
            *(sa.case((holds, seconds), else_=0).label(name) for name, holds in spells.items()),
            (timed.c.interrupted_mw * seconds / 3600).label("interrupted_mwh"),
            *_lolp_of(t.risks),
            t.risks.c.edns_mw,
            t.risks.c.edns_mw.label("edns_sum_mw"),
            t.stability.c.probability.label("instability_probability"),
            *t.operating.c[(*_OVERLOADS, *_RESPONSE, "reserve_mw")],
            sa.cast(~t.operating.c.response_converged, sa.Integer).label("response_unconverged"),
        )
        .join_from(timed, t.risks, t.risks.c.snapshot_id == timed.c.snapshot_id)
        .outerjoin(t.stability, t.stability.c.snapshot_id == timed.c.snapshot_id)
        .outerjoin(t.operating, t.operating.c.snapshot_id == timed.c.snapshot_id)
        .where(timed.c.timestamp_us < stop_us)
    )


def _severities(grid: str, start_us: int, stop_us: int) -> sa.Select:
    r, above = t.results.c, t.severities
    return (
        sa.select(r.timestamp_us.label("time_us"), r.mode, above.c.megawatts, *_lolp_of(above))
        .join_from(t.results, above, above.c.snapshot_id == r.snapshot_id)
        .where(r.grid == grid, r.timestamp >= instant(start_us), r.timestamp < instant(stop_us))
    )


def _lolp_of(table: sa.Table) -> tuple[Any, ...]:
    return (
        *table.c[("horizon", *LOLP)],
        table.c.lolp.label("lolp_sum"),
        sa.literal(1).label("snapshots"),
        sa.case((table.c.converged, 0), else_=1).label("unconverged"),
        sa.case((table.c.provisional, 1), else_=0).label("provisional"),
    )


RISK = Summarised(
    t.hourly_risks,
    _risks,
    keys=("horizon", "mode", "state", *LISTS),
    sums=(*_COUNTS, "seconds", "lolp_sum", "edns_sum_mw", *t.TOTALS),
    highest=(
        *(*LOLP, "edns_mw", "shed_mw", "unsupplied_mw", "total_load_mw", "uncertain"),
        *("instability_probability", *_OVERLOADS, *_RESPONSE, "response_unconverged"),
        "interrupted_mw",
    ),
    lowest=("reserve_mw",),
)
SEVERITY = Summarised(
    t.hourly_severities,
    _severities,
    keys=("horizon", "megawatts", "mode"),
    sums=(*_COUNTS, "lolp_sum"),
    highest=LOLP,
)


def grouped(
    summaries: Iterable[Summary], key: Callable[[Summary], Key]
) -> dict[Key, list[Summary]]:
    groups: dict[Key, list[Summary]] = {}
    for summary in summaries:
        groups.setdefault(key(summary), []).append(summary)
    return groups


def runs(hours_us: Iterable[int]) -> list[tuple[int, int]]:
    """Hours in rising order as spans [start, stop) of consecutive ones."""
    spans: list[tuple[int, int]] = []
    for hour_us in hours_us:
        if spans and spans[-1][1] == hour_us:
            spans[-1] = spans[-1][0], hour_us + HOUR
        else:
            spans.append((hour_us, hour_us + HOUR))
    return spans
