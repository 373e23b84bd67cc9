"""Instants as ISO 8601 text or as seconds or milliseconds since 1970."""

import re
from datetime import UTC, datetime, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from models.errors import InputError, unknown

_ISO = re.compile(
    r"(?:(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d))(?:T| +)"
    r"(\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?|\d{4}(?:\d\d(?:[.,]\d+)?)?)"
    r" ?(Z|UTC|GMT|[+-]\d\d(?::?[0-5]\d)?)?",
    re.ASCII,
)
# From 1990 to 2100. The range is narrow so that 20260115 or a spreadsheet's day count is refused.
_EPOCH_SECONDS = 631_152_000, 4_102_444_800
_YEARS = range(1970, 2200)


def parse_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name.strip())
    except (ZoneInfoNotFoundError, ValueError, OSError):
        known = {zone.casefold(): zone for zone in available_timezones()}
        if name.strip().casefold() in known:
            return ZoneInfo(known[name.strip().casefold()])
        raise InputError(unknown("time zone", name, known.values())) from None


def parse_time(value: object, zone: tzinfo | None = None) -> datetime:
    """The instant, in UTC. A time with no zone of its own is in `zone`."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError("expected a time, such as 2026-01-15T18:00:00Z")
    if not isinstance(value, str):
        return _from_epoch(value)
    text = value.strip().upper()
    if re.fullmatch(r"\d{1,20}(\.\d+)?", text, re.ASCII):
        return _from_epoch(float(text))
    if not (match := _ISO.fullmatch(text)):
        raise InputError(f"{value[:40]!r} is not a date and time such as 2026-01-15T18:00:00Z")
    year, month, day = (part.zfill(2) for part in match.groups()[:6] if part)
    clock = "0" + match[7] if match[7][1] == ":" else match[7]
    offset = "Z" if match[8] in ("UTC", "GMT") else match[8] or ""
    try:
        time = datetime.fromisoformat(f"{year}-{month}-{day}T{clock}{offset}")
    except ValueError as error:
        raise InputError(f"{value[:40]!r} is not a valid time: {str(error)[:80]}") from None
    if time.year not in _YEARS:
        raise InputError(f"{value[:40]!r} is not between the years {_YEARS[0]} and {_YEARS[-1]}")
    instant = (time if time.tzinfo else _in_zone(time, zone)).astimezone(UTC)
    if instant.year not in _YEARS:
        raise InputError(f"{value[:40]!r} is not between the years {_YEARS[0]} and {_YEARS[-1]}")
    return instant


def _from_epoch(count: float) -> datetime:
    first, last = _EPOCH_SECONDS
    for per_second in (1, 1000):
        if first * per_second <= count < last * per_second:
            return datetime.fromtimestamp(count / per_second, UTC)
    raise InputError(
        "as seconds or milliseconds since 1970, this number is not between the years 1990 and 2100"
    )


def _in_zone(time: datetime, zone: tzinfo | None) -> datetime:
    if zone is None:
        raise InputError(
            f"'{time}' has no time zone; add Z or an offset, or set the timezone (--timezone)"
        )
    early, late = time.replace(tzinfo=zone), time.replace(tzinfo=zone, fold=1)
    if early.utcoffset() == late.utcoffset():
        return early
    twice = early.timestamp() < late.timestamp()
    cause = "is ambiguous: it occurs twice" if twice else "does not exist"
    raise InputError(f"'{time}' {cause} in {zone}, where the clocks change; add its offset")
