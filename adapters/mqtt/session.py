"""One grid's lasting session with the broker.

Each grid has its own, so that one grid's flood cannot fill the queue the broker keeps for another.
"""

import json
import logging
import threading
import time
from collections import deque
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from typing import Any, Protocol

from paho.mqtt.client import MQTTMessage

from adapters.mqtt.broker import Broker, is_same_topic, topic
from adapters.mqtt.connection import Connection
from adapters.mqtt.shortening import outlook_within, payload_within

log = logging.getLogger(__name__)

_LIVE_KINDS = "snapshot", "update"
_KINDS = *_LIVE_KINDS, "schedule"
MOST_RESULT_BYTES = 1_000_000
_MOST_WAITING_RESULTS = 20
_REFUSED = 128
_MOST_CLOSINGS = 2
_SUBSCRIBE_AGAIN_SECONDS = 2.0
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.5, 4.0


@dataclass(frozen=True)
class Receipt:
    """What it takes to acknowledge a message."""

    connection: int
    packet: int
    qos: int


@dataclass(frozen=True)
class Delivery:
    """A message as it came from the broker, not yet acknowledged."""

    kind: str
    payload: bytes
    received_at: datetime
    receipt: Receipt
    retained: bool = False
    """From the broker's store, on subscribing: whatever was sent after it is not."""


class Receiver(Protocol):
    """Takes a session's messages, and hears when some may have been missed."""

    def deliver(self, delivery: Delivery) -> None: ...

    def interrupt(self, cause: str) -> None:
        """Messages may have been lost since the last delivery."""


class SizeLimit:
    """MQTT 3.1.1 does not tell a client the broker's limit, so it is learned from what fails."""

    _FORGET_SECONDS = 3600.0

    def __init__(self, step: float = 0.7) -> None:
        """The limit is `step` times the size that last failed."""
        self._step = step
        self._bytes, self._failures, self._failed_at = MOST_RESULT_BYTES, 0, 0.0

    @property
    def bytes(self) -> int:
        if time.monotonic() - self._failed_at > self._FORGET_SECONDS:
            self._bytes = MOST_RESULT_BYTES
        return self._bytes

    def passed(self) -> None:
        self._failures = 0

    def failed(self, size: int) -> bool:
        """Whether that lowered the limit. One failure alone may have any cause."""
        self._failures += 1
        if self._failures > 1:
            self._bytes, self._failed_at = int(self._step * size), time.monotonic()
        return self._failures > 1


