"""The snapshots that an operator could bring about: by redispatch, a start or a recall."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from models.explanation.explanation import Kind
from models.grid.grid import Grid
from models.grid.loading import loading_at
from models.grid.snapshot import Outage, Snapshot
from models.grid.state_distribution import down_now
from models.operating.operating_point import OperatingPoint
from models.operating.relief import Relief, least_moves_mw, relieve
from models.steps import Steps

_MOST_STARTS = 3
_COST_OF_STARTING = 100.0
"""Per MW, beside 1 for a running unit. Each minute that the start takes adds 1."""


@dataclass(frozen=True, eq=False)
class Proposal:
    kind: Kind
    components: tuple[str, ...]
    snapshot: Snapshot
    relief: Relief | None = None

    @property
    def moved_mw(self) -> float:
        return self.relief.moved_mw if self.relief else 0.0

    def update(self, present: Snapshot) -> dict[str, Any]:
        """The message that turns `present` into it. Its lists replace the snapshot's."""
        changed, before = self.snapshot, present.dispatch_mw
        lists: dict[str, list] = {
            "outages": [_outage_message(outage) for outage in changed.outages],
            "standby": [dict(vars(unit)) for unit in changed.standby],
            "in_service": list(changed.in_service),
        }
        update: dict[str, Any] = {
            name: items
            for name, items in lists.items()
            if getattr(changed, name) != getattr(present, name)
        }
        moved = {name: mw for name, mw in changed.dispatch_mw.items() if before.get(name) != mw}
        return update | ({"dispatch_mw": moved} if moved else {})


def _outage_message(outage: Outage) -> dict[str, str]:
    until = {"until": outage.until.isoformat()} if outage.until else {}
    return {"id": outage.id, "kind": outage.kind} | until


def startable(grid: Grid, snapshot: Snapshot) -> list[str]:
    down = grid.with_members_down(down_now(grid, snapshot))
    return [unit.id for unit in snapshot.standby if not down[grid.component(unit.id)]]


def recallable(grid: Grid, snapshot: Snapshot) -> list[str]:
    """Planned outages under way, of what the grid as switched would then have in service."""
    held = down_now(grid, snapshot) & grid.reliability.in_service
    return [x.id for x in snapshot.outages if x.kind == "planned" and held[grid.component(x.id)]]


def brought_in(snapshot: Snapshot, point: OperatingPoint | None, names: Sequence[str]) -> Proposal:
    """With these no longer on standby, or no longer out."""
    changed = replace(
        snapshot,
        outages=tuple(outage for outage in snapshot.outages if outage.id not in names),
        standby=tuple(unit for unit in snapshot.standby if unit.id not in names),
    )
    if exported := snapshot.network:
        shown_in = exported.reliability.in_service
        shown_open = [name for name in names if not shown_in[exported.component(name)]]
        changed = replace(
            changed, in_service=tuple(dict.fromkeys([*changed.in_service, *shown_open]))
        )
    if point:
        changed = _dispatched(changed, _making_room(point, point.at(changed)))
    return Proposal(
        "recall" if changed.standby == snapshot.standby else "start", tuple(names), changed
    )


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
    first = first or Proposal("redispatch", (), point.snapshot)
    relief = yield from relieve(point.at(first.snapshot), after_trips)
    return replace(first, snapshot=_dispatched(first.snapshot, relief.dispatch_mw), relief=relief)


def starts_for_relief(point: OperatingPoint) -> Steps[list[str]]:
    """The few standby units that relief would use most, were they running."""
    grid, snapshot = point.grid, point.snapshot
    units = [grid.component(name) for name in startable(grid, snapshot)]
    if not units:
        return []
    spare_mw, cost = np.zeros(len(grid.generators.ids)), np.ones(len(grid.generators.ids))
    spare_mw[units] = loading_at(grid, replace(snapshot, standby=())).capacity_mw[units]
    for unit in snapshot.standby:
        cost[grid.component(unit.id)] = _COST_OF_STARTING + unit.start_minutes
    used_mw = (yield from least_moves_mw(point, spare_mw, cost)) * (spare_mw > 0)
    most = np.argsort(-used_mw, kind="stable")[:_MOST_STARTS]
    return [grid.generators.ids[unit] for unit in most if used_mw[unit] > 0]


def _dispatched(snapshot: Snapshot, dispatch_mw: dict[str, float]) -> Snapshot:
    return replace(snapshot, dispatch_mw={**snapshot.dispatch_mw, **dispatch_mw})
