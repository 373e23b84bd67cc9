"""Tables of outturns and forecasts, and the file of errors that is fitted to them."""

import json
from dataclasses import replace
from datetime import datetime, tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from adapters.messages.values import at
from adapters.text import Layout, read_text
from adapters.text.dates import parse_written_time, proven_order
from adapters.text.names import Names
from adapters.text.sheets import read_sheets
from adapters.text.tables import HEADER_WITHIN_LINES, Row, Table, find_table
from adapters.text.times import parse_time
from models.errors import InputError, listing
from models.fitting.errors import JITTER_SECONDS, Series
from models.grid.forecast_errors import ForecastErrors
from models.grid.grid import Grid

Places = tuple[tuple[str, ...], tuple[str, ...]]
"""Areas, and units."""

_FORMAT = "gridrisk forecast errors 1"
_NOT_WHOLE = "it is not a whole file from `gridrisk fit errors`"
_BY_CASE = {"lead_hours": float, "hour_of_day": float, "expected_row": int, "outturn_row": int}
_ARRAYS = _BY_CASE | {"powers_mw": float}


def read_series(
    path: Path,
    grid: Grid,
    zone: tzinfo | None,
    places: Places | None = None,
    date_order: str | None = None,
) -> tuple[Series, Places, list[str]]:
    """Outturns, or with their `places` forecasts. Also gives the headings that the case lacks."""
    times = 2 if places else 1
    areas, units = (
        Names("area", tuple(dict.fromkeys(grid.buses.area))),
        Names("generator", grid.generators.ids),
    )
    table = _table_with(path, times, areas, units)
    headings = table.columns[times:]
    of_area = {x: name for name in headings if (x := areas.get(name))}
    of_unit = {x: name for name in headings if (x := units.get(name)) and not areas.get(name)}
    places = places or (tuple(of_area), tuple(of_unit))
    columns = [of_area.get(x) for x in places[0]] + [of_unit.get(x) for x in places[1]]
    if missing := [
        x for x, column in zip((*places[0], *places[1]), columns, strict=True) if not column
    ]:
        raise InputError(f"{table.place}: no column for {listing(missing)}, as the outturns have")
    time_columns = table.columns[:times]
    order = date_order or proven_order(
        row.cells.get(x, "") for row in table.rows for x in time_columns
    )
    seconds: dict[tuple[int, ...], list[float]] = {}
    for row in table.rows:
        *issue, time = (_time_in(row, column, zone, order) for column in time_columns)
        first, second = (
            tuple(round(each.timestamp()) for each in (*issue, time.replace(fold=fold)))
            for fold in (0, 1)
        )
        if second < first:
            # The clocks skip this time, so the row is only there to fill the table.
            continue
        # In the hour that the clocks repeat, a time that does not move on is the second such.
        before = next(reversed(seconds), None)
        is_second = before and first <= (*before[:-1], before[-1] + JITTER_SECONDS) < second
        if (when := second if is_second or first in seconds else first) in seconds:
            raise InputError(f"{row.place}: this time is given twice")
        seconds[when] = mw = [row.number(str(column), np.nan) for column in columns]
        if np.isinf(mw).any():
            raise InputError(f"{row.place}: a power is infinite")
    if not seconds:
        raise InputError(f"{table.place}: it has no rows")
    *issued, times_of = np.array(list(seconds)).T
    series = Series(times_of, np.array(list(seconds.values())).clip(0), *issued)
    return series, places, [name for name in headings if name not in columns]


def _time_in(row: Row, column: str, zone: tzinfo | None, order: str | None) -> datetime:
    text = row.text(column)
    with row.blame(column):
        time = parse_written_time(text, zone, order)
        return time if time.tzinfo else parse_time(time.isoformat())


def _table_with(path: Path, times: int, areas: Names, units: Names) -> Table:
    """Its header is the first line that names an area or a unit after the times."""
    for sheet in read_sheets(path):
        while sheet.lines and all(cells[:1] == [""] for _, cells in sheet.lines):
            for _, cells in sheet.lines:
                del cells[0]
        for _, cells in sheet.lines[:HEADER_WITHIN_LINES]:
            if any(areas.get(cell) or units.get(cell) for cell in cells[times:]):
                # pandas leaves the heading of its index blank.
                cells[:times] = [x or f"time {k + 1}" for k, x in enumerate(cells[:times])]
                layout = Layout(cells[:times], text=cells[:times], keep_others=True)
                return find_table([sheet], layout, sheet.place)
    first = "two times, of issue and of effect" if times == 2 else "a time"
    raise InputError(f"{path}: expected {first}, and then columns under ids of areas or generators")


def errors_document(errors: ForecastErrors) -> dict[str, Any]:
    arrays = {name: getattr(errors, name).tolist() for name in _ARRAYS}
    places = {"areas": errors.areas, "units": errors.units}
    return {"format": _FORMAT, **places, "of_forecasts": errors.of_forecasts, **arrays}


def errors_from(document: Any, grid: Grid) -> ForecastErrors:
    try:
        areas, units = (tuple(map(str, document[name])) for name in ("areas", "units"))
        arrays: dict[str, Any] = {x: np.array(document[x], kind) for x, kind in _ARRAYS.items()}
        errors = ForecastErrors(areas, units, **arrays, of_forecasts=bool(document["of_forecasts"]))
        rows = np.append(errors.expected_row, errors.outturn_row)
        sound = document["format"] == _FORMAT and errors.lead_hours.min() > 0
        sound &= errors.powers_mw.shape == (rows.max() + 1, len(areas + units))
        sound &= {arrays[name].shape for name in _BY_CASE} == {(len(errors.lead_hours),)}
        sound &= all(((each >= 0) & (each < 1e9)).all() for each in arrays.values())
    except (ValueError, KeyError, TypeError, OverflowError):
        sound = False
    if not sound:
        raise InputError(_NOT_WHOLE)
    lacking = [x for x in errors.areas if x not in grid.buses.area]
    if lacking := lacking + [x for x in errors.units if x not in grid.generators.ids]:
        raise InputError(f"it was fitted to another case; this one lacks {listing(lacking)}")
    return errors


def write_errors(errors: ForecastErrors, path: Path) -> None:
    try:
        path.write_text(json.dumps(errors_document(errors), separators=(",", ":")), "utf-8")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None


def read_errors(path: Path, grid: Grid) -> ForecastErrors:
    text = read_text(path)
    with at(path):
        try:
            document = json.loads(text)
        except (ValueError, RecursionError):
            raise InputError(_NOT_WHOLE) from None
        return errors_from(document, grid)


def with_errors(case: Grid, path: Path | None) -> Grid:
    return replace(case, forecast_errors=read_errors(path, case)) if path else case
