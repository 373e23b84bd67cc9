"""Reads cases, snapshots and schedules as a Python caller gives them."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary
from zoneinfo import ZoneInfo

from adapters import cases
from adapters.forecast_errors import with_errors
from adapters.messages.exports import Exports, unamended_case
from adapters.messages.files import Placed, read_documents, read_schedule, to_snapshots
from adapters.messages.plain import plain
from adapters.messages.values import at
from adapters.text.times import parse_zone
from models.errors import InputError
from models.grid.grid import Grid
from models.grid.snapshot import Snapshot

Case = Grid | str | Path
Condition = Mapping[str, Any] | str | Path
"""The fields of a snapshot, or the path of a file."""

_AMENDED: WeakKeyDictionary[Grid, tuple[str, Path]] = WeakKeyDictionary()
"""The case and the `case_data` of each grid that has both. An export is amended in the same way."""


def load_case(
    case: str | Path,
    outage_data: str | Path | None = None,
    typical_outage_data: bool = False,
    machine_data: str | Path | None = None,
    case_data: str | Path | None = None,
    forecast_errors: str | Path | None = None,
) -> Grid:
    """The grid that `case` names: a built-in, a folder of tables or a network file.

    `case_data` holds tables that change or add rows. `outage_data` and `machine_data` are single
    tables, applied after it. `typical_outage_data` fills whatever outage data is still missing.
    `forecast_errors` is a file from `gridrisk fit errors`.
    """
    files = outage_data, machine_data, case_data, forecast_errors
    outages, machines, tables, errors = (None if each is None else Path(each) for each in files)
    grid = with_errors(
        cases.load_case(case, outages, typical_outage_data, machines, tables), errors
    )
    if tables:
        _AMENDED[grid] = str(case), tables
    return grid


def exports_of(case: Case, *documents: Placed) -> Exports:
    """The reader of these documents."""
    grid = case if isinstance(case, Grid) else load_case(case)
    if grid in _AMENDED and any("network" in document for _, document in documents):
        return Exports(grid, unamended_case(*_AMENDED[grid]))
    return Exports(grid)


def read_present(
    case: Case, snapshot: Condition | None, timezone: str | None
) -> tuple[Grid, Snapshot]:
    """Fields that have no timestamp are taken to be of now."""
    if isinstance(snapshot, str | Path):
        documents = list(read_documents(Path(snapshot)))
        if len(documents) > 1:
            raise InputError(f"{snapshot}: it holds {len(documents)} snapshots; give one at a time")
    else:
        now = {"timestamp": datetime.now(UTC)}
        documents = [("snapshot", plain(now | _fields("snapshot", snapshot or {})))]
    exports = exports_of(case, *documents)
    return exports.case, to_snapshots(documents, exports, read_zone(timezone))[0]


def read_periods(schedule: Condition | Iterable[Condition]) -> Iterator[Placed]:
    given = [schedule] if isinstance(schedule, Mapping | str | Path) else schedule
    for number, each in enumerate(given):
        if isinstance(each, str | Path):
            yield from read_schedule(Path(each))
        else:
            place = f"schedule[{number}]"
            yield place, plain(_fields(place, each))


def read_zone(timezone: str | None) -> ZoneInfo | None:
    with at("timezone"):
        return parse_zone(timezone) if timezone else None


def texts(given: str | float | Iterable[str | float]) -> tuple[str, ...]:
    """One value stands for a list of one."""
    several = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return tuple(map(str, several))


def _fields(place: str, given: object) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(f"{place}: expected a dict or a path, not {type(given).__name__}")
    return dict(given)
