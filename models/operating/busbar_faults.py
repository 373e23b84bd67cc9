"""The screen of every busbar fault, each as the trip of a group."""

from dataclasses import replace

import numpy as np

from models.grid.busbars import closed_switches, fault_zones, is_busbar
from models.grid.sectioning import sectioned
from models.grid.switching import with_whole_buses
from models.operating.operating import Overloads
from models.operating.operating_point import OperatingPoint
from models.operating.overloads import find_overloads
from models.steps import Steps


def busbar_overloads(point: OperatingPoint, listed_from: float = 1.0) -> Steps[Overloads]:
    """Each trip is the first of the busbars that fail together, as no breaker parts them."""
    detailed, snapshot = point.grid.detailed, point.snapshot
    zone = fault_zones(detailed, closed_switches(detailed, snapshot))
    nodes = np.flatnonzero(detailed.buses.busbar & ~detailed.buses.border)
    _, first_of_zone = np.unique(zone[nodes], return_index=True)
    faults = [detailed.buses.ids[node] for node in nodes[np.sort(first_of_zone)]]
    out = [each.id for each in snapshot.outages]
    busbars = dict.fromkeys([*faults, *(name for name in out if is_busbar(detailed, name))])
    have_groups = set(detailed.groups.ids).intersection(detailed.groups.busbars)
    new = [name for name in busbars if name not in have_groups]
    grid = sectioned(with_whole_buses(detailed, snapshot), new, faults + out)
    among = np.zeros(len(grid.component_ids), bool)
    among[grid.link_slice.stop :] = np.isin(grid.groups.ids, faults)
    found = yield from find_overloads(point.on(grid, snapshot), listed_from, among=among)
    after = tuple(each for each in found.voltage_violations if each.trip)
    return replace(found, voltage_violations=after)
