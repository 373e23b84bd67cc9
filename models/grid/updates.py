"""The message that turns one snapshot into another, as an operator's action would."""

from typing import Any

from models.grid.snapshot import Outage, Snapshot


def update_between(present: Snapshot, changed: Snapshot) -> dict[str, Any]:
    """Its lists replace the present snapshot's, and its maps merge with them."""
    lists: dict[str, list] = {
        "outages": [_outage_message(outage) for outage in changed.outages],
        "standby": [dict(vars(unit)) for unit in changed.standby],
        "in_service": list(changed.in_service),
    }
    update: dict[str, Any] = {
        name: items
        for name, items in lists.items()
        if getattr(changed, name) != getattr(present, name)
    }
    for name in "switches", "dispatch_mw":
        before = getattr(present, name)
        if new := {key: x for key, x in getattr(changed, name).items() if before.get(key) != x}:
            update[name] = new
    return update


def _outage_message(outage: Outage) -> dict[str, Any]:
    times = {"from": outage.begins, "until": outage.until}
    fields = {"id": outage.id, "kind": outage.kind, "recall_minutes": outage.recall_minutes}
    fields |= {name: time.isoformat() for name, time in times.items() if time}
    return {name: value for name, value in fields.items() if value is not None}
