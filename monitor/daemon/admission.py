"""Decides whether a message is accepted, and what whole snapshot it amounts to."""

import json
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any

from adapters.history.entry import Entry
from adapters.messages.exports import Exports
from adapters.messages.snapshots import Document, Limits, decode, merge
from adapters.mqtt.session import Delivery
from adapters.text.decoding import decode_text
from adapters.text.times import parse_time
from models.errors import InputError
from monitor.daemon.condition import Condition, seconds_of
from monitor.daemon.continuity import Arrival, Continuity
from monitor.settings.schema import GridSettings

_BURST_SECONDS = 60
_CLOCK_ERROR_SECONDS = 2.0
"""A message is dated ahead if its time is later than its arrival by more than this."""


class TooEarlyError(InputError):
    """Refuses a message that may be accepted if it is sent again in so many `seconds`."""

    def __init__(self, reason: str, seconds: float) -> None:
        super().__init__(reason)
        self.seconds = seconds


class TokenBucket:
    """A limit on the rate of messages, which allows a burst."""

    def __init__(self, per_second: float, burst: float) -> None:
        self._per_second, self._burst = per_second, burst
        self._left, self._at = burst, time.monotonic()

    def take(self, at_least_seconds: float = 0.0) -> bool:
        """`at_least_seconds` counts as the time since the last call, if the clock says less."""
        now = time.monotonic()
        earned = max(now - self._at, at_least_seconds) * self._per_second
        self._left, self._at = min(self._left + earned, self._burst), now
        if self._left < 1:
            return False
        self._left -= 1
        return True


