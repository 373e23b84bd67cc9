"""From a draft to a grid. Every format passes through these checks."""

import math
from collections.abc import Sequence
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

from adapters.cases.draft import Branch, Draft, Group, Link, Record
from adapters.text.names import Names
from models.errors import InputError
from models.grid.grid import Branches, Buses, Generators, Grid, Groups, Links, Reliability

T = TypeVar("T")

_MOST_MW = 1e9
_EITHER_WAY = -_MOST_MW, _MOST_MW
_RANGES = {
    "base_kv": (0, 1e6),
    "v_min_pu": (0, 10),
    "v_max_pu": (0, 10),
    "v_set_pu": (0, 10),
    "p_max_mw": (0, _MOST_MW),
    "q_min_mvar": (-math.inf, _MOST_MW),
    "q_max_mvar": (-_MOST_MW, math.inf),
    "stored_mwh": (0, math.inf),
    "inertia_s": (0, 1e6),
    "xd_transient_pu": (0, 1e6),
    "damping_pu": (0, 1e6),
    "tap_ratio": (0.001, 1000),
    "shift_deg": (-360, 360),
    "rating_mw": (0, _MOST_MW),
    "failure_rate_per_year": (0, 1e6),
    "mean_repair_hours": (0, 1e7),
}
_MAY_BE_MISSING = {
    *("p_mw", "inertia_s", "xd_transient_pu", "damping_pu"),
    *("failure_rate_per_year", "mean_repair_hours"),
}


def assemble(draft: Draft) -> Grid:
    if not draft.buses:
        raise InputError(f"{draft.place}: the case has no buses")
    if not draft.generators:
        raise InputError(f"{draft.place}: the case has no generators")
    refuse_repeated_ids(draft.buses)
    refuse_repeated_ids(draft.components)
    _settle_limits(draft)
    buses = _Index("bus", draft.buses)
    grid = Grid(
        name=draft.name,
        buses=_arrays(Buses, draft.buses, buses),
        generators=_arrays(Generators, draft.generators, buses),
        branches=_arrays(Branches, draft.branches, buses),
        links=_arrays(Links, draft.links, buses),
        groups=_groups(draft),
        reliability=_arrays(Reliability, draft.components, buses),
        frequency_hz=draft.frequency_hz,
        assumptions=tuple(draft.assumptions),
        notes=draft.notes,
    )
    connections: list[Branch | Link] = [*draft.branches, *draft.links]
    for each in connections:
        if each.in_service and buses.of(each.from_bus, each) == buses.of(each.to_bus, each):
            raise InputError(f"{each.place}: {each.id} joins bus {each.to_bus} to itself")
    return grid


def refuse_repeated_ids(records: Sequence[Record]) -> None:
    first: dict[str, Record] = {}
    for record in records:
        if (other := first.setdefault(record.id, record)) is not record:
            raise InputError(f"{record.place}: the id {record.id!r} is also used at {other.place}")


class _Index:
    def __init__(self, what: str, records: Sequence[Record]) -> None:
        self._positions = {record.id: at for at, record in enumerate(records)}
        self._names = Names(what, self._positions)

    def of(self, name: str, asker: Record) -> int:
        try:
            return self._positions[self._names.find(name)]
        except InputError as error:
            raise InputError(f"{asker.place}: {asker.id}: {error}") from None


def _settle_limits(draft: Draft) -> None:
    """Put the ways formats have of saying "no limit" into the one form the models know."""
    ample_mw = 2 * sum(max(bus.load_mw, 0) + max(bus.shunt_mw, 0) for bus in draft.buses)
    for unit in draft.generators:
        if unit.p_max_mw == math.inf:
            unit.p_max_mw = ample_mw
            draft.note(f"unlimited capacity taken as twice the load, {ample_mw:g} MW", unit.id)
        if unit.p_min_mw == -math.inf:
            unit.p_min_mw = 0.0
    for branch in draft.branches:
        branch.tap_ratio = branch.tap_ratio or 1.0
        if branch.rating_mw > _MOST_MW:
            branch.rating_mw = 0.0
    for link in draft.links:
        if math.isnan(link.min_mw):
            link.min_mw = -link.max_mw
        if link.min_mw > link.max_mw:
            raise InputError(f"{link.place}: {link.id}: min_mw is above max_mw")
        if link.min_mw > 0 or link.max_mw < 0:
            draft.note("range of DC link widened to include 0 MW", link.id)
        link.min_mw = -ample_mw if link.min_mw == -math.inf else min(link.min_mw, 0.0)
        link.max_mw = ample_mw if link.max_mw == math.inf else max(link.max_mw, 0.0)
    for component in draft.components:
        if component.failure_rate_per_year == 0 and math.isnan(component.mean_repair_hours):
            component.mean_repair_hours = 0.0


def _arrays(table: type[T], records: Sequence[Record], buses: _Index) -> T:
    """The records' fields as the columns of `table`, which go by the same names."""
    columns: dict[str, Any] = {"ids": tuple(record.id for record in records)}
    names = [field.name for field in fields(table) if not field.metadata]  # type: ignore[arg-type]
    for name in names:
        if name == "ids":
            continue
        values = [getattr(record, name) for record in records]
        if name == "area":
            columns[name] = tuple(values)
        elif name == "in_service":
            columns[name] = np.array(values, bool)
        elif name.endswith("bus"):
            columns[name] = np.array(list(map(buses.of, values, records)), np.int64)
        else:
            columns[name] = _in_range(name, np.array(values, float), records)
    return table(**{name: columns[name] for name in names})


def _in_range(name: str, values: np.ndarray, records: Sequence[Record]) -> np.ndarray:
    low, high = _RANGES.get(name, _EITHER_WAY)
    good = (low <= values) & (values <= high) | np.isnan(values) & (name in _MAY_BE_MISSING)
    if not good.all():
        record, value = records[int(good.argmin())], values[good.argmin()]
        cause = "is negative" if value < 0 == low else f"is not between {low:g} and {high:g}"
        raise InputError(f"{record.place}: {record.id}: {name} {value:g} {cause}")
    return values


def _groups(draft: Draft) -> Groups:
    index = _Index("generator, branch or link", [*draft.generators, *draft.branches, *draft.links])

    def members(group: Group) -> tuple[int, ...]:
        found = tuple(index.of(name, group) for name in group.members)
        if len(set(found)) < len(found):
            raise InputError(f"{group.place}: {group.id}: a member is listed twice")
        return found

    return Groups(tuple(group.id for group in draft.groups), tuple(map(members, draft.groups)))
