"""An accepted message, and what has become of it."""

import json
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
SECOND = 10**6
HOUR = 3600 * SECOND

Parts = Mapping[str, bytes]
"""The network of an export, by digest: its columns, and a JSON object of their digests by name."""
Fetch = Callable[[Collection[str]], Parts]


class StorageError(Exception):
    """The database or the spool cannot be used just now. The message is fit to show."""


@dataclass(frozen=True)
class Entry:
    """One message, the whole condition that it amounts to, and its result once there is one."""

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
    network: Parts = field(default_factory=dict, repr=False)
    """What the digest under `network` in the condition stands for. Stores keep each part once."""


class Period(NamedTuple):
    """A period of a schedule. As text, it is quick to compare and to hand to a worker."""

    document: str
    """The canonical snapshot, as JSON."""
    network: str | None
    """The digest of its export, if it is one."""


def network_of(digest: str, fetch: Fetch, at_hand: Parts | None = None) -> Parts:
    """Empty if it is not stored."""
    if not (index := fetch([digest])):
        return {}
    digests, at_hand = set(json.loads(index[digest]).values()), at_hand or {}
    known = {each: at_hand[each] for each in digests if each in at_hand}
    return {**index, **known, **fetch(digests - known.keys())}


def with_networks(entries: Iterable[Entry], fetch: Fetch) -> list[Entry]:
    """Neighbours share most of their parts, which are fetched once."""
    found, parts = [], dict[str, bytes]()
    for entry in entries:
        if digest := entry.condition.get("network"):
            if digest not in parts:
                parts = dict(network_of(digest, fetch, parts))
            entry = replace(entry, network=parts)
        found.append(entry)
    return found


def micros(time: datetime) -> int:
    """Since 1970. Arithmetic on these is exact, and the same in every database."""
    return (time - _EPOCH) // timedelta(microseconds=1)


def instant(microseconds: int) -> datetime:
    return _EPOCH + timedelta(microseconds=microseconds)
