"""A case as tables, and tables that add to a case in any format."""

from collections.abc import Sequence
from dataclasses import MISSING, fields, replace
from pathlib import Path
from typing import Any

from adapters.cases.draft import Branch, Bus, Component, Draft, Generator, Group, Link, Record
from adapters.cases.outage_data import (
    OUTAGE_ALIASES,
    OUTAGE_COLUMNS,
    RATE_COLUMNS,
    read_outage_columns,
)
from adapters.text.names import Names, field_key
from adapters.text.sheets import Sheet, read_sheets
from adapters.text.tables import Layout, Row, Table, find_table, read_table
from models.errors import InputError, listing

_KINDS: dict[str, type[Record]] = {
    "buses": Bus,
    "generators": Generator,
    "branches": Branch,
    "links": Link,
    "groups": Group,
}
_ESSENTIAL = "buses", "generators", "branches"
_SUFFIXES = ".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods"
_TEXT = "id", "area", "bus", "from_bus", "to_bus", "members"
_ALIASES = OUTAGE_ALIASES | {
    "status": "in_service",
    "from": "from_bus",
    "to": "to_bus",
    "rating_mva": "rating_mw",
    "energy_mwh": "stored_mwh",
}
_REMARKS = "name", "description", "comment", "note", "notes"
_MACHINE_COLUMNS = "inertia_s", "xd_transient_pu", "damping_pu", "p_mw"


def read_case_tables(source: Path) -> Draft:
    """A case from a folder of tables, or from a workbook with a sheet for each."""
    tables = _find_tables(source)
    if missing := [name for name in _ESSENTIAL if name not in tables]:
        wanted = [f"{name}.csv" if source.is_dir() else f"sheet {name}" for name in missing]
        raise InputError(f"{source}: no {listing(wanted)}")
    draft = Draft(source.resolve().name if source.is_dir() else source.stem, str(source))
    for name, kind in _KINDS.items():
        if name in tables:
            table = _noted(draft, find_table(tables[name], _layout(kind), tables[name][0].place))
            getattr(draft, name).extend(_record(kind, row) for row in table.rows)
    _read_system(draft, tables)
    return draft


def apply_case_data(draft: Draft, source: Path) -> None:
    """Change the rows that the tables at `source` name by id, and add those that are new."""
    if not (tables := _find_tables(source)):
        raise InputError(f"{source}: no table is named {', '.join(_KINDS)} or system")
    for name, kind in _KINDS.items():
        if name in tables:
            whole = _layout(kind)
            layout = replace(
                whole, required=("id",), optional=(*whole.required[1:], *whole.optional)
            )
            table = _noted(draft, find_table(tables[name], layout, tables[name][0].place))
            records = getattr(draft, name)
            # A new bus is never implied: it would be a misspelt one, whose load went missing.
            _amend(records, table, kind.__name__.lower(), None if kind is Bus else kind, records)
    _read_system(draft, tables)


def apply_outage_data(draft: Draft, path: Path) -> None:
    """Rows with `members` add common-mode groups."""
    table = read_table(path, Layout(("id",), (*OUTAGE_COLUMNS, "members"), _ALIASES, _TEXT))
    if "mean_repair_hours" not in table.columns or not set(RATE_COLUMNS) & set(table.columns):
        raise InputError(
            f"{table.place}: it needs the column mean_repair_hours (or mttr_hours) and one of "
            f"{', '.join(RATE_COLUMNS[:3])}; it has {listing([*table.columns, *table.ignored])}"
        )
    if not table.rows:
        raise InputError(f"{table.place}: it has no rows under its header")
    _amend(draft.components, _noted(draft, table), "component", Group, draft.groups)


def apply_machine_data(draft: Draft, path: Path) -> None:
    layout = Layout(("id", *_MACHINE_COLUMNS[:2]), _MACHINE_COLUMNS[2:], text=_TEXT)
    _amend(draft.generators, _noted(draft, read_table(path, layout)), "generator", None, [])


