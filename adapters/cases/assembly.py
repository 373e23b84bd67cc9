"""From a draft to a grid. Every format passes through these checks."""

import math
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from adapters.cases.draft import Branch, Draft, Generator, Group, Link, Record
from adapters.text.names import Names
from models.errors import InputError
from models.grid.export import AT_CAPACITY
from models.grid.grid import Grid
from models.grid.merging import connected_nodes
from models.grid.tables import (
    Branches,
    Buses,
    CapabilityCurves,
    Compensators,
    Generators,
    Groups,
    Links,
    Loads,
    Reliability,
    Schemes,
    Switches,
    Table,
    TemporaryLimits,
)

T = TypeVar("T", bound=Table)

_MOST_MW = 1e9
_EITHER_WAY = -_MOST_MW, _MOST_MW
_UNKNOWN_MW = 9900, 9999, 9999.9, 9999.99, 10_000, 99_999
"""What formats and their exporters write for a capacity that is not known."""
_RANGES = {
    "base_kv": (0, 1e6),
    "v_min_pu": (0, 10),
    "v_max_pu": (0, 10),
    "v_set_pu": (0, 10),
    "v_local_pu": (0, 10),
    "drop_mw": (0, _MOST_MW),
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
    "emergency_rating_mw": (0, _MOST_MW),
    "ramp_mw_per_minute": (0, math.inf),
    "loss_share": (0, 1),
    "mw_per_degree": (0, _MOST_MW),
    "seconds": (0, math.inf),
    "failure_rate_per_year": (0, 1e6),
    "mean_repair_hours": (0, 1e7),
}
_FARTHEST = 1e9
"""Of planar coordinates, whatever their unit."""
_MAY_BE_MISSING = {
    *("p_mw", "inertia_s", "xd_transient_pu", "damping_pu", "ramp_mw_per_minute"),
    *("failure_rate_per_year", "mean_repair_hours", "latitude", "longitude", "x", "y"),
    *("q_set_mvar", "v_local_pu"),
}
_TEXT = "area", "name", "substation", "part_of", "halves", "link", "trip", "open", "drop_at"
_FLAGS = (
    *("in_service", "closed", "breaker", "border", "busbar"),
    *("transformer", "winding", "intermittent"),
)


def assemble(draft: Draft) -> Grid:
    """The detailed grid, with every node and switch."""
    if not draft.buses:
        raise InputError(f"{draft.place}: the case has no buses")
    if not draft.generators:
        raise InputError(f"{draft.place}: the case has no generators")
    refuse_repeated_ids(draft.buses)
    refuse_repeated_ids(draft.components)
    refuse_repeated_ids(draft.switches)
    refuse_repeated_ids(draft.schemes)
    _settle_schemes(draft)
    _settle_limits(draft)
    _settle_coordinates(draft)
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
        assumptions=draft.assumptions,
        notes=draft.notes,
        temporary_limits=_temporary_limits(draft.branches),
        switches=_arrays(Switches, draft.switches, buses),
        loads=_arrays(Loads, draft.loads, buses),
        from_network_file=draft.from_network_file,
        dated=draft.dated,
        curves=_curves(draft.generators),
        compensators=_arrays(Compensators, draft.compensators, buses),
        schemes=_arrays(Schemes, draft.schemes, buses),
    )
    connections: list[Branch | Link] = [*draft.branches, *draft.links]
    for each in connections:
        if each.in_service and buses.of(each.from_bus, each) == buses.of(each.to_bus, each):
            raise InputError(f"{each.place}: {each.id} joins bus {each.to_bus} to itself")
    return _with_loads_at_buses(grid) if draft.loads else grid


def _with_loads_at_buses(grid: Grid) -> Grid:
    """Each named load joins its bus's, unless its own flag or its switches disconnect it."""
    buses, loads = grid.buses, grid.loads
    live = loads.in_service & connected_nodes(grid)[loads.bus]
    load_mw, load_mvar = (
        np.bincount(loads.bus, by_load * live, len(buses.ids))
        for by_load in (loads.load_mw, loads.load_mvar)
    )
    buses = replace(buses, load_mw=buses.load_mw + load_mw, load_mvar=buses.load_mvar + load_mvar)
    return replace(grid, buses=buses, loads=replace(loads, in_service=live))


