"""What a scheduler is handed, and what its worker hands back."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple, Self

from adapters.history.entry import Entry
from adapters.messages.snapshots import Document
from models.arrays import Floats


@dataclass(frozen=True)
class Job:
    """As much of an entry as it takes to assess it. It is kept in the spool's notes as JSON."""

    digest: str
    condition: Document
    mode: str

    @classmethod
    def of(cls, entry: Entry) -> Self:
        return cls(entry.digest, entry.condition, entry.mode)

    @property
    def timestamp(self) -> datetime:
        return datetime.fromisoformat(self.condition["timestamp"])

    @property
    def changes(self) -> Document | None:
        return self.condition.get("changes")


class Answer(NamedTuple):
    """A result, and whether more work would improve it."""

    result: dict[str, Any]
    rates_per_hour: Floats
    """The prior of the mode's Markov chain."""
    refinable: bool
