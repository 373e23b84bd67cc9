"""The grid with its bus couplers as branches, so that every operation opens or closes a branch.

A split, a merge and the switching of a line are then all changes of rank one to the same network.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from models.arrays import Bools, Ints
from models.errors import InputError, unknown
from models.grid.busbars import closed_switches, zones
from models.grid.grid import Grid
from models.grid.sectioning import with_breakers_as_branches
from models.grid.snapshot import Outage, Snapshot
from models.grid.switching import switched
from models.operating.operating_point import OperatingPoint

COUPLER_PU = 1e-4
"""The reactance that a coupler is given: too little to matter, and enough to divide by."""


class Operation(NamedTuple):
    """One thing that an operator can switch."""

    kind: Literal["breaker", "branch"]
    id: str
    name: str
    closes: bool

    def apply(self, snapshot: Snapshot) -> Snapshot:
        if self.kind == "breaker":
            state: Literal["open", "closed"] = "closed" if self.closes else "open"
            return replace(snapshot, switches={**snapshot.switches, self.id: state})
        if self.closes:
            return replace(snapshot, in_service=(*snapshot.in_service, self.id))
        return replace(snapshot, outages=(*snapshot.outages, Outage(self.id, "planned")))

    def __str__(self) -> str:
        return f"{'close' if self.closes else 'open'} {self.kind} {self.name or self.id}"


class Sections(NamedTuple):
    """The grid's own branches keep their numbers, and the couplers follow them."""

    point: OperatingPoint
    operations: dict[int, Operation]
    """By branch, for those that may be switched."""


def require_switchable(grid: Grid, names: Collection[str]) -> None:
    """A misspelt id would leave the equipment free to be switched."""
    known = {*grid.branches.ids, *grid.tie_of_half, *grid.detailed.switches.ids} if names else set()
    for name in names:
        if name not in known:
            raise InputError(unknown("branch or switch", name, known))


def sections_of(point: OperatingPoint, locked: Collection[str] = ()) -> Sections:
    """`locked` has the ids of breakers and branches that must stay as they are."""
    grid, snapshot, detailed = point.grid, point.snapshot, point.grid.detailed
    switches, branches = detailed.switches, detailed.branches
    closed = closed_switches(detailed, snapshot)
    # What has tripped, or is out for work, is not there to be closed.
    unavailable = {*locked, *(x.id for x in snapshot.outages), *(x.id for x in snapshot.opened)}
    unavailable |= {grid.tie_of_half[name] for name in unavailable & grid.tie_of_half.keys()}
    free = np.array([name not in unavailable for name in branches.ids], bool) & ~branches.winding
    movable = switches.breaker & np.array([name not in locked for name in switches.ids], bool)
    coupler, bay = _couplers_and_bays(detailed, closed, movable)

    down = point.dispatch.down[detailed.branch_slice]
    open_ends = (bay >= 0) & ~np.append(closed, True)[bay]
    waits = free & down & point.dispatch.half_open[: len(down)]
    # A line that is open at one end is closed by that breaker, which serves as a coupler.
    coupler[bay[open_ends & (waits & (open_ends.sum(axis=1) == 1))[:, None]]] = True
    at_both = waits & open_ends.all(axis=1)
    closed[bay[at_both]] = True
    on_busbars = detailed.buses.busbar[branches.from_bus] & detailed.buses.busbar[branches.to_bus]
    flagged_out = ~detailed.reliability.in_service[detailed.branch_slice] & down & on_busbars

    operations = {
        k: Operation("branch", branches.ids[k], branches.name[k], bool(down[k]))
        for k in np.flatnonzero(free & (~down | at_both | flagged_out)).tolist()
    }
    for k, row in enumerate(np.flatnonzero(coupler).tolist(), len(branches.ids)):
        site = detailed.buses.name[switches.from_bus[row]]
        name = " at ".join(filter(None, (switches.name[row] or switches.ids[row], site)))
        operations[k] = Operation("breaker", switches.ids[row], name, not closed[row])
    if not (coupler.any() or at_both.any()):
        return Sections(point, operations)

    network = with_breakers_as_branches(detailed, closed, coupler, COUPLER_PU)
    in_service = network.reliability.in_service.copy()
    in_service[network.branch_slice.start + np.flatnonzero(at_both)] = False
    network = replace(network, reliability=replace(network.reliability, in_service=in_service))
    snapshot = replace(snapshot, network=snapshot.network and network, switches={})
    return Sections(point.on(switched(network, snapshot), snapshot), operations)


def _couplers_and_bays(detailed: Grid, closed: Bools, movable: Bools) -> tuple[Bools, Ints]:
    """Which movable breakers are couplers; and by branch and end, the breaker of its bay or −1.

    A bay is a zone with no busbar and one breaker. Any breaker that is not a bay's is a coupler.
    """
    switches, zone, nodes = detailed.switches, zones(detailed, closed), len(detailed.buses.ids)
    ends = zone[np.column_stack([switches.from_bus, switches.to_bus])]
    parting = switches.breaker & (ends[:, 0] != ends[:, 1])
    has_busbar = np.bincount(zone, detailed.buses.busbar, nodes) > 0
    is_bay = (np.bincount(ends[parting].ravel(), minlength=nodes) == 1) & ~has_busbar
    breaker_of_bay = np.full(nodes, -1)
    for here, there in ends.T, ends.T[::-1]:
        rows = np.flatnonzero(parting & movable & is_bay[here] & has_busbar[there])
        breaker_of_bay[here[rows]] = rows
    terminals = np.column_stack([detailed.branches.from_bus, detailed.branches.to_bus])
    return parting & movable & ~is_bay[ends].any(axis=1), breaker_of_bay[zone[terminals]]
