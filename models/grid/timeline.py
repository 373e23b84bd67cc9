"""How each component's availability evolves from a snapshot on.

A component follows a two-state chain with failure rate λ and repair rate μ. While these are
constant for a time t, its probability p of being down moves to

    U + (p − U)·exp(−(λ + μ)·t),    where U = λ / (λ + μ).

λ may change at given times. A component may also be *held* for a while: out for work, or waiting on
standby. When the hold ends it is in service, and its chain starts afresh.

With a share d of dependent trips, a branch i that has nᵢ neighbours in service fails alone at
(1 − d)·λᵢ. Each pair of neighbours follows a chain of its own, at the rate d·(λᵢ/nᵢ + λⱼ/nⱼ)
and with the quicker of their two repairs.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from models.arrays import Bools, Floats
from models.cache import Cache
from models.grid.causes import Causes
from models.grid.demand import hours_until
from models.grid.grid import HOURS_PER_YEAR, Grid
from models.grid.neighbours import neighbour_pairs
from models.grid.snapshot import Snapshot
from models.grid.weather import rate_factors


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each component's rates, piece by piece, and its hold. Times are hours from the snapshot."""

    piece_hours: Floats
    """When each piece begins. The first begins at 0."""
    failure_by_piece: Floats
    """Per hour, piece by component."""
    repair_per_hour: Floats
    starts_down: Bools
    held_from: Floats
    held_until: Floats
    """Infinite for an outage with no end."""
    held_down: Bools
    """Whether it is down while held."""
    planned: Bools
    """Whether its being down while held is planned, and so leaves the system normal."""
    paired: Causes | None = None
    """With pairs, the arrays above go by cause."""

    @property
    def failure_per_hour(self) -> Floats:
        """At the instant of the snapshot."""
        return self.failure_by_piece[0]

    def held(self, hours: float) -> Bools:
        return (hours >= self.held_from) & ((hours < self.held_until) | np.isinf(self.held_until))

    def down_probability(self, hours: float) -> Floats:
        held, p = self.held(hours), self.starts_down.astype(float)
        chain_starts = np.where(held | (hours < self.held_from), 0.0, self.held_until)
        ends = [*self.piece_hours[1:], np.inf]
        for start, end, failure in zip(self.piece_hours, ends, self.failure_by_piece, strict=True):
            rate = failure + self.repair_per_hour
            lasting = min(end, hours) - np.maximum(start, chain_starts)
            moves = (rate > 0) & (lasting > 0)
            settled = -np.expm1(-rate[moves] * lasting[moves])
            p[moves] += (failure[moves] / rate[moves] - p[moves]) * settled
        return np.where(held, self.held_down, p)

    def causes(self, p: Floats) -> Causes:
        """With these probabilities of having failed."""
        return self.paired.with_probability(p) if self.paired else Causes.of(p)

    @property
    def idle(self) -> Bools:
        """Out of service for good. What has tripped, or is due back, is not."""
        return self.planned & (self.held_from == 0) & np.isinf(self.held_until)

    def with_pairs(self, grid: Grid, share: float, idle: Bools) -> Self:
        """Among the branches that are not `idle`."""
        if not share:
            return self
        paired = _pairs_among(grid, idle)
        pairs, neighbours = paired.pairs, np.diff(paired.start) - 1
        each = share * self.failure_by_piece / neighbours.clip(1)
        alone = self.failure_by_piece * (1 - share * (neighbours > 0))
        holds = "starts_down", "held_from", "held_until", "held_down", "planned"
        never_held: dict[str, Any] = {x: np.pad(getattr(self, x), (0, len(pairs))) for x in holds}
        quicker = np.maximum(*self.repair_per_hour[pairs.T])
        return replace(
            self,
            failure_by_piece=np.hstack([alone, each[:, pairs[:, 0]] + each[:, pairs[:, 1]]]),
            repair_per_hour=np.append(self.repair_per_hour, quicker),
            paired=paired,
            **never_held,
        )


def _pairs_among(grid: Grid, idle: Bools) -> Causes:
    def find() -> Causes:
        pairs = neighbour_pairs(grid)
        pairs = pairs[~grid.with_members_down(idle)[pairs].any(axis=1)]
        return Causes.of(np.zeros(len(idle) + len(pairs)), pairs)

    return grid.cache.setdefault("pairs", Cache(2)).get(idle.tobytes(), find)


def timeline_by_cause(grid: Grid, snapshot: Snapshot) -> Timeline:
    each = timeline(grid, snapshot)
    return each.with_pairs(grid, snapshot.dependent_trip_share, each.idle)


def timeline(grid: Grid, snapshot: Snapshot) -> Timeline:
    data = grid.reliability
    repair_hours = np.nan_to_num(data.mean_repair_hours)
    repair_per_hour = 1 / np.where(repair_hours > 0, repair_hours, np.inf)
    held_from, held_until = np.zeros(len(repair_hours)), np.where(data.in_service, 0.0, np.inf)
    held_down, planned = ~data.in_service, ~data.in_service
    starts_down = np.zeros_like(planned)
    for unit in snapshot.standby:
        if data.in_service[index := grid.component(unit.id)]:
            held_until[index] = unit.start_minutes / 60
    for outage in snapshot.outages:
        if not data.in_service[index := grid.component(outage.id)]:
            continue
        held_down[index], planned[index] = True, outage.kind == "planned"
        if outage.begins is not None and (ahead := hours_until(snapshot, outage.begins)) > 0:
            held_from[index] = ahead
            held_until[index] = hours_until(snapshot, outage.until) if outage.until else np.inf
        elif outage.until is not None and (left := hours_until(snapshot, outage.until)) > 0:
            held_until[index] = left
        elif outage.kind == "forced":
            # Still reported out past its expected return, it waits on repair like any other.
            held_until[index], starts_down[index] = 0.0, True
        else:
            held_until[index] = np.inf if outage.until is None else 0.0
    rates = np.zeros(1), failure_per_hour(grid, snapshot)[None], repair_per_hour
    return Timeline(*rates, starts_down, held_from, held_until, held_down, planned)


def failure_per_hour(grid: Grid, snapshot: Snapshot) -> Floats:
    usual = np.nan_to_num(grid.reliability.failure_rate_per_year) / HOURS_PER_YEAR
    return usual * rate_factors(grid, snapshot)


def dependence_assumptions(snapshot: Snapshot) -> tuple[str, ...]:
    percent = 100 * snapshot.dependent_trip_share
    return (f"{percent:.3g}% of a branch's faults take a neighbour out too",) if percent else ()
