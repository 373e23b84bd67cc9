"""A control system's export of a grid, completed with what only the case knows.

An export has the equipment and its state. The case has outage data, and whatever the user's own
tables added to it. The two are matched by id.
"""

import math
from collections.abc import Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from models.errors import InputError, listing
from models.grid.grid import Grid
from models.grid.merging import merged
from models.grid.tables import Compensators, Schemes, Table
from models.grid.typical import with_typical_outage_data

LEAST_SHARE_IN_COMMON = 0.5
"""Of the branches, and of the units. With less it is another grid, whose ids agree by chance."""
_SAME_REACTANCE = 0.1
"""Within this share, a branch that has moved to other nodes is still the same branch."""

REFITTED = "refitted"
"""How an assumption begins that names data which the daemon has learned."""
AT_CAPACITY = "wind and solar units can give their capacity, unless available_mw says otherwise"
_AT_OUTPUT = "wind and solar units can give their output, unless available_mw says otherwise"

_COMPONENTS = "generators", "branches", "links", "groups"
_THE_CASES = {
    *("failure_rate_per_year", "mean_repair_hours", "priority"),
    *("inertia_s", "xd_transient_pu", "damping_pu"),
}
"""Where the case has a value for one of these, it stands."""
_FOR_GAPS = {
    *("name", "substation", "latitude", "longitude", "x", "y"),
    *("ramp_mw_per_minute", "stored_mwh"),
}
"""Where the export has none, the case's is taken."""

Row = dict[str, Any]
Rows = dict[str, Row]
"""By id. Buses and members are given by id too, so that rows can move between grids."""


def completed(export: Grid, case: Grid, unamended: Grid | None = None) -> Grid:
    """The export as buses and branches, ready to stand in for the case.

    `unamended` is the case as its file alone has it. What the case differs from it in, the
    user's tables have changed or added, and they do the same to the export.
    """
    export, whole = export.detailed, case.detailed
    filed = unamended.detailed if unamended else whole
    for name in "branches", "generators":
        # Before any rows are built, which for a very large export takes long.
        _require_in_common(name, getattr(export, name).ids, getattr(filed, name).ids)
    tables = "buses", "switches", *_COMPONENTS
    new, known = ({name: _rows(grid, name) for name in tables} for grid in (export, whole))
    plain = {name: _rows(filed, name) for name in tables} if unamended else known
    moved = _moved_branches(new["branches"], plain["branches"])
    _require_in_common("branches", export.branches.ids, filed.branches.ids, len(moved))

    lost = []
    for name in tables:
        for key, row in known[name].items():
            if key in new[name]:
                _amend(new[name][key], row, plain[name].get(key, {}))
            elif (key not in plain[name] or name == "groups") and not _add(new, name, row):
                lost += [key] * (key not in plain[name])
    # What the export's own reader assumed takes the place of what the case's did.
    said = [
        text
        for text in case.assumptions
        if text.startswith(("typical outage data", REFITTED))
        or (unamended and text not in filed.assumptions)
    ]
    schemes, unplaced = _schemes_in(whole.schemes, new)
    lost += unplaced
    if moved:
        said.append(
            f"the export has {listing(moved, 5)} between other buses than the case, and with "
            "another reactance; they keep the outage data of their ids"
        )
    if lost:
        said.append(f"the case's {listing(lost, 5)} left out: the export has no place for them")
    said = [text.replace(AT_CAPACITY, _AT_OUTPUT) for text in (*export.assumptions, *said)]
    amended_hz = unamended and whole.frequency_hz != filed.frequency_hz
    detailed = replace(
        _with_rows(export, new),
        name=case.name,
        schemes=schemes,
        compensators=_compensators_in(export, whole, filed),
        frequency_hz=whole.frequency_hz if amended_hz else export.frequency_hz,
        assumptions=tuple(dict.fromkeys(said)),
    )
    # Only what the switches leave in service needs outage data, and is named if it has none.
    filled = with_typical_outage_data(merged(detailed))
    reliability = replace(filled.reliability, in_service=detailed.reliability.in_service)
    return merged(replace(detailed, reliability=reliability, assumptions=filled.assumptions))


def _schemes_in(schemes: Schemes, tables: dict[str, Rows]) -> tuple[Schemes, list[str]]:
    """Those whose equipment the export has, and the ids of the others."""
    components = {"", *(key for name in _COMPONENTS for key in tables[name])}
    places = {"", *tables["buses"], *tables["generators"]}
    rows = zip(schemes.trip, schemes.open, schemes.drop_at, strict=True)
    fits = np.array([{trip, opened} <= components and at in places for trip, opened, at in rows])
    return schemes.take(np.flatnonzero(fits)), [*schemes.take(np.flatnonzero(fits == 0)).ids]


