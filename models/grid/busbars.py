"""A busbar's fault, which takes out all that no breaker parts it from."""

from dataclasses import replace
from itertools import compress

import numpy as np

from models.arrays import Bools, Ints
from models.errors import InputError, listing
from models.grid.grid import Grid
from models.grid.islands import islands
from models.grid.snapshot import Snapshot
from models.grid.switching import switched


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
    """Like `zones`, but a fault also crosses a branch with no breaker, into its far bay."""
    zone, branches = zones(detailed, closed), detailed.branches
    has_busbar = np.bincount(zone, detailed.buses.busbar, len(zone)) > 0
    near, far = zone[branches.from_bus], zone[branches.to_bus]
    crossed = has_busbar[near] != has_busbar[far]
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
    return name not in grid.component_index and name in busbar_ids(grid)


def with_busbars_out(case: Grid, snapshot: Snapshot) -> Snapshot:
    """In place of each outage of a busbar, its breakers are open, and what has none is out."""
    detailed = (snapshot.network or case).detailed
    faults = [outage for outage in snapshot.outages if is_busbar(detailed, outage.id)]
    if not faults:
        return snapshot
    for fault in faults:
        if fault.begins or fault.until:
            raise InputError(f"outages: the busbar {fault.id!r} can have no from or until")
    switches, closed = detailed.switches, closed_switches(detailed, snapshot)
    zone, branches, links = fault_zones(detailed, closed), detailed.branches, detailed.links
    others = tuple(outage for outage in snapshot.outages if outage not in faults)
    grid = switched(case, replace(snapshot, outages=others))
    in_service = grid.reliability.in_service[: grid.link_slice.stop]
    states, outages = dict(snapshot.switches), {outage.id: outage for outage in others}
    for fault in faults:
        dead = zone == zone[detailed.bus_index[fault.id]]
        around = closed & (dead[switches.from_bus] != dead[switches.to_bus])
        states |= dict.fromkeys((switches.ids[k] for k in np.flatnonzero(around)), "open")
        touching = (
            dead[detailed.generators.bus],
            dead[branches.from_bus] | dead[branches.to_bus],
            dead[links.from_bus] | dead[links.to_bus],
        )
        for component in np.flatnonzero(np.concatenate(touching) & in_service):
            name = detailed.component_ids[component]
            outages.setdefault(name, replace(fault, id=name))
    said = snapshot.assumptions
    if states != snapshot.switches:
        names = listing([fault.id for fault in faults])
        said += (f"the breakers around {names} open at every horizon: no repair of a busbar",)
    return replace(snapshot, switches=states, outages=tuple(outages.values()), assumptions=said)
