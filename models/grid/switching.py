"""A grid as it is switched: nodes joined by closed switches are one bus.

Components keep their ids, order and outage data through any switching. Only the buses change.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from models.arrays import Bools, Floats, Ints, sum_by
from models.cache import Cache
from models.grid.grid import Grid, Loads, Merger, Switches
from models.grid.islands import islands
from models.grid.snapshot import Snapshot
from models.grid.typical import with_typical_outage_data

_KEPT_SWITCHINGS = 8


def merged(detailed: Grid) -> Grid:
    """The buses and branches of a reader's grid, switched as its file has it."""
    if not (detailed.switches.ids or detailed.loads.ids) and detailed.buses.busbar.all():
        return detailed
    if () not in detailed.cache:
        flags = detailed.switches.closed, detailed.reliability.in_service
        detailed.cache[()] = _merge(detailed, *flags, ())
    return detailed.cache[()]


def switched(case: Grid, snapshot: Snapshot) -> Grid:
    """The grid as the snapshot has it. The same switching gives the same object.

    What comes into service without outage data takes typical values, and the grid says so.
    """
    detailed = (snapshot.network or case).detailed
    as_filed = merged(detailed)
    coming_in = set(snapshot.in_service)
    if snapshot.network:
        # An export shows these open, but they are expected back.
        coming_in |= {x.id for x in snapshot.outages_begun if x.kind == "forced" or x.until}
        coming_in |= {unit.id for unit in snapshot.standby}
    components = sorted(map(detailed.component, coming_in))
    components = [k for k in components if not as_filed.reliability.in_service[k]]
    if not (components or snapshot.switches):
        return as_filed

    switching = tuple(components), tuple(sorted(snapshot.switches.items()))

    def merge() -> Grid:
        flags = _flags(detailed, components, snapshot)
        return with_typical_outage_data(_merge(detailed, *flags, switching))

    return detailed.cache.setdefault("switchings", Cache(_KEPT_SWITCHINGS)).get(switching, merge)


def connected_nodes(detailed: Grid) -> Bools:
    """Which nodes are not cut off by the file's own open switches."""
    return _connected(detailed, _roots(detailed, detailed.switches.closed))


def _flags(detailed: Grid, coming_in: list[int], snapshot: Snapshot) -> tuple[Bools, Bools]:
    """Which switches are closed, and which components are in service by their own flags."""
    if "switch index" not in detailed.cache:
        detailed.cache["switch index"] = {x: k for k, x in enumerate(detailed.switches.ids)}
    stated = [detailed.cache["switch index"][name] for name in snapshot.switches]
    closed, in_service = detailed.switches.closed.copy(), detailed.reliability.in_service.copy()
    closed[stated] = [state == "closed" for state in snapshot.switches.values()]

    was_in = merged(detailed).reliability.in_service
    for group, members in enumerate(detailed.groups.members, detailed.link_slice.stop):
        if group in coming_in and not was_in[list(members)].any():
            coming_in = [*coming_in, *members]
    in_service[coming_in] = True
    may_close = np.ones(len(closed), bool)
    may_close[stated] = closed[stated]
    ends = _terminals(detailed)[[k for k in coming_in if k < detailed.link_slice.stop]]
    for node in np.unique(ends[~detailed.buses.busbar[ends]]):
        if not _connected(detailed, _roots(detailed, closed))[node]:
            closed[_way_to_a_busbar(detailed, closed, may_close, node)] = True
    return closed, in_service


def _way_to_a_busbar(detailed: Grid, closed: Bools, may_close: Bools, start: int) -> list[int]:
    """The switches on the way that has fewest open ones. A busbar in use is preferred."""
    switches, nodes = detailed.switches, len(detailed.buses.ids)
    usable = np.flatnonzero(may_close)
    usable = usable[np.argsort(closed[usable], kind="stable")]
    ends = np.sort([switches.from_bus[usable], switches.to_bus[usable]], axis=0)
    between = dict(zip(zip(*ends.tolist(), strict=True), usable.tolist(), strict=True))
    if not between:
        return []
    cost = np.where(closed[list(between.values())], 1e-3, 1.0)
    graph = sparse.csr_array((cost, np.array(list(between), np.int32).T), shape=(nodes, nodes))
    distance, previous = dijkstra(graph, False, start, return_predecessors=True)
    root = _roots(detailed, closed)
    in_use = np.isin(root, root[_terminals(detailed)])
    distance = np.where(detailed.buses.busbar, distance + 1.5 * ~in_use, np.inf)
    way, node = [], int(distance.argmin())
    while np.isfinite(distance.min()) and node != start:
        way.append(between[min(node, previous[node]), max(node, previous[node])])
        node = int(previous[node])
    return way


def _merge(detailed: Grid, closed: Bools, in_service: Bools, switching: tuple) -> Grid:
    nodes, loads, root = detailed.buses, detailed.loads, _roots(detailed, closed)
    connected, ends = _connected(detailed, root), _terminals(detailed)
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
    for group, members in enumerate(detailed.groups.members, len(ends)):
        in_service[group] &= in_service[list(members)].any()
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
        merger=Merger(detailed, bus, loads.in_service | back, switching),
    )


def _roots(detailed: Grid, closed: Bools) -> Ints:
    switches = detailed.switches
    return islands(len(detailed.buses.ids), switches.from_bus[closed], switches.to_bus[closed])


def _terminals(grid: Grid) -> Ints:
    """By unit, branch and link, the buses at its two ends. A unit's are the same."""
    starts = grid.generators.bus, grid.branches.from_bus, grid.links.from_bus
    ends = grid.generators.bus, grid.branches.to_bus, grid.links.to_bus
    return np.column_stack([np.concatenate(starts), np.concatenate(ends)]).astype(np.int64)


def _connected(detailed: Grid, root: Ints) -> Bools:
    """By node, whether it is switched to a busbar, or else to a branch and something more."""

    def count(at: Ints) -> Ints:
        return np.bincount(root[at.ravel()], minlength=len(root))[root]

    nodes = detailed.buses
    branches = count(_terminals(detailed)[detailed.branch_slice.start :])
    drawing = np.union1d(detailed.loads.bus, np.flatnonzero(nodes.load_mw))
    others = count(detailed.generators.bus) + count(drawing)
    return (count(np.flatnonzero(nodes.busbar)) > 0) | (branches > 0) & (branches + others > 1)
