"""When a grid's past snapshots came, and so what they can have shown."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.grid.snapshot import Snapshot

Fetch = Callable[[Iterable[int]], Iterator[tuple[int, Snapshot | None]]]
"""Gives the snapshots of these rows, each with its row. None stands for one that is unreadable."""

_SHORTEST_GAP_HOURS = 1.0
_GAP_OVER_LONG_INTERVALS = 3.0
"""A gap is this many times longer than all but a twentieth of the intervals."""
_LEAD_TOLERANCE = 0.1
_LEAST_LEAD = 0.9
"""Of the usual interval. Sooner than the next snapshot is due, a feed shows no change."""


@dataclass(frozen=True, eq=False)
class Feed:
    """At least two snapshots, in order of time. Each is a *row*."""

    seconds: Floats
    """Since 1970."""
    uncertain: Bools
    """Whether updates may have been missed."""

    @property
    def span(self) -> tuple[datetime, datetime]:
        first, last = (datetime.fromtimestamp(each, UTC) for each in self.seconds[[0, -1]])
        return first, last

    @cached_property
    def interval_hours(self) -> Floats:
        """From each row to the next, and 0 after the last."""
        return np.diff(self.seconds, append=self.seconds[-1]) / 3600

    @cached_property
    def usual_hours(self) -> float:
        return float(np.median(self.interval_hours[:-1]))

    @cached_property
    def gap_hours(self) -> float:
        """A longer interval is a gap in the feed."""
        long_hours = np.quantile(self.interval_hours[:-1], 0.95, method="lower")
        return max(_GAP_OVER_LONG_INTERVALS * float(long_hours), _SHORTEST_GAP_HOURS)

    @cached_property
    def before_gap(self) -> Bools:
        return self.interval_hours > self.gap_hours

    @cached_property
    def standing_hours(self) -> Floats:
        """How long each row stands: until the next, or until the silence has become a gap.

        The start of a gap counts. In a feed that speaks when something trips, to leave out all of
        a long interval would be to leave out just the time in which nothing tripped.
        """
        return np.minimum(self.interval_hours, self.gap_hours)

    @cached_property
    def watched_hours(self) -> Floats:
        """At each row, the time since the first, without the gaps."""
        return np.cumsum(self.standing_hours) - self.standing_hours

    @cached_property
    def sure_share(self) -> float:
        """Of the time watched, the share in which no news can have been lost."""
        sure = ~(self.before_gap | self.uncertain)
        return float(self.standing_hours[sure].sum() / self.standing_hours.sum())

    def spaced(self, hours: float, most: int | None = None) -> Ints:
        """The first row in each period of this length, or a repeatable choice of `most` of them."""
        rows = np.unique(self.seconds // (3600 * hours), return_index=True)[1]
        return np.sort(np.random.default_rng(0).permutation(rows)[:most])

    def nearest_after(self, rows: Ints, hours: float) -> tuple[Ints, Ints]:
        """Those of the rows that have another about so much later, and those others."""
        wanted = self.seconds[rows] + 3600 * hours
        later = np.interp(wanted, self.seconds, np.arange(len(self.seconds))).round().astype(int)
        near = np.abs(self.seconds[later] - wanted) <= _LEAD_TOLERANCE * 3600 * hours
        near &= hours >= _LEAST_LEAD * self.usual_hours
        return rows[near], later[near]

    def standing_after(self, rows: Ints, hours: float) -> tuple[Ints, Ints]:
        """Those of the rows for which it is known what stood so much later, and what that was."""
        wanted = self.seconds[rows] + 3600 * hours
        # A snapshot that is due at that time may be stamped a little after it.
        later = self.seconds.searchsorted(wanted + 36 * min(hours, self.usual_hours), "right") - 1
        known = (wanted <= self.seconds[-1]) & ~self.uncertain[rows] & ~self.uncertain[later]
        known &= wanted - self.seconds[later] <= 3600 * self.gap_hours
        known &= hours >= _LEAST_LEAD * self.usual_hours
        return rows[known], later[known]
