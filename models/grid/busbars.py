"""Busbars, and how far a fault on one reaches: to all that no breaker parts it from."""

from itertools import compress

import numpy as np

from models.arrays import Bools, Ints
from models.grid.grid import Grid
from models.grid.islands import islands
from models.grid.snapshot import Snapshot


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
    detailed, is_taken = grid.detailed, name in grid.component_index or name in grid.tie_of_half
    if is_taken or not detailed.switches.ids or name not in detailed.bus_index:
        return False
    return bool(detailed.buses.busbar[detailed.bus_index[name]])
