"""One grid's lasting session with the broker.

Each grid has its own, so that one grid's flood cannot fill the queue the broker keeps for another.
"""

import json
import logging
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from paho.mqtt.client import Client, MQTTMessage

from adapters.mqtt.broker import KEEPALIVE_SECONDS, Broker, topic

log = logging.getLogger(__name__)

KINDS = "snapshot", "update"
_MOST_UNSENT = 5000


@dataclass(frozen=True)
class Receipt:
    """What it takes to acknowledge a message."""

    connection: int
    packet: int
    qos: int


@dataclass(frozen=True)
class Delivery:
    kind: str
    payload: bytes
    received_at: datetime
    receipt: Receipt


class Session:
    """Connects, and reconnects, in a thread of its own, which also calls `deliver`."""

    def __init__(
        self, broker: Broker, client_id: str, grid: str, deliver: Callable[[Delivery], None]
    ) -> None:
        self._broker, self._grid, self._deliver = broker, grid, deliver
        self._kinds = {topic(grid, kind): kind for kind in KINDS}
        self._status_topic = topic("_status", client_id)
        self._lock, self._result_lock = threading.Lock(), threading.Lock()
        self._connection = 0
        self._result: str | None = None
        self._closing = False
        self.problem: str | None = f"not yet connected to the broker at {broker}"

        self._client = client = broker.client(client_id)
        client.will_set(self._status_topic, "offline", qos=1, retain=True)
        client.max_queued_messages_set(_MOST_UNSENT)
        client.on_connect, client.on_connect_fail = self._connected, self._not_connected
        client.on_subscribe, client.on_message = self._subscribed, self._received
        client.on_disconnect = self._disconnected

    def start(self) -> None:
        self._client.connect_async(self._broker.host, self._broker.port, KEEPALIVE_SECONDS)
        self._client.loop_start()

    def stop(self) -> None:
        self._closing = True
        if self._client.is_connected():
            with suppress(RuntimeError, ValueError):
                self._say("offline").wait_for_publish(2)
        self._client.disconnect()
        self._client.loop_stop()

    def acknowledge(self, receipt: Receipt) -> None:
        """After a reconnection its packet number may be another message's. It will come again."""
        with self._lock:
            if receipt.connection == self._connection:
                self._client.ack(receipt.packet, receipt.qos)

    def publish_result(self, result: dict[str, Any]) -> None:
        """While the broker is away only the newest is kept for it."""
        self._result = json.dumps(result, allow_nan=False)
        self._send_result()

    def publish_rejection(self, notice: dict[str, Any]) -> None:
        if self._client.is_connected():
            self._client.publish(topic(self._grid, "rejected"), json.dumps(notice), qos=1)

    def _send_result(self) -> None:
        with self._result_lock:
            if self._result and self._client.is_connected():
                self._client.publish(topic(self._grid, "result"), self._result, qos=1, retain=True)

    def _say(self, status: str) -> Any:
        return self._client.publish(self._status_topic, status, qos=1, retain=True)

    def _connected(self, client: Client, userdata: Any, flags: Any, reason: Any, _: Any) -> None:
        if reason.is_failure:
            self._report(f"the broker at {self._broker} refused the connection: {reason}")
        else:
            # Always, since a broker may claim a session whose subscriptions it has lost.
            client.subscribe([(name, 1) for name in self._kinds])

    def _subscribed(self, client: Client, userdata: Any, packet: int, reasons: Any, _: Any) -> None:
        if any(reason.value != 1 for reason in reasons):
            self._report(f"the broker at {self._broker} did not grant the subscriptions at QoS 1")
            return
        log.info("%s: subscribed at %s", self._grid, self._broker)
        self.problem = None
        self._say("online")
        self._send_result()

    def _received(self, client: Client, userdata: Any, message: MQTTMessage) -> None:
        receipt = Receipt(self._connection, message.mid, message.qos)
        if kind := self._kinds.get(message.topic):
            self._deliver(Delivery(kind, bytes(message.payload), datetime.now(UTC), receipt))
        else:
            self.acknowledge(receipt)

    def _not_connected(self, client: Client, userdata: Any) -> None:
        # paho calls this while it handles the error, and passes it on in no other way.
        self._report(f"cannot reach the broker at {self._broker}: {sys.exception()}")

    def _disconnected(self, *_: Any) -> None:
        with self._lock:
            self._connection += 1
        if self.problem is None or self.problem.startswith("not yet"):
            self._report(f"the connection to the broker at {self._broker} was closed")

    def _report(self, problem: str) -> None:
        if problem != self.problem and not self._closing:
            log.warning("%s: %s", self._grid, problem)
        self.problem = problem
