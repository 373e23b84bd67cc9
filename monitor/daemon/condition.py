"""A grid's present condition, put together from snapshots and updates that come in any order."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from adapters.messages.snapshots import Document, merge, outages_begun

_MOST_META_CHARACTERS = 10_000
"""Beyond this an update's `meta` replaces what has piled up, instead of merging with it."""


@dataclass(frozen=True)
class Condition:
    """Each field, and each key of a map, holds the value with the newest timestamp.

    So a trip reported by a slow system is not lost because a fast one has since sent a load.
    """

    document: Document = field(default_factory=dict)
    whole_at: float = 0.0
    """The time of the last whole snapshot, before which nothing matters."""
    updated_at: dict[str, float] = field(default_factory=dict)
    """When each part was last set by an update since then."""

    @property
    def time(self) -> float | None:
        return seconds_of(self.document) if self.document else None

    def is_late(self, message: Document) -> bool:
        if not self.document:
            return False
        return seconds_of(message) < seconds_of(self.document) or self._has_newer_export(message)

    def _has_newer_export(self, message: Document) -> bool:
        """Of two exports with one date, the one that was written later stands."""
        if seconds_of(message) != self.whole_at or "network" not in message:
            return False
        try:
            sent, standing = (
                datetime.fromisoformat(each["meta"]["modified"])
                for each in (message, self.document)
            )
            return sent < standing
        except (KeyError, TypeError, ValueError):
            return False

    def after(self, kind: str, message: Document) -> "Condition":
        """Raises InputError if an update contradicts what stands."""
        time = seconds_of(message)
        if time < self.whole_at or (kind == "snapshot" and self._has_newer_export(message)):
            return self
        if kind == "snapshot":
            newer = {part: at for part, at in self.updated_at.items() if at > time}
            kept = _parts(self.document, newer.__contains__)
            return Condition(_overlaid(message, kept), time, newer)
        news = _parts(message, lambda part: self.updated_at.get(part, -math.inf) <= time)
        combine = _overlaid if self.is_late(message) else merge
        updated_at = self.updated_at | dict.fromkeys(_names(news), time)
        document = combine(self.document, news)
        if "meta" in news and len(repr(document["meta"])) > _MOST_META_CHARACTERS:
            document["meta"] = news["meta"]
        return Condition(document, self.whole_at, updated_at)


def seconds_of(document: Document) -> float:
    return datetime.fromisoformat(document["timestamp"]).timestamp()


def _is_map(name: str, value: Any) -> bool:
    """The sender's `meta` counts as one part, since nothing bounds its keys."""
    return isinstance(value, dict) and name != "meta"


def _part(name: str, key: str) -> str:
    return f"{name} {key}"


def _names(document: Document) -> list[str]:
    return [
        part
        for name, value in document.items()
        for part in ([_part(name, key) for key in value] if _is_map(name, value) else [name])
    ]


def _parts(document: Document, wanted: Callable[[str], bool]) -> Document:
    parts = {}
    for name, value in document.items():
        if not _is_map(name, value):
            if wanted(name):
                parts[name] = value
        elif chosen := {key: item for key, item in value.items() if wanted(_part(name, key))}:
            parts[name] = chosen
    return parts


def _overlaid(base: Document, news: Document) -> Document:
    """Where messages out of order have a unit both out and on standby, it is out."""
    both = base | news
    if "standby" in both:
        out = {outage["id"] for outage in outages_begun(both)}
        news = news | {"standby": [unit for unit in both["standby"] if unit["id"] not in out]}
    return merge(base, news)
