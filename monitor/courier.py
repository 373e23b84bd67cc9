"""Sends the messages in a feed's outbox until the daemon has stored or refused each one.

A broker's acknowledgement proves little: it may throw a message away, or lose it in a crash. To
send one again does no harm, since the daemon stores the same bytes only once.
"""

import json
import math
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from queue import SimpleQueue
from typing import Any

from adapters.feed.ledger import Ledger, Message
from adapters.mqtt.broker import Broker, digest_of, topic
from adapters.mqtt.publisher import Publisher
from models.errors import InputError
from monitor.output import complain, say

_MOST_OUTBOX_BYTES = 2**26
_PATIENCE_SECONDS, _SECONDS_PER_BYTE = 10.0, 1e-5
"""How long the daemon gets to answer."""
_GRACE_SECONDS = 3.0
"""How long a daemon that has just connected gets to answer what the broker kept for it."""
_LONGEST_PAUSE_SECONDS = 600.0
_RECONNECT_SECONDS = 2.0


@dataclass
class _Delivery:
    """How far one message has got. Times are monotonic."""

    message: Message
    known_as: str
    """The digest in the daemon's answers."""
    due: float = 0.0
    """When to send it or, if it is awaited, to stop waiting."""
    awaited: bool = False
    sent_at: float = math.inf
    failures: int = 0
    disconnections: int = 0
    """In a row, while it was being sent. One alone may have any cause."""

    @property
    def patience_seconds(self) -> float:
        return _PATIENCE_SECONDS + _SECONDS_PER_BYTE * len(self.message.payload)

    def fail(self, reason: str, pause_seconds: float | None = None) -> None:
        """Only the first failure is reported. The pause doubles with each, unless it is given."""
        if not self.failures:
            complain(f"not stored: {self.message.name}, which will be sent again: {reason}")
        if pause_seconds is None:
            pause_seconds = min(2.0 ** min(self.failures + 1, 10), _LONGEST_PAUSE_SECONDS)
        self.failures += 1
        self.awaited, self.due = False, time.monotonic() + pause_seconds


