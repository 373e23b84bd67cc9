"""What a feed showed of each component: its time at risk, its trips, and its other openings.

A component is *at risk* while it is in service, and not on standby. When that ends it has *tripped*
if it is reported as a forced outage. If no report says why, as when an export shows it open, it has
only *opened*: that may have been a fault, or a switching order.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from models.arrays import Bools, Floats
from models.fitting.events import LoggedOutage
from models.fitting.feed import Feed
from models.fitting.likeness import neighbours_of
from models.grid.grid import HOURS_PER_YEAR, Grid
from models.grid.snapshot import Snapshot
from models.grid.switching import switched
from models.grid.timeline import timeline
from models.grid.weather import rate_factors

_ON_THE_BEAT = 0.9
"""Of the usual interval, and of the outages. See `Watch.is_sampled`."""
_WORTH_A_NOTE = 0.05
"""Of the time, or of the outages."""


@dataclass(frozen=True, eq=False)
class Watch:
    """Components are the case's. Times are hours watched, so they pass over the feed's gaps."""

    case: Grid
    feed: Feed
    days_at_risk: Floats
    """By day watched and by component."""
    exposure_years: Floats
    """Likewise: the time at risk, times the factor on its failure rate."""
    trips: list[LoggedOutage]
    openings: list[LoggedOutage]
    neighbours_rates: dict[tuple[int, float], float]
    """By a trip's component and start, how often its neighbours were then due to trip, per year."""
    ever_out: Bools
    """Whether the feed showed the component leave service for any reason."""
    unreadable_hours: float

    @cached_property
    def is_sampled(self) -> bool:
        """Whether outages show only in the snapshots that were due anyway, not as they happen."""
        feed, starts = self.feed, [each.start for each in (*self.trips, *self.openings)]
        waited = feed.interval_hours[feed.watched_hours.searchsorted(starts) - 1]
        on_the_beat = waited >= _ON_THE_BEAT * feed.usual_hours
        return bool(on_the_beat.sum() >= _ON_THE_BEAT * len(starts))

    def share_seen(self, repair_hours: Floats) -> Floats:
        """Of outages with these mean repair times r, the share that last until a snapshot.

        With Δ between snapshots it is (1 − exp(−Δ/r))·r/Δ.
        """
        if not self.is_sampled:
            return np.ones(len(repair_hours))
        hours = self.feed.interval_hours[~self.feed.before_gap]
        ratio = (hours @ hours / hours.sum()) / np.where(repair_hours > 0, repair_hours, 1e9)
        return -np.expm1(-ratio) / ratio

    @property
    def notes(self) -> list[str]:
        """What limits the feed as a record of outages."""
        feed, notes = self.feed, []
        if gaps := int(feed.before_gap.sum()):
            hours = (feed.interval_hours - feed.standing_hours).sum()
            notes.append(
                f"{hours:,.0f} hours are left out, with whatever tripped in them: the feed has "
                f"{gaps} gaps of over {feed.gap_hours:.3g} hours"
            )
        if self.unreadable_hours:
            notes.append(
                f"{self.unreadable_hours:,.1f} hours are left out, whose snapshots do not fit the "
                "present case"
            )
        uncertain = feed.standing_hours[feed.uncertain].sum() / feed.watched_hours[-1]
        if uncertain > _WORTH_A_NOTE:
            notes.append(f"updates, and so trips, may have been missed {uncertain:.0%} of the time")
        if self.openings:
            notes.append(
                f"{len(self.openings):,} openings have no cause. An export or a switch does not "
                "show whether there was a fault, so only an outage that is reported as forced "
                "counts as a trip, or makes a contingency"
            )
        data = self.case.reliability
        due = self.exposure_years.sum(axis=0) * np.nan_to_num(data.failure_rate_per_year)
        missed = (
            due @ (1 - self.share_seen(np.nan_to_num(data.mean_repair_hours))) / (due.sum() or 1)
        )
        if missed > _WORTH_A_NOTE:
            notes.append(
                f"snapshots come every {feed.usual_hours:.3g} hours, so about {missed:.0%} of "
                "outages begin and end unseen, going by the repair times"
            )
        return notes


class _Standing(NamedTuple):
    """One snapshot, by component of the case."""

    at_risk: Bools
    forced: Bools
    explained: Bools
    """Whether a report says why it is out."""
    factor: Floats


