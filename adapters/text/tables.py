"""Tables with named columns, wherever the header is and however it is spelt."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import partial
from pathlib import Path

from adapters.text.names import field_key
from adapters.text.numbers import PLAIN_NUMBER, Exact, decimal_mark, parse_number
from adapters.text.sheets import Sheet, read_sheets
from adapters.text.units import endings_for, unit_size
from models.errors import InputError, listing

_BLANKS = {"", "na", "n/a", "nan", "null", "none", "-", "–", "—"}
_TOTALS = {"total", "totals", "sum", "grandtotal", "summe", "gesamt", "合计", "总计"}
_FLAGS = dict.fromkeys(("1", "1.0", "true", "yes", "y", "on", "是"), True) | dict.fromkeys(
    ("0", "0.0", "false", "no", "n", "off", "否"), False
)
_RULES = "-–—=_:`[]() "
HEADER_WITHIN_LINES = 50


@dataclass(frozen=True)
class Layout:
    """The columns a kind of table may have."""

    required: Sequence[str]
    optional: Sequence[str] = ()
    aliases: Mapping[str, str] = field(default_factory=dict)
    """Other headings, and the column each stands for."""
    text: Sequence[str] = ()
    """Columns of names, which say nothing about the decimal mark."""
    keep_others: bool = False
    """Whether columns not named here are read too, under their own headings."""
    incidental: Sequence[str] = ()
    """Optional columns whose near misses are ignored like any other heading, and not refused."""

    def columns(self) -> dict[str, str]:
        named = {name: name for name in (*self.required, *self.optional)}
        usable = {alias: name for alias, name in self.aliases.items() if name in named}
        return {field_key(heading): name for heading, name in (usable | named).items()}


@dataclass(frozen=True)
class Row:
    """One row's cells by column, and its place in the file."""

    place: str
    cells: dict[str, str]
    decimal: str | None
    unit_sizes: Mapping[str, float] = field(default_factory=dict)
    """By column, what to multiply by, where a row of units asks for it."""

    def has(self, column: str) -> bool:
        return self.cells.get(column, "").casefold() not in _BLANKS

    def text(self, column: str) -> str:
        if not self.cells.get(column):
            raise InputError(f"{self.place}: {column} is empty")
        return str(self.cells[column])

    def number(self, column: str, default: float | None = None) -> float:
        """`default` stands in for an empty cell. Infinity is read, and left to the caller."""
        size = self.unit_sizes.get(column, 1.0)
        if PLAIN_NUMBER.fullmatch(self.cells.get(column, "")):
            return float(self.cells[column]) * size
        if default is not None and not self.has(column):
            return default
        self.text(column)
        cell = self.cells[column]
        if cell.casefold().lstrip("+-") in ("inf", "infinity", "∞"):
            return -math.inf if cell.startswith("-") else math.inf
        with self.blame(column):
            return parse_number(cell, self.decimal) * size

    def fraction(self, column: str, in_percent: bool = False) -> float:
        """A share of 1, from `0.02`, from `2%`, or from `2` in a column of percentages."""
        if not self.text(column).endswith(("%", "％")):
            return self.number(column) / (100 if in_percent else 1)
        cell = self.cells[column]
        with self.blame(column):
            return parse_number(cell[:-1], "." if isinstance(cell, Exact) else self.decimal) / 100

    def flag(self, column: str) -> bool:
        if (word := self.text(column).casefold()) not in _FLAGS:
            raise InputError(f"{self.place}: {column}: {word[:40]!r} is neither 1 nor 0")
        return _FLAGS[word]

    @contextmanager
    def blame(self, column: str) -> Iterator[None]:
        """Puts this cell's place before the message of any InputError."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.place}: {column}: {error}") from None


@dataclass(frozen=True)
class Table:
    """The rows under a header, and the columns that were not used."""

    place: str
    columns: tuple[str, ...]
    rows: list[Row]
    ignored: tuple[str, ...]
    """Headings that are not in the layout."""


def read_table(path: str | Path, layout: Layout) -> Table:
    """The one table in a CSV file or workbook that has the layout's required columns."""
    return find_table(read_sheets(path), layout, str(path))


def find_table(sheets: Iterable[Sheet], layout: Layout, place: str) -> Table:
    columns = layout.columns()
    nearest: tuple[int, Sheet, int] | None = None
    found: dict[str, tuple[Sheet, int]] = {}
    for sheet in sheets:
        for index, (_, cells) in enumerate(sheet.lines[:HEADER_WITHIN_LINES]):
            names = {columns.get(field_key(cell)) for cell in cells}
            if names.issuperset(layout.required):
                found.setdefault(sheet.place, (sheet, index))
                break
            if nearest is None or len(names - {None}) > nearest[0]:
                nearest = len(names - {None}), sheet, index
        if place in found:
            break
    if len(found) > 1:
        names_found = listing([sheet.name for sheet, _ in found.values()])
        raise InputError(f"{place}: the sheets {names_found} all hold such a table; keep one")
    if found:
        return _table(*found.popitem()[1], layout)
    if nearest is None:
        raise InputError(f"{place}: it is empty")
    number, cells = nearest[1].lines[nearest[2]]
    present = {columns.get(field_key(cell)) for cell in cells}
    missing = listing([name for name in layout.required if name not in present])
    raise InputError(
        f"{nearest[1].place}, line {number}: no column {missing} among the headings "
        + listing([repr(cell[:40]) for cell in cells if cell], 15)
    )


