"""A case as tables, and tables that add to a case in any format."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import MISSING, fields, replace
from pathlib import Path
from typing import Any

from adapters.cases.draft import (
    Branch,
    Bus,
    Compensator,
    Component,
    Draft,
    Generator,
    Group,
    Link,
    Load,
    Record,
    Scheme,
    Switch,
)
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
    "switches": Switch,
    "compensators": Compensator,
    "schemes": Scheme,
}
_ESSENTIAL = "buses", "generators", "branches"
_SUFFIXES = ".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods"
_TEXT = (
    *("id", "name", "area", "substation", "bus", "from_bus", "to_bus", "members"),
    *("trip", "open", "drop_at"),
)
_ALIASES = OUTAGE_ALIASES | {
    "status": "in_service",
    "from": "from_bus",
    "to": "to_bus",
    "rating_mva": "rating_mw",
    "energy_mwh": "stored_mwh",
    "emergency_rating_mva": "emergency_rating_mw",
    "ramp_mw_per_min": "ramp_mw_per_minute",
    "ramp_mw/min": "ramp_mw_per_minute",
    "ramp_rate_mw/min": "ramp_mw_per_minute",
    "lat": "latitude",
    **dict.fromkeys(("lon", "lng"), "longitude"),
    **dict.fromkeys(("easting", "x_m", "x_km"), "x"),
    **dict.fromkeys(("northing", "y_m", "y_km"), "y"),
}
_SWITCH_ALIASES = {"status": "closed", "state": "closed"}
_DEGREES, _PLANAR = ("latitude", "longitude"), ("x", "y")
# No shed depends on these, so a heading that is merely like one is listed as not used.
_INCIDENTAL = (
    "name",
    *_DEGREES,
    *_PLANAR,
    "substation",
    "ramp_mw_per_minute",
    "emergency_rating_mw",
    "q_set_mvar",
    "breaker",
)
_SUMMED = "load_mw", "load_mvar", "shunt_mw", "shunt_mvar"
_REMARKS = "name", "description", "comment", "note", "notes"
_LENGTH = "length_km"
"""Only fitting reads it."""
_MACHINE_COLUMNS = "inertia_s", "xd_transient_pu", "damping_pu", "p_mw"


def read_case_tables(source: Path) -> Draft:
    """A case from a folder of tables, or from a workbook with a sheet for each."""
    tables = _find_tables(source)
    if missing := [name for name in _ESSENTIAL if name not in tables]:
        wanted = [f"{name}.csv" if source.is_dir() else f"sheet {name}" for name in missing]
        raise InputError(f"{source}: no {listing(wanted)}")
    draft = Draft(source.resolve().name if source.is_dir() else source.stem, str(source))
    draft.from_network_file = False
    for name, kind in _KINDS.items():
        if name in tables:
            table = _noted(draft, find_table(tables[name], _layout(kind), tables[name][0].place))
            getattr(draft, name).extend(_record(kind, row) for row in table.rows)
            for row in table.rows:
                for cell in _valueless(row, table):
                    draft.note(f"{cell} is taken as an empty cell", row.text("id"))
                if row.cells.get("rating_mw") and not row.has("rating_mw"):
                    draft.assume("branches whose rating is not known have no limit", row.text("id"))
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
            if kind is Bus:
                _amend_buses(draft, table)
            else:
                records = getattr(draft, name)
                _amend(draft, records, table, kind.__name__.lower(), kind, records)
    _read_system(draft, tables)


def apply_outage_data(draft: Draft, path: Path) -> None:
    """Rows with `members` add common-mode groups. A busbar's row makes it a group of itself."""
    table = read_table(path, Layout(("id",), (*OUTAGE_COLUMNS, "members"), _ALIASES, _TEXT))
    if "mean_repair_hours" not in table.columns or not set(RATE_COLUMNS) & set(table.columns):
        raise InputError(
            f"{table.place}: it needs the column mean_repair_hours (or mttr_hours) and one of "
            f"{', '.join(RATE_COLUMNS[:3])}; it has {listing([*table.columns, *table.ignored])}"
        )
    if not table.rows:
        raise InputError(f"{table.place}: it has no rows under its header")
    named = {row.text("id") for row in table.rows if not row.has("members")}
    named -= {each.id for each in draft.components}
    draft.groups += [
        Group(id=bus.id, place=bus.place, name=bus.name, members=(bus.id,))
        for bus in draft.busbars
        if bus.id in named
    ]
    _amend(draft, draft.components, _noted(draft, table), "component", Group, draft.groups)


