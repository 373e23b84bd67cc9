"""A grid with every node and switch as plain data, which is how a message carries an export.

Each column of each table is a JSON list, compressed with zlib, under a name such as
`buses.load_mw`. So a column that has not changed since the last export has the same bytes.
A bus's load leaves out its named loads, which would otherwise be stored twice.
"""

import json
import zlib
from collections.abc import Mapping
from dataclasses import MISSING, fields, replace
from itertools import chain
from typing import Any, get_type_hints

import numpy as np

from adapters.cases.assembly import out_of_range
from adapters.messages.values import Reader, at, flag, keyed, listed, number, record
from models.arrays import Bools, Floats, Ints, sum_by
from models.errors import InputError
from models.grid.grid import Grid
from models.grid.tables import Table

MOST_BYTES = 2**26
"""Of all the columns together, unpacked."""
MOST_ROWS = 1_000_000
MOST_VALUES = 6 * MOST_ROWS
"""Of one column, and of all. They are counted before any is parsed, since each takes memory."""

_TABLES: dict[str, type[Table]] = {
    name: kind
    for name, kind in get_type_hints(Grid).items()
    if isinstance(kind, type) and issubclass(kind, Table)
}
COLUMNS = {
    f"{name}.{column}": kind
    for name, table in _TABLES.items()
    for column, kind in get_type_hints(table).items()
}
_OTHERS = {
    "frequency_hz": number(1, 1000),
    "from_network_file": flag,
    "assumptions": listed(Reader(str)).then(lambda texts: _texts(texts)),
}
NAMES = ("grid", *COLUMNS)
STATE = (
    *("switches.closed", "reliability.in_service", "generators.p_mw", "generators.p_max_mw"),
    *("buses.load_mw", "loads.load_mw", "loads.in_service"),
)
"""The columns that say what is connected, and what it draws or can give."""


def pack(detailed: Grid) -> dict[str, bytes]:
    detailed = _with_named_loads(detailed, -1)
    values: dict[str, Any] = {"grid": {name: getattr(detailed, name) for name in _OTHERS}}
    for name in COLUMNS:
        table, _, column = name.partition(".")
        values[name] = getattr(getattr(detailed, table), column)
    return {
        name: zlib.compress(
            json.dumps(value, separators=(",", ":"), default=np.ndarray.tolist).encode()
        )
        for name, value in values.items()
    }


def unpack(packed: Mapping[str, bytes]) -> Grid:
    """Checked as a file's would be. A column that has a default may be left out."""
    texts, values, room = {}, {}, MOST_BYTES
    for name, data in keyed(packed, NAMES).items():
        with at(name):
            texts[name] = _inflated(data, room)
            room -= len(texts[name])
    _check_size(texts)
    for name, text in texts.items():
        with at(name):
            values[name] = _value(text, COLUMNS.get(name))
    tables: dict[str, Any] = {name: _table(name, values) for name in _TABLES}
    grid = Grid("export", **tables, **values.get("grid", {}))
    _check_rows(grid)
    return _with_named_loads(grid, +1)


def with_state(export: Grid, packed: Mapping[str, bytes]) -> Grid:
    """With the `STATE` of another export of the same equipment, which was checked when it came."""
    export = _with_named_loads(export, -1)
    for name in packed.keys() & STATE:
        table, column = name.split(".")
        values = _value(_inflated(packed[name], MOST_BYTES), COLUMNS[name])
        export = replace(export, **{table: replace(getattr(export, table), **{column: values})})
    return _with_named_loads(export, +1)


def _with_named_loads(grid: Grid, sign: int) -> Grid:
    """Added to those of their buses, or taken off."""
    buses, loads = grid.buses, grid.loads
    mw, mvar = (
        sign * sum_by(loads.bus, each * loads.in_service, len(buses.ids))
        for each in (loads.load_mw, loads.load_mvar)
    )
    return replace(
        grid, buses=replace(buses, load_mw=buses.load_mw + mw, load_mvar=buses.load_mvar + mvar)
    )


