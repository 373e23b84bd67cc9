"""Busbars that can fail. A fault takes out all that no breaker parts the busbar from.

Such a busbar becomes a bus of its own, and the closed breakers around it become branches, called
*ties*. Its fault is then a common-mode group of those ties, and of the units, branches and links at
that bus. That cuts off its loads, and splits the rest of the bus if it was the only way across.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import compress
from typing import TypeVar

import numpy as np

from models.arrays import Bools, Ints
from models.errors import listing
from models.grid.grid import LEAST_IMPEDANCE_PU, Branches, Grid, Groups, Reliability, Table
from models.grid.islands import islands
from models.grid.merging import merge, terminals
from models.grid.snapshot import Snapshot

T = TypeVar("T", bound=Table)


def closed_switches(detailed: Grid, snapshot: Snapshot) -> Bools:
    """As the file has them, unless the snapshot says otherwise."""
    states = zip(detailed.switches.ids, detailed.switches.closed.tolist(), strict=True)
    stated = snapshot.switches
    return np.array([stated[x] == "closed" if x in stated else was for x, was in states], bool)


def zones(detailed: Grid, closed: Bools) -> Ints:
    """By node, the first of those that no breaker can part it from."""
    switches = detailed.switches
    fixed = closed & ~switches.breaker
    return islands(len(detailed.buses.ids), switches.from_bus[fixed], switches.to_bus[fixed])


def fault_zones(detailed: Grid, closed: Bools) -> Ints:
    """Like `zones`, but a fault also crosses a branch that has no breaker at the busbar's end.

    A branch that ends on a busbar itself is taken to have a breaker that the case does not show.
    """
    zone, branches, busbar = zones(detailed, closed), detailed.branches, detailed.buses.busbar
    has_busbar = np.bincount(zone, busbar, len(zone)) > 0
    near, far = zone[branches.from_bus], zone[branches.to_bus]
    crossed = has_busbar[near] | has_busbar[far]
    crossed &= ~(busbar[branches.from_bus] | busbar[branches.to_bus])
    crossed &= detailed.reliability.in_service[detailed.branch_slice]
    return islands(len(zone), near[crossed], far[crossed])[zone]


def busbar_ids(grid: Grid) -> list[str]:
    """Those that an outage may name. A component with the same id is meant instead.

    A case without switches has none, so that `27` in place of `L27` is refused there.
    """
    detailed, taken = grid.detailed, grid.component_index.keys() | grid.tie_of_half.keys()
    busbars = compress(detailed.buses.ids, detailed.buses.busbar) if detailed.switches.ids else ()
    return [name for name in busbars if name not in taken]


def is_busbar(grid: Grid, name: str) -> bool:
    """Whether it is among `busbar_ids`."""
    if name in grid.component_index or name in grid.tie_of_half or not grid.detailed.switches.ids:
        return False
    return (
        name in grid.detailed.bus_index
        and grid.detailed.buses.busbar[grid.detailed.bus_index[name]]
    )


def sectioned(grid: Grid, busbars: Sequence[str], out: Collection[str]) -> Grid:
    """A switched grid with its groups' busbars parted off, and a new group for each of `busbars`.

    The ties follow the grid's own branches, and the new groups, which never fail, its own groups.
    The groups that are `out` get a tie for each line's breaker too, so that the line stays live
    from its far end. That matters only to AC flows, and would multiply the buses if all had it.
    """
    detailed = _with_groups(grid, busbars)
    closed = grid.merger.closed if grid.merger else detailed.switches.closed
    zone, groups, out = fault_zones(detailed, closed), detailed.groups, set(out)
    zones_of = [{zone[detailed.bus_index[x]] for x in each.splitlines()} for each in groups.busbars]
    dead = set().union(*compress(zones_of, (name in out for name in groups.ids)))
    tie = _ties(
        detailed, closed, zone, np.isin(zone, [*set().union(*zones_of)]), np.isin(zone, [*dead])
    )
    network = with_breakers_as_branches(detailed, closed, tie, LEAST_IMPEDANCE_PU)
    network = replace(network, switches=detailed.switches.take(np.flatnonzero(~tie)))
    switching = grid.merger.switching if grid.merger else ()
    parted = merge(network, closed[~tie], network.reliability.in_service, switching)

    assert parted.merger
    at_bus: dict[int, list[int]] = {}
    for component, ends in enumerate(terminals(parted).tolist()):
        for bus in set(ends):
            at_bus.setdefault(bus, []).append(component)
    in_zone: dict[int, set[int]] = {}
    for each, bus in zip(zone.tolist(), parted.bus_of_node.tolist(), strict=True):
        in_zone.setdefault(each, set()).update(at_bus.get(bus, ()))
    members = tuple(
        (*own, *sorted(set().union(*map(in_zone.__getitem__, zones)).difference(own)))
        for own, zones in zip(parted.groups.members, zones_of, strict=True)
    )
    merger = replace(
        grid.merger or parted.merger, detailed=grid.detailed, bus_of_node=parted.bus_of_node
    )
    return replace(parted, groups=replace(parted.groups, members=members), merger=merger)


def _with_groups(grid: Grid, busbars: Sequence[str]) -> Grid:
    """The detailed grid, with the service states and outage data of the switched one."""
    detailed, zeros, said = grid.detailed, np.zeros(len(busbars)), grid.assumptions
    names = tuple(detailed.buses.name[detailed.bus_index[name]] for name in busbars)
    new = Groups(tuple(busbars), ((),) * len(busbars), names, tuple(busbars))
    if busbars:
        said += (f"no fault or repair of {listing(busbars)} but as reported: no outage data",)
    return replace(
        detailed,
        groups=inserted(detailed.groups, len(detailed.groups.ids), new),
        reliability=inserted(
            grid.reliability, len(grid.component_ids), Reliability(zeros, zeros, zeros == 0)
        ),
        assumptions=said,
    )


def _ties(detailed: Grid, closed: Bools, zone: Ints, failing: Bools, out: Bools) -> Bools:
    """By switch, given which nodes can fail and which are out.

    A bay that leads nowhere else needs none, since it is lost with its busbar as it stands.
    """
    ends = np.column_stack([detailed.switches.from_bus, detailed.switches.to_bus])
    parting = closed & (zone[ends[:, 0]] != zone[ends[:, 1]])

    def count(nodes: Ints) -> Ints:
        return np.bincount(zone[nodes.ravel()], minlength=len(zone))[zone]

    nodes = detailed.buses
    is_bay = (count(ends[parting]) == 1) & (count(np.flatnonzero(nodes.busbar)) == 0)
    lines = count(terminals(detailed)[detailed.branch_slice.start :])
    others = count(
        np.concatenate([detailed.generators.bus, detailed.loads.bus, np.flatnonzero(nodes.load_mw)])
    )
    dead_end = (is_bay & (lines == 0))[ends].any(axis=1)
    one_line = (is_bay & (lines == 1) & (others == 0))[ends].any(axis=1)
    return (
        parting & ~dead_end & np.where(one_line, out[ends].any(axis=1), failing[ends].any(axis=1))
    )


def with_breakers_as_branches(detailed: Grid, closed: Bools, coupler: Bools, x_pu: float) -> Grid:
    """Each switch that is a `coupler` becomes a branch, which is in service if it is `closed`."""
    switches, rows = replace(detailed.switches, closed=closed), np.flatnonzero(coupler)
    zeros, at = np.zeros(len(rows)), detailed.branch_slice.stop
    couplers = Branches(
        ids=tuple(f"{switches.ids[row]} (switch)" for row in rows),
        from_bus=switches.from_bus[rows],
        to_bus=switches.to_bus[rows],
        r_pu=zeros,
        x_pu=zeros + x_pu,
        b_pu=zeros,
        tap_ratio=zeros + 1,
        shift_deg=zeros,
        rating_mw=zeros,
        name=tuple(switches.name[row] for row in rows),
        winding=zeros == 0,
    )
    members = tuple(
        tuple(k + len(rows) * (k >= at) for k in group) for group in detailed.groups.members
    )
    return replace(
        detailed,
        branches=inserted(detailed.branches, len(detailed.branches.ids), couplers),
        reliability=inserted(detailed.reliability, at, Reliability(zeros, zeros, closed[rows])),
        groups=replace(detailed.groups, members=members),
        switches=switches.take(np.flatnonzero(~coupler)),
    )


def inserted(table: T, at: int, rows: T) -> T:
    """With these rows before its row `at`."""
    return type(table)(
        *(
            np.insert(old, at, new) if isinstance(old, np.ndarray) else old[:at] + new + old[at:]
            for old, new in zip(table.columns(), rows.columns(), strict=True)
        )
    )
