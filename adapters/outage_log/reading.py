"""The rows of an outage log, as outages of a case's components."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, time, tzinfo
from functools import cache
from pathlib import Path

from adapters.outage_log.columns import Columns, find_columns, hours_in, words_in
from adapters.text.dates import parse_written_time, proven_order
from adapters.text.names import Names, field_key
from adapters.text.numbers import parse_number
from adapters.text.sheets import read_sheets
from adapters.text.tables import Layout, Row, find_table
from models.errors import InputError, listing
from models.fitting.events import LoggedOutage
from models.grid.grid import Grid

_FORCED = (
    "forced auto automatic unplanned unscheduled fault trip tripped failure emergency "
    "sustained permanent f fo u u1 u2 u3 sf"
)
_PLANNED = "planned plan scheduled maintenance manual operational construction p po mo pe me"
_MOMENTARY = "momentary", "transient"
_OPEN = "", "na", "nat", "nan", "null", "none", "open", "stillout", "stillopen", "ongoing", "tbd"
_CLOCK = re.compile(r"(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?( ?[ap]m)?", re.IGNORECASE)


@dataclass(frozen=True)
class Conventions:
    """What a log may not say for itself."""

    zone: tzinfo = UTC
    date_order: str | None = None
    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Headings, by the role of their column."""
    forced: Sequence[str] = ()
    planned: Sequence[str] = ()
    """More words for each type of outage."""


@dataclass(frozen=True)
class OutageLog:
    """The outages of a case's components, and what else was seen in reading them."""

    outages: list[LoggedOutage]
    unknown_names: dict[str, int]
    """The rows of each name that the case lacks, most first."""
    columns: Columns
    has_times_of_day: bool


def read_outage_log(
    path: Path, grid: Grid, origin: datetime, conventions: Conventions
) -> OutageLog:
    """Times are given in hours from `origin`."""
    id_of = cache(_names(grid).get)
    is_forced = dict.fromkeys((*_FORCED.split(), *_MOMENTARY), True)
    is_forced |= dict.fromkeys(_PLANNED.split(), False)
    is_forced |= {field_key(word): True for word in conventions.forced}
    is_forced |= {field_key(word): False for word in conventions.planned}
    type_of = cache(lambda cell: _type(cell, is_forced))
    sheets = list(read_sheets(path))
    columns = find_columns(
        sheets, conventions.columns, lambda x: bool(id_of(x)), lambda x: type_of(x) is not None
    )
    if columns is None:
        raise InputError(f"{path}: it is empty")
    text = [heading for heading in columns.headings if heading != columns.duration]
    rows = find_table(sheets, Layout(columns.headings, text=text), str(path)).rows
    times = [_time_text(row, each) for row in rows for each in (columns.start, columns.end)]
    order = conventions.date_order or proven_order(times)

    def instant(row: Row, headings: Sequence[str]) -> datetime:
        in_utc = {"utc", "gmt"}.intersection(words_in(" ".join(headings)))
        with row.blame(headings[0]):
            if not (cell := _time_text(row, headings)):
                raise InputError("it is empty")
            return parse_written_time(cell, UTC if in_utc else conventions.zone, order)

    unknown: Counter[str] = Counter()
    spans = []
    for row in rows:
        name = row.cells.get(columns.component, "")
        if known := id_of(name):
            is_open = field_key(_time_text(row, columns.end)) in _OPEN
            start, end = instant(row, columns.start), None if is_open else instant(row, columns.end)
            spans.append((row, grid.component(known), start, end))
        else:
            unknown[name] += 1
    timed = any(x and x.time() != time() for *_, start, end in spans for x in (start, end))
    outages = []
    for row, component, start, end in spans:
        hours = _hours(row, columns, start, end, timed)
        forced = True
        if columns.type:
            cell = row.cells.get(columns.type, "")
            if (by_heading := type_of(columns.type)) is not None and type_of(cell) is None:
                forced = (row.has(columns.type) and row.flag(columns.type)) == by_heading
            elif (by_cell := type_of(cell)) is not None:
                forced = by_cell
            else:
                cells = {each.cells.get(columns.type, "") for each, *_ in spans}
                others = sorted(repr(x[:40]) for x in cells - {cell} if type_of(x) is None)
                raise InputError(
                    f"{row.place}: {columns.type}: is {cell[:40]!r} forced or planned? Say so "
                    "with --forced WORD or --planned WORD"
                    + (f"; likewise for {listing(others)}" if others else "")
                )
            if set(_MOMENTARY).intersection(words_in(cell)):
                hours = 0.0
        outages.append(LoggedOutage(component, _between(origin, start), hours, forced))
    return OutageLog(outages, dict(unknown.most_common()), columns, timed)


