"""The snapshots that an operator could bring about: a redispatch, start, recall or switch."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import ClassVar

import numpy as np

from models.explanation.explanation import Kind
from models.grid.grid import Grid
from models.grid.loading import loading_at
from models.grid.snapshot import Snapshot
from models.grid.state_distribution import down_now
from models.operating.operating_point import OperatingPoint
from models.operating.relief import Relief, least_moves_mw, relieve
from models.operating.remedies import switching_now
from models.operating.sections import Operation
from models.steps import Steps

_MOST_STARTS = 3
_COST_OF_STARTING = 100.0
"""Per MW, beside 1 for a running unit. Each minute that the start takes adds 1."""


@dataclass(frozen=True)
class Start:
    """Bring a unit off standby."""

    component: str
    lead_minutes: float
    kind: ClassVar[Kind] = "start"

    def apply(self, snapshot: Snapshot) -> Snapshot:
        standby = tuple(unit for unit in snapshot.standby if unit.id != self.component)
        return _closed(replace(snapshot, standby=standby), self.component)


@dataclass(frozen=True)
class Recall:
    """Call off a planned outage."""

    component: str
    lead_minutes: float
    kind: ClassVar[Kind] = "recall"

    def apply(self, snapshot: Snapshot) -> Snapshot:
        outages = tuple(outage for outage in snapshot.outages if outage.id != self.component)
        return _closed(replace(snapshot, outages=outages), self.component)


@dataclass(frozen=True)
class Redispatch:
    """Give units new outputs."""

    dispatch_mw: dict[str, float]
    lead_minutes: float = 0.0
    kind: ClassVar[Kind] = "redispatch"

    def apply(self, snapshot: Snapshot) -> Snapshot:
        return replace(snapshot, dispatch_mw={**snapshot.dispatch_mw, **self.dispatch_mw})


@dataclass(frozen=True)
class Switch:
    """Open or close a breaker or a branch."""

    operation: Operation
    lead_minutes: float = 0.0
    kind: ClassVar[Kind] = "switch"

    def apply(self, snapshot: Snapshot) -> Snapshot:
        return self.operation.apply(snapshot)


@dataclass(frozen=True, eq=False)
class Proposal:
    """Some steps, and the snapshot that they lead to."""

    snapshot: Snapshot
    steps: tuple[Start | Recall | Redispatch | Switch, ...] = ()
    relief: Relief | None = None

    def then(self, step: Start | Recall | Redispatch | Switch) -> "Proposal":
        return replace(self, snapshot=step.apply(self.snapshot), steps=(*self.steps, step))

    @property
    def components(self) -> tuple[str, ...]:
        return tuple(step.component for step in self.steps if isinstance(step, Start | Recall))

    @property
    def switching(self) -> tuple[str, ...]:
        return tuple(str(step.operation) for step in self.steps if isinstance(step, Switch))

    @property
    def moved_mw(self) -> float:
        return self.relief.moved_mw if self.relief else 0.0


def starts(grid: Grid, snapshot: Snapshot, within_minutes: float) -> list[Start]:
    down = grid.with_members_down(down_now(grid, snapshot))
    every = (
        Start(x.id, x.start_minutes) for x in snapshot.standby if not down[grid.component(x.id)]
    )
    return [start for start in every if start.lead_minutes <= within_minutes]


def recalls(grid: Grid, snapshot: Snapshot, within_minutes: float) -> list[Recall]:
    """Of planned outages under way. A unit's needs `recall_minutes`, as it may be simply off."""
    held, found = down_now(grid, snapshot) & grid.reliability.in_service, []
    for outage in snapshot.outages:
        index, minutes = grid.component(outage.id), outage.recall_minutes
        if minutes is None:
            lost = grid.with_members_down(np.arange(len(held)) == index)
            minutes = np.inf if lost[grid.generator_slice].any() else 0.0
        if (
            outage.kind == "planned"
            and held[index]
            and minutes < np.inf
            and minutes <= within_minutes
        ):
            found.append(Recall(outage.id, minutes))
    return found


def brought_in(
    snapshot: Snapshot, point: OperatingPoint | None, steps: Sequence[Start | Recall]
) -> Proposal:
    found = reduce(Proposal.then, steps, Proposal(snapshot))
    return found.then(Redispatch(_making_room(point, point.at(found.snapshot)))) if point else found


def _closed(snapshot: Snapshot, name: str) -> Snapshot:
    """What an export shows open must be named under `in_service` to come in."""
    exported = snapshot.network
    if not exported or exported.reliability.in_service[exported.component(name)]:
        return snapshot
    return replace(snapshot, in_service=tuple(dict.fromkeys([*snapshot.in_service, name])))


def _making_room(before: OperatingPoint, after: OperatingPoint) -> dict[str, float]:
    """Units come in at their least output, and the others give way down towards theirs."""
    new, given = after.dispatch.running & ~before.dispatch.running, after.given
    least_mw = after.grid.generators.p_min_mw.clip(0, given.available_mw)
    output_mw, island = np.where(new, least_mw, given.output_mw), after.topology.island
    for number in np.unique(island[given.unit_bus[new]]):
        here = island[given.unit_bus] == number
        surplus_mw = replace(given, output_mw=output_mw).net_mw[island == number].sum()
        room_mw = (output_mw - least_mw).clip(0) * here
        if room_mw.any():
            lowered_mw = min(max(surplus_mw, 0), least_mw @ (new & here), room_mw.sum())
            output_mw = output_mw - room_mw * lowered_mw / room_mw.sum()
    return after.redispatched(output_mw).outputs_unlike(given.output_mw)


def relieved(
    point: OperatingPoint, first: Proposal | None = None, after_trips: bool = True
) -> Steps[Proposal]:
    """The relief redispatch, perhaps after something else."""
    first = first or Proposal(point.snapshot)
    relief = yield from relieve(point.at(first.snapshot), after_trips, by_hand=True)
    return replace(first.then(Redispatch(relief.dispatch_mw)), relief=relief)


def switched_over(point: OperatingPoint, locked: Collection[str]) -> Steps[list[Proposal]]:
    """The switching that does most for the overloads now, if any helps."""
    steps = [Switch(each) for each in (yield from switching_now(point, locked))]
    return [reduce(Proposal.then, steps, Proposal(point.snapshot))] if steps else []


def starts_for_relief(point: OperatingPoint, possible: list[Start]) -> Steps[list[Start]]:
    """The few that relief would use most, were they running."""
    if not possible:
        return []
    grid, units = point.grid, [point.grid.component(start.component) for start in possible]
    spare_mw, cost = np.zeros(len(grid.generators.ids)), np.ones(len(grid.generators.ids))
    spare_mw[units] = loading_at(grid, replace(point.snapshot, standby=())).capacity_mw[units]
    cost[units] = [_COST_OF_STARTING + start.lead_minutes for start in possible]
    used_mw = (yield from least_moves_mw(point, spare_mw, cost))[units]
    return [
        possible[k] for k in np.argsort(-used_mw, kind="stable")[:_MOST_STARTS] if used_mw[k] > 0
    ]