def watch(case: Grid, feed: Feed, changes: Iterable[tuple[int, Snapshot | None]]) -> Watch:
    """`changes` has the first row, and each whose outages, switching or weather are new."""
    watcher = _Watcher(case, feed)
    for row, snapshot in changes:
        watcher.see(row, snapshot)
    return watcher.finished()


class _Watcher:
    """Follows the components from one change to the next."""

    def __init__(self, case: Grid, feed: Feed) -> None:
        self._case, self._feed, self._neighbours = case, feed, neighbours_of(case)
        count, days = len(case.component_ids), int(feed.watched_hours[-1] // 24) + 1
        self._hours_at_risk, self._exposure_hours = np.zeros((2, days, count))
        self._ever_out = np.zeros(count, bool)
        none = np.zeros(count, bool)
        self._nothing = _Standing(none, none, none, np.zeros(count))
        self._standing, self._since, self._unreadable_hours = self._nothing, 0.0, 0.0
        self._out: dict[int, LoggedOutage] = {}
        """Those that are still out. One that is not `forced` has only opened."""
        self._over: list[LoggedOutage] = []
        self._neighbours_rates: dict[tuple[int, float], float] = {}

    def see(self, row: int, snapshot: Snapshot | None) -> None:
        before, hour = self._standing, float(self._feed.watched_hours[row])
        self._pass_until(hour)
        self._standing = now = _standing(self._case, snapshot) if snapshot else self._nothing
        left = before.at_risk & ~now.at_risk & (snapshot is not None)
        self._ever_out |= left
        for component, outage in list(self._out.items()):
            if now.forced[component]:
                self._out[component] = outage._replace(forced=True)
            elif outage.forced or now.at_risk[component]:
                self._over.append(self._out.pop(component)._replace(hours=hour - outage.start))
            elif now.explained[component]:
                del self._out[component]
        if row and not self._feed.before_gap[row - 1]:
            usual_rate = np.nan_to_num(self._case.reliability.failure_rate_per_year)
            rate = usual_rate * before.factor * before.at_risk
            for component in np.flatnonzero(left & (now.forced | ~now.explained)).tolist():
                self._out[component] = LoggedOutage(component, hour, None, now.forced[component])
                near = list(self._neighbours.get(component, ()))
                self._neighbours_rates[component, hour] = rate[near].sum()

    def finished(self) -> Watch:
        self._pass_until(float(self._feed.watched_hours[-1]))
        outages = sorted([*self._over, *self._out.values()], key=lambda each: each.start)
        return Watch(
            self._case,
            self._feed,
            self._hours_at_risk / 24,
            self._exposure_hours / HOURS_PER_YEAR,
            [each for each in outages if each.forced],
            [each for each in outages if not each.forced],
            self._neighbours_rates,
            self._ever_out,
            self._unreadable_hours,
        )

    def _pass_until(self, hour: float) -> None:
        standing, days = self._standing, np.arange(int(self._since // 24), int(hour // 24) + 1)
        hours = np.minimum(24.0 * (days + 1), hour) - np.maximum(24.0 * days, self._since)
        self._hours_at_risk[days] += np.outer(hours, standing.at_risk)
        self._exposure_hours[days] += np.outer(hours, standing.factor * standing.at_risk)
        self._unreadable_hours += (hour - self._since) * (standing is self._nothing)
        self._since = hour


def _standing(case: Grid, snapshot: Snapshot) -> _Standing:
    grid = switched(case, snapshot)
    components = timeline(grid, snapshot)
    down = components.down_probability(0.0) > 0.5
    at_risk = ~grid.with_members_down(down) & ~components.held(0.0)
    explained = np.zeros(len(down), bool)
    reported = [each.id for each in snapshot.outages_begun] + [each.id for each in snapshot.standby]
    explained[list(map(grid.component, reported))] = True
    explained = grid.with_members_down(explained)
    for group, members in enumerate(grid.groups.members, grid.link_slice.stop):
        if not grid.groups.busbars[group - grid.link_slice.stop]:
            at_risk[group] &= at_risk[list(members)].any()
        # Where a group is not reported itself, it is its members that have opened.
        explained[group] = True
    found = at_risk, down & ~components.planned, explained, rate_factors(grid, snapshot)
    if grid.component_ids == case.component_ids:
        return _Standing(*found)
    at = [grid.component_index.get(name, -1) for name in case.component_ids]
    return _Standing(*(np.append(each, False)[at] for each in found))
