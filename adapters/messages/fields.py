"""The fields of a snapshot, from which its reader and its JSON Schema both follow."""

import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, tzinfo
from operator import itemgetter
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from adapters.messages.plain import plain
from adapters.messages.values import (
    Reader,
    Schema,
    either,
    kind_of,
    listed,
    mapping,
    number,
    quantity,
    reader,
    record,
    whole,
)
from adapters.text.names import Names, tidy
from adapters.text.times import parse_time
from models.errors import InputError
from models.grid.busbars import busbar_ids
from models.grid.grid import Grid

MOST_FORECAST_POINTS, MOST_MEMBERS = 1000, 10_000
MOST_LABEL_CHARACTERS = 64
LEAST_RATING_MW, MOST_RATING_MW = 0.001, 1e9
# Power this many times the whole grid's is a mistake of units, and would strain the solver.
MOST_TIMES_THE_GRID = 100

_BY_GRID: WeakKeyDictionary[Grid, dict[tzinfo | None, Reader]] = WeakKeyDictionary()


def snapshot_reader(grid: Grid, zone: tzinfo | None) -> Reader:
    """Built once for a grid, and dropped with it."""
    by_zone = _BY_GRID.setdefault(grid, {})
    if zone not in by_zone:
        size_mw = max(np.abs(grid.buses.load_mw).sum(), grid.generators.p_max_mw.sum(), 1.0)
        by_zone[zone] = _snapshot(_ids_of(grid), MOST_TIMES_THE_GRID * float(size_mw), zone)
    return by_zone[zone]


def snapshot_schema() -> Schema:
    """For any grid."""
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "gridrisk snapshot",
        **_snapshot({}, math.inf, None).schema,
        "required": ["timestamp"],
    }


def _ids_of(grid: Grid) -> dict[str, Names]:
    detailed = grid.detailed
    ids = {
        "bus": detailed.buses.ids + detailed.loads.ids,
        "area": tuple(dict.fromkeys(detailed.buses.area)),
        "switch": detailed.switches.ids,
        "generator": grid.generators.ids,
        "generator or link": grid.generators.ids + grid.links.ids,
        "branch": grid.branches.ids,
        "branch or link": grid.branches.ids + grid.links.ids,
        "component": grid.component_ids,
        "component or busbar": (*grid.component_ids, *busbar_ids(grid)),
    }
    with_ties = "branch", "branch or link", "component", "component or busbar"
    return {
        what: Names(
            what.removesuffix(" or busbar"), each, grid.tie_of_half if what in with_ties else None
        )
        for what, each in ids.items()
    }


def _snapshot(ids: Mapping[str, Names], most_mw: float, zone: tzinfo | None) -> Reader:
    def by(what: str, item: Reader) -> Reader:
        return mapping(_id(ids, what).read, item, f"an object of numbers by {what}")

    power, signed_power, time = quantity(0, most_mw), quantity(-most_mw, most_mw), _time(zone)
    varying, factor, minutes = _or_members(power), quantity(0, 1e6), quantity(0, 525_600)
    point = {
        "timestamp": time,
        "total_load_mw": varying.about("Scales the loads of all buses to this total."),
        "loads_mw": by("bus", signed_power).about(
            "By bus, node or named load, applied after total_load_mw. Negative for an injection."
        ),
        "area_loads_mw": by("area", varying).about(
            "Scales the loads of an area to this total, after the other load fields."
        ),
        "available_mw": by("generator", varying).about("Capacity by generator."),
    }
    outage = {
        "id": _id(ids, "component or busbar").about(
            "A generator, branch, DC link, common-mode group or busbar."
        ),
        "kind": either("forced", "planned").or_blank().about("Why it is out.", default="forced"),
        "from": time.or_blank().about("When it begins, if that is later."),
        "until": time.or_blank(),
        "recall_minutes": minutes.or_blank().about(
            "How long it takes to call a planned outage off. A unit needs it to be recalled."
        ),
    }
    # Each half of a tie line may be reported under its own id.
    ties = ids["component"].aliased if ids else set()
    standby = {"id": _id(ids, "generator"), "start_minutes": minutes}
    offer = {"id": _id(ids, "bus"), "mw": power, "notice_minutes": minutes}
    offers = listed(record(offer, ["id", "mw"]))
    place = {"latitude": number(-90, 90), "longitude": number(-180, 360)}
    storm = place | {"radius_km": number(0, 20_000), "factor": factor}
    fields = point | {
        "mode": label.or_blank().about("The operating mode."),
        "ratings_mw": by("branch or link", _rating).about(
            "By branch, where 0 is unlimited, or by DC link, where it is the limit each way."
        ),
        "emergency_ratings_mw": by("branch", _rating).about(
            "By branch, what it may carry for the response time. It is never below the rating."
        ),
        "dispatch_mw": by("generator or link", signed_power).about(
            "Present output by generator, and set point by DC link, from its from end."
        ),
        "ramps_mw_per_minute": by("generator", power).about("How fast each generator can rise."),
        "stored_mwh": by("generator", quantity(0, 1e9)).about("Energy left, by storage unit."),
        "outages": listed(_or_its_id(record(outage, ["id"])), itemgetter("id"), ties),
        "in_service": listed(_id(ids, "component"), str, ties).about(
            "Components that the case has out of service, and that are in now."
        ),
        "switches": mapping(
            _id(ids, "switch").read, either("open", "closed"), "an object of positions by switch"
        ),
        "standby": listed(record(standby, [*standby]), itemgetter("id")).about(
            "Generators that give no power until they have started."
        ),
        "forecast": _forecast(record(point, ["timestamp"])).about(
            "Interpolated linearly, and held after the last point."
        ),
        "load_sigma": quantity(0, 0.5).about(
            "The relative standard deviation of total load one hour ahead.", default=0
        ),
        "failure_rate_factors": by("component", factor).about(
            "Multiplies the failure rate, by component."
        ),
        "area_failure_rate_factors": by("area", factor).about(
            "Multiplies the failure rate of each branch with an end in the area."
        ),
        "storms": listed(record(storm, [*storm])).about(
            "Each multiplies the failure rate of the branches that pass through its circle."
        ),
        "interruptible": offers.about("Load that may be cut, after notice, with no loss of load."),
        "emergency_help": offers.about("Power that a neighbour will send to a bus, after notice."),
        "network": _network,
        "changes": _changes(power, time),
        "sequence": whole(0, 2**63).about("Counts a sender's messages, up by 1 each time."),
        "sender": label.or_blank().about("Whose count `sequence` is, where several send."),
        "meta": _anything.or_blank().about("Whatever the sender likes. It is stored, not used."),
    }
    return record(fields).about(
        "The condition of a grid at one instant, or an update to it. What is left out takes the "
        "case's value. Ids and the size of MW values are also checked against the case."
    )


