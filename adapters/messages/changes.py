"""What exports show by following one another: what has opened, and what load has lost supply.

It is worked out from the export before, and kept under `changes` in the snapshot itself. So
whatever stores, restores or copies a snapshot carries it along.
"""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from adapters.messages.plain import plain
from adapters.messages.snapshots import Document
from models.grid.grid import Grid
from models.grid.snapshot import Opened, Snapshot
from models.grid.supply import in_service, newly_interrupted_mw, supply_of

CONSECUTIVE = timedelta(hours=6)
"""Between exports further apart than this, a difference is not news."""
_ENDING_SHOWN = timedelta(hours=1)
_ENDED = {
    "failure_rate_factors": "normal failure rates: the export of {} ended the factors given before",
    "forecast": "no forecast: the export of {} ended the one given before",
}


class Export(NamedTuple):
    """An export, with the changes that stood once it had come."""

    grid: Grid
    timestamp: datetime
    changes: Document


def case_as_export(case: Grid) -> Export | None:
    """A case that is a dated network file comes before the first export that follows it."""
    return Export(case, case.dated, {}) if case.dated and case.from_network_file else None


def with_changes(
    snapshot: Document, grid: Grid, last_export: Export | None, before: Document
) -> Document:
    """A whole snapshot of this grid with its `changes`. `before` is the condition it follows."""
    now, changes = datetime.fromisoformat(snapshot["timestamp"]), {}
    earlier = last_export.changes if last_export and last_export.timestamp <= now else {}
    is_next = bool(last_export and timedelta() <= now - last_export.timestamp <= CONSECUTIVE)
    if "network" in snapshot:
        previous = last_export.grid if last_export and is_next else grid
        changes = {
            "opened": _opened(earlier.get("opened", {}), previous, grid, plain(now)),
            "interrupted": _interrupted(earlier.get("interrupted", {}), previous, grid, plain(now)),
            "ended": _ended(before, snapshot, now),
        }
    elif is_next:
        # A snapshot of the case says nothing of whether the load is back.
        changes = {"interrupted": earlier.get("interrupted", {})}
    return replacing_changes(snapshot, {name: each for name, each in changes.items() if each})


def replacing_changes(condition: Document, changes: Document) -> Document:
    others = {name: value for name, value in condition.items() if name != "changes"}
    return others | {"changes": changes} if changes else others


def apply_changes(snapshot: Snapshot, changes: Document) -> Snapshot:
    """Hands them to the models."""
    ended = {x: at for x, at in changes.get("ended", {}).items() if not getattr(snapshot, x)}
    opened = changes.get("opened", {}).items()
    return replace(
        snapshot,
        opened=tuple(Opened(name, datetime.fromisoformat(since)) for name, since in opened),
        interrupted_mw={name: x["mw"] for name, x in changes.get("interrupted", {}).items()},
        assumptions=tuple(_ENDED[name].format(_clock_time(at)) for name, at in ended.items()),
    )


def _opened(earlier: dict[str, str], before: Grid, after: Grid, now: str) -> dict[str, str]:
    """The newest first."""
    was, is_in = in_service(before), in_service(after)
    new = {name: now for name, up in is_in.items() if not up and was.get(name)}
    return new | {name: since for name, since in earlier.items() if is_in.get(name) is False}


def _interrupted(earlier: Document, before: Grid, after: Grid, now: str) -> Document:
    lost_mw, supplied_mw = newly_interrupted_mw(before, after), supply_of(after).supplied_mw
    new = {name: {"mw": round(mw, 6), "since": now} for name, mw in lost_mw.items()}
    return new | {name: each for name, each in earlier.items() if name not in supplied_mw}


def _ended(before: Document, export: Document, now: datetime) -> dict[str, str]:
    """An export is the whole condition, so it ends what updates had said of the hours ahead."""
    factors = [storm["factor"] for storm in before.get("storms", ())]
    for name in "failure_rate_factors", "area_failure_rate_factors":
        factors += before.get(name, {}).values()
    in_force = {
        "failure_rate_factors": any(factor != 1 for factor in factors),
        "forecast": any(
            datetime.fromisoformat(point["timestamp"]) > now for point in before.get("forecast", ())
        ),
    }
    ended = {
        name: at
        for name, at in before.get("changes", {}).get("ended", {}).items()
        if now - datetime.fromisoformat(at) < _ENDING_SHOWN and name not in before
    }
    ended |= {name: plain(now) for name in _ENDED if in_force[name]}
    return {name: at for name, at in ended.items() if name not in export}


def _clock_time(timestamp: str) -> str:
    return f"{datetime.fromisoformat(timestamp).astimezone(UTC):%H:%M} UTC"
