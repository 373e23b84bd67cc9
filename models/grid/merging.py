"""Makes buses of a reader's nodes: those that closed switches join are one bus."""

from dataclasses import replace

import numpy as np

from models.arrays import Bools, Floats, Ints, sum_by
from models.grid.grid import Grid, Merger
from models.grid.islands import islands
from models.grid.tables import Loads, Switches


def merged(detailed: Grid) -> Grid:
    """The buses and branches of a reader's grid, switched as its file has it."""
    if not (detailed.switches.ids or detailed.loads.ids) and detailed.buses.busbar.all():
        return detailed
    if () not in detailed.cache:
        flags = detailed.switches.closed, detailed.reliability.in_service
        detailed.cache[()] = merge(detailed, *flags, ())
    return detailed.cache[()]


def connected_nodes(detailed: Grid) -> Bools:
    """Which nodes are not cut off by the file's own open switches."""
    return connected_at(detailed, roots(detailed, detailed.switches.closed))


def merge(detailed: Grid, closed: Bools, in_service: Bools, switching: tuple) -> Grid:
    """With these switches closed, and these components in service by their own flags."""
    nodes, loads, root = detailed.buses, detailed.loads, roots(detailed, closed)
    connected, ends = connected_at(detailed, root), terminals(detailed)
    # A load that a switch cuts off still counts, and is shed. One that it reconnects counts again.
    back = ~loads.in_service & (connected & ~connected_nodes(detailed))[loads.bus]

    used = nodes.busbar | (nodes.load_mw != 0) | (nodes.shunt_mw != 0)
    used[ends], used[loads.bus] = True, True
    first = np.unique(root[used])
    bus_of_root = np.full(len(root), -1)
    bus_of_root[first] = np.arange(len(first))
    bus = bus_of_root[root]

    def summed(by_node: Floats, by_load: Floats | None = None) -> Floats:
        total = sum_by(bus + 1, by_node, len(first) + 1)[1:]
        if by_load is not None:
            np.add.at(total, bus[loads.bus[back]], by_load[back])
        return total

    priority = np.full(len(first), -np.inf)
    loaded = nodes.load_mw > 0
    np.maximum.at(priority, bus[loaded], nodes.priority[loaded])
    buses = replace(
        nodes.take(first),
        load_mw=summed(nodes.load_mw, loads.load_mw),
        load_mvar=summed(nodes.load_mvar, loads.load_mvar),
        shunt_mw=summed(nodes.shunt_mw),
        shunt_mvar=summed(nodes.shunt_mvar),
        priority=np.where(np.isfinite(priority), priority, nodes.priority[first]),
        busbar=summed(nodes.busbar.astype(float)) > 0,
    )

    in_service = in_service.copy()
    in_service[: len(ends)] &= connected[ends].all(axis=1)
    two_ended = slice(detailed.branch_slice.start, len(ends))
    in_service[two_ended] &= bus[ends[two_ended, 0]] != bus[ends[two_ended, 1]]
    groups = zip(detailed.groups.members, detailed.groups.busbars, strict=True)
    for group, (members, busbars) in enumerate(groups, len(ends)):
        in_service[group] &= bool(busbars) or in_service[list(members)].any()
    units, branches, links = detailed.generators, detailed.branches, detailed.links
    return replace(
        detailed,
        buses=buses,
        generators=replace(units, bus=bus[units.bus]),
        branches=replace(branches, from_bus=bus[branches.from_bus], to_bus=bus[branches.to_bus]),
        links=replace(links, from_bus=bus[links.from_bus], to_bus=bus[links.to_bus]),
        reliability=replace(detailed.reliability, in_service=in_service),
        switches=Switches(),
        loads=Loads(),
        merger=Merger(detailed, closed, bus, bus, loads.in_service | back, switching),
    )


def roots(detailed: Grid, closed: Bools) -> Ints:
    """By node, the first of those that closed switches join it to."""
    switches = detailed.switches
    return islands(len(detailed.buses.ids), switches.from_bus[closed], switches.to_bus[closed])


def terminals(grid: Grid) -> Ints:
    """By unit, branch and link, the buses at its two ends. A unit's are the same."""
    starts = grid.generators.bus, grid.branches.from_bus, grid.links.from_bus
    ends = grid.generators.bus, grid.branches.to_bus, grid.links.to_bus
    return np.column_stack([np.concatenate(starts), np.concatenate(ends)]).astype(np.int64)


def connected_at(detailed: Grid, root: Ints) -> Bools:
    """By node, whether it is switched to a busbar, or else to a branch and something more."""

    def count(at: Ints) -> Ints:
        return np.bincount(root[at.ravel()], minlength=len(root))[root]

    nodes = detailed.buses
    branches = count(terminals(detailed)[detailed.branch_slice.start :])
    drawing = np.union1d(detailed.loads.bus, np.flatnonzero(nodes.load_mw))
    others = count(detailed.generators.bus) + count(drawing)
    return (count(np.flatnonzero(nodes.busbar)) > 0) | (branches > 0) & (branches + others > 1)
