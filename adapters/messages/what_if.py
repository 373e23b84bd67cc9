"""What-if questions in a few words: `out L11 4h`, `trip G23`, `open Q52`, `load +5%`."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from itertools import compress
from typing import TypeVar

from adapters.messages.values import listed, record, text
from adapters.text.names import Names, tidy
from models.assessment.method import duration_hours
from models.errors import InputError, listing, unknown
from models.grid.busbars import busbar_ids, is_busbar
from models.grid.grid import Grid
from models.grid.loading import loading_at
from models.grid.snapshot import ForecastPoint, Outage, Snapshot
from models.grid.supply import in_service, supply_of
from models.grid.switching import switched

FORMS = (
    "out ID [DURATION] [in DURATION], trip ID, restore ID, start ID, open ID, close ID, "
    "storm AREA x200, load +5% or load -100MW"
)
_LONGEST_HOURS = 100 * 8760
_TIMED = re.compile(r"(.+?)(?: +(\d[\d.]* ?[a-z]+))?(?: +in +(\d[\d.]* ?[a-z]+))?", re.I | re.S)
"""A name, and perhaps how long its outage lasts and how soon it begins."""

_MOST_CHANGES = 50


def _few(changes: list[str]) -> list[str]:
    if len(changes) > _MOST_CHANGES:
        raise InputError(f"{len(changes)} changes; the limit is {_MOST_CHANGES}")
    return changes


IN_WORDS = record({"what_if": listed(text).then(_few).about(f"Changes in words: {FORMS}.")})
"""What a request to the daemon may have beside its update."""

Point = TypeVar("Point", Snapshot, ForecastPoint)


def changed(snapshot: Snapshot, case: Grid, question: str) -> Snapshot:
    return compared(snapshot, _asked(snapshot, case, question), case)


def compared(present: Snapshot, imagined: Snapshot, case: Grid) -> Snapshot:
    """The imagined snapshot, given what the present export shows.

    To trip what is open changes nothing, and the result says so. What the what-if closes is no
    longer opened, and the load that it supplies again is no longer interrupted.
    """
    grid = switched(case, present)
    if not (present.network or grid.from_network_file):
        return imagined
    was_in, reported = in_service(grid), {each.id for each in present.outages}
    new = [each for each in imagined.outages if each.id not in reported and not each.until]
    if already := [each.id for each in new if was_in.get(each.id) is False]:
        said = f"no change from taking out {listing(already)}: the export has it open already"
        outages = tuple(each for each in imagined.outages if each.id not in already)
        imagined = replace(imagined, outages=outages, assumptions=(*imagined.assumptions, said))
    if (imagined.in_service, imagined.switches) == (present.in_service, present.switches):
        return imagined
    # What is only reported as an outage, to be repaired, is still open now.
    after = switched(case, replace(imagined, outages=()))
    is_in, supplied = in_service(after), supply_of(after).supplied_mw
    return replace(
        imagined,
        opened=tuple(each for each in imagined.opened if not is_in.get(each.id)),
        interrupted_mw={x: mw for x, mw in imagined.interrupted_mw.items() if x not in supplied},
    )


def _asked(snapshot: Snapshot, case: Grid, question: str) -> Snapshot:
    verb, _, rest = question.strip().partition(" ")
    verb, rest, grid = verb.lower(), rest.strip(), switched(case, snapshot)
    if verb == "load":
        return _with_load(snapshot, grid, rest)
    if verb == "storm" and (match := re.fullmatch(r"(.+?) +[x×] ?(\d{1,6}(?:\.\d+)?)", rest)):
        area = Names("area", tuple(dict.fromkeys(grid.detailed.buses.area))).find(match[1])
        factors = {**snapshot.area_failure_rate_factors, area: float(match[2])}
        return replace(snapshot, area_failure_rate_factors=factors)
    if verb in ("open", "close") and rest:
        name = _find("switch", grid.detailed.switches.ids, grid.detailed.switches.name, rest)
        return replace(
            snapshot, switches={**snapshot.switches, name: "open" if verb == "open" else "closed"}
        )
    if verb in ("out", "trip") and rest:
        return _with_outage(snapshot, grid, verb, rest)
    if verb in ("restore", "start") and rest:
        return _restored(snapshot, case, _component(grid, rest, or_busbar=True))
    raise InputError(f"expected {FORMS}")


def _find(what: str, ids: Sequence[str], names: Sequence[str], given: str) -> str:
    """The id that was given, or else that of the only one with this name."""
    if found := Names(what, ids).get(given):
        return found
    key = tidy(given).casefold()
    named = [x for x, name in zip(ids, names, strict=True) if name and name.casefold() == key]
    if len(named) > 1:
        raise InputError(f"{given!r} is the name of {listing(named)}; give the id")
    if not named:
        raise InputError(unknown(what, given, [*ids, *filter(None, names)]))
    return named[0]


def _component(grid: Grid, given: str, or_busbar: bool = False) -> str:
    """Half a tie line stands for the whole."""
    nodes, busbars = grid.detailed.buses, busbar_ids(grid) if or_busbar else []
    ids = [*grid.component_ids, *busbars, *grid.tie_of_half]
    names = [*grid.component_names, *(nodes.name[grid.detailed.bus_index[x]] for x in busbars)]
    found = _find("component", ids, names + [""] * len(grid.tie_of_half), given)
    return found if found in grid.component_index else grid.tie_of_half.get(found, found)


def _with_outage(snapshot: Snapshot, grid: Grid, verb: str, words: str) -> Snapshot:
    duration = delay = None
    try:
        name = _component(grid, words, or_busbar=True)
    except InputError:
        timed = _TIMED.fullmatch(words)
        if verb != "out" or not timed or timed[1] == words:
            raise
        name, duration, delay = _component(grid, timed[1], or_busbar=True), timed[2], timed[3]
    begins = snapshot.timestamp + _span(delay) if delay else None
    until = (begins or snapshot.timestamp) + _span(duration) if duration else None
    if begins and any(each.id == name for each in snapshot.outages_begun):
        raise InputError(f"{name!r} is out already")
    if not (_in_service(grid, name) or snapshot.network or grid.from_network_file):
        raise InputError(f"{name!r} is out of service in the case itself, or switched out")
    outage = Outage(name, "planned" if verb == "out" else "forced", until, begins=begins)
    others = _without(snapshot, name)
    standby = snapshot.standby if begins else others.standby
    return replace(others, outages=(*others.outages, outage), standby=standby)


def _span(duration: str) -> timedelta:
    return timedelta(hours=min(duration_hours(duration), _LONGEST_HOURS))


def request(words: str, grid: Grid) -> tuple[str, float]:
    """The component and the hours of a request for an outage, such as `L11 8h`."""
    name, _, duration = words.strip().rpartition(" ")
    if not name:
        raise InputError("expected a component and a duration, such as 'L11 8h'")
    return _component(grid, name.strip()), _span(duration) / timedelta(hours=1)


def _restored(snapshot: Snapshot, case: Grid, name: str) -> Snapshot:
    restored = _without(snapshot, name)
    if not _in_service(switched(case, restored), name):
        restored = replace(restored, in_service=(*restored.in_service, name))
        if not _in_service(switched(case, restored), name):
            raise InputError(f"{name!r} stays out as the switches stand; close or open them by id")
    elif restored == snapshot:
        raise InputError(f"{name!r} is neither out nor on standby")
    return restored


def _in_service(grid: Grid, name: str) -> bool:
    return is_busbar(grid, name) or grid.reliability.in_service[grid.component(name)]


def _without(snapshot: Snapshot, name: str) -> Snapshot:
    return replace(
        snapshot,
        outages=tuple(each for each in snapshot.outages if each.id != name),
        standby=tuple(each for each in snapshot.standby if each.id != name),
    )


def _with_load(snapshot: Snapshot, grid: Grid, change: str) -> Snapshot:
    """Every load is scaled alike, those of the forecast too. Exchanges stay as they are."""
    match = re.fullmatch(r"([+-]\d{1,7}(?:\.\d+)?) ?(%|mw)", change.lower())
    if not match:
        raise InputError("expected a change with its sign and unit, such as +5% or -100MW")
    whole = 100.0 if match[2] == "%" else loading_at(grid, snapshot).total_load_mw
    if whole <= 0 or (factor := 1 + float(match[1]) / whole) < 0:
        raise InputError("there is not that much load")
    nodes, loads = grid.detailed.buses, grid.detailed.loads
    exchanges = {*compress(nodes.ids, nodes.border), *compress(loads.ids, nodes.border[loads.bus])}

    def scaled(point: Point, total_mw: float | None) -> Point:
        loads_mw = {x: mw if x in exchanges else factor * mw for x, mw in point.loads_mw.items()}
        return replace(
            point,
            total_load_mw=total_mw and factor * total_mw,
            loads_mw=loads_mw,
            area_loads_mw={area: factor * mw for area, mw in point.area_loads_mw.items()},
        )

    forecast = tuple(scaled(point, point.total_load_mw) for point in snapshot.forecast)
    load_mw = loading_at(grid, replace(snapshot, loads_mw={}, area_loads_mw={})).total_load_mw
    total_mw = load_mw if load_mw > 0 else snapshot.total_load_mw
    return replace(scaled(snapshot, total_mw), forecast=forecast)
