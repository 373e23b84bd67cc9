"""Dates and times as people write them in a log: in any order, or with the month's name."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, tzinfo

from adapters.text.times import parse_time
from models.errors import InputError

DATE_ORDERS = "day-first", "month-first"
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_WRITTEN = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* )?"
    r"(?P<first>\d{4}|\d\d?|[a-z]+)(?:st|nd|rd|th)?[-/.,年 ]+"
    r"(?P<second>\d\d?|[a-z]+)(?:st|nd|rd|th)?[-/.,月 ]+(?P<third>\d{4}|\d\d?)日?"
    r"(?:(?:t|,? (?:at )?)(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d))?"
    r"(?:[:.](?P<seconds>\d\d(?:[.,]\d+)?))? ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<offset>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?)?",
    re.ASCII,
)
_DAY_COUNT = re.compile(r"[2-6]\d{4}(?:[.,]\d+)?", re.ASCII)
_SPREADSHEET_DAY_ZERO = datetime(1899, 12, 30, tzinfo=UTC)


def proven_order(cells: Iterable[str]) -> str | None:
    """The order that dates such as 25/01/2024 prove, unless others prove the opposite."""
    proven = set()
    for cell in cells:
        match = _WRITTEN.fullmatch(cell.casefold())
        if match and _has_order(match):
            day_first, month_first = int(match["first"]) > 12, int(match["second"]) > 12
            if day_first != month_first:
                proven.add(DATE_ORDERS[month_first])
    return proven.pop() if len(proven) == 1 else None


def parse_written_time(text: str, zone: tzinfo | None, order: str | None) -> datetime:
    """A time with no offset is in `zone`. In the hour that clocks repeat, it is the first."""
    if _DAY_COUNT.fullmatch(text):
        seconds = round(float(text.replace(",", ".")) * 86400)
        return (_SPREADSHEET_DAY_ZERO + timedelta(seconds=seconds)).replace(tzinfo=zone)
    if not (match := _WRITTEN.fullmatch(text.casefold())):
        return parse_time(text, zone)
    year, month, day = _date(match, text, order)
    hour, minute = int(match["hour"] or 0), int(match["minute"] or 0)
    seconds_past = float((match["seconds"] or "0").replace(",", "."))
    if match["half"] and hour <= 12:
        hour = hour % 12 + 12 * (match["half"] == "p")
    try:
        if (hour, minute) == (24, 0):
            time = datetime(year, month, day, tzinfo=zone) + timedelta(days=1)
        else:
            time = datetime(year, month, day, hour, minute, int(seconds_past), tzinfo=zone)
    except (ValueError, OverflowError) as error:
        read_as = f", read {order}" if order and _has_order(match) else ""
        raise InputError(f"{text[:40]!r} is not a valid time{read_as}: {error}") from None
    if match["offset"]:
        return parse_time(time.replace(tzinfo=None).isoformat() + match["offset"])
    return time


def is_date_alone(text: str) -> bool:
    match = _WRITTEN.fullmatch(text.casefold())
    return bool(match and not match["hour"])


def _has_order(match: re.Match[str]) -> bool:
    return len(match["first"]) < 4 and (match["first"] + match["second"]).isdecimal()


def _date(match: re.Match[str], text: str, order: str | None) -> tuple[int, int, int]:
    first, second, third = match["first"], match["second"], match["third"]
    if not all(part.isdecimal() or part in _MONTHS for part in (first, second)):
        raise InputError(f"{text[:40]!r} is not a date such as 2026-01-15 or 15 Jan 2026")
    one, two = (_MONTHS.get(part) or int(part) for part in (first, second))
    if first.isdecimal() and len(first) == 4:
        return one, two, int(third)
    year = int(third)
    if len(third) < 4:
        year += 1900 if year >= 70 else 2000
    if not _has_order(match):
        day_first = first.isdecimal()
    elif order is None and one != two and max(one, two) <= 12:
        raise InputError(
            f"{text[:40]!r} could be day-first or month-first, and the other dates do not "
            "settle it; give --date-order day-first or --date-order month-first"
        )
    else:
        day_first = order == "day-first" if order else one > 12
    return (year, two, one) if day_first else (year, one, two)
