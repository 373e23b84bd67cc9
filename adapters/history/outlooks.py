"""What was foreseen for each period of a schedule, as the rows of the table `outlooks`."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from adapters.history.entry import HOUR, instant, micros
from adapters.messages.results import Message, lolp_of, response_of, watched

Row = dict[str, Any]

KEY = "period_us", "lead_hours", "level"
"""A period keeps one row for each band of lead time and each level that it had in that band: the
last. So history stays small however often the outlook is renewed, and no warning drops out."""
_BANDS_HOURS = 0, 1, 2, 4, 8, 12, 24, 48, 96


def foreseen(outlook: Message, threshold_mw: float) -> Iterator[Row]:
    """As JSON can hold them. Of a provisional figure there is only the upper end."""
    now_us = micros(datetime.fromisoformat(outlook["timestamp"]))
    for period in outlook["periods"]:
        period_us = micros(datetime.fromisoformat(period["timestamp"]))
        operating, response = period["operating"] or {}, response_of(period)
        yield {
            "period_us": period_us,
            "foreseen_us": now_us,
            "lead_hours": max(x for x in _BANDS_HOURS if x * HOUR <= period_us - now_us),
            "level": period["level"],
            "converged": period["converged"],
            "total_load_mw": period["total_load_mw"],
            "edns_mw": None if period["provisional"] else period["edns_mw"]["mean"],
            **_interval("lolp", lolp_of(period)),
            **_interval("lolp_above", watched(period, threshold_mw) if threshold_mw else None),
            **_interval("response_lolp", response and lolp_of(response)),
            "reserve_mw": response and response["reserve_mw"],
            "overloads_now": operating.get("overloads_now_count"),
            "overloads_after_trip": operating.get("overloads_after_trip_count"),
        }


def with_times(row: Row) -> Row:
    """As the table has it."""
    times = {"period": instant(row["period_us"]), "foreseen_at": instant(row["foreseen_us"])}
    return {name: value for name, value in row.items() if name != "foreseen_us"} | times


def _interval(name: str, lolp: Message | None) -> Row:
    known = lolp if lolp and not lolp.get("provisional") else {}
    return {
        name: known.get("mean"),
        f"{name}_low": known.get("low"),
        f"{name}_high": lolp and lolp["high"],
    }