class Session:
    """Connects, reconnects and publishes in a thread of its own."""

    def __init__(self, broker: Broker, client_id: str, grid: str) -> None:
        self._broker, self._client_id, self._grid = broker, client_id, grid
        self._receiver: Receiver
        self._changed, self._stopping = threading.Condition(), threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"{grid} session", daemon=True)
        self._connections = 0
        self._current: tuple[int, Connection] | None = None
        self._newest: dict[str, Any] | None = None
        self._results: deque[dict[str, Any]] = deque(maxlen=_MOST_WAITING_RESULTS)
        self._outlook: dict[str, Any] | None = None
        self._outlook_waits = False
        # A broker that forbids the topic may close the connection at every size, so few are tried.
        self._limit, self._outlook_limit = SizeLimit(), SizeLimit(step=0.2)
        self._schedule_closings = 0
        """How often in a row the connection closed on subscribing to the schedule."""
        self.hears_schedule = True
        """False if the broker has refused that, which only matters to those who send one."""
        self._may_echo, self._was_refused, self._unheard = True, False, False
        self._stray_topic: str | None = None
        self._too_large = self._outlook_fails = False
        self.problem: str | None = f"not yet connected to the broker at {broker}"

    @property
    def warnings(self) -> list[str]:
        """What may be wrong, although the broker has accepted everything."""
        current = self._current
        found = {
            f"the broker has delivered nothing, not even the daemon's own message on "
            f"{topic('_status', self._client_id)}/echo: check that it may read its topics": (
                self._unheard and current and not current[1].heard
            ),
            f"the broker delivers messages on {self._stray_topic!r}, which is not one of this "
            "grid's topics, and they are ignored": self._stray_topic,
            "the broker does not take even the shortest result": self._too_large,
            f"the broker does not take the outlook: check that the daemon may write "
            f"{topic(self._grid, 'outlook')}": self._outlook_fails,
        }
        return [text for text, holds in found.items() if holds]

    def start(self, receiver: Receiver) -> None:
        self._receiver = receiver
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        with self._changed:
            self._changed.notify_all()
        self._thread.join(3)
        if current := self._current:
            current[1].abandon()
            self._thread.join(1)

    def acknowledge(self, receipt: Receipt) -> None:
        """After a reconnection its packet number may be another message's. It will come again."""
        if (current := self._current) and current[0] == receipt.connection:
            current[1].acknowledge(receipt.packet, receipt.qos)

    def publish_result(self, result: dict[str, Any]) -> None:
        """While the broker is away only the newest is kept for it."""
        with self._changed:
            self._newest = result
            self._results.append(result)
            self._changed.notify_all()

    def publish_outlook(self, outlook: dict[str, Any]) -> None:
        """Only the newest is sent, and results go first."""
        with self._changed:
            self._outlook, self._outlook_waits = outlook, True
            self._changed.notify_all()

    def publish_rejection(self, notice: dict[str, Any]) -> None:
        self._notify(topic(self._grid, "rejected"), notice)

    def confirm_stored(self, digest: str) -> None:
        """If this is lost, the sender sends the message again, and is answered again."""
        name = topic("_status", f"{self._client_id}/stored")
        self._notify(name, {"grid": self._grid, "digest": digest})

    def _notify(self, name: str, notice: dict[str, Any]) -> None:
        if (current := self._current) and current[1].accepted:
            current[1].publish(name, json.dumps(notice).encode())

    def _run(self) -> None:
        pause = _FIRST_PAUSE_SECONDS
        while not self._stopping.is_set():
            try:
                if self._connect_and_serve():
                    pause = _FIRST_PAUSE_SECONDS
            except OSError as error:
                self._limit.passed()
                self._report(f"cannot reach the broker at {self._broker}: {error}")
            except Exception as error:  # Such as a certificate that has been taken away.
                self._report(f"the session with the broker at {self._broker} failed: {error}")
            self._current = None
            self._stopping.wait(pause)
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    def _connect_and_serve(self) -> bool:
        """Until the connection closes. Says whether the broker accepted it."""
        self._connections += 1
        receive = partial(self._received, self._connections)
        lost = partial(self._receiver.interrupt, "the broker lost the session")
        connection = Connection(self._broker, self._client_id, self._changed, receive, lost)
        self._current, self._unheard = (self._connections, connection), False
        with closing(connection):
            connection.open()
            if connection.accepted:
                self._serve(connection)
            if refusal := connection.refusal:
                self._report(f"the broker at {self._broker} refused the connection: {refusal}")
            else:
                self._report(f"the connection to the broker at {self._broker} was closed")
        return connection.accepted

    def _serve(self, connection: Connection) -> None:
        with self._changed:
            self._results.clear()
            self._results.extend(filter(None, [self._newest]))
            self._outlook_waits = self._outlook is not None

        def ended() -> bool:
            return connection.closed or self._stopping.is_set()

        def has_news() -> bool:
            return bool(self._results) or self._outlook_waits or ended()

        # Always, since a broker may claim a session whose subscriptions it has lost.
        subscribed, subscribe_at = False, 0.0
        while not ended():
            if not subscribed and time.monotonic() >= subscribe_at:
                subscribed = self._subscribe(connection)
                subscribe_at = time.monotonic() + _SUBSCRIBE_AGAIN_SECONDS
            with self._changed:
                self._changed.wait_for(has_news, _SUBSCRIBE_AGAIN_SECONDS)
            while self._results and not connection.closed:
                self._send(connection, self._results.popleft())
            if self._outlook_waits and not ended():
                self._send_outlook(connection)

    def _subscribe(self, connection: Connection) -> bool:
        granted = connection.subscribe([topic(self._grid, kind) for kind in _LIVE_KINDS], qos=1)
        if granted is None:
            return False
        if _REFUSED in granted or self._was_refused:
            self._receiver.interrupt("the broker refused the subscription")
        self._was_refused = _REFUSED in granted
        if set(granted) != {1}:
            self._report(f"the broker at {self._broker} did not grant the subscriptions at QoS 1")
            return False
        self._subscribe_to_schedule(connection)
        connection.say_online()
        if self._may_echo and not connection.closed:
            connection.ask_for_echo()
            # Some brokers close the connection of a client that asks for what it may not read.
            self._may_echo = connection.heard or not connection.closed
            self._unheard = not (connection.heard or connection.closed)
        log.info("%s: subscribed at %s", self._grid, self._broker)
        for warning in self.warnings:
            log.warning("%s: %s", self._grid, warning)
        self.problem = None
        return True

    def _subscribe_to_schedule(self, connection: Connection) -> None:
        """Apart from the others, since access lists that predate the topic may refuse it."""
        if self._schedule_closings >= _MOST_CLOSINGS:
            return
        granted = connection.subscribe([name := topic(self._grid, "schedule")], qos=1)
        self._schedule_closings = self._schedule_closings + 1 if connection.closed else 0
        if self.hears_schedule and granted != [1]:
            log.warning("%s: the broker did not grant %s at QoS 1", self._grid, name)
        self.hears_schedule = granted == [1]

    def _send_outlook(self, connection: Connection) -> None:
        with self._changed:
            outlook, self._outlook_waits = self._outlook or {}, False
        payload = outlook_within(outlook, min(self._limit.bytes, self._outlook_limit.bytes))
        self._outlook_fails = payload is None
        if payload is None:
            return
        if connection.retain(topic(self._grid, "outlook"), payload):
            self._outlook_limit.passed()
        else:
            self._outlook_limit.failed(len(payload))
            self._outlook_waits = True

    def _send(self, connection: Connection, result: dict[str, Any]) -> None:
        while not connection.closed:
            payload = payload_within(result, self._limit.bytes)
            self._too_large = payload is None
            if payload is None:
                return
            if connection.retain(topic(self._grid, "result"), payload):
                self._limit.passed()
                return
            if self._limit.failed(len(payload)):
                log.warning(
                    "%s: the broker does not take a result of %d bytes, so they are cut short",
                    self._grid,
                    len(payload),
                )

    def _received(self, connection: int, message: MQTTMessage) -> None:
        receipt, name = Receipt(connection, message.mid, message.qos), message.topic
        kind = name.rpartition("/")[2]
        if kind in _KINDS and is_same_topic(name, topic(self._grid, kind)):
            payload, now = bytes(message.payload), datetime.now(UTC)
            self._receiver.deliver(Delivery(kind, payload, now, receipt, bool(message.retain)))
            return
        first, self._stray_topic = self._stray_topic is None, name[:200]
        if first:
            log.warning("%s: ignoring messages on %r", self._grid, self._stray_topic)
        self.acknowledge(receipt)

    def _report(self, problem: str) -> None:
        if problem != self.problem and not self._stopping.is_set():
            log.warning("%s: %s", self._grid, problem)
        self.problem = problem
