"""The one cache of bounded size."""

import threading
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class Cache(Generic[T]):
    """Keeps the `most` values last used. Threads may share it."""

    def __init__(self, most: int) -> None:
        self._most, self._values, self._lock = most, dict[Hashable, T](), threading.Lock()

    def peek(self, key: Hashable) -> T | None:
        return self._values.get(key)

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        """Two threads may both make a missing value. Both then get the one that was made first."""
        if (value := self._values.get(key)) is None:
            value = make()
        with self._lock:
            self._values[key] = value = self._values.pop(key, value)
            if len(self._values) > self._most:
                del self._values[next(iter(self._values))]
        return value
