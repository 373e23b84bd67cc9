"""The fields of a snapshot, each checked against the grid and put in one spelling."""

from collections.abc import Mapping
from datetime import datetime, tzinfo
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from adapters.messages.plain import plain
from adapters.messages.values import (
    Misplaced,
    Reader,
    between,
    kind_of,
    read_list,
    read_number,
    read_object,
)
from adapters.text.names import Names, tidy
from adapters.text.times import parse_time
from models.errors import InputError
from models.grid.grid import Grid

MOST_FORECAST_POINTS = 1000
MOST_MODE_CHARACTERS = 64
MOST_LOAD_SIGMA = 0.5
MOST_FAILURE_RATE_FACTOR = 1e6
MOST_START_MINUTES = 525_600.0
MOST_RATING_MW = 1e9
MOST_STORED_MWH = 1e9
# Power this many times the whole grid's is a mistake of units, and would strain the solver.
MOST_TIMES_THE_GRID = 100


class Fields:
    """Reads the snapshots of one grid."""

    def __init__(self, grid: Grid, zone: tzinfo | None) -> None:
        self._zone = zone
        self._components = Names("component", grid.component_ids)
        self._ids = {
            "bus": Names("bus", grid.buses.ids),
            "generator": Names("generator", grid.generators.ids),
            "branch or link": Names("branch or link", grid.branches.ids + grid.links.ids),
            "component": self._components,
        }
        size_mw = max(np.abs(grid.buses.load_mw).sum(), grid.generators.p_max_mw.sum(), 1.0)
        most_mw = MOST_TIMES_THE_GRID * float(size_mw)
        power, signed_power = between(0, most_mw), between(-most_mw, most_mw)
        self._point: dict[str, Reader] = {
            "timestamp": self._time,
            "total_load_mw": power,
            "loads_mw": partial(self._map, "bus", signed_power),
            "available_mw": partial(self._map, "generator", power),
        }
        self._snapshot: dict[str, Reader] = self._point | {
            "mode": _mode,
            "ratings_mw": partial(self._map, "branch or link", _rating),
            "dispatch_mw": partial(self._map, "generator", signed_power),
            "stored_mwh": partial(self._map, "generator", between(0, MOST_STORED_MWH)),
            "outages": partial(read_list, self._outage, "id"),
            "standby": partial(read_list, self._standby, "id"),
            "forecast": self._forecast,
            "load_sigma": between(0, MOST_LOAD_SIGMA),
            "failure_rate_factors": partial(
                self._map, "component", between(0, MOST_FAILURE_RATE_FACTOR)
            ),
            "meta": lambda anything: anything,
        }

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._snapshot)

    def snapshot(self, document: Any) -> dict[str, Any]:
        return read_object(document, self._snapshot)

    def _time(self, value: Any) -> str:
        return plain(parse_time(value, self._zone))

    def _id(self, what: str, value: Any) -> str:
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise InputError(f"expected the id of a {what}, not {kind_of(value)}")
        name = str(value)
        if what != "bus" and self._ids[what].get(name) is None and self._components.get(name):
            raise InputError(f"{name!r} is not a {what}")
        return self._ids[what].find(name)

    def _map(self, what: str, read: Reader, value: Any) -> dict[str, float]:
        if not isinstance(value, Mapping):
            raise InputError(f"expected an object of numbers by {what}, not {kind_of(value)}")
        by_id: dict[str, float] = {}
        for key, item in value.items():
            if (name := self._id(what, key)) in by_id:
                raise InputError(f"{name!r} is given twice")
            try:
                by_id[name] = read(item)
            except InputError as error:
                raise Misplaced(f"[{name!r}]: {error}") from None
        return by_id

    def _outage(self, value: Any) -> dict[str, Any]:
        readers: dict[str, Reader] = {
            "id": partial(self._id, "component"),
            "kind": _outage_kind,
            "until": self._time,
        }
        return read_object(value if isinstance(value, Mapping) else {"id": value}, readers, ("id",))

    def _standby(self, value: Any) -> dict[str, Any]:
        readers: dict[str, Reader] = {
            "id": partial(self._id, "generator"),
            "start_minutes": between(0, MOST_START_MINUTES),
        }
        return read_object(value, readers, tuple(readers))

    def _forecast(self, value: Any) -> list[dict[str, Any]]:
        if isinstance(value, list) and len(value) > MOST_FORECAST_POINTS:
            raise InputError(f"{len(value)} points; the limit is {MOST_FORECAST_POINTS}")
        points = read_list(
            lambda each: read_object(each, self._point, ("timestamp",)), "timestamp", value
        )
        return sorted(points, key=lambda point: datetime.fromisoformat(point["timestamp"]))


_BY_GRID: WeakKeyDictionary[Grid, dict[tzinfo | None, Fields]] = WeakKeyDictionary()


def fields_of(grid: Grid, zone: tzinfo | None) -> Fields:
    """Built once for a grid, and dropped with it."""
    by_zone = _BY_GRID.setdefault(grid, {})
    if zone not in by_zone:
        by_zone[zone] = Fields(grid, zone)
    return by_zone[zone]


def _rating(value: Any) -> float:
    # Rounded to 0, the tightest of limits would turn into none at all.
    if 0 < read_number(value) < 0.001:
        raise InputError("a rating is at least 0.001 MW; report an open branch under outages")
    return between(0, MOST_RATING_MW)(value)


def _mode(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise InputError(f"expected a name, not {kind_of(value)}")
    name = tidy(str(value))
    if not (0 < len(name) <= MOST_MODE_CHARACTERS and name.isprintable()):
        raise InputError(f"expected a name of 1 to {MOST_MODE_CHARACTERS} printable characters")
    return name


def _outage_kind(value: Any) -> str:
    if (kind := str(value).strip().lower()) not in ("forced", "planned"):
        raise InputError(f"{str(value)[:40]!r} is neither forced nor planned")
    return kind