class Courier:
    """Does its work a step at a time, in the caller's thread."""

    def __init__(
        self, ledger: Ledger, broker: Broker, grid: str, daemon: str, kind: str = "snapshot"
    ) -> None:
        """`daemon` is the client id under which the grid's daemon gives its status."""
        self._kind = kind
        self._ledger, self._broker, self._grid, self._daemon = ledger, broker, grid, daemon
        self._deliveries: dict[str, _Delivery] = {}
        self._publisher: Publisher | None = None
        self._connect_at = 0.0
        self._heard: SimpleQueue[tuple[str, bytes]] = SimpleQueue()
        self._status: bytes | None = None
        self.refused: set[str] = set()
        self.set_aside: set[str] = set()
        """The digests of files that are not to be read again: in this run, and for now."""

    @property
    def is_connected(self) -> bool:
        return self._publisher is not None

    @property
    def has_room(self) -> bool:
        return sum(len(x.payload) for x in self._ledger.outbox.values()) < _MOST_OUTBOX_BYTES

    @property
    def has_tried_all(self) -> bool:
        """Whether each message that is left has been reported as failed."""
        return all(each.failures for each in self._pending())

    def step(self) -> bool:
        """Whether it sent anything. Raises InputError if the broker or the ledger fails."""
        while not self._heard.empty():
            self._hear(*self._heard.get())
        self._make_room()
        if not (publisher := self._connected()):
            return False
        due = [each for each in self._pending() if each.due <= time.monotonic()]
        for each in due:
            if each.awaited:
                each.fail(self._why_unanswered(each), None if self._is_online else math.inf)
        due = [each for each in due if each.due <= time.monotonic()]
        if due:
            self._send(min(due, key=lambda each: each.failures), publisher)
        return bool(due)

    def close(self) -> None:
        if self._publisher:
            self._publisher.close()
        self._publisher = None

    @property
    def _is_online(self) -> bool:
        return self._status == b"online"

    def _pending(self) -> list[_Delivery]:
        """One for each message in the outbox, in its order."""
        self._deliveries = {
            digest: self._deliveries.get(digest) or _Delivery(x, digest_of(self._kind, x.payload))
            for digest, x in self._ledger.outbox.items()
        }
        return list(self._deliveries.values())

    def _connected(self) -> Publisher | None:
        if self._publisher and self._publisher.interrupted:
            self.close()
            raise InputError(f"the connection to the broker at {self._broker} was lost")
        if not self._publisher and time.monotonic() >= self._connect_at:
            try:
                self._connect()
            except InputError:
                self.close()
                self._connect_at = time.monotonic() + _RECONNECT_SECONDS
                for each in self._pending():
                    each.disconnections = 0
                raise
        return self._publisher

    def _connect(self) -> None:
        def put(kind: str, payload: bytes) -> None:
            self._heard.put((kind, payload))

        self._publisher, self._status = Publisher(self._broker), None
        self._publisher.connect()
        self._publisher.listen(self._grid, "rejected", partial(put, "refusal"))
        self._publisher.listen("_status", self._daemon, partial(put, "status"))
        # Under any client id, since the feed may have been given only the grid's name.
        self._publisher.listen("_status", "#", partial(put, "stored"))

    def _send(self, delivery: _Delivery, publisher: Publisher) -> None:
        if publisher.publish_and_wait(self._grid, payload := delivery.message.payload, self._kind):
            delivery.awaited, delivery.disconnections = True, 0
            delivery.sent_at = time.monotonic()
            delivery.due = delivery.sent_at + delivery.patience_seconds
            return
        self.close()
        delivery.disconnections += 1
        if delivery.disconnections > 1:
            delivery.fail(
                f"the broker closes the connection when it is sent these {len(payload)} bytes; "
                "raise its max_packet_size, and check that the feed may publish"
            )

    def _why_unanswered(self, delivery: _Delivery) -> str:
        if not self._is_online:
            return "the daemon is offline" if self._status else unannounced(self._grid)
        return (
            "the broker took it, but the daemon has not confirmed it; check that the feed may "
            f"write {topic(self._grid, self._kind)} and the daemon read it, and that the broker's "
            f"message_size_limit allows {len(delivery.message.payload)} bytes"
        )

    def _hear(self, kind: str, payload: bytes) -> None:
        """The topics also have other grids' notices, and the answers to other senders."""
        if kind == "status":
            self._note_status(payload)
            return
        notice: Any = None
        with suppress(ValueError, RecursionError):
            notice = json.loads(payload)
        if isinstance(notice, dict) and notice.get("grid") == self._grid:
            for each in self._pending():
                if each.known_as == notice.get("digest"):
                    self._answered(each, notice if kind == "refusal" else None)

    def _note_status(self, status: bytes) -> None:
        """When the daemon or the feed connects anew, what was on its way may have been lost."""
        self._status = status
        for each in self._pending() if self._is_online else ():
            if each.sent_at < math.inf and not each.disconnections:
                each.awaited, each.due = False, time.monotonic() + _GRACE_SECONDS

    def _answered(self, delivery: _Delivery, refusal: dict[str, Any] | None) -> None:
        if not self._is_online:
            self._note_status(b"online")
        message = delivery.message
        # The daemon answers in order, so those sent later may only be waiting their turn.
        for each in self._pending():
            if delivery.sent_at < each.sent_at < math.inf and not each.failures:
                each.due = time.monotonic() + each.patience_seconds
        if refusal is None:
            say(f"published {message.name}, of {message.timestamp}")
            self._ledger.confirm(message.digest)
            if not self._ledger.outbox:
                self.set_aside.clear()
        elif isinstance(seconds := refusal.get("retry_seconds"), int | float):
            reason = f"the daemon refused it: {refusal.get('reason')}"
            delivery.fail(reason, min(seconds + 1, _LONGEST_PAUSE_SECONDS))
        else:
            complain(f"the daemon refused {message.name}: {refusal.get('reason')}")
            self.refused.add(message.digest)
            self._ledger.forget(message.digest)

    def _make_room(self) -> None:
        """Messages that keep failing must not hold up new ones."""
        if not self.has_room and (failed := [x.message for x in self._pending() if x.failures]):
            complain(
                f"set aside {failed[0].name}, since the outbox is full: "
                "it will be read again when that has emptied, if it is still there"
            )
            self.set_aside.add(failed[0].digest)
            self._ledger.forget(failed[0].digest)


def unannounced(grid: str) -> str:
    return f"no daemon has announced the grid {grid!r} on this broker: is that its name?"
