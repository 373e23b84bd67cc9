"""The outlook as it is shown: each period's newest figures, and whether they still hold."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from adapters.history import outlooks
from adapters.history.entry import SECOND, Period, StorageError, instant, micros
from adapters.history.spool import Spool
from adapters.messages.plain import plain
from adapters.messages.results import Message, response_of, watched
from adapters.messages.snapshots import TOPOLOGY, WEATHER, Document
from monitor.daemon.grid_setup import GridSetup
from monitor.daemon.job import Job

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Premises:
    """What an outlook is worked out from."""

    live: Job
    periods: Mapping[int, Period]

    @property
    def now_us(self) -> int:
        return micros(self.live.timestamp)

    def first_change_us(self, earlier: "Premises | None") -> int | None:
        """The time from which the figures for `earlier` no longer hold, or None if they all do.

        A period's weather lasts into those after it, so a change counts for them too.
        """
        if earlier is None or _lasting(self.live.condition) != _lasting(earlier.live.condition):
            return self.now_us
        return next((x for x, new in self.periods.items() if new != earlier.periods.get(x)), None)


@dataclass(frozen=True)
class _Found:
    """The last outlook, followed by the older periods that it has not yet reached."""

    outlook: Message
    premises: Premises | None
    """None after a restart, when nothing is known of what changed meanwhile."""


class LiveOutlook:
    """One thread posts, and any may ask for the message."""

    def __init__(self, setup: GridSetup, spool: Spool) -> None:
        self._setup, self._spool = setup, spool
        noted = spool.note("outlook")
        self.was_shown = bool(noted)
        """Whether the broker may hold an outlook from before the last restart."""
        is_own = noted and noted["basis"] == setup.basis
        self._found = _Found(noted["outlook"] if is_own else _EMPTY, None)

    def post(self, outlook: Message, premises: Premises) -> None:
        """Takes an outlook, which may be unfinished, and stores it."""
        outlook = outlook | {"periods": list(map(_judged, outlook["periods"]))}
        before, as_of = self.message(premises), {"as_of": outlook["timestamp"]}
        reached = {each["timestamp"] for each in outlook["periods"]}
        periods = [each | as_of | {"out_of_date": False} for each in outlook["periods"]]
        periods += [each for each in before["periods"] if each["timestamp"] not in reached]
        periods.sort(key=lambda each: _micros(each["timestamp"]))
        advised = {each["period"] for each in outlook["actions"]}
        actions = [each | {"out_of_date": False} for each in outlook["actions"]]
        if not outlook["complete"]:
            actions += [each for each in before["actions"] if each["period"] not in advised]
        self._found = _Found(both := outlook | {"periods": periods, "actions": actions}, premises)
        rows = outlooks.foreseen(outlook, self._setup.settings.threshold_mw)
        try:
            self._spool.foresee(rows, outlook={"basis": self._setup.basis, "outlook": both})
        except StorageError as error:
            log.debug("%s: an outlook is shown but not stored: %s", self._setup.name, error)

    def message(self, present: Premises) -> Message:
        """Without the periods that have lapsed, and marked by what has changed since."""
        found, stale_after = self._found, self._setup.settings.stale_after
        changed_us = present.first_change_us(found.premises)
        periods = {}
        for period in found.outlook["periods"]:
            if (time_us := _micros(period["timestamp"])) in present.periods:
                is_changed = changed_us is not None and time_us >= changed_us
                is_old = present.now_us - _micros(period["as_of"]) > stale_after * SECOND
                periods[time_us] = _marked(period, is_changed or is_old)
        actions = [
            _marked(action, period["out_of_date"] or _micros(action["order_by"]) < present.now_us)
            for action in found.outlook["actions"]
            if (period := periods.get(_micros(action["period"])))
        ]
        pending = [plain(instant(time_us)) for time_us in present.periods if time_us not in periods]
        is_current = not (pending or any(each["out_of_date"] for each in periods.values()))
        return {
            "grid": self._setup.name,
            **found.outlook,
            "timestamp": found.outlook["timestamp"] or plain(present.live.timestamp),
            "periods": [*periods.values()],
            "actions": actions,
            "worst": _worst(periods.values(), self._setup.settings.threshold_mw),
            "pending": pending,
            "complete": found.outlook["complete"] and is_current,
        }


_EMPTY: Message = {
    **{"timestamp": None, "periods": [], "actions": [], "requests": [], "assumptions": []},
    **{"complete": True, "compute_seconds": 0.0},
}


def _judged(period: Message) -> Message:
    """A provisional mean is no ground for a level."""
    risks = filter(None, [period, response_of(period)])
    return period | {"level": "unknown"} if any(x["provisional"] for x in risks) else period


def _worst(periods: Iterable[Message], threshold_mw: float) -> str | None:
    def risk(period: Message) -> float:
        return max(watched(x, threshold_mw)["mean"] for x in (period, response_of(period)) if x)

    known = [each for each in periods if each["level"] != "unknown"]
    return max(known, key=risk)["timestamp"] if known else None


def _marked(item: Message, out_of_date: bool) -> Message:
    return item | {"out_of_date": item["out_of_date"] or out_of_date}


def _lasting(condition: Document) -> list[Any]:
    """What of a live snapshot bears on later hours. Each export differs, if only in its loads."""
    stated = [condition.get(x) or None for x in (*TOPOLOGY, *WEATHER) if x != "network"]
    return [*stated, sorted(condition.get("changes", {}).get("opened", ()))]


def _micros(timestamp: str) -> int:
    return micros(datetime.fromisoformat(timestamp))
