"""The periods of a schedule, checked like snapshots and made ready to keep."""

import json
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime, tzinfo
from typing import NamedTuple

from adapters.history.entry import Parts, Period, micros
from adapters.messages.exports import Exports
from adapters.messages.files import Placed
from adapters.messages.snapshots import Document
from adapters.messages.values import at, record, text
from models.errors import InputError
from models.steps import Steps

MOST_PERIODS = 1000
"""A week of quarter-hours has 672."""

request_reader = record({"request": text.about("A component and a duration: L11 8h.")}, ["request"])


class Periods(NamedTuple):
    """Periods by their time in microseconds, with the parts of those that are exports."""

    periods: Mapping[int, Period]
    parts: Parts


def checked_periods(
    documents: Iterable[Placed],
    exports: Exports,
    zone: tzinfo | None,
    check: Callable[[Document], None] = lambda period: None,
) -> Steps[Periods]:
    """Of two with one timestamp, the later stands. `check` may refuse a period for more."""
    periods, parts = {}, dict[str, bytes]()
    for place, document in documents:
        with at(place):
            check(period := exports.canonical(document, zone, period=True))
            time_us = micros(datetime.fromisoformat(period["timestamp"]))
            periods[time_us] = Period(json.dumps(period, sort_keys=True), period.get("network"))
            if len(periods) > MOST_PERIODS:
                raise InputError(f"a schedule may have at most {MOST_PERIODS} periods")
        parts |= exports.parts_of(period)
        yield
    return Periods(periods, parts)


def brief(period: Document) -> Document:
    """A period of the outlook without its explanation, and with its lists of branches emptied."""
    operating = period["operating"] and {
        name: type(value)() if isinstance(value, list | dict) and name != "response" else value
        for name, value in period["operating"].items()
    }
    return period | {"operating": operating, "explanation": None}
