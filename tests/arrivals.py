"""Feeds that end at a given snapshot, each leaving the engine misled in a different way."""

from dataclasses import replace

import numpy as np

from models.grid.loading import loading_at
from models.grid.merging import merged
from models.grid.snapshot import Outage
from models.grid.switching import switched
from models.grid.tables import Switches

ARRIVALS = "ramp", "jump", "trip", "switch", "ratings"
COUPLER = "Q"


def with_coupler(grid, bus):
    """The same grid, with every second branch of a bus on a node behind a closed coupler."""
    nodes, lines = len(grid.buses.ids), grid.branches
    buses = grid.buses.take(np.append(np.arange(nodes), bus))
    drawn = "load_mw", "load_mvar", "shunt_mw", "shunt_mvar"
    emptied = {name: np.append(getattr(grid.buses, name), 0.0) for name in drawn}
    ends = np.concatenate([lines.from_bus, lines.to_bus])
    ends[np.flatnonzero(ends == bus)[::2]] = nodes
    from_bus, to_bus = np.split(ends, 2)
    return merged(
        replace(
            grid,
            buses=replace(buses, ids=(*grid.buses.ids, "spare"), **emptied),
            branches=replace(lines, from_bus=from_bus, to_bus=to_bus),
            switches=Switches((COUPLER,), np.array([bus]), np.array([nodes]), np.ones(1, bool)),
        )
    )


def leading_to(last, grid, arrival, rng, ramp_steps=20):
    """The snapshots before `last`. Each bus's load wanders by 1%. A switch needs `with_coupler`."""
    loading, levels, before = loading_at(grid, last), np.ones(3), last
    if arrival == "ramp":
        levels = np.linspace(0.8, 1, ramp_steps, endpoint=False)
    elif arrival == "jump":
        levels *= 0.8
    elif arrival == "trip":
        # Where nothing has tripped at the end, something has come back.
        outages = () if last.outages else (Outage(str(rng.choice(grid.component_ids))),)
        before = replace(last, outages=outages)
    elif arrival == "switch":
        before = replace(last, switches={} if last.switches else {COUPLER: "open"})
    else:
        higher_mw = np.nan_to_num(1.4 * loading.rating_mw, posinf=0.0)
        before = replace(last, ratings_mw=dict(zip(grid.branches.ids, higher_mw, strict=True)))
    for level in levels:
        load_mw = level * loading.load_mw * rng.normal(1, 0.01, len(loading.load_mw))
        loads_mw = dict(zip(grid.buses.ids, load_mw, strict=True))
        yield replace(before, total_load_mw=None, loads_mw=loads_mw)


def at_the_end(engine, grid, last, arrival, rng, ramp_steps=20):
    for snapshot in leading_to(last, grid, arrival, rng, ramp_steps):
        engine.assess(snapshot)
    return engine.assess(last)


def random_ending(grid, last, arrival, rng):
    """The case, the last snapshot, and the grid as that has it. Half the switches end open."""
    if arrival == "switch":
        grid = with_coupler(grid, int(rng.choice(grid.branches.from_bus)))
        last = replace(last, switches={COUPLER: "open"} if rng.random() < 0.5 else {})
    return grid, last, switched(grid, last)
