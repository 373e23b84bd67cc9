"""A grid as a snapshot has it switched.

Components keep their ids, order and outage data through any switching. Only the buses change,
unless a busbar can fail: `sectioning.py` says what that adds.
"""

from itertools import compress

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from models.arrays import Bools
from models.cache import Cache
from models.grid.busbars import is_busbar
from models.grid.grid import Grid
from models.grid.merging import connected_at, merge, merged, roots, terminals
from models.grid.sectioning import sectioned
from models.grid.snapshot import Snapshot
from models.grid.typical import with_typical_outage_data

_KEPT_SWITCHINGS, _KEPT_SECTIONINGS = 8, 2


def switched(case: Grid, snapshot: Snapshot) -> Grid:
    """The grid as the snapshot has it. The same switching gives the same object.

    What comes into service without outage data takes typical values, and the grid says so.
    """
    detailed = (snapshot.network or case).detailed
    groups, reported = detailed.groups, {each.id for each in snapshot.outages}
    busbars = sorted(name for name in reported if is_busbar(detailed, name))
    grid = with_whole_buses(detailed, snapshot)
    if not (busbars or any(groups.busbars)):
        return grid
    out = (*busbars, *sorted(reported.intersection(compress(groups.ids, groups.busbars))))
    kept = grid.cache.setdefault("sectioned", Cache(_KEPT_SECTIONINGS))
    return kept.get(out, lambda: sectioned(grid, busbars, out))


def with_whole_buses(detailed: Grid, snapshot: Snapshot) -> Grid:
    """As `switched`, before any busbar is parted off."""
    as_filed = merged(detailed)
    coming_in = set(snapshot.in_service)
    if snapshot.network:
        # An export shows these open, but they are expected back.
        coming_in |= {x.id for x in snapshot.outages_begun if x.kind == "forced" or x.until}
        coming_in |= {unit.id for unit in snapshot.standby}
    components = sorted(detailed.component(x) for x in coming_in if not is_busbar(detailed, x))
    components = [k for k in components if not as_filed.reliability.in_service[k]]
    if not (components or snapshot.switches):
        return as_filed

    switching = tuple(components), tuple(sorted(snapshot.switches.items()))

    def remerge() -> Grid:
        flags = _flags(detailed, components, snapshot)
        return with_typical_outage_data(merge(detailed, *flags, switching))

    return detailed.cache.setdefault("switchings", Cache(_KEPT_SWITCHINGS)).get(switching, remerge)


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
    ends = terminals(detailed)[[k for k in coming_in if k < detailed.link_slice.stop]]
    for node in np.unique(ends[~detailed.buses.busbar[ends]]):
        if not connected_at(detailed, roots(detailed, closed))[node]:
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
    root = roots(detailed, closed)
    in_use = np.isin(root, root[terminals(detailed)])
    distance = np.where(detailed.buses.busbar, distance + 1.5 * ~in_use, np.inf)
    way, node = [], int(distance.argmin())
    while np.isfinite(distance.min()) and node != start:
        way.append(between[min(node, previous[node]), max(node, previous[node])])
        node = int(previous[node])
    return way
