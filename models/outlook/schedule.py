"""A schedule as seen from the live snapshot: what the present carries into each period."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import groupby

import numpy as np

from models.arrays import Floats
from models.assessment.method import Method
from models.cache import Cache
from models.errors import listing
from models.grid.busbars import is_busbar
from models.grid.causes import Causes
from models.grid.demand import hours_until
from models.grid.grid import Grid
from models.grid.loading import loading_at, loadings_at
from models.grid.snapshot import Ensemble, Offer, Outage, Snapshot
from models.grid.state_distribution import StateDistribution, distribution_about
from models.grid.switching import switched
from models.grid.timeline import failure_per_hour, timeline
from models.operating.dispatch import Dispatch, gives_dispatch

_STORAGE_HOURS = 1.0
"""Storage counts for the power that it can keep up for this long."""


class Schedule:
    """The periods that have not yet passed, in order of time."""

    def __init__(
        self, case: Grid, method: Method, live: Snapshot, periods: Sequence[Snapshot]
    ) -> None:
        self.case, self.method, self.live = case, method, live
        ahead = {each.timestamp: each for each in periods if each.timestamp >= live.timestamp}
        self.periods = [ahead[time] for time in sorted(ahead)]
        self._spells = [next(alike) for _, alike in groupby([live, *self.periods], _weather)]
        """The snapshots with which the weather changes."""
        self._rates = Cache[tuple[Grid, Floats]](2)

    def planned(self, period: Snapshot, also_out: str | None = None) -> "Plan":
        """With a component `also_out` for work, if one is named."""
        grid, time = switched(self.case, period), period.timestamp
        own = {each.id for each in period.outages if _is_out(each, time)}
        live = [x for x in self.live.outages if x.id not in own and _goes_on(x)]
        live = [x for x in live if x.id in grid.component_index or is_busbar(grid, x.id)]
        carried = [x for x in live if _is_out(x, time) or self._is_overdue(x)]
        carried = [replace(x, until=None) if self._is_overdue(x) else x for x in carried]
        work = [Outage(also_out, "planned")] if also_out and also_out not in own else []
        mean = replace(period, ensemble=None, forecast_errors=self.case.forecast_errors)
        snapshot = _with_outages(self.case, mean, [*carried, *work])
        chain = [x for x in live if x.id != also_out]
        ids = frozenset(x.id for x in carried) - {also_out}
        return Plan(self, period, snapshot, tuple(chain), ids, period.ensemble)

    def causes(self, grid: Grid, outages: Sequence[Outage], period: Snapshot) -> Causes:
        """From the present with these outages, through the schedule's weather, to the period."""

        def rates() -> tuple[Grid, Floats]:
            return grid, np.array([failure_per_hour(grid, spell) for spell in self._spells])

        starts = np.array([hours_until(self.live, spell.timestamp) for spell in self._spells])
        hours, by_spell = (
            hours_until(self.live, period.timestamp),
            self._rates.get(id(grid), rates)[1],
        )
        known = tuple(each for each in outages if each.id in grid.component_index)
        components = timeline(grid, Snapshot(self.live.timestamp, outages=known))
        begun = starts <= hours
        through = replace(components, piece_hours=starts[begun], failure_by_piece=by_spell[begun])
        then = timeline(grid, period)
        through = through.with_pairs(grid, self.method.dependent_trip_share, then.idle)
        p = through.down_probability(hours)
        p[np.flatnonzero(then.down_probability(0.0))] = 1.0
        return through.causes(p)

    def assumptions(self) -> tuple[str, ...]:
        said, reported = [], {each.id for each in self.live.outages}
        if endless := [x.id for x in self.live.outages if not _goes_on(x)]:
            said.append(
                f"{listing(endless)} back in service wherever a period does not say otherwise: "
                "the planned outage has no `until`"
            )
        if opened := [x.id for x in self.live.opened if x.id not in reported]:
            said.append(
                f"{listing(opened)} as each period has it: open now, but not reported as an outage"
            )
        for field in "standby", "interruptible", "emergency_help":
            if getattr(self.live, field) and not any(getattr(x, field) for x in self.periods):
                said.append(f"no {field} in any period: the live snapshot's is not carried forward")
        return tuple(said)

    def _is_overdue(self, outage: Outage) -> bool:
        return outage.kind == "forced" and bool(
            outage.until and outage.until <= self.live.timestamp
        )


