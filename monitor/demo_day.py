"""The demo's feed: a made-up day of load, trips and repairs on a built-in grid."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import count
from typing import Any

import numpy as np

from adapters.cases.load_models import read_load_model
from adapters.messages.plain import plain

STEPS_PER_HOUR = 4
_FIRST_HOUR = 7
# The Tuesday of week 51, which has the RTS-79 load model's yearly peak.
_PEAK_DAY = 50 * 7 + 1


@dataclass(frozen=True)
class Event:
    start_hour: float
    end_hour: float
    begins: str
    ends: str
    out: tuple[str, ...] = ()
    kind: str = "forced"
    fields: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Moment:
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
    case: str
    peak_mw: float
    events: tuple[Event, ...]

    def moments(self, rng: np.random.Generator) -> Iterator[Moment]:
        """The same day over and over, with a little noise on the load."""
        shape = read_load_model("rts79")[24 * _PEAK_DAY : 24 * (_PEAK_DAY + 1)]
        for step in count(_FIRST_HOUR * STEPS_PER_HOUR):
            hour = step / STEPS_PER_HOUR % 24
            share = np.interp(hour, np.arange(24) + 0.5, shape, period=24) * rng.normal(1, 0.003)
            yield self._moment(hour, round(float(self.peak_mw * share), 1))

    def _moment(self, hour: float, load_mw: float) -> Moment:
        news = [event.begins for event in self.events if event.start_hour == hour]
        news += [event.ends for event in self.events if event.end_hour == hour]
        fields: dict[str, Any] = {"total_load_mw": load_mw, "outages": []}
        planned_hours: dict[str, float] = {}
        for event in self.events:
            if event.start_hour <= hour < event.end_hour:
                fields |= event.fields
                if event.kind == "planned":
                    planned_hours |= dict.fromkeys(event.out, event.end_hour - hour)
                else:
                    fields["outages"] += [{"id": name} for name in event.out]
        return Moment(hour, "; ".join(news), fields, planned_hours)


def _storm(start_hour: float, end_hour: float, *lines: str) -> Event:
    factors = {"failure_rate_factors": dict.fromkeys(lines, 30)}
    begins = f"a storm reaches {', '.join(lines)}"
    return Event(start_hour, end_hour, begins, "the storm passes", fields=factors)


ADEQUACY = Day(
    "rts79",
    2700.0,
    (
        Event(8, 10.5, "G23 (400 MW) trips", "G23 is repaired", ("G23",)),
        Event(9.25, 13, "G12 (197 MW) trips", "G12 is repaired", ("G12",)),
        Event(11.5, 14, "L23 is taken out for work", "L23 is back", ("L23",), "planned"),
        _storm(13.5, 16, "L5", "L10"),
        Event(14.5, 15.5, "L5 trips: bus 6 is on one cable", "L5 is repaired", ("L5",)),
        Event(16.5, 21, "G24 (400 MW) trips", "G24 is repaired", ("G24",)),
        Event(17.5, 18.5, "G23 (400 MW) trips again", "G23 is back", ("G23",)),
    ),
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