def _inflated(data: bytes, most_bytes: int) -> bytes:
    stream = zlib.decompressobj()
    try:
        text = stream.decompress(data, most_bytes + 1)
    except zlib.error:
        raise InputError("it is not compressed with zlib, or is damaged") from None
    if len(text) > most_bytes:
        raise InputError(f"unpacked, the network is over the limit of {MOST_BYTES} bytes")
    if not stream.eof:
        raise InputError("it is cut short")
    return text


def _check_size(texts: dict[str, bytes]) -> None:
    """Each value follows a comma, a colon or an opening bracket."""
    counts = {name: sum(map(text.count, b",:[{")) for name, text in texts.items()}
    for name, count in counts.items():
        if count > MOST_ROWS:
            raise InputError(f"{name}: it is over the limit of {MOST_ROWS} values")
    if sum(counts.values()) > MOST_VALUES:
        raise InputError(f"the network is over the limit of {MOST_VALUES} values")


def _value(text: bytes, kind: Any) -> Any:
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        raise InputError("it is not valid JSON") from None
    if kind is None:
        return record(_OTHERS)(value)
    if kind == tuple[str, ...]:
        return _texts(value)
    if kind in (Floats, Ints, Bools):
        return _array(value, kind)
    _array(list(chain.from_iterable(_list_of(value, "lists", list))), Ints)
    return tuple(map(tuple, value))


def _list_of(value: Any, what: str, *types: type) -> list[Any]:
    if not (isinstance(value, list) and set(map(type, value)) <= set(types)):
        raise InputError(f"expected a list of {what}")
    return value


def _texts(value: Any) -> tuple[str, ...]:
    try:
        "".join(_list_of(value, "texts", str)).encode()
    except UnicodeError:
        raise InputError("it holds text that is not Unicode") from None
    return tuple(value)


def _array(value: Any, kind: Any) -> np.ndarray:
    try:
        if kind == Floats:
            return np.array(_list_of(value, "numbers", float, int), float)
        if kind == Ints:
            return np.array(_list_of(value, "whole numbers", int), np.int64)
    except OverflowError:
        raise InputError("a number is too large") from None
    return np.array(_list_of(value, "true and false", bool), bool)


def _table(name: str, values: dict[str, Any]) -> Table:
    columns = {}
    for each in fields(_TABLES[name]):
        if (key := f"{name}.{each.name}") in values:
            columns[each.name] = values[key]
        elif each.default is MISSING and each.default_factory is MISSING:
            raise InputError(f"{key} is missing")
    table = _TABLES[name](**columns)
    if len(set(map(len, table.columns()))) > 1:
        raise InputError(f"{name}: its columns differ in length")
    return table


def _check_rows(grid: Grid) -> None:
    if not (grid.buses.ids and grid.generators.ids):
        raise InputError("it has no buses or no generators")
    if len(grid.reliability.in_service) != len(grid.component_ids):
        raise InputError("reliability: expected a row for each component")
    for what, ids in (
        ("bus", grid.buses.ids),
        ("component", grid.component_ids),
        ("switch", grid.switches.ids),
    ):
        if len(set(ids)) < len(ids):
            raise InputError(f"a {what} is listed twice")
    members = np.array([each for group in grid.groups.members for each in group])
    _check_references("groups.members", members, grid.link_slice.stop)
    for name, kind in COLUMNS.items():
        table, _, column = name.partition(".")
        values = getattr(getattr(grid, table), column)
        if kind == Floats and (fault := out_of_range(column, values)):
            raise InputError(f"{table}[{fault[0]}]: {fault[1]}")
        if column.endswith("bus"):
            _check_references(name, values, len(grid.buses.ids))
    _check_references(
        "temporary_limits.branch", grid.temporary_limits.branch, len(grid.branches.ids)
    )
    _check_references("curves.unit", grid.curves.unit, len(grid.generators.ids))
    _check_references("temporary_limits.end", grid.temporary_limits.end, MOST_ROWS)


def _check_references(name: str, rows: np.ndarray, count: int) -> None:
    if ((rows < 0) | (rows >= count)).any():
        raise InputError(f"{name}: it refers to a row that is not there")
