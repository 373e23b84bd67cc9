"""Snapshots: decoded, made canonical, merged with updates, and handed to the models.

A canonical document is plain JSON that holds only the fields its sender gave, each checked
against the grid and in one spelling. Every function here raises InputError and nothing else.
"""

import math
from collections.abc import Mapping
from datetime import datetime, tzinfo
from typing import Any

import numpy as np

from adapters.messages.decoding import Limits, decode
from adapters.messages.fields import snapshot_reader
from adapters.messages.plain import plain
from models.errors import InputError
from models.grid.grid import Grid
from models.grid.loading import loading_at
from models.grid.snapshot import Ensemble, ForecastPoint, Offer, Outage, Snapshot, Standby, Storm
from models.grid.switching import switched

__all__ = ["Limits", "canonical", "decode", "merge", "to_snapshot"]

Document = dict[str, Any]

TOPOLOGY = "network", "switches", "in_service", "outages"
"""The fields of a snapshot that say what is connected."""
WEATHER = "failure_rate_factors", "area_failure_rate_factors", "storms"
"""Those that say how likely it is to fail."""

_ENVELOPE = "meta", "sequence", "sender", "changes"
"""Fields about the message and its place in the feed."""
_TIMES = "timestamp", "from", "until"
_VARY_BY_ID = "area_loads_mw", "available_mw"
_LISTED = {
    "outages": Outage,
    "standby": Standby,
    "forecast": ForecastPoint,
    "storms": Storm,
    "interruptible": Offer,
    "emergency_help": Offer,
}


def canonical(
    document: Mapping[str, Any],
    grid: Grid,
    zone: tzinfo | None = None,
    default_time: datetime | None = None,
    period: bool = False,
) -> Document:
    """`zone` is that of times which name none. Without `default_time` a timestamp is required.

    A `period` of a schedule may have members in its own fields, as any forecast point may.
    """
    checked = snapshot_reader(grid, zone)(document)
    if "timestamp" not in checked:
        if default_time is None:
            raise InputError("timestamp is missing")
        checked["timestamp"] = plain(default_time)
    if both := _out_and_on_standby(checked):
        raise InputError(f"{min(both)!r} is both out and on standby")
    _check_members(checked, period)
    # Working through to the last forecast point finds any total that the loads cannot scale to.
    snapshot = to_snapshot(checked)
    loading_at(switched(grid, snapshot), snapshot, math.inf)
    for outage in snapshot.outages:
        if outage.begins and outage.until and outage.until <= outage.begins:
            raise InputError(f"outages: that of {outage.id!r} must end after its `from`")
    if snapshot.storms and np.isnan(grid.buses.latitude).all():
        raise InputError("storms: the case has no coordinates; give area_failure_rate_factors")
    return checked


def merge(base: Document, update: Document) -> Document:
    """Maps merge by key, and all else is replaced. A standby unit that trips leaves standby."""
    merged = base | update
    for name, value in update.items():
        if isinstance(value, dict) and isinstance(base.get(name), dict):
            merged[name] = base[name] | value
    if both := _out_and_on_standby(merged):
        if "standby" in update:
            raise InputError(f"standby: {min(both)!r} is still out; update outages as well")
        merged["standby"] = [unit for unit in merged["standby"] if unit["id"] not in both]
    return merged


def to_snapshot(document: Document) -> Snapshot:
    given = _in_model_terms({name: x for name, x in document.items() if name not in _ENVELOPE})
    given["in_service"] = tuple(given.get("in_service", ()))
    for name, kind in _LISTED.items():
        given[name] = tuple(kind(**_in_model_terms(each)) for each in given.get(name, ()))
    return Snapshot(**given)


def outages_begun(condition: Document) -> list[Document]:
    """Those of its outages that are not still to come."""

    def begun(outage: Document) -> bool:
        if not ("from" in outage and "timestamp" in condition):
            return True
        return datetime.fromisoformat(outage["from"]) <= datetime.fromisoformat(
            condition["timestamp"]
        )

    return list(filter(begun, condition.get("outages", ())))


def _out_and_on_standby(document: Document) -> set[str]:
    waiting = {unit["id"] for unit in document.get("standby", ())}
    return waiting & {outage["id"] for outage in outages_begun(document)}


def _member_lists(fields: Document) -> dict[tuple[str, str], list[float]]:
    """By field and id. A total has no id."""
    values = {(x, key): mw for x in _VARY_BY_ID for key, mw in fields.get(x, {}).items()}
    values["total_load_mw", ""] = fields.get("total_load_mw")
    return {place: mw for place, mw in values.items() if isinstance(mw, list)}


def _check_members(document: Document, period: bool) -> None:
    size = None
    for fields in document, *document.get("forecast", ()):
        for (name, key), members in _member_lists(fields).items():
            place = f"{name}[{key!r}]" if key else name
            if fields is not document:
                place = f"forecast at {fields['timestamp']}: {place}"
            elif not period:
                raise InputError(
                    f"{place}: expected a number, not a list; members are for forecast points "
                    "and the periods of a schedule"
                )
            if len(members) != (size := size or len(members)):
                raise InputError(f"{place}: {len(members)} members, where others have {size}")


def _in_model_terms(fields: Document) -> Document:
    """With times for text, and each list of members as its mean and the departures from that."""
    found: Document = fields | {x: datetime.fromisoformat(fields[x]) for x in _TIMES if x in fields}
    if "from" in found:
        found["begins"] = found.pop("from")
    if lists := _member_lists(fields):
        departures: Document = {name: {} for name in _VARY_BY_ID}
        found |= {name: dict(fields.get(name, {})) for name in _VARY_BY_ID}
        for (name, key), members in lists.items():
            mean_mw = float(np.mean(members))
            if key:
                found[name][key], departures[name][key] = mean_mw, np.array(members) - mean_mw
            else:
                found[name], departures[name] = mean_mw, np.array(members) - mean_mw
        found["ensemble"] = Ensemble(len(members), **departures)
    return found
