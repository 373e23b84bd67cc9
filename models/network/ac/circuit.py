"""A grid's AC network, laid out for factoring, and the room that Newton's method works in."""

from typing import NamedTuple

import numpy as np

from models.arrays import Bools, Floats, Indices, Ints
from models.grid.grid import Grid
from models.network import admittances
from models.network.lanes import new_lanes
from models.network.network import Network

LANES = new_lanes(1).shape[1]
P, Q, SHARE, V_SET, Q_MIN, Q_MAX, B_MIN, B_MAX = range(8)
"""The rows of a `Schedule` that is held as one array."""


class Schedule(NamedTuple):
    """What each bus injects, in per unit."""

    p: Floats
    q: Floats
    """Apart from that of voltage control."""
    share: Floats
    """Of the slack, which is whatever active power the island still lacks."""
    v_set: Floats
    """0 where nothing controls the voltage."""
    q_min: Floats
    q_max: Floats
    b_min: Floats
    b_max: Floats
    """Voltage control gives from q_min + b_min·V² to q_max + b_max·V²."""


class Droops(NamedTuple):
    """DC links that carry `at_no_angle` + `slope` · the angle across them, within a range."""

    from_bus: Ints
    to_bus: Ints
    slope: Floats
    at_no_angle: Floats
    least: Floats
    most: Floats


NO_DROOPS = Droops(*np.zeros((2, 0), np.int64), *np.zeros((4, 0)))


class Circuit(NamedTuple):
    """Buses are numbered in the order of elimination. Branch k has the ends 2k and 2k + 1."""

    position: Ints
    """Of each of the grid's buses in that order."""
    end_bus: Indices
    admittance: Floats
    """By end: G and B to its own voltage, then G and B to that of the other end."""
    shunt: Floats
    """G and B, by bus."""
    end_start: Indices
    bus_ends: Indices
    """The ends at each bus."""
    parent: Indices
    column_start: Indices
    entry_row: Indices
    row_start: Indices
    row_columns: Indices
    """The pattern of the factors below the diagonal, by column and by row."""


def circuit_of(grid: Grid, network: Network) -> Circuit:
    """With the order of the DC `network`, which may have further branches after the grid's."""
    buses, branches = len(network.position), len(grid.branches.ids)
    end_bus = np.column_stack([network.from_bus, network.to_bus])[:branches].ravel()
    own_first = admittances.branch_admittances(grid).reshape(-1, 4)[:, [0, 1, 3, 2]]
    shunt = admittances.shunt_admittances(grid)[np.argsort(network.position)]

    def starts(owners: Ints | Indices) -> Indices:
        return np.append(0, np.bincount(owners, minlength=buses).cumsum()).astype(np.uint32)

    return Circuit(
        position=network.position,
        end_bus=end_bus.astype(np.uint32),
        admittance=np.ascontiguousarray(own_first).view(float).reshape(-1, 4),
        shunt=shunt.view(float).reshape(-1, 2),
        end_start=starts(end_bus),
        bus_ends=np.argsort(end_bus, kind="stable").astype(np.uint32),
        parent=network.parent,
        column_start=network.column_start,
        entry_row=network.entry_row,
        row_start=starts(network.entry_row),
        row_columns=network.entry_column[np.argsort(network.entry_row, kind="stable")],
    )


class Workspace(NamedTuple):
    """One state in each lane. A pair takes two rows of an array, and a 2×2 block four."""

    schedule: Floats
    closed: Floats
    """By branch. This and the next two are 1 or 0."""
    live: Floats
    reference: Floats
    """By bus: whether it is in the island being solved, and whether it is the last that is."""
    at_limit: Floats
    """By bus: 1 where voltage control gives its most, −1 where its least, and otherwise 0."""
    voltage: Floats
    power: Floats
    """Pairs by bus: the real and the imaginary part."""
    step: Floats
    """Pairs by bus: the mismatches, which are turned into the changes of θ and ln V."""
    slack_step: Floats
    """Pairs by bus: the shares of the slack, after forward substitution."""
    inverse_pivot: Floats
    lower: Floats
    upper: Floats
    row: Floats
    """Blocks: the factors, and by bus the row that is being eliminated."""
    droop_flow: Floats
    droop_slope: Floats
    slack: Floats
    solved: Floats
    """Each has one row."""
    stale: Ints
    """By bus: whether its row is to be factored again, and why."""
    changed: Bools
    """By bus: whether its row is no longer that of the state that all lanes start from."""


def new_workspace(circuit: Circuit, droops: Droops) -> Workspace:
    buses, entries = len(circuit.position), len(circuit.entry_row)
    rows = dict.fromkeys(("live", "reference", "at_limit"), buses)
    rows |= dict.fromkeys(("voltage", "power", "step", "slack_step"), 2 * buses)
    rows |= dict.fromkeys(("inverse_pivot", "row"), 4 * buses)
    rows |= dict.fromkeys(("lower", "upper"), 4 * entries)
    rows |= dict.fromkeys(("droop_flow", "droop_slope"), len(droops.slope))
    rows |= {"closed": len(circuit.end_bus) // 2, "slack": 1, "solved": 1}
    return Workspace(
        schedule=new_lanes(len(Schedule._fields), buses),
        stale=np.zeros(buses, np.int64),
        changed=np.ones(buses, bool),
        **{name: new_lanes(count) for name, count in rows.items()},
    )
