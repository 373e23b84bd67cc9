"""Load that a control system's export leaves in small islands with too little supply.

It sits on dead busbars, or is fed through lower voltages that the model omits. So it is reported,
and not shed. Only the file's own switching makes load unsupplied: what a snapshot cuts off is shed,
and what a snapshot reconnects counts again.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from models.arrays import Floats, Ints, sum_by
from models.grid.grid import Grid
from models.grid.islands import islands
from models.grid.merging import merged

_NOTHING_MW = 1e-9


class _Islands(NamedTuple):
    of_node: Ints
    capacity_mw: Floats

    def lack_mw(self, net_mw: Floats, main: int) -> Floats:
        lack_mw = self.summed(net_mw) - self.capacity_mw
        lack_mw[main] = 0.0
        return lack_mw * (lack_mw > _NOTHING_MW)

    def summed(self, by_node: Floats) -> Floats:
        return sum_by(self.of_node, by_node, len(self.capacity_mw))


def unsupplied_mw(grid: Grid, net_mw: Floats, available_mw: Mapping[str, float]) -> Floats:
    """By node, given what each draws. An infeed is negative, and an export counts for nothing.

    Wind and solar count for their `available_mw`. Any other unit that is derated causes a shed.
    """
    if not grid.from_network_file:
        return np.zeros(len(net_mw))
    units, load_mw = grid.generators, net_mw.clip(0)
    unit_mw = units.p_max_mw.astype(float)
    for unit in np.flatnonzero(units.intermittent).tolist():
        unit_mw[unit] = available_mw.get(units.ids[unit], unit_mw[unit])
    filed, now = _islands(merged(grid.detailed), unit_mw), _islands(grid, unit_mw)
    in_island_mw = filed.summed(load_mw)
    main = int(in_island_mw.argmax())
    share = filed.lack_mw(net_mw, main) / np.maximum(in_island_mw, _NOTHING_MW)
    stray_mw = load_mw * share[filed.of_node]
    main_now = int(now.summed(load_mw * (filed.of_node == main)).argmax())
    still = now.lack_mw(net_mw, main_now) / np.maximum(now.summed(stray_mw), _NOTHING_MW)
    return stray_mw * still.clip(max=1)[now.of_node]


def island_of_bus(grid: Grid) -> Ints:
    """With nothing out but what is out of service. A DC link joins the islands at its ends."""
    up = ~grid.with_members_down(~grid.reliability.in_service)
    joins = up[grid.branch_slice.start : grid.link_slice.stop]
    from_bus = np.append(grid.branches.from_bus, grid.links.from_bus)[joins]
    to_bus = np.append(grid.branches.to_bus, grid.links.to_bus)[joins]
    return islands(len(grid.buses.ids), from_bus, to_bus)


def _islands(grid: Grid, unit_mw: Floats) -> _Islands:
    """Storage does not count as capacity, since it cannot last."""
    units, buses = grid.generators, len(grid.buses.ids)
    if "islands" not in grid.cache:
        island = np.append(island_of_bus(grid), buses)
        up = ~grid.with_members_down(~grid.reliability.in_service)[grid.generator_slice]
        lasts = up & np.isinf(units.stored_mwh)
        grid.cache["islands"] = island[grid.bus_of_node], island[units.bus], lasts
    of_node, of_unit, lasts = grid.cache["islands"]
    return _Islands(of_node, sum_by(of_unit, unit_mw * lasts, buses + 1))