def _table(sheet: Sheet, header_index: int, layout: Layout) -> Table:
    number, header = sheet.lines[header_index]
    body = [line for line in sheet.lines[header_index + 1 :] if not _is_remark(line[1], header)]
    units_line, units = body.pop(0) if body and _is_units(body[0][1], header, layout) else (0, [])
    named = [*map(partial(_with_unit, layout), header, units), *header[len(units) :]]
    positions, ignored = _positions(named, layout, f"{sheet.place}, line {number}")
    try:
        sizes = {
            name: unit_size(name, header[at], units[at])
            for name, at in positions.items()
            if at < len(units)
        }
    except InputError as error:
        raise InputError(f"{sheet.place}, line {units_line}: {error}") from None
    if body and _is_total(body, [positions[x] for x in layout.text if x in positions]):
        body.pop()
    numeric = [at for name, at in positions.items() if name not in layout.text]
    numbers = (cells[at] for _, cells in body for at in numeric if at < len(cells))
    decimal = decimal_mark(numbers, sheet.usual_decimal)
    width = max(at for at, heading in enumerate(header) if heading) + 1
    rows = []
    for number, cells in body:
        place = f"{sheet.place}, line {number}"
        if any(cells[width:]):
            raise InputError(
                f"{place}: more cells than the {width} headings; "
                "is there a decimal comma, or a name with a comma, outside quotes?"
            )
        values = {name: cells[at] for name, at in positions.items() if at < len(cells)}
        rows.append(Row(place, values, decimal, sizes))
    return Table(sheet.place, tuple(positions), rows, ignored)


def _positions(
    header: list[str], layout: Layout, place: str
) -> tuple[dict[str, int], tuple[str, ...]]:
    columns = layout.columns()
    positions: dict[str, int] = {}
    ignored = []
    for at, heading in enumerate(header):
        name = columns.get(field_key(heading), heading if layout.keep_others else "")
        if name in positions:
            first = header[positions[name]]
            raise InputError(f"{place}: the columns {first!r} and {heading!r} both give {name}")
        if name:
            positions[name] = at
        elif heading:
            ignored.append(heading)
    # Left unread, a misspelt rating_mw would pass for a grid without limits.
    wanted = set(layout.optional) - set(layout.incidental) - set(positions)
    absent = {field_key(name): name for name in wanted}
    for heading in ignored:
        if close := get_close_matches(field_key(heading), absent, n=1, cutoff=0.8):
            raise InputError(
                f"{place}: unknown column {heading[:40]!r}; the nearest is {absent[close[0]]!r}. "
                "Correct it, or rename it to something unlike that if it is to be ignored"
            )
    return positions, tuple(ignored)


def _is_units(cells: list[str], header: list[str], layout: Layout) -> bool:
    """It has a unit where a number belongs, and no number."""
    columns = layout.columns()
    numeric = [
        cell
        for heading, cell in zip(header, cells, strict=False)
        if columns.get(field_key(heading)) not in layout.text
        and field_key(_with_unit(layout, heading, cell)) in columns
    ]
    return any(map(endings_for, numeric)) and not any(field_key(x).isdigit() for x in numeric)


def _with_unit(layout: Layout, heading: str, unit: str) -> str:
    """`Repair time` names a column only with the `h` or `days` under it."""
    columns = layout.columns()
    spellings = (f"{heading} {ending}" for ending in ("", *endings_for(unit)))
    return next((each for each in spellings if field_key(each) in columns), heading).strip()


def _is_total(body: list[tuple[int, list[str]]], text_columns: list[int]) -> bool:
    """Of the last row. A unit may be called Total, but is then at a bus, and not at their sum."""
    *above, last = (cells for _, cells in body)
    first, *others = (at for at, cell in enumerate(last) if cell)

    def is_sum(at: int) -> bool:
        numbers = [int(x[at]) for x in above if at < len(x) and x[at].isdecimal()]
        return len(numbers) > 1 and last[at] == str(sum(numbers))

    return field_key(last[first]) in _TOTALS and all(map(is_sum, {*others} & {*text_columns}))


def _is_remark(cells: list[str], header: list[str]) -> bool:
    """A comment, a rule, or the header again. `#1` alone is a name, as units often have."""
    is_comment = cells[0].startswith("#") and (cells[0][1:2] in " #" or not any(cells[1:]))
    return is_comment or cells == header or not "".join(cells).strip(_RULES)
