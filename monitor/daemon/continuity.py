"""Whether the feed has been heard without a break, and so whether merged updates can be trusted.

Times are the feed's own, in seconds since 1970.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

_UNCERTAIN = "the grid's condition is uncertain until the next whole snapshot: "
_KEPT_GAPS = _KEPT_SENDERS = 100


def with_doubt(result: dict[str, Any], doubt: str | None) -> dict[str, Any]:
    """The result, saying this about its condition in place of what it said before."""
    others = [text for text in result["assumptions"] if not text.startswith(_UNCERTAIN)]
    assumptions = [doubt, *others] if doubt else others
    return result | {"assumptions": assumptions, "condition_uncertain": doubt is not None}


@dataclass(frozen=True)
class Gap:
    """A stretch of the feed in which the condition may lack an update."""

    cause: str
    start: float
    resumed: float | None = None
    """Nothing that was missed is newer than this. None until a message has followed the gap."""
    end: float | None = None
    """The time of the whole snapshot that closed it."""


class Arrival(NamedTuple):
    """What a message shows of its place in the feed."""

    time: float
    whole: bool
    retained: bool
    sender: str
    sequence: int | None


@dataclass(frozen=True)
class Continuity:
    """The breaks heard in one grid's feed, and each sender's count."""

    gaps: tuple[Gap, ...] = ()
    """Closed ones are kept too, for the snapshots within them that are assessed later."""
    senders: dict[str, tuple[int, float]] = field(default_factory=dict)
    """Each one's last number, and its time."""
    begun: bool = False
    """Whether there has been a session before, which a new one would break with."""

    @classmethod
    def from_note(cls, note: dict[str, Any] | None) -> Self:
        if note is None:
            return cls()
        return cls(tuple(Gap(**gap) for gap in note["gaps"]), note["senders"], note["begun"])

    @property
    def note(self) -> dict[str, Any]:
        return vars(self) | {"gaps": [vars(gap) for gap in self.gaps]}

    def doubt(self, time: float) -> str | None:
        """Why the condition at this time may be wrong, fit to show."""
        for gap in reversed(self.gaps):
            if gap.start <= time and (gap.end is None or time < gap.end):
                return f"{_UNCERTAIN}{gap.cause}, so updates may have been missed"
        return None

    def interrupted(self, cause: str, newest: float | None) -> Self:
        """`newest` is the time of the condition, if there is one."""
        if newest is None and not self.begun:
            return replace(self, begun=True)
        return self._with_gap(cause, newest or 0.0)

    def passed_over(self, cause: str, newest: float | None) -> Self:
        """A message was heard, and is no part of the condition."""
        return self._with_gap(cause, newest or 0.0)

    def after(self, arrival: Arrival, newest: float | None) -> Self:
        if arrival.retained:
            # It is right for its own time, but says nothing of what was sent since.
            cause = "the last whole snapshot is one that the broker had retained"
            start = math.nextafter(arrival.time, math.inf)
            return self._with_gap(cause, start) if newest is None else self
        counted = self._counted(arrival, newest or 0.0)
        if not counted.gaps or (gap := counted.gaps[-1]).end is not None:
            return counted
        resumed = max(arrival.time, newest or 0.0) if gap.resumed is None else gap.resumed
        end = arrival.time if arrival.whole and arrival.time >= resumed else None
        return replace(counted, gaps=(*counted.gaps[:-1], replace(gap, resumed=resumed, end=end)))

    def _counted(self, arrival: Arrival, newest: float) -> Self:
        sender, number = arrival.sender, arrival.sequence
        if number is None:
            return self
        last, last_time = self.senders.get(sender, (number - 1, arrival.time))
        if number <= last and arrival.time <= last_time:
            return self
        others = [item for item in self.senders.items() if item[0] != sender]
        senders = dict(others[1 - _KEPT_SENDERS :]) | {sender: (number, arrival.time)}
        counted = replace(self, senders=senders)
        if number == last + 1 or (arrival.whole and arrival.time >= newest):
            return counted
        whose = f"the numbers from {sender!r}" if sender else "the sender's numbers"
        return counted._with_gap(f"{whose} went from {last} to {number}", min(last_time, newest))

    def _with_gap(self, cause: str, start: float) -> Self:
        """At most one is open, and it is the last."""
        gaps = list(self.gaps)
        if gaps and gaps[-1].end is None:
            start = min(start, gaps.pop().start)
        return replace(self, gaps=(*gaps[1 - _KEPT_GAPS :], Gap(cause, start)), begun=True)
