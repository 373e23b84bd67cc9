"""Which loads a grid supplies as it is switched, and what one export has lost since another."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from models.arrays import Bools, Floats, sum_by
from models.grid.grid import Grid
from models.grid.islands import islands
from models.grid.state_distribution import StateDistribution
from models.grid.unsupplied import island_of_bus

_LEAST_SHARE_GENERATED = 0.5
"""A small island that generates less than this share of its load is taken to be dead."""
_LEAST_MW = 1e-6


class Supply(NamedTuple):
    """By named load, and by bus for the load there that has no name."""

    supplied_mw: dict[str, float]
    dead: frozenset[str]


def supply_of(grid: Grid) -> Supply:
    """At the file's own loads and outputs. Exchanges at the border are not loads."""
    if "supply" not in grid.cache:
        nodes, loads = grid.detailed.buses, grid.detailed.loads
        named_mw = sum_by(loads.bus, loads.load_mw * loads.in_service, len(nodes.ids))
        connected = grid.merger.load_in_service if grid.merger else loads.in_service
        node = np.append(np.arange(len(nodes.ids)), loads.bus)
        live = np.append(_live_buses(grid), False)[grid.bus_of_node[node]]
        live[len(nodes.ids) :] &= connected
        mw = np.append(nodes.load_mw - named_mw, loads.load_mw) * ~nodes.border[node]
        supplied: dict[str, float] = {}
        for name, each_mw, is_live in zip(nodes.ids + loads.ids, mw.tolist(), live, strict=True):
            if is_live:
                supplied[name] = supplied.get(name, 0.0) + each_mw
        grid.cache["supply"] = Supply(supplied, frozenset({*nodes.ids, *loads.ids} - {*supplied}))
    return grid.cache["supply"]


def newly_interrupted_mw(before: Grid, after: Grid) -> dict[str, float]:
    """The loads that `before` supplied and `after` does not, at what they drew in `before`.

    Some control systems leave a dead island out of the export. So loads that have vanished count
    too, unless new ones draw about as much, which shows that they were only renamed.
    """
    was, now = supply_of(before), supply_of(after)
    lost = {
        x: mw for x, mw in was.supplied_mw.items() if mw > _LEAST_MW and x not in now.supplied_mw
    }
    vanished_mw = sum(mw for name, mw in lost.items() if name not in now.dead)
    new = now.supplied_mw.keys() - was.supplied_mw.keys() - was.dead
    renamed = sum(now.supplied_mw[name] for name in new) > vanished_mw / 2
    return {name: mw for name, mw in lost.items() if name in now.dead or not renamed}


def in_service(grid: Grid) -> dict[str, bool]:
    """By unit, branch and link."""
    up = ~grid.with_members_down(~grid.reliability.in_service)
    return dict(zip(grid.component_ids[: grid.link_slice.stop], up.tolist(), strict=False))


def cut_off_mw(grid: Grid, distribution: StateDistribution, components: Sequence[int]) -> Floats:
    """The load that each one's outage leaves short of supply, with all that is surely out."""
    down, loading = grid.with_members_down(distribution.down_probability == 1), distribution.loading
    need_mw = loading.net_mw(grid) - _by_bus(
        grid, loading.capacity_mw * ~down[grid.generator_slice]
    )
    from_bus = np.append(grid.branches.from_bus, grid.links.from_bus)
    to_bus = np.append(grid.branches.to_bus, grid.links.to_bus)

    def lack_mw(out: Bools) -> float:
        joins = ~out[grid.branch_slice.start : grid.link_slice.stop]
        island = islands(len(grid.buses.ids), from_bus[joins], to_bus[joins])
        return float(sum_by(island, need_mw).clip(0).sum())

    after_mw = [lack_mw(down | (np.arange(len(down)) == each)) for each in components]
    return np.array(after_mw) - lack_mw(down)


def _live_buses(grid: Grid) -> Bools:
    """An estimator may give a dead island's loads as 0 MW, or leave them as they last were."""
    units, buses, island = grid.generators, grid.buses, island_of_bus(grid)
    up = ~grid.with_members_down(~grid.reliability.in_service)[grid.generator_slice]
    is_dispatched = np.isfinite(units.p_mw) & (np.nansum(units.p_mw * up) > 0)
    output_mw = np.where(is_dispatched, units.p_mw, units.p_max_mw).clip(0) * up
    infeed_mw = (-buses.load_mw).clip(0)
    load_mw = sum_by(island, buses.load_mw.clip(0) * ~buses.border)
    generated_mw = sum_by(island, _by_bus(grid, output_mw) + infeed_mw)
    live = (load_mw > _LEAST_MW) & (generated_mw >= _LEAST_SHARE_GENERATED * load_mw)
    # The main island need not balance in the file, as when the slack's output is left out.
    main = load_mw.argmax()
    could_mw = sum_by(island, _by_bus(grid, units.p_max_mw * up) + infeed_mw)
    live[main] = load_mw[main] > _LEAST_MW and could_mw[main] > 0
    return live[island]


def _by_bus(grid: Grid, by_unit: Floats) -> Floats:
    return sum_by(grid.generators.bus, by_unit, len(grid.buses.ids))
