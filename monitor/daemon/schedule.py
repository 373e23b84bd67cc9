"""A grid's schedule: the periods that were sent, laid over those of its schedule file."""

import json
import threading
from collections.abc import Mapping
from datetime import datetime, timedelta
from functools import partial
from typing import Any

from adapters.history.entry import Parts, Period, micros
from adapters.history.spool import Spool
from adapters.messages.decoding import Limits, decode_several
from adapters.messages.exports import Exports
from adapters.messages.schedules import MOST_PERIODS, checked_periods
from adapters.mqtt.session import Delivery
from models.errors import InputError
from models.steps import Steps
from monitor.daemon.condition import Condition, seconds_of
from monitor.daemon.grid_setup import GridSetup

_FURTHEST_DAYS = 31
"""A period with the wrong year would otherwise never lapse."""


class Schedule:
    """The intake's thread changes it, and any may read it.

    A period lapses when the live snapshot has passed its time, so a replay has an outlook too.
    """

    def __init__(self, setup: GridSetup, spool: Spool) -> None:
        self._settings, self._spool, self._from_file = setup.settings, spool, setup.schedule
        # Its own, so that the exports of a schedule do not push the live ones out.
        self._exports = Exports(setup.grid, setup.unamended, spool.network)
        self._sent = spool.periods()
        self._lapsed_us = 0
        self._changing = threading.Lock()
        self.periods: Mapping[int, Period] = {}
        """Those still to come, by their time, in order. Replaced and never changed."""
        self._arrange()

    def lapse(self, now: datetime) -> None:
        with self._changing:
            self._lapsed_us = micros(now) - 1
            if next(iter(self.periods), self._lapsed_us + 1) <= self._lapsed_us:
                self._arrange()

    def take(self, delivery: Delivery, digest: str) -> Steps[None]:
        """All of a message's periods are on disk when it ends, or it raises and none is."""
        # The broker sends a retained message at each subscription, after newer ones.
        if delivery.retained and self._spool.has_scheduled(digest):
            return
        documents = decode_several(delivery.payload, Limits(self._settings.max_message_bytes))
        placed = [(f"period {number}", each) for number, each in enumerate(documents, 1)]
        check = partial(self._require_near, delivery.received_at)
        new, parts = yield from checked_periods(
            placed, self._exports, self._settings.timezone, check
        )
        new = {time: each for time, each in new.items() if not self._is_superseded(time, each)}
        sent = self._sent | new
        # While the live feed is down, periods that the clock has passed make room.
        lapsed_us = self._lapsed_us
        if sum(time > lapsed_us for time in sent) > MOST_PERIODS:
            lapsed_us = max(lapsed_us, micros(delivery.received_at))
        sent = {time: each for time, each in sent.items() if time > lapsed_us}
        if len(sent) > MOST_PERIODS:
            raise InputError(
                f"the schedule would have {len(sent)} periods; the limit is {MOST_PERIODS}"
            )
        self._spool.schedule(digest, new, parts, lapsed_us)
        with self._changing:
            self._sent = sent
            self._arrange()

    def parts(self, periods: Mapping[int, Period]) -> Parts:
        """Of these periods' exports, each part once."""
        found = dict(self._from_file.parts)
        for network in {each.network for each in periods.values() if each.network}:
            if network not in found:
                found |= self._spool.network(network, found)
        return found

    def _arrange(self) -> None:
        both = sorted({**self._from_file.periods, **self._sent}.items())
        self.periods = {time: each for time, each in both if time > self._lapsed_us}

    def _require_near(self, now: datetime, period: dict[str, Any]) -> None:
        if datetime.fromisoformat(period["timestamp"]) > now + timedelta(days=_FURTHEST_DAYS):
            raise InputError(
                f"timestamp: it is more than {_FURTHEST_DAYS} days after "
                f"{now:%Y-%m-%d}; check its date"
            )

    def _is_superseded(self, time_us: int, period: Period) -> bool:
        """Of two exports for one period, the one that was written later stands."""
        if not (period.network and time_us in self._sent):
            return False
        standing = json.loads(self._sent[time_us].document)
        return Condition(standing, seconds_of(standing)).is_late(json.loads(period.document))