def apply_machine_data(draft: Draft, path: Path) -> None:
    layout = Layout(("id", *_MACHINE_COLUMNS[:2]), _MACHINE_COLUMNS[2:], text=_TEXT)
    _amend(draft, draft.generators, _noted(draft, read_table(path, layout)), "generator", None, [])


def read_lengths_km(source: Path) -> dict[str, float]:
    """By branch, the `length_km` that the tables at `source` give."""
    if not (sheets := _find_tables(source).get("branches")):
        return {}
    layout = Layout(("id",), (_LENGTH,), text=_TEXT, incidental=(_LENGTH,))
    lengths = {}
    for row in find_table(sheets, layout, sheets[0].place).rows:
        if not 0 <= (length := row.number(_LENGTH, 0.0)) < math.inf:
            raise InputError(f"{row.place}: {_LENGTH} {row.text(_LENGTH)} is not a length")
        if length:
            lengths[row.text("id")] = length
    return lengths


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
    columns = [field for field in fields(kind) if field.name != "place" and not field.metadata]
    required = [field.name for field in columns if field.default is MISSING]
    # A cell of these may be empty, but under another heading they would pass for a riskless grid.
    required += {Bus: ["load_mw"], Branch: ["rating_mw"]}.get(kind, [])
    optional = [field.name for field in columns if field.name not in required]
    if issubclass(kind, Component):
        optional += RATE_COLUMNS[1:]
    aliases = _ALIASES | (_SWITCH_ALIASES if kind is Switch else {})
    incidental = _INCIDENTAL + ("p_mw",) * (kind is Link)
    return Layout(required, optional, aliases, _TEXT, incidental=incidental)


def _noted(draft: Draft, table: Table) -> Table:
    if unused := [x for x in table.ignored if field_key(x) not in (*_REMARKS, field_key(_LENGTH))]:
        draft.note(f"columns of {Path(table.place).name} not used", *unused)
    return table


def _record(kind: type[Record], row: Row) -> Record:
    required = {f.name: _value(row, f.name) for f in fields(kind)[2:] if f.default is MISSING}
    record = kind(id=row.text("id"), place=row.place, **required)
    _fill(record, row)
    return record


def _fill(record: Record, row: Row) -> None:
    for column in row.cells:
        if _is_given(row, column) and column != "id" and column not in OUTAGE_COLUMNS:
            if not hasattr(record, column):
                raise InputError(f"{row.place}: {record.id} cannot have {column}")
            setattr(record, column, _value(row, column))
            if isinstance(record, Generator) and column in ("q_min_mvar", "q_max_mvar"):
                record.curve = ()
    if isinstance(record, Component):
        read_outage_columns(row, record)


def _is_given(row: Row, column: str) -> bool:
    """A bus may be called NA."""
    is_id = column in _TEXT and column not in ("name", "members")
    return bool(row.cells[column]) if is_id else row.has(column)


def _value(row: Row, column: str) -> Any:
    if column == "members":
        text = row.text(column)
        separator = next((mark for mark in ";；|,，、" if mark in text), " ")
        if not (members := tuple(filter(None, map(str.strip, text.split(separator))))):
            raise InputError(f"{row.place}: members is empty")
        return members
    if column == "closed" and (word := row.text(column).casefold()) in ("open", "closed"):
        return word == "closed"
    if column in ("in_service", "closed", "breaker", "intermittent"):
        return row.flag(column)
    if column in _DEGREES:
        return _degrees(row.text(column))
    if column in _PLANAR:
        return _distance(row, column)
    return row.text(column) if column in _TEXT else row.number(column)


