"""A busbar's fault, which takes out all that no breaker parts it from."""

from dataclasses import replace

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


def is_busbar(grid: Grid, name: str) -> bool:
    """Where a component has the id of a busbar, the component is meant."""
    detailed = grid.detailed
    if name in grid.component_index or name in grid.tie_of_half or name not in detailed.bus_index:
        return False
    return bool(detailed.buses.busbar[detailed.bus_index[name]])


def with_busbars_out(case: Grid, snapshot: Snapshot) -> Snapshot:
    """In place of each outage of a busbar, its breakers are open, and what has none is out."""
    detailed = (snapshot.network or case).detailed
    faults = [outage for outage in snapshot.outages if is_busbar(detailed, outage.id)]
    if not faults:
        return snapshot
    switches, closed = detailed.switches, closed_switches(detailed, snapshot)
    zone, branches, links = zones(detailed, closed), detailed.branches, detailed.links
    states, outages = (
        dict(snapshot.switches),
        {x.id: x for x in snapshot.outages if x not in faults},
    )
    for fault in faults:
        dead = zone == zone[detailed.bus_index[fault.id]]
        around = closed & (dead[switches.from_bus] != dead[switches.to_bus])
        states |= dict.fromkeys((switches.ids[k] for k in np.flatnonzero(around)), "open")
        touching = (
            dead[detailed.generators.bus],
            dead[branches.from_bus] | dead[branches.to_bus],
            dead[links.from_bus] | dead[links.to_bus],
        )
        for component in np.flatnonzero(np.concatenate(touching)):
            name = detailed.component_ids[component]
            outages.setdefault(name, replace(fault, id=name))
    return replace(snapshot, switches=states, outages=tuple(outages.values()))
