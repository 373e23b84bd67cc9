"""Sends snapshots to a broker, as a feed would."""

import json
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, Self

from paho.mqtt.client import topic_matches_sub

from adapters.mqtt.broker import KEEPALIVE_SECONDS, Broker, is_same_topic, topic
from models.errors import InputError

_PATIENCE_SECONDS = 30
_WINDOW = 20


class Publisher:
    """A context manager, which on leaving waits until the broker has everything."""

    def __init__(self, broker: Broker) -> None:
        self._broker, self._client = broker, broker.client()
        self._answers: SimpleQueue[Any] = SimpleQueue()
        self._room = threading.Semaphore(_WINDOW)
        self._client.on_connect = lambda client, data, flags, reason, _: self._answers.put(reason)
        self._client.on_subscribe = lambda *_: self._answers.put(None)
        self._listeners: dict[str, Callable[[bytes], None]] = {}
        self.interrupted = False
        """Whether the connection has ever been lost, and with it what `listen` subscribed to."""
        self._client.on_disconnect = lambda *_: setattr(self, "interrupted", True)
        self._client.on_message = self._hear
        self._client.on_publish = lambda *_: self._room.release()

    def __enter__(self) -> Self:
        self.connect()
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        try:
            if not failure:
                self.flush()
        finally:
            self.close()

    def connect(self) -> None:
        try:
            self._client.connect(self._broker.host, self._broker.port, KEEPALIVE_SECONDS)
            self._client.loop_start()
            if (reason := self._answers.get(timeout=_PATIENCE_SECONDS)).is_failure:
                raise ConnectionError(reason)
        except (OSError, Empty) as error:
            self.close()
            cause = str(error) or "no answer"
            raise InputError(f"cannot connect to the broker at {self._broker}: {cause}") from None

    def close(self) -> None:
        """Without waiting for the broker."""
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, grid: str, message: dict[str, Any] | bytes, kind: str = "snapshot") -> None:
        """Through a short loss of the broker it waits, and nothing is dropped."""
        self._wait_for_room()
        payload = message if isinstance(message, bytes) else json.dumps(message)
        self._client.publish(topic(grid, kind), payload, qos=1)

    def publish_and_wait(self, grid: str, payload: bytes, kind: str) -> bool:
        """Whether the broker acknowledged this message before the connection was lost."""
        self._wait_for_room()
        sending = self._client.publish(topic(grid, kind), payload, qos=1)
        # paho raises this if there is no connection. A silent one ends with the keepalive.
        with suppress(RuntimeError):
            while not (sending.is_published() or self.interrupted):
                sending.wait_for_publish(0.1)
            return sending.is_published()
        return False

    def flush(self) -> None:
        """Waits until the broker has acknowledged everything."""
        for _ in range(_WINDOW):
            self._wait_for_room()
        self._room.release(_WINDOW)

    def listen(self, grid: str, kind: str, hear: Callable[[bytes], None]) -> None:
        """A `kind` of # stands for every topic of the grid."""
        name = topic(grid, kind)
        self._listeners = self._listeners | {name: hear}
        self._client.subscribe(name, qos=1)
        try:
            while self._answers.get(timeout=_PATIENCE_SECONDS) is not None:
                pass
        except Empty:
            raise self._no_answer() from None

    def _hear(self, client: Any, userdata: Any, message: Any) -> None:
        for name, hear in self._listeners.items():
            if topic_matches_sub(name, message.topic) or is_same_topic(message.topic, name):
                hear(bytes(message.payload))

    def _wait_for_room(self) -> None:
        if not self._room.acquire(timeout=_PATIENCE_SECONDS):
            raise self._no_answer()

    def _no_answer(self) -> InputError:
        return InputError(f"the broker at {self._broker} has stopped answering")
