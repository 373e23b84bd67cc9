"""Hourly load through a year, or any other period."""

import re
from pathlib import Path

import numpy as np

from adapters.cases import BUILT_IN_FOLDER
from adapters.text.names import field_key
from adapters.text.numbers import decimal_mark
from adapters.text.sheets import Sheet, read_sheets
from adapters.text.tables import Layout, Row, Table, find_table
from models.arrays import Floats
from models.errors import InputError
from models.grid.grid import Grid

_FACTORS = Layout(("table", "index", "percent_of_peak"), text=("table",))
_IN_MW = "load_mw", "total_load_mw", "demand_mw", "mw"
_IN_SHARES = "fraction", "fraction_of_peak", "load_fraction", "load_pu", "pu"
_IN_PERCENT = "percent_of_peak", "percent"
_UNSTATED = "load", "demand"
_LARGEST_SHARE = 3.0


def read_load_model(source: str | Path, grid: Grid | None = None) -> Floats:
    """Each hour's load as a fraction of the case's total. Loads in MW need the `grid`.

    `source` is `rts79`, a table of weekly, daily and hourly percentages like that one's, or a
    table with one row an hour.
    """
    path = BUILT_IN_FOLDER / "rts79" / "load_model.csv" if source == "rts79" else Path(source)
    if not path.exists():
        raise InputError(f"{path}: no such file, and the only built-in load model is rts79")
    sheets = list(read_sheets(path))
    headings = {field_key(c) for sheet in sheets for _, cells in sheet.lines[:50] for c in cells}
    if {"table", "index"} <= headings:
        return _from_factors(find_table(sheets, _FACTORS, str(path)))
    named = [
        n for n in (*_IN_MW, *_IN_SHARES, *_IN_PERCENT, *_UNSTATED) if field_key(n) in headings
    ]
    column = named[0] if named else "load"
    rows = _lone_column(sheets, column if named else None)
    if rows is None and named:
        rows = find_table(sheets, Layout((column,)), str(path)).rows
    if rows is None:
        raise InputError(
            f"{path}: expected one row an hour under the heading load_mw or fraction, "
            "or the columns table, index and percent_of_peak"
        )
    if not rows:
        raise InputError(f"{path}: it has no rows under its header")
    return _as_fractions(rows, column, grid)


def _lone_column(sheets: list[Sheet], heading: str | None) -> list[Row] | None:
    """The rows of a file with a single column, where a comma can only be part of a number."""
    sheet = next((sheet for sheet in sheets if sheet.lines), None)
    if sheet is None or sheet.usual_decimal is None:
        return None
    lines = [
        (at, cells[0] if len(cells) == 1 else ",".join(cells).strip(","))
        for at, cells in sheet.lines
    ]
    if heading:
        keys = [field_key(text) for _, text in lines[:50]]
        if field_key(heading) not in keys:
            return None
        lines = lines[keys.index(field_key(heading)) + 1 :]
    # With no heading, 1,1425 could as well be an hour and its load; a share's 0,5 could not.
    elif not all(re.fullmatch(r"[\d.eE+-]+ ?%?|[01],\d+", text) for _, text in lines):
        return None
    decimal = decimal_mark((text for _, text in lines), ".")
    return [Row(f"{sheet.place}, line {at}", {heading or "load": x}, decimal) for at, x in lines]


def _as_fractions(rows: list[Row], column: str, grid: Grid | None) -> Floats:
    values = np.array([row.fraction(column, in_percent=column in _IN_PERCENT) for row in rows])
    for row, value in zip(rows, values, strict=True):
        if not 0 <= value < np.inf:
            raise InputError(f"{row.place}: the load {row.text(column)} is negative or infinite")
    place, peak = rows[int(values.argmax())].place, values.max()
    total_mw = grid.buses.load_mw.sum() if grid else 0.0
    in_mw = column in _IN_MW or (column in _UNSTATED and peak > _LARGEST_SHARE)
    if in_mw and total_mw <= 0:
        raise InputError(f"{place}: loads in MW need a case with load to scale")
    # With no unit stated, a peak of 100 could be percent, and a small grid's MW could be shares.
    if column in _UNSTATED and (peak == 100 or 0 < total_mw <= 2 * _LARGEST_SHARE):
        raise InputError(f"{place}: head the column load_mw, fraction or percent to give its unit")
    fractions = values / total_mw if in_mw else values
    if fractions.max() > 10:
        raise InputError(f"{place}: this is {fractions.max():.0f} times the case's load")
    return fractions


def _from_factors(table: Table) -> Floats:
    """Load = week × day × hour. Day 1 is Monday; winter is weeks 1-8 and 44-52, summer 18-30."""
    shares: dict[tuple[str, float], float] = {}
    for row in table.rows:
        key = field_key(row.text("table")), row.number("index")
        if key in shares:
            raise InputError(f"{row.place}: {row.text('table')} {key[1]:g} is given twice")
        shares[key] = row.fraction("percent_of_peak", in_percent=True)
        if not 0 <= shares[key] <= _LARGEST_SHARE:
            raise InputError(f"{row.place}: percent_of_peak is not between 0 and 300")

    def factors(name: str, count: int) -> Floats:
        for index in range(1, count + 1):
            if (field_key(name), index) not in shares:
                raise InputError(f"{table.place}: no row for {name} {index}")
        return np.array([shares[field_key(name), index] for index in range(1, count + 1)])

    days = []
    for week, weekly in enumerate(factors("week", 52), 1):
        season = "summer" if 18 <= week <= 30 else "spring_fall" if 8 < week < 44 else "winter"
        for day, daily in enumerate(factors("day", 7), 1):
            part = "weekday" if day <= 5 else "weekend"
            days.append(weekly * daily * factors(f"hour_{season}_{part}", 24))
    return np.concatenate(days)