def _compensators_in(export: Grid, case: Grid, filed: Grid) -> Compensators:
    """The export's own, and those that the user's tables added to the case."""
    rows = _rows(export, "compensators")
    for key, row in _rows(case, "compensators").items():
        if key in rows:
            _amend(rows[key], row, _rows(filed, "compensators").get(key, {}))
        elif key not in filed.compensators.ids and row["bus"] in export.bus_index:
            rows[key] = row
    return _built(export.compensators, [*rows.values()], export.bus_index, {})


def _moved_branches(new: Rows, old: Rows) -> list[str]:
    """The branches that share only their id. Some formats have no ids but the row's number."""

    def is_same(one: Row, other: Row) -> bool:
        ends = [{row["from_bus"], row["to_bus"]} for row in (one, other)]
        return ends[0] == ends[1] or math.isclose(
            one["x_pu"], other["x_pu"], rel_tol=_SAME_REACTANCE
        )

    return [key for key, row in new.items() if key in old and not is_same(row, old[key])]


def _require_in_common(what: str, new: Sequence[str], old: Sequence[str], unlike: int = 0) -> None:
    """`unlike` of the ids that both have are not the same equipment."""
    common = len(set(old).intersection(new)) - unlike
    # The 1 lets a grid of very few grow.
    if common + 1 < LEAST_SHARE_IN_COMMON * (max(len(new), len(old)) + 1):
        raise InputError(
            f"it is of another grid: of its {len(new)} {what} and the case's {len(old)}, "
            f"only {common} are the same"
        )


def _amend(row: Row, of_case: Row, of_file: Row) -> None:
    for column, value in of_case.items():
        if (
            (column in _THE_CASES and not _is_gap(value))
            or (column in _FOR_GAPS and _is_gap(row[column]))
            or (value != of_file.get(column, value) and value == value)
        ):
            row[column] = value


def _is_gap(value: Any) -> bool:
    return value == "" or (isinstance(value, float) and not math.isfinite(value))


def _add(tables: dict[str, Rows], name: str, row: Row) -> bool:
    """Whether there is a place for it."""
    taken = any(row["ids"] in tables[each] for each in _COMPONENTS) and name in _COMPONENTS
    if taken or any(row[x] not in tables["buses"] for x in row if x.endswith("bus")):
        return False
    if name == "groups":
        members = [x for x in row["members"] if any(x in tables[each] for each in _COMPONENTS[:3])]
        busbars = [x for x in row["busbars"].splitlines() if x in tables["buses"]]
        if not (members or busbars):
            return False
        row = row | {"members": members, "busbars": "\n".join(busbars)}
    tables[name][row["ids"]] = row
    return True


def _rows(grid: Grid, name: str) -> Rows:
    columns = _lists(getattr(grid, name))
    if name in _COMPONENTS:
        rows = np.array([grid.component_index[key] for key in columns["ids"]], np.int64)
        columns |= _lists(grid.reliability.take(rows))
    for column, values in columns.items():
        if column.endswith("bus"):
            columns[column] = [grid.buses.ids[bus] for bus in values]
        elif column == "members":
            columns[column] = [[grid.component_ids[k] for k in group] for group in values]
    found = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    return {row["ids"]: row for row in found}


def _lists(table: Table) -> dict[str, Any]:
    return {
        each.name: column.tolist() if isinstance(column, np.ndarray) else column
        for each, column in zip(fields(table), table.columns(), strict=True)
    }


def _with_rows(grid: Grid, tables: dict[str, Rows]) -> Grid:
    """Rows are only added at the end, so named loads and temporary limits keep their places."""
    bus_index = {key: k for k, key in enumerate(tables["buses"])}
    components = [row for name in _COMPONENTS for row in tables[name].values()]
    index = {row["ids"]: k for k, row in enumerate(components)}
    built = partial(_built, bus_index=bus_index, index=index)
    new = {name: built(getattr(grid, name), [*rows.values()]) for name, rows in tables.items()}
    return replace(grid, reliability=built(grid.reliability, components), **new)


def _built(like: Table, rows: list[Row], bus_index: dict[str, int], index: dict[str, int]) -> Any:
    """A table of the same kind. `index` numbers the components."""
    columns: list[Any] = []
    for each, old in zip(fields(like), like.columns(), strict=True):
        values = [row[each.name] for row in rows]
        if each.name.endswith("bus"):
            values = [bus_index[key] for key in values]
        elif each.name == "members":
            values = [tuple(index[key] for key in group) for group in values]
        is_array = isinstance(old, np.ndarray)
        columns.append(np.array(values, old.dtype) if is_array else tuple(values))
    return type(like)(*columns)