def _degrees(text: str) -> float:
    """Degrees have no thousands, so either mark is decimal. Assembly notes what is infinite."""
    try:
        return float(text.replace(",", ".").replace("−", "-").removesuffix("°"))
    except ValueError:
        return math.inf


def _distance(row: Row, column: str) -> float:
    """It only places the drawing, so what is no number is noted by assembly, and not refused."""
    try:
        return row.number(column)
    except InputError:
        return math.inf


def _amend_buses(draft: Draft, table: Table) -> None:
    """A row stands for the whole bus: its named loads, and the nodes that are part of it."""
    parts: dict[str, list[Bus | Load]] = defaultdict(list)
    whole = {bus.id: bus.part_of for bus in draft.buses}
    for bus in draft.buses:
        if bus.part_of != bus.id:
            parts[bus.part_of].append(bus)
    for load in draft.loads:
        for name in {load.bus, whole[load.bus]} if load.in_service else ():
            parts[name].append(load)
    before = {bus.id: replace(bus) for bus in draft.buses}
    # A new bus is never implied: it would be a misspelt one, whose load went missing.
    for changed, row in _amend(draft, draft.buses, table, "bus", None, []):
        for column in set(filter(row.has, row.cells)) - {"id"}:
            others = [part for part in parts[changed.id] if hasattr(part, column)]
            value = getattr(changed, column)
            if column in _SUMMED:
                _share(changed, getattr(before[changed.id], column), others, column)
            else:
                for node in (part for part in others if isinstance(part, Bus)):
                    setattr(node, column, value)


def _share(bus: Record, own: float, parts: Sequence[Record], column: str) -> None:
    """Spread the bus's new figure over it and its parts, as the old one was."""
    new, old = getattr(bus, column), [getattr(part, column) for part in parts]
    total = own + sum(old)
    # Parts that cancel, or change sign, are no guide to the shares.
    scale = new / total if new * total > 0 and abs(total) > 0.01 * sum(map(abs, old)) else 0.0
    for part, value in zip(parts, old, strict=True):
        setattr(part, column, value * scale)
    setattr(bus, column, own * scale if scale and parts else new)


def _amend(
    draft: Draft,
    records: Sequence[Record],
    table: Table,
    what: str,
    new: type[Record] | None,
    into: list[Any],
) -> list[tuple[Record, Row]]:
    """Gives what it changed. A row with an unknown id must be a complete `new` record."""
    changed = []
    by_id = {record.id: record for record in records}
    names = Names(what, by_id, {x: tie for x, tie in draft.tie_of_half.items() if tie in by_id})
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
        changed.append((record, row))
        for cell in _valueless(row, table):
            draft.assume(f"{cell} leaves the case's value", name)
    return changed


def _valueless(row: Row, table: Table) -> Iterator[str]:
    """The cells that say `n/a` or the like, but for a rate that the row gives in another form."""
    for column, cell in row.cells.items():
        is_spare = column in _TEXT or (column in RATE_COLUMNS and any(map(row.has, RATE_COLUMNS)))
        if cell and not is_spare and not row.has(column):
            yield f"{cell!r} under {column} in {Path(table.place).name}"


def _read_system(draft: Draft, tables: dict[str, list[Sheet]]) -> None:
    if sheets := tables.get("system"):
        table = find_table(sheets, Layout(("frequency_hz",)), sheets[0].place)
        if len(table.rows) != 1 or not 1 <= table.rows[0].number("frequency_hz") <= 1000:
            raise InputError(f"{table.place}: expected one row, with a frequency_hz such as 50")
        draft.frequency_hz = table.rows[0].number("frequency_hz")
