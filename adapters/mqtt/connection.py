"""One network connection of a lasting session, from CONNECT until it closes.

Each has a client of its own. paho would send again, on every new connection, the very packet that
made the broker close the last one.
"""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client, MQTTMessage

from adapters.mqtt.broker import KEEPALIVE_SECONDS, Broker, is_same_topic, topic

_MOST_UNSENT = 5000
_ECHO_SECONDS = 1.0
_ONLINE = b"online"


class Connection:
    """`receive` and `session_lost` are called in its own thread, in the order things happened."""

    def __init__(
        self,
        broker: Broker,
        client_id: str,
        changed: threading.Condition,
        receive: Callable[[MQTTMessage], None],
        session_lost: Callable[[], None],
    ) -> None:
        """`changed` is notified of every change in the attributes."""
        self.accepted = self.closed = False
        self.refusal: str | None = None
        self.heard = False
        """Whether the broker has delivered anything at all."""
        self._broker, self._changed = broker, changed
        self._receive, self._session_lost = receive, session_lost
        self._status_topic = topic("_status", client_id)
        self._echo_topic = f"{self._status_topic}/echo"
        self._echoes: list[int] = []
        self._granted: dict[int, list[int]] = {}
        self._published: set[int] | None = None
        self._largest_carried: dict[str, int] = {}

        self._client = client = broker.client(client_id)
        client.will_set(self._status_topic, "offline", qos=1, retain=True)
        client.max_queued_messages_set(_MOST_UNSENT)
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_subscribe, client.on_publish = self._on_subscribe, self._on_publish
        client.on_message = self._on_message

    def open(self) -> None:
        """Raises OSError if the broker cannot be reached."""
        self._client.connect(self._broker.host, self._broker.port, KEEPALIVE_SECONDS)
        self._client.loop_start()
        self._wait(lambda: self.accepted)

    def close(self) -> None:
        client = self._client
        if self.accepted and not self.closed:
            self._publish_and_wait(self._status_topic, b"offline", 2)
        client.disconnect()
        # paho raises this if its thread ends at just this moment.
        with suppress(AttributeError):
            client.loop_stop()
        # Its sockets close only when nothing refers to it.
        client.on_connect = client.on_disconnect = client.on_message = None
        client.on_subscribe = client.on_publish = None

    def abandon(self) -> None:
        """Ends any wait for the broker."""
        with self._changed:
            self.closed = True
            self._changed.notify_all()

    def subscribe(self, topics: list[str], qos: int) -> list[int] | None:
        """The QoS granted to each, or 128 for a refusal. None if the broker does not answer."""
        _, packet = self._client.subscribe([(name, qos) for name in topics])
        self._wait(lambda: packet in self._granted, KEEPALIVE_SECONDS)
        return self._granted.pop(packet or 0, None)

    def say_online(self) -> None:
        self._client.publish(self._status_topic, _ONLINE, qos=1, retain=True)

    def ask_for_echo(self) -> None:
        """Sends itself a message, on a topic that has the grid's name in it."""
        if self.subscribe([self._echo_topic], qos=0) == [0]:
            self._client.publish(self._echo_topic, _ONLINE)
            self._wait(lambda: self.heard, _ECHO_SECONDS)

    def acknowledge(self, packet: int, qos: int) -> None:
        self._client.ack(packet, qos)

    def publish(self, name: str, payload: bytes) -> None:
        self._client.publish(name, payload, qos=1)

    def retain(self, name: str, payload: bytes) -> bool:
        """Publishes, and says whether it got through. Only a topic's largest is waited for."""
        if len(payload) <= self._largest_carried.get(name, 0):
            self._client.publish(name, payload, qos=1, retain=True)
            return True
        acknowledged = self._publish_and_wait(name, payload, None)
        if not acknowledged or self._drops(len(payload)):
            return False
        self._largest_carried[name] = len(payload)
        return True

    def _drops(self, size: int) -> bool:
        """A broker may acknowledge what is too large, and discard it. Then so it will an echo."""
        if not self._echoes:
            return False
        self._echoes[:] = [0]
        for payload in _ONLINE.ljust(size), _ONLINE:
            self._client.publish(self._echo_topic, payload)
        self._wait(lambda: len(_ONLINE) in self._echoes, _ECHO_SECONDS)
        return self.closed or (len(_ONLINE) in self._echoes and size not in self._echoes)

    def _publish_and_wait(self, name: str, payload: bytes, seconds: float | None) -> bool:
        self._published = published = set[int]()
        packet = self._client.publish(name, payload, qos=1, retain=True).mid
        self._wait(lambda: packet in published, seconds)
        self._published = None
        return packet in published

    def _wait(self, happened: Callable[[], bool], seconds: float | None = None) -> None:
        with self._changed:
            self._changed.wait_for(lambda: happened() or self.closed, seconds)

    def _on_connect(self, client: Client, userdata: Any, flags: Any, reason: Any, _: Any) -> None:
        if reason.is_failure:
            self.refusal = str(reason)
            return
        if not flags.session_present:
            self._session_lost()
        with self._changed:
            self.accepted = True
            self._changed.notify_all()

    def _on_subscribe(self, client: Client, userdata: Any, packet: int, codes: Any, _: Any) -> None:
        with self._changed:
            self._granted[packet] = [code.value for code in codes]
            self._changed.notify_all()

    def _on_publish(self, client: Client, userdata: Any, packet: int, *_: Any) -> None:
        if (published := self._published) is not None:
            with self._changed:
                published.add(packet)
                self._changed.notify_all()

    def _on_message(self, client: Client, userdata: Any, message: MQTTMessage) -> None:
        if not is_same_topic(message.topic, self._echo_topic):
            self.heard = True
            self._receive(message)
            return
        with self._changed:
            self._echoes[:] = *self._echoes[-2:], len(message.payload)
            self.heard = True
            self._changed.notify_all()

    def _on_disconnect(self, *_: Any) -> None:
        self.abandon()
