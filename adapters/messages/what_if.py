"""What-if questions in a few words: `out L11 4h`, `trip G23`, `start G1`, `load +5%`."""

import re
from dataclasses import replace
from datetime import timedelta

from models.assessment.method import duration_hours
from models.errors import InputError
from models.grid.grid import Grid
from models.grid.loading import loading_at
from models.grid.snapshot import ForecastPoint, Outage, Snapshot

FORMS = "out ID [DURATION], trip ID, restore ID, start ID, load +5% or load -100MW"
_LONGEST_HOURS = 100 * 8760


def changed(snapshot: Snapshot, grid: Grid, question: str) -> Snapshot:
    verb, _, rest = question.strip().partition(" ")
    verb, rest = verb.lower(), rest.strip()
    if verb == "load":
        return _with_load(snapshot, grid, rest)
    if verb not in ("out", "trip", "restore", "start") or not rest:
        raise InputError(f"expected {FORMS}")

    name, until = rest, None
    if verb == "out" and rest not in grid.component_index and " " in rest:
        name, duration = (part.strip() for part in rest.rsplit(" ", 1))
        until = snapshot.timestamp + timedelta(hours=min(duration_hours(duration), _LONGEST_HOURS))
    if not grid.reliability.in_service[grid.component(name)]:
        raise InputError(f"{name!r} is out of service in the case itself")
    outages = tuple(each for each in snapshot.outages if each.id != name)
    standby = tuple(each for each in snapshot.standby if each.id != name)
    if verb in ("out", "trip"):
        outages += (Outage(name, "planned" if verb == "out" else "forced", until),)
    elif (outages, standby) == (snapshot.outages, snapshot.standby):
        raise InputError(f"{name!r} is neither out nor on standby")
    return replace(snapshot, outages=outages, standby=standby)


def _with_load(snapshot: Snapshot, grid: Grid, change: str) -> Snapshot:
    """Every load is scaled alike, those of the forecast too."""
    match = re.fullmatch(r"([+-]\d{1,7}(?:\.\d+)?) ?(%|mw)", change.lower())
    if not match:
        raise InputError("expected a change with its sign and unit, such as +5% or -100MW")
    load_mw = loading_at(grid, snapshot).load_mw
    whole = 100.0 if match[2] == "%" else load_mw.sum()
    if whole <= 0 or (factor := 1 + float(match[1]) / whole) < 0:
        raise InputError("there is not that much load")
    forecast = tuple(
        ForecastPoint(
            point.timestamp,
            point.total_load_mw and factor * point.total_load_mw,
            {bus: factor * mw for bus, mw in point.loads_mw.items()},
            point.available_mw,
        )
        for point in snapshot.forecast
    )
    loads_mw = dict(zip(grid.buses.ids, (factor * load_mw).tolist(), strict=True))
    return replace(snapshot, total_load_mw=None, loads_mw=loads_mw, forecast=forecast)