class Admission:
    """Checks one grid's messages, and merges its updates."""

    def __init__(
        self,
        settings: GridSettings,
        exports: Exports,
        last_by: Callable[[datetime], Entry | None],
        remembered: dict[str, Any] | None,
    ) -> None:
        """`last_by` finds the last entry at or before a time. `remembered` is from `memory`."""
        self._settings, self._exports, self._last_by = settings, exports, last_by
        self._rate = TokenBucket(settings.max_rate, max(_BURST_SECONDS * settings.max_rate, 1))
        remembered = remembered or {}
        self._condition = Condition(**remembered.get("condition", {}))
        self._modes = set(remembered.get("modes", ()))
        self.has_late_news: bool = remembered.get("late_news", False)
        """Whether a late message has changed the condition since the newest one came."""
        self._ahead_since: float | None = remembered.get("ahead_since")
        """When the newest message arrived, if it was dated ahead."""
        self.continuity = Continuity.from_note(remembered.get("continuity"))
        """Replaced and never changed, since other threads read it."""
        if remembered.get("rebuilt"):
            self.interrupt("the spool was lost")

    @property
    def memory(self) -> dict[str, Any]:
        return {
            "condition": vars(self._condition),
            "modes": sorted(self._modes),
            "late_news": self.has_late_news,
            "ahead_since": self._ahead_since,
            "continuity": self.continuity.note,
        }

    def interrupt(self, cause: str) -> None:
        """Messages may have been lost since the last one admitted."""
        self.continuity = self.continuity.interrupted(cause, self._condition.time)

    def refuse(self, delivery: Delivery) -> bool:
        """Whether the condition is in doubt without this message, which `admit` did not take."""
        if delivery.kind != "update":
            return False
        with suppress(InputError, KeyError):
            given = decode(delivery.payload, Limits(self._settings.max_message_bytes))["timestamp"]
            if parse_time(given, self._settings.timezone).timestamp() < self._condition.whole_at:
                return False
        self.continuity = self.continuity.passed_over("an update was refused", self._condition.time)
        return True

    def admit(self, delivery: Delivery, digest: str) -> tuple[Entry, bool]:
        """The entry, and whether it is the newest. If it raises, nothing has changed."""
        message, text = self._read(delivery)
        numbering = message.pop("sender", ""), message.pop("sequence", None)
        timestamp = datetime.fromisoformat(message["timestamp"])
        self._check_time(timestamp, delivery.received_at)
        self._check_rate(message)

        whole, late = message, self._condition.is_late(message)
        condition = self._condition.after(delivery.kind, message)
        if delivery.kind == "update":
            whole = self._checked(self._as_of(timestamp, message) if late else condition.document)
        mode = self._settings.mode_of(self._exports.case, self._exports.snapshot(whole))
        self._check_mode(mode)
        network = self._exports.parts_of(whole)

        changed = condition.document != self._condition.document
        self.has_late_news = late and (changed or self.has_late_news)
        is_whole = delivery.kind == "snapshot"
        arrival = Arrival(seconds_of(message), is_whole, delivery.retained, *numbering)
        self.continuity = self.continuity.after(arrival, self._condition.time)
        self._watch_clock(arrival.time, delivery.received_at.timestamp())
        self._condition = condition
        self._modes.add(mode)
        entry = Entry(digest, timestamp, delivery.received_at, delivery.kind, text, whole, mode)
        return replace(entry, network=network), not late

    def _watch_clock(self, time: float, received: float) -> None:
        """A message dated ahead makes the true news that follows it look old."""
        newest = self._condition.time
        if newest is None or time >= newest:
            self._ahead_since = received if time > received + _CLOCK_ERROR_SECONDS else None
        elif self._ahead_since and time > self._ahead_since - self._settings.stale_after:
            cause = "messages were passed over for an earlier one that was dated ahead"
            self.continuity = self.continuity.passed_over(cause, newest)

    def _read(self, delivery: Delivery) -> tuple[Document, str]:
        """The message, and its text to store. An export's network is stored apart from that."""
        document = decode(delivery.payload, Limits(self._settings.max_message_bytes))
        exports, zone, present = self._exports, self._settings.timezone, self._condition.document
        if delivery.kind == "update":
            message = exports.canonical_update(document, present, zone)
        else:
            message = exports.canonical(document, zone)
        if "network" not in message:
            return message, decode_text(delivery.payload)[0]
        if self._condition.is_late(message):
            before = self._last_by(datetime.fromisoformat(message["timestamp"]))
            present = before.condition if before else {}
        text = json.dumps(document | {"network": message["network"]})
        return exports.with_lasting_reports(message, present), text

    def _check_time(self, timestamp: datetime, now: datetime) -> None:
        if (ahead := (timestamp - now).total_seconds()) > self._settings.max_future:
            raise TooEarlyError(
                f"timestamp: it is {ahead:.0f} s in the future, and the limit is "
                f"{self._settings.max_future:g} s; check the sender's clock and time zone",
                ahead - self._settings.max_future,
            )

    def _check_rate(self, message: Document) -> None:
        """A backlog from the broker comes all at once, so the feed's own time counts too."""
        newest = self._condition.document or message
        if not self._rate.take(seconds_of(message) - seconds_of(newest)):
            rate = self._settings.max_rate
            raise TooEarlyError(f"over the rate limit of {rate:g} messages a second", 1 / rate)

    def _check_mode(self, mode: str) -> None:
        if mode not in self._modes and len(self._modes) >= self._settings.max_modes:
            raise InputError(
                f"mode: {mode!r} is one too many: the limit is {self._settings.max_modes} modes"
            )

    def _as_of(self, timestamp: datetime, update: Document) -> Document:
        """A late update, merged with what stood at its own time."""
        if (before := self._last_by(timestamp)) is None:
            raise InputError(
                "this update is older than every snapshot at hand to merge it with; "
                "send the whole snapshot instead"
            )
        return merge(before.condition, update)

    def _checked(self, merged: Document) -> Document:
        """What stands may not fit with the update, or with a case that has changed since."""
        try:
            return self._exports.canonical(merged)
        except InputError as error:
            raise InputError(f"merged with what came before: {error}; send a snapshot") from None
