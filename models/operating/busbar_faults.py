"""The screen of every busbar fault, each as the trip of a group."""

from dataclasses import replace

import numpy as np

from models.grid.busbars import closed_switches, fault_zones, is_busbar, sectioned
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
    firsts = [
        detailed.buses.ids[k] for k in np.sort(nodes[np.unique(zone[nodes], return_index=True)[1]])
    ]
    out = {*firsts, *(each.id for each in snapshot.outages)}
    new = {*firsts, *(name for name in out if is_busbar(detailed, name))} - {
        *detailed.groups.busbars
    }
    grid = sectioned(
        with_whole_buses(detailed, snapshot), sorted(new, key=detailed.bus_index.__getitem__), out
    )
    among = np.zeros(len(grid.component_ids), bool)
    among[grid.link_slice.stop :] = np.isin(grid.groups.ids, firsts) & [
        *map(bool, grid.groups.members)
    ]
    found = yield from find_overloads(point.on(grid, snapshot), listed_from, among=among)
    after = tuple(each for each in found.voltage_violations if each.trip)
    return replace(found, voltage_violations=after)