def refuse_repeated_ids(records: Sequence[Record]) -> None:
    first: dict[str, Record] = {}
    for record in records:
        if (other := first.setdefault(record.id, record)) is not record:
            raise InputError(f"{record.place}: the id {record.id!r} is also used at {other.place}")


class _Index:
    def __init__(
        self, what: str, records: Sequence[Record], aliases: dict[str, str] | None = None
    ) -> None:
        self._positions = {record.id: at for at, record in enumerate(records)}
        self._names = Names(what, self._positions, aliases)

    def of(self, name: str, asker: Record) -> int:
        if name in self._positions:
            return self._positions[name]
        try:
            return self._positions[self._names.find(name)]
        except InputError as error:
            raise InputError(f"{asker.place}: {asker.id}: {error}") from None


def _settle_schemes(draft: Draft) -> None:
    """Spell their ids as the case does."""
    if not draft.schemes:
        return
    components, places = draft.components, [*draft.buses, *draft.generators]
    index = _Index("component", components, draft.tie_of_half)
    place_index = _Index("unit or bus", places)
    for scheme in draft.schemes:
        if bool(scheme.drop_at) != bool(scheme.drop_mw) or not (scheme.open or scheme.drop_at):
            raise InputError(
                f"{scheme.place}: {scheme.id}: give a component under open, "
                "or both drop_at and drop_mw"
            )
        scheme.trip = components[index.of(scheme.trip, scheme)].id
        scheme.open = scheme.open and components[index.of(scheme.open, scheme)].id
        scheme.drop_at = scheme.drop_at and places[place_index.of(scheme.drop_at, scheme)].id


def _settle_limits(draft: Draft) -> None:
    """Put the ways formats have of saying "no limit" into the one form the models know."""
    ample_mw = 2 * sum(max(bus.load_mw, 0) + max(bus.shunt_mw, 0) for bus in draft.buses)
    ample_mw += 2 * sum(
        load.load_mw for load in draft.loads if load.in_service and load.load_mw > 0
    )
    for unit in draft.generators:
        if unit.p_max_mw == math.inf:
            unit.p_max_mw = ample_mw
            draft.remark(unit, f"unlimited capacity taken as twice the load, {ample_mw:g} MW")
        elif unit.in_service and draft.from_network_file:
            _doubt_capacity(draft, unit)
        if unit.intermittent and unit.p_mw != unit.p_max_mw:
            draft.remark(unit, AT_CAPACITY)
        if unit.p_min_mw == -math.inf:
            unit.p_min_mw = 0.0
    for branch in draft.branches:
        branch.tap_ratio = branch.tap_ratio or 1.0
        if branch.rating_mw > _MOST_MW:
            branch.rating_mw = 0.0
        branch.emergency_rating_mw = min(branch.emergency_rating_mw, _MOST_MW)
    for link in draft.links:
        if math.isnan(link.min_mw):
            link.min_mw = -link.max_mw
        if link.min_mw > link.max_mw:
            raise InputError(f"{link.place}: {link.id}: min_mw is above max_mw")
        if link.min_mw > 0 or link.max_mw < 0:
            draft.remark(link, "range of DC link widened to include 0 MW")
        link.min_mw = -ample_mw if link.min_mw == -math.inf else min(link.min_mw, 0.0)
        link.max_mw = ample_mw if link.max_mw == math.inf else max(link.max_mw, 0.0)
        if not link.min_mw <= link.p_mw <= link.max_mw:
            draft.note("DC links whose set point is outside their range", link.id)
    for component in draft.components:
        if component.failure_rate_per_year == 0 and math.isnan(component.mean_repair_hours):
            component.mean_repair_hours = 0.0


def _doubt_capacity(draft: Draft, unit: Generator) -> None:
    if unit.p_max_mw in _UNKNOWN_MW:
        draft.assume(f"{unit.p_max_mw:g} MW is taken as a real capacity", unit.id)
    elif unit.p_max_mw == 0 and unit.p_mw >= 1:
        draft.assume("units with output but a capacity of 0 can give nothing", unit.id)