def _find_tables(source: Path) -> dict[str, list[Sheet]]:
    wanted = (*_KINDS, "system")
    if not source.is_dir():
        found: dict[str, list[Sheet]] = {}
        for sheet in read_sheets(source):
            found.setdefault(field_key(sheet.name), []).append(sheet)
        return {name: sheets for name, sheets in found.items() if name in wanted}
    paths: dict[str, Path] = {}
    for path in sorted(source.iterdir()):
        name = path.stem.strip().casefold()
        if name in wanted and path.suffix.lower() in _SUFFIXES:
            if name in paths:
                raise InputError(f"{source}: both {paths[name].name} and {path.name}; keep one")
            paths[name] = path
    return {name: list(read_sheets(path)) for name, path in paths.items()}


def _layout(kind: type[Record]) -> Layout:
    columns = [field for field in fields(kind) if field.name != "place"]
    required = [field.name for field in columns if field.default is MISSING]
    # A cell of these may be empty, but under another heading they would pass for a riskless grid.
    required += {Bus: ["load_mw"], Branch: ["rating_mw"]}.get(kind, [])
    optional = [field.name for field in columns if field.name not in required]
    if issubclass(kind, Component):
        optional += RATE_COLUMNS[1:]
    return Layout(required, optional, _ALIASES, _TEXT)


def _noted(draft: Draft, table: Table) -> Table:
    if unused := [heading for heading in table.ignored if field_key(heading) not in _REMARKS]:
        draft.note(f"columns of {Path(table.place).name} not used", *unused)
    return table


def _record(kind: type[Record], row: Row) -> Record:
    required = {f.name: _value(row, f.name) for f in fields(kind)[2:] if f.default is MISSING}
    record = kind(id=row.text("id"), place=row.place, **required)
    _fill(record, row)
    return record


def _fill(record: Record, row: Row) -> None:
    for column in row.cells:
        given = bool(row.cells[column]) if column in _TEXT else row.has(column)
        if given and column != "id" and column not in OUTAGE_COLUMNS:
            if not hasattr(record, column):
                raise InputError(f"{row.place}: {record.id} cannot have {column}")
            setattr(record, column, _value(row, column))
    if isinstance(record, Component):
        read_outage_columns(row, record)


def _value(row: Row, column: str) -> Any:
    if column == "members":
        text = row.text(column)
        separator = next((mark for mark in ";；|,，、" if mark in text), " ")
        if not (members := tuple(filter(None, map(str.strip, text.split(separator))))):
            raise InputError(f"{row.place}: members is empty")
        return members
    if column == "in_service":
        return row.flag(column)
    return row.text(column) if column in _TEXT else row.number(column)


def _amend(
    records: Sequence[Record], table: Table, what: str, new: type[Record] | None, into: list[Any]
) -> None:
    """A row with an unknown id adds a `new` record if it is complete, and is else refused."""
    by_id = {record.id: record for record in records}
    names = Names(what, by_id)
    needed = [f.name for f in fields(new)[2:] if f.default is MISSING] if new else []
    seen: dict[str, str] = {}
    for row in table.rows:
        name = names.get(row.text("id")) or row.text("id")
        if name in seen:
            raise InputError(f"{row.place}: {name} is also given at {seen[name]}")
        seen[name] = row.place
        if name not in by_id and new and all(map(row.has, needed)):
            into.append(_record(new, row))
            continue
        with row.blame("id"):
            record = by_id[names.find(name)]
        _fill(record, row)
        record.place = f"{record.place} with {row.place}"


def _read_system(draft: Draft, tables: dict[str, list[Sheet]]) -> None:
    if sheets := tables.get("system"):
        table = find_table(sheets, Layout(("frequency_hz",)), sheets[0].place)
        if len(table.rows) != 1 or not 1 <= table.rows[0].number("frequency_hz") <= 1000:
            raise InputError(f"{table.place}: expected one row, with a frequency_hz such as 50")
        draft.frequency_hz = table.rows[0].number("frequency_hz")