def _names(grid: Grid) -> Names:
    """A component goes by its id, or by a name that no other has."""
    uses = Counter(grid.component_names)
    named = zip(grid.component_names, grid.component_ids, strict=True)
    aliases = {name: known for name, known in named if name and uses[name] == 1}
    # Names that differ from an id only in case would make both ambiguous.
    ids = {known.casefold() for known in grid.component_ids}
    aliases = {name: known for name, known in aliases.items() if name.casefold() not in ids}
    return Names("component", grid.component_ids, aliases | grid.tie_of_half)


def _type(cell: str, is_forced: Mapping[str, bool]) -> bool | None:
    """Whether a cell says forced, as a whole or by all its known words. None if it does not say."""
    if field_key(cell) in is_forced:
        return is_forced[field_key(cell)]
    words = words_in(cell)
    said = {is_forced[word] for word in words if len(word) > 2 and word in is_forced}
    return said.pop() if len(said) == 1 and not {"not", "non", "un"} & set(words) else None


def _time_text(row: Row, headings: Sequence[str]) -> str:
    """A date and a time of day from two columns are joined. A workbook's date ends in midnight."""
    cells = [row.cells[heading] for heading in headings if row.cells.get(heading)]
    clocks = [cell for cell in cells if _CLOCK.fullmatch(cell) or re.fullmatch(r"\d{4}", cell)]
    dates = [cell for cell in cells if cell not in clocks]
    if dates and clocks:
        return f"{dates[0].removesuffix(' 00:00:00')} {clocks[0]}"
    return cells[0] if cells else ""


def _between(start: datetime, end: datetime) -> float:
    return (end.timestamp() - start.timestamp()) / 3600


def _hours(
    row: Row, columns: Columns, start: datetime, end: datetime | None, timed: bool
) -> float | None:
    """From the start and end where they tell, and otherwise from the duration."""
    has_duration = columns.duration and field_key(row.cells.get(columns.duration, "")) not in _OPEN
    if columns.duration and has_duration and (end is None or not timed):
        return _duration_hours(row, columns.duration)
    if end is None:
        return None
    if (hours := _between(start, end)) < 0:
        # It may have ended in the hour that the clocks repeat.
        hours = _between(start, end.replace(fold=1))
    if hours < 0 and columns.duration and has_duration:
        return _duration_hours(row, columns.duration)
    if hours < 0:
        raise InputError(
            f"{row.place}: it ends at {_time_text(row, columns.end)!r}, before it starts at "
            f"{_time_text(row, columns.start)!r}"
        )
    if not hours and not timed:
        raise InputError(
            f"{row.place}: it starts and ends on one day; give times of day, or a duration column"
        )
    return hours


def _duration_hours(row: Row, heading: str) -> float:
    cell = row.text(heading)
    if clock := _CLOCK.fullmatch(cell):
        return int(clock[1]) + int(clock[2]) / 60 + float(clock[3] or 0) / 3600
    with_unit = re.fullmatch(r"([\d.,]+) ?([A-Za-z]+)", cell)
    if (size := hours_in(cell if with_unit else heading)) is None:
        raise InputError(
            f"{row.place}: {heading}: {cell[:40]!r} has no known unit; "
            "put hours or minutes in the heading"
        )
    if with_unit:
        with row.blame(heading):
            return parse_number(with_unit[1], row.decimal) * size
    if not 0 <= (count := row.number(heading)) < float("inf"):
        raise InputError(f"{row.place}: {heading}: {cell[:40]!r} is not a length of time")
    return count * size
