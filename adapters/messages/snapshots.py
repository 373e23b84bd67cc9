"""Snapshots: decoded, made canonical, merged with updates, and handed to the models.

A canonical document is plain JSON that holds only the fields its sender gave, each checked
against the grid and in one spelling. Every function here raises InputError and nothing else.
"""

import math
from collections.abc import Mapping
from datetime import datetime, tzinfo
from typing import Any

from adapters.messages.decoding import Limits, decode
from adapters.messages.fields import snapshot_reader
from adapters.messages.plain import plain
from models.errors import InputError
from models.grid.grid import Grid
from models.grid.loading import loading_at
from models.grid.snapshot import ForecastPoint, Outage, Snapshot, Standby
from models.grid.switching import switched

__all__ = ["Limits", "canonical", "decode", "merge", "to_snapshot"]

Document = dict[str, Any]

_ENVELOPE = "meta", "sequence", "sender", "changes"
"""Fields about the message and its place in the feed."""


def canonical(
    document: Mapping[str, Any],
    grid: Grid,
    zone: tzinfo | None = None,
    default_time: datetime | None = None,
) -> Document:
    """`zone` is that of times which name none. Without `default_time` a timestamp is required."""
    checked = snapshot_reader(grid, zone)(document)
    if "timestamp" not in checked:
        if default_time is None:
            raise InputError("timestamp is missing")
        checked["timestamp"] = plain(default_time)
    if both := _ids(checked, "outages") & _ids(checked, "standby"):
        raise InputError(f"{min(both)!r} is both out and on standby")
    # Working through to the last forecast point finds any total that the loads cannot scale to.
    snapshot = to_snapshot(checked)
    loading_at(switched(grid, snapshot), snapshot, math.inf)
    return checked


def merge(base: Document, update: Document) -> Document:
    """Maps merge by key, and all else is replaced. A standby unit that trips leaves standby."""
    merged = base | update
    for name, value in update.items():
        if isinstance(value, dict) and isinstance(base.get(name), dict):
            merged[name] = base[name] | value
    if both := _ids(merged, "outages") & _ids(merged, "standby"):
        if "standby" in update:
            raise InputError(f"standby: {min(both)!r} is still out; update outages as well")
        merged["standby"] = [unit for unit in merged["standby"] if unit["id"] not in both]
    return merged


def to_snapshot(document: Document) -> Snapshot:
    given = _with_times({name: value for name, value in document.items() if name not in _ENVELOPE})
    given["in_service"] = tuple(given.get("in_service", ()))
    given["outages"] = tuple(Outage(**_with_times(x)) for x in given.get("outages", ()))
    given["standby"] = tuple(Standby(**x) for x in given.get("standby", ()))
    given["forecast"] = tuple(ForecastPoint(**_with_times(x)) for x in given.get("forecast", ()))
    return Snapshot(**given)


def _ids(document: Document, field: str) -> set[str]:
    return {item["id"] for item in document.get(field, ())}


def _with_times(fields: Document) -> Document:
    times = {name for name in ("timestamp", "until") if name in fields}
    return fields | {name: datetime.fromisoformat(fields[name]) for name in times}