def _settle_coordinates(draft: Draft) -> None:
    """They only place the drawing, so wrong ones are no reason to refuse a case."""
    for bus in draft.buses:
        if not (abs(bus.latitude) <= 90 and abs(bus.longitude) <= 360):
            if not (math.isnan(bus.latitude) and math.isnan(bus.longitude)):
                draft.note("coordinates that are not a latitude and longitude, not used", bus.id)
            bus.latitude = bus.longitude = math.nan
        if not (abs(bus.x) <= _FARTHEST and abs(bus.y) <= _FARTHEST):
            if not (math.isnan(bus.x) and math.isnan(bus.y)):
                draft.note("coordinates that are not a pair of numbers x and y, not used", bus.id)
            bus.x = bus.y = math.nan


def _temporary_limits(branches: Sequence[Branch]) -> TemporaryLimits:
    rows = [(at, *limit) for at, each in enumerate(branches) for limit in each.temporary_limits]
    branch, end, seconds, limit_mw = np.array(rows, float).reshape(-1, 4).T.copy()
    return TemporaryLimits(branch.astype(np.int64), end.astype(np.int64), seconds, limit_mw)


def _curves(units: Sequence[Generator]) -> CapabilityCurves:
    rows = [(at, *point) for at, unit in enumerate(units) for point in sorted(unit.curve)]
    unit, *columns = np.array(rows, float).reshape(-1, 4).T.clip(*_EITHER_WAY).copy()
    return CapabilityCurves(unit.astype(np.int64), *columns)


def _arrays(table: type[T], records: Sequence[Record], buses: _Index) -> T:
    """The records' fields as the columns of `table`, which go by the same names."""
    columns: dict[str, Any] = {"ids": tuple(record.id for record in records)}
    names = [field.name for field in fields(table)]
    for name in names:
        if name == "ids":
            continue
        values = [getattr(record, name) for record in records]
        if name in _TEXT:
            columns[name] = tuple(values)
        elif name in _FLAGS:
            columns[name] = np.array(values, bool)
        elif name.endswith("bus"):
            columns[name] = np.array(list(map(buses.of, values, records)), np.int64)
        else:
            columns[name] = _in_range(name, np.array(values, float), records)
    return table(**{name: columns[name] for name in names})


def _in_range(name: str, values: np.ndarray, records: Sequence[Record]) -> np.ndarray:
    if fault := out_of_range(name, values):
        record = records[fault[0]]
        raise InputError(f"{record.place}: {record.id}: {fault[1]}")
    return values


def out_of_range(name: str, values: np.ndarray) -> tuple[int, str] | None:
    """The first row whose value the column `name` cannot have, and why."""
    low, high = _RANGES.get(name, _EITHER_WAY)
    good = (low <= values) & (values <= high) | np.isnan(values) & (name in _MAY_BE_MISSING)
    if good.all():
        return None
    value = values[row := int(good.argmin())]
    cause = "is negative" if value < 0 == low else f"is not between {low:g} and {high:g}"
    return row, f"{name} {value:g} {cause}"


def _groups(draft: Draft) -> Groups:
    equipment = [*draft.generators, *draft.branches, *draft.links]
    taken = {each.id for each in equipment}
    busbars = [x for x in draft.busbars if x.id not in taken]
    what = "generator, branch, link or busbar" if busbars else "generator, branch or link"
    index = _Index(what, [*equipment, *busbars], draft.tie_of_half)

    def members(group: Group) -> list[int]:
        found = [index.of(name, group) for name in group.members]
        if len(set(found)) < len(found):
            raise InputError(f"{group.place}: {group.id}: a member is listed twice")
        return found

    listed, first = [*map(members, draft.groups)], len(equipment)
    return Groups(
        ids=tuple(group.id for group in draft.groups),
        members=tuple(tuple(k for k in each if k < first) for each in listed),
        name=tuple(group.name for group in draft.groups),
        busbars=tuple(
            "\n".join(busbars[k - first].id for k in each if k >= first) for each in listed
        ),
    )
