"""Signals, turned into requests that the main thread takes up when it is ready."""

import signal
import time
from queue import Empty, SimpleQueue
from typing import Any, Self

_MEANINGS = {"SIGINT": "stop", "SIGTERM": "stop", "SIGHUP": "reload"}


class Signals:
    """A context manager, for the main thread."""

    def __enter__(self) -> Self:
        self._requests: SimpleQueue[str] = SimpleQueue()
        known = [getattr(signal, name) for name in _MEANINGS if hasattr(signal, name)]
        self._before = {number: signal.signal(number, self._hear) for number in known}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler)

    def wait(self, seconds: float = float("inf")) -> str | None:
        """`stop` or `reload`, or None when the time is up."""
        deadline = time.monotonic() + seconds
        while True:
            # A signal that lands on another thread is handled only when this one wakes.
            left = deadline - time.monotonic()
            try:
                return self._requests.get(timeout=min(max(left, 0), 0.2))
            except Empty:
                if left <= 0.2:
                    return None

    def _hear(self, number: int, frame: Any) -> None:
        self._requests.put(_MEANINGS[signal.Signals(number).name])
