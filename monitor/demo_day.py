"""The demo's feed: a made-up day of load, dispatch, trips and repairs on a built-in grid."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cache
from itertools import count
from typing import Any

import numpy as np

from adapters.cases import load_case
from adapters.cases.load_models import read_load_model
from adapters.messages.plain import plain
from adapters.messages.snapshots import canonical, to_snapshot
from models.arrays import Floats
from models.assessment.method import Method
from models.grid.grid import Grid
from models.network.network import analyse
from models.operating.operating_point import OperatingPoint
from models.operating.relief import relieve
from models.steps import finish

STEPS_PER_HOUR = 4
_FIRST_HOUR = 7
# The Tuesday of week 51, which has the RTS-79 load model's yearly peak.
_PEAK_DAY = 50 * 7 + 1
_START_MINUTES, _COLD_START_MINUTES = 15, 240
_PLANNED_HOURS = 16
_EVENING = 17, 21
_LEAST_SPARE_MW = 50.0


@dataclass(frozen=True)
class Event:
    """Something that happens to the grid between two hours of the day."""

    start_hour: float
    end_hour: float
    begins: str
    ends: str
    out: tuple[str, ...] = ()
    kind: str = "forced"
    fields: dict[str, Any] = field(default_factory=dict)
    relieved: bool = False
    """Whether the operator keeps to the relief that the monitor advises."""


@dataclass(frozen=True)
class Moment:
    """One instant of the day, with its news and its snapshot."""

    hour: float
    news: str
    fields: dict[str, Any]
    planned_hours: dict[str, float]
    """How long each planned outage has left."""

    @property
    def clock(self) -> str:
        return f"{int(self.hour):02}:{round(self.hour % 1 * 60):02}"

    def snapshot(self, now: datetime) -> dict[str, Any]:
        """Stamped with the real time, so that the page and the alerts see a live feed."""
        planned = [
            {"id": name, "kind": "planned", "until": plain(now + timedelta(hours=hours))}
            for name, hours in self.planned_hours.items()
        ]
        return self.fields | {
            "timestamp": plain(now),
            "outages": self.fields["outages"] + planned,
            "meta": {"simulated_time": self.clock},
        }


@dataclass(frozen=True)
class Day:
    """A case, its peak load and its events."""

    case: str
    peak_mw: float
    events: tuple[Event, ...]
    merit_order: tuple[float, ...] = ()
    """Sizes of unit, the cheapest first. The last stands by until needed. Empty for no dispatch."""
    shut_down: tuple[str, ...] = ()
    """Units that the plan has off in the evening. The day as it is played keeps them on."""

    def moments(self, rng: np.random.Generator) -> Iterator[Moment]:
        """The same day over and over, with a little noise on the load."""
        grid = load_case(self.case)
        for step in count(_FIRST_HOUR * STEPS_PER_HOUR):
            hour = step / STEPS_PER_HOUR % 24
            yield self._moment(grid, hour, round(self._load_mw(hour) * rng.normal(1, 0.003), 1))

    def schedule(self, hour: float, now: datetime) -> list[dict[str, Any]]:
        """The plan for each of the hours after this one, as periods so many hours from now."""
        grid, periods = load_case(self.case), []
        for ahead in range(1, _PLANNED_HOURS + 1):
            then = (hour + ahead) % 24
            load_mw = round(self._load_mw(then), 1)
            off = self.shut_down if _EVENING[0] <= then < _EVENING[1] else ()
            work = [x for each in self._under_way(then) if each.kind == "planned" for x in each.out]
            period = self._dispatch(grid, load_mw, [*off])
            period["total_load_mw"] = load_mw
            period["standby"] += [{"id": x, "start_minutes": _COLD_START_MINUTES} for x in off]
            period["outages"] = [{"id": name, "kind": "planned"} for name in work]
            periods.append(period | {"timestamp": plain(now + timedelta(hours=ahead))})
        return periods

    def _load_mw(self, hour: float) -> float:
        return self.peak_mw * float(np.interp(hour, np.arange(24) + 0.5, _load_shape(), period=24))

    def _under_way(self, hour: float) -> list[Event]:
        return [event for event in self.events if event.start_hour <= hour < event.end_hour]

    def _moment(self, grid: Grid, hour: float, load_mw: float) -> Moment:
        news = [event.begins for event in self.events if event.start_hour == hour]
        news += [event.ends for event in self.events if event.end_hour == hour]
        fields: dict[str, Any] = {"total_load_mw": load_mw, "outages": []}
        planned_hours: dict[str, float] = {}
        under_way = self._under_way(hour)
        for event in under_way:
            fields |= event.fields
            if event.kind == "planned":
                planned_hours |= dict.fromkeys(event.out, event.end_hour - hour)
            else:
                fields["outages"] += [{"id": name} for name in event.out]
        if self.merit_order:
            fields |= self._dispatch(grid, load_mw, [x for event in under_way for x in event.out])
        moment = Moment(hour, "; ".join(filter(None, news)), fields, planned_hours)
        if any(event.relieved for event in under_way):
            snapshot = to_snapshot(canonical(moment.snapshot(datetime.now(UTC)), grid))
            point = OperatingPoint.of(grid, analyse(grid), snapshot, Method.response_minutes)
            fields["dispatch_mw"] |= finish(relieve(point)).dispatch_mw
        return moment

    def _dispatch(self, grid: Grid, load_mw: float, out: list[str]) -> dict[str, Any]:
        """By cost alone, with no thought for the network or for reserve."""
        units = grid.generators
        up, peaking = ~np.isin(units.ids, out), units.p_max_mw == self.merit_order[-1]
        running = up & ~peaking
        if units.p_max_mw @ running < load_mw + _LEAST_SPARE_MW:
            running = up
        output_mw = units.p_min_mw * running
        for size_mw in self.merit_order:
            room_mw = (size_mw - output_mw) * (running & (units.p_max_mw == size_mw))
            if room_mw.any():
                output_mw += room_mw * np.clip((load_mw - output_mw.sum()) / room_mw.sum(), 0, 1)
        idle = [units.ids[unit] for unit in np.flatnonzero(up & ~running)]
        return {
            "dispatch_mw": dict(zip(units.ids, output_mw.round(3).tolist(), strict=True)),
            "standby": [{"id": name, "start_minutes": _START_MINUTES} for name in idle],
        }


@cache
def _load_shape() -> Floats:
    return read_load_model("rts79")[24 * _PEAK_DAY : 24 * (_PEAK_DAY + 1)]


def _storm(start_hour: float, end_hour: float, *lines: str) -> Event:
    factors = {"failure_rate_factors": dict.fromkeys(lines, 30)}
    begins = f"a storm reaches {', '.join(lines)}"
    return Event(start_hour, end_hour, begins, "the storm passes", fields=factors)


ADEQUACY = Day(
    "rts79",
    2700.0,
    (
        Event(8, 9, "G23 (400 MW) trips", "G23 is repaired", ("G23",)),
        Event(9.25, 11.25, "L27 trips", "L27 is repaired", ("L27",)),
        Event(10.25, 11.25, "the operator takes the advice to redispatch", "", relieved=True),
        Event(11.5, 13, "G12 (197 MW) trips", "G12 is repaired", ("G12",)),
        Event(12, 14, "L23 is taken out for work", "L23 is back", ("L23",), "planned"),
        _storm(13.5, 16, "L5", "L10"),
        Event(14.5, 15.5, "L5 trips: bus 6 is on one cable", "L5 is repaired", ("L5",)),
        Event(16.5, 21, "G24 (400 MW) trips", "G24 is repaired", ("G24",), relieved=True),
        Event(17.5, 18.5, "G23 (400 MW) trips again", "G23 is back", ("G23",)),
    ),
    merit_order=(50, 400, 350, 155, 76, 100, 197, 12, 20),
    shut_down=("G13", "G14"),
)

STABILITY = Day(
    "wscc9",
    315.0,
    (
        Event(8, 15, "G2 is run up to 220 MW", "G2 is eased", fields={"dispatch_mw": {"G2": 220}}),
        _storm(10, 13, "L6", "L8"),
        Event(11.5, 12.5, "L5 trips", "L5 is repaired", ("L5",)),
        Event(17, 20, "G3 trips", "G3 is repaired", ("G3",)),
    ),
)
