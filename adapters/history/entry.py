"""An accepted message, and what has become of it."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
SECOND = 10**6
HOUR = 3600 * SECOND


class StorageError(Exception):
    """The database or the spool cannot be used just now. The message is fit to show."""


@dataclass(frozen=True)
class Entry:
    digest: str
    """Of the kind and the payload: the same for a message that is delivered again."""
    timestamp: datetime
    received_at: datetime
    kind: str
    payload: str
    """As it was received."""
    condition: dict[str, Any]
    """The whole canonical snapshot, with the updates merged in."""
    mode: str
    result: dict[str, Any] | None = None
    failure: str | None = None
    """Why it will have no result."""
    stability: dict[str, Any] | None = None


def micros(time: datetime) -> int:
    """Since 1970. Arithmetic on these is exact, and the same in every database."""
    return (time - _EPOCH) // timedelta(microseconds=1)


def instant(microseconds: int) -> datetime:
    return _EPOCH + timedelta(microseconds=microseconds)