@dataclass(frozen=True, eq=False)
class Plan:
    """One period. Its `snapshot` is what the period would be as a live snapshot."""

    schedule: Schedule
    period: Snapshot
    snapshot: Snapshot
    live_outages: tuple[Outage, ...]
    carried: frozenset[str]
    """The live outages that `snapshot` has, since they are not due back."""
    ensemble: Ensemble | None

    @property
    def lead(self) -> str:
        """How far off it is, as a duration."""
        return f"{max(round(3600 * self._hours), 1)}s"

    @property
    def out(self) -> tuple[str, ...]:
        time = self.snapshot.timestamp
        return tuple(each.id for each in self.snapshot.outages if _is_out(each, time))

    def commitment(self, grid: Grid, snapshot: Snapshot) -> StateDistribution:
        """The distribution behind commitment risk, for `snapshot` or a change to it."""
        method = self.schedule.method
        restored = self.carried - {each.id for each in snapshot.outages}
        chain = [each for each in self.live_outages if each.id not in restored]
        own = tuple(each for each in snapshot.outages if each.id not in self.carried)
        notice = method.notice_minutes
        committed = replace(
            snapshot,
            outages=own,
            standby=tuple(unit for unit in snapshot.standby if unit.start_minutes > notice),
            interruptible=_in_time(snapshot.interruptible, notice),
            emergency_help=_in_time(snapshot.emergency_help, notice),
            forecast=(),
            ensemble=self.ensemble,
        )
        (mean,) = loadings_at(grid, committed, [0.0], _STORAGE_HOURS)
        causes = self.schedule.causes(grid, chain, committed)
        given = mean, causes, causes.down_probability == 1, grid, committed
        return distribution_about(*given, 0.0, self._hours, method.load_sigma_cap)

    @property
    def _hours(self) -> float:
        return hours_until(self.schedule.live, self.period.timestamp)


def _weather(snapshot: Snapshot) -> tuple:
    return snapshot.failure_rate_factors, snapshot.area_failure_rate_factors, snapshot.storms


def _goes_on(outage: Outage) -> bool:
    """A planned outage with no times is today's plan, which the schedule replaces."""
    return outage.kind == "forced" or bool(outage.until or outage.begins)


def _is_out(outage: Outage, time: datetime) -> bool:
    return outage.has_begun(time) and (outage.until is None or outage.until > time)


def _in_time(offers: tuple[Offer, ...], minutes: float) -> tuple[Offer, ...]:
    return tuple(replace(x, notice_minutes=0) for x in offers if x.notice_minutes <= minutes)


def _with_outages(case: Grid, period: Snapshot, outages: list[Outage]) -> Snapshot:
    """The running units take up the output that is lost, in proportion to their headroom."""
    if not outages:
        return period
    by_id = {each.id: each for each in (*period.outages, *outages)}
    changed = replace(period, outages=tuple(by_id.values()))
    if not gives_dispatch(period):
        return changed
    grid = switched(case, changed)
    before, after = Dispatch.of(grid, period), Dispatch.of(grid, changed)
    lost_mw = (before.output_mw - after.output_mw).sum()
    room_mw = (loading_at(grid, changed).capacity_mw * after.running - after.output_mw).clip(0)
    output_mw = after.output_mw + room_mw * np.clip(lost_mw / (room_mw.sum() or 1.0), 0, 1)
    moved = np.flatnonzero(output_mw != before.output_mw)
    dispatch_mw = {grid.generators.ids[unit]: float(output_mw[unit]) for unit in moved}
    return replace(changed, dispatch_mw={**period.dispatch_mw, **dispatch_mw})
