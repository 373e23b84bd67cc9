"""The screen of every busbar fault.

The breakers that a fault opens become branches, and each busbar a group of those around it. The
faults are then trips like any other, and a line stays live from its far end as it would.
"""

from dataclasses import replace

import numpy as np

from models.grid.busbars import closed_switches, fault_zones
from models.grid.grid import Grid, Groups, Reliability
from models.network.admittances import LEAST_IMPEDANCE_PU
from models.operating.operating import Overloads
from models.operating.operating_point import OperatingPoint
from models.operating.overloads import find_overloads
from models.operating.sections import inserted, point_on, with_breakers_as_branches
from models.steps import Steps


def busbar_overloads(point: OperatingPoint, listed_from: float = 1.0) -> Steps[Overloads]:
    """Each trip is the first of the busbars that fail together, as no breaker parts them."""
    detailed = point.grid.detailed
    switches, closed = detailed.switches, closed_switches(detailed, point.snapshot)
    zone, nodes = fault_zones(detailed, closed), len(detailed.buses.ids)
    ends = zone[np.column_stack([switches.from_bus, switches.to_bus])]
    parting = closed & (ends[:, 0] != ends[:, 1])
    # The bay of a load or a unit leads nowhere else, so it is lost with its busbar as it stands.
    ways = np.bincount(
        np.append(ends[parting], zone[_branch_and_link_ends(detailed)]), minlength=nodes
    )
    is_dead_end = (ways == 1) & (np.bincount(zone, detailed.buses.busbar, nodes) == 0)
    parting &= ~is_dead_end[ends].any(axis=1)
    network = with_breakers_as_branches(detailed, closed, parting, LEAST_IMPEDANCE_PU)
    first_fault = len(network.component_ids)
    faulted = point_on(_with_a_group_for_each_busbar(network, zone), point)
    among = np.arange(len(faulted.grid.component_ids)) >= first_fault
    found = yield from find_overloads(faulted, listed_from, among=among)
    after = tuple(each for each in found.voltage_violations if each.trip)
    return replace(found, voltage_violations=after)


def _branch_and_link_ends(grid: Grid) -> np.ndarray:
    branches, links = grid.branches, grid.links
    return np.array(
        [[*branches.from_bus, *links.from_bus], [*branches.to_bus, *links.to_bus]], int
    ).T


def _with_a_group_for_each_busbar(grid: Grid, zone: np.ndarray) -> Grid:
    busbars = np.flatnonzero(grid.buses.busbar & ~grid.buses.border)
    first = {int(zone[node]): node for node in busbars[::-1].tolist()}
    members: dict[int, set[int]] = {node: set() for node in sorted(first.values())}
    for component, ends in enumerate(
        zone[_branch_and_link_ends(grid)].tolist(), grid.branch_slice.start
    ):
        for end in first.keys() & ends:
            members[first[end]].add(component)
    nodes = [node for node, around in members.items() if around]
    groups = Groups(
        tuple(grid.buses.ids[node] for node in nodes),
        tuple(tuple(sorted(members[node])) for node in nodes),
        tuple(grid.buses.name[node] for node in nodes),
    )
    unknown = np.full(len(nodes), np.nan)
    data = Reliability(unknown, unknown, np.ones(len(nodes), bool))
    return replace(
        grid,
        groups=inserted(grid.groups, len(grid.groups.ids), groups),
        reliability=inserted(grid.reliability, len(grid.component_ids), data),
    )