def _id(ids: Mapping[str, Names], what: str) -> Reader:
    @reader(type="string")
    def read(value: Any) -> str:
        if isinstance(value, bool) or not isinstance(value, (str, int, float)):
            raise InputError(f"expected the id of a {what}, not {kind_of(value)}")
        if (found := ids[what].get(name := str(value))) is not None:
            return found
        if what not in ("bus", "area") and ids["component"].get(name):
            raise InputError(f"{name!r} is not a {what}")
        return ids[what].find(name)

    return read


def _time(zone: tzinfo | None) -> Reader:
    forms = [{"type": "string", "format": "date-time"}, {"type": "number"}]
    time = Reader(lambda value: plain(parse_time(value, zone)), {"anyOf": forms})
    return time.about("ISO 8601 with a zone, or seconds or milliseconds since 1970.")


def _changes(power: Reader, time: Reader) -> Reader:
    """Its ids are not checked, since an export may leave a dead load out."""
    interrupted = record({"mw": power, "since": time}, ["mw", "since"])
    parts = {
        "opened": mapping(str, time, "an object of times by component"),
        "interrupted": mapping(str, interrupted, "an object by load"),
        "ended": record({"failure_rate_factors": time, "forecast": time}),
    }
    return record(parts).about("What the daemon has worked out from exports. Do not send it.")


def _or_members(value: Reader) -> Reader:
    members = listed(value)

    @reader(anyOf=[value.schema, members.schema | {"minItems": 1, "maxItems": MOST_MEMBERS}])
    def read(given: Any) -> float | list[float]:
        if not isinstance(given, list):
            return value(given)
        if not 0 < len(given) <= MOST_MEMBERS:
            raise InputError(f"{len(given)} members; give from 1 to {MOST_MEMBERS}")
        return members(given)

    return read


def _or_its_id(item: Reader) -> Reader:
    return replace(item, read=lambda x: item(x if isinstance(x, Mapping) else {"id": x}))


def _forecast(point: Reader) -> Reader:
    points = listed(point, itemgetter("timestamp"))

    @reader(**points.schema, maxItems=MOST_FORECAST_POINTS)
    def read(value: Any) -> list[dict[str, Any]]:
        if isinstance(value, list) and len(value) > MOST_FORECAST_POINTS:
            raise InputError(f"{len(value)} points; the limit is {MOST_FORECAST_POINTS}")
        return sorted(points(value), key=lambda each: datetime.fromisoformat(each["timestamp"]))

    return read


_anything = Reader(lambda value: value)
_megawatts = number(0, MOST_RATING_MW)


@reader(anyOf=[{"const": 0}, _megawatts.schema | {"minimum": LEAST_RATING_MW}])
def _rating(value: Any) -> float:
    # Rounded to 0, the tightest of limits would turn into none at all.
    if 0 < (mw := _megawatts(value)) < LEAST_RATING_MW:
        raise InputError(
            f"a rating is at least {LEAST_RATING_MW} MW; report an open branch under outages"
        )
    return mw


@reader(type=["object", "string"], description="A control system's export, from `gridrisk feed`.")
def _network(value: Any) -> None:
    """Where an export is allowed, it has been taken out by now, to check the rest against."""
    raise InputError("an export can only come as a whole snapshot, to the daemon or in a file")


@reader(type="string", minLength=1, maxLength=MOST_LABEL_CHARACTERS)
def label(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise InputError(f"expected a name, not {kind_of(value)}")
    name = tidy(str(value))
    if not (0 < len(name) <= MOST_LABEL_CHARACTERS and name.isprintable()):
        raise InputError(f"expected a name of 1 to {MOST_LABEL_CHARACTERS} printable characters")
    return name
