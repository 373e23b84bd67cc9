"""The grid with the busbars that can fail parted off.

Such a busbar becomes a bus of its own, and the closed breakers around it become branches, called
*ties*. Its fault is then a common-mode group of those ties, and of the units, branches and links at
that bus. That cuts off its loads, and splits the rest of the bus if it was the only way across.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from models.arrays import Bools, Ints
from models.errors import listing
from models.grid.busbars import fault_zones
from models.grid.grid import LEAST_IMPEDANCE_PU, Grid
from models.grid.merging import merge, terminals
from models.grid.tables import Branches, Groups, Reliability


def sectioned(grid: Grid, busbars: Sequence[str], out: Collection[str]) -> Grid:
    """A switched grid with its groups' busbars parted off, and a new group for each of `busbars`.

    The ties follow the grid's own branches, and the new groups, which never fail, its own groups.
    The groups that are `out` get a tie for each line's breaker too, so that the line stays live
    from its far end. That matters only to AC flows, and would multiply the buses if all had it.
    """
    detailed = _with_groups(grid, busbars)
    closed = grid.merger.closed if grid.merger else detailed.switches.closed
    zone, groups, index = fault_zones(detailed, closed), detailed.groups, detailed.bus_index
    zones_of = [{int(zone[index[x]]) for x in each.splitlines()} for each in groups.busbars]
    failing = set().union(*zones_of)
    dead = set().union(*compress(zones_of, map(set(out).__contains__, groups.ids)))
    tie = _ties(detailed, closed, zone, np.isin(zone, [*failing]), np.isin(zone, [*dead]))
    network = with_breakers_as_branches(detailed, closed, tie, LEAST_IMPEDANCE_PU)
    network = replace(network, switches=detailed.switches.take(np.flatnonzero(~tie)))
    parted = merge(network, closed[~tie], network.reliability.in_service, ())

    assert parted.merger
    merger = grid.merger or parted.merger
    return replace(
        parted,
        groups=replace(parted.groups, members=_members(parted, zone, zones_of)),
        merger=replace(merger, detailed=grid.detailed, bus_of_node=parted.bus_of_node),
    )


def _members(parted: Grid, zone: Ints, zones_of: list[set[int]]) -> tuple[tuple[int, ...], ...]:
    """By group, its own members, and then whatever has an end in one of its zones."""
    at_bus, in_zone = defaultdict(set), defaultdict[int, set[int]](set)
    for component, ends in enumerate(terminals(parted).tolist()):
        for bus in ends:
            at_bus[bus].add(component)
    for first, bus in zip(zone.tolist(), parted.bus_of_node.tolist(), strict=True):
        in_zone[first] |= at_bus[bus]
    return tuple(
        (*own, *sorted({k for first in zones for k in in_zone[first]}.difference(own)))
        for own, zones in zip(parted.groups.members, zones_of, strict=True)
    )


def _with_groups(grid: Grid, busbars: Sequence[str]) -> Grid:
    """The detailed grid, with the service states and outage data of the switched one."""
    detailed, zeros, said = grid.detailed, np.zeros(len(busbars)), grid.assumptions
    names = tuple(detailed.buses.name[detailed.bus_index[name]] for name in busbars)
    new = Groups(tuple(busbars), ((),) * len(busbars), names, tuple(busbars))
    if busbars:
        said += (f"no fault or repair of {listing(busbars)} but as reported: no outage data",)
    never = Reliability(zeros, zeros, zeros == 0)
    return replace(
        detailed,
        groups=detailed.groups.with_rows(new, len(detailed.groups.ids)),
        reliability=grid.reliability.with_rows(never, len(grid.component_ids)),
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
    drawing = np.append(detailed.loads.bus, np.flatnonzero(nodes.load_mw))
    others = count(detailed.generators.bus) + count(drawing)
    dead_end = (is_bay & (lines == 0))[ends].any(axis=1)
    one_line = (is_bay & (lines == 1) & (others == 0))[ends].any(axis=1)
    needed = np.where(one_line, out[ends].any(axis=1), failing[ends].any(axis=1))
    return parting & needed & ~dead_end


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
        branches=detailed.branches.with_rows(couplers, len(detailed.branches.ids)),
        reliability=detailed.reliability.with_rows(Reliability(zeros, zeros, closed[rows]), at),
        groups=replace(detailed.groups, members=members),
        switches=switches.take(np.flatnonzero(~coupler)),
    )
