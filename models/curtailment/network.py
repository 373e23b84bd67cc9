"""Sparse factors of the DC network that follow any set of branch outages.

Buses are eliminated by star-mesh transforms, in a fill-reducing order fixed once per grid. An
outage changes only the columns on one path of the elimination tree, so only those are redone
(Tinney, Brandwajn and Chan, "Sparse Vector Methods"). A pivot is the sum of the susceptances left
at a bus, with no subtraction, so it is exactly zero at the last bus of each island: islands need
no search and no tolerance.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from models.arrays import Bools, Floats, Ints
from models.compiled import inner
from models.grid.grid import BASE_MVA, Grid

LEAST_REACTANCE_PU = 1e-6
"""A branch of no reactance, such as a bus coupler, is given this much."""


class Network(NamedTuple):
    """Buses are numbered in the order of elimination; branches keep the grid's order."""

    position: Ints
    """Of each of the grid's buses in that order."""
    from_bus: Ints
    to_bus: Ints
    susceptance: Floats
    shift_mw: Floats
    """The flow that a branch's phase shift takes away."""
    shifters: Ints
    column_start: Ints
    entry_row: Ints
    entry_column: Ints
    row_start: Ints
    row_entries: Ints
    branch_start: Ints
    column_branches: Ints


class Factors(NamedTuple):
    out: Bools
    """The branch outages that the factors now stand for."""
    stale: Bools
    weight: Floats
    ratio: Floats
    inverse_pivot: Floats
    singular: Bools
    """Where positive and negative reactances cancel."""
    island: Ints
    """Each bus's island, named by the island's last bus."""
    scratch: Floats


def reactance_pu(grid: Grid) -> Floats:
    x = grid.branches.x_pu * grid.branches.tap_ratio
    return np.where(np.abs(x) < LEAST_REACTANCE_PU, LEAST_REACTANCE_PU, x)


def analyse(grid: Grid) -> Network:
    buses, branches = len(grid.buses.ids), grid.branches
    position = _elimination_order(buses, branches.from_bus, branches.to_bus)
    from_bus, to_bus = position[branches.from_bus], position[branches.to_bus]
    first, last = np.minimum(from_bus, to_bus), np.maximum(from_bus, to_bus)

    later: list[set[int]] = [set() for _ in range(buses)]
    for bus, neighbour in zip(first.tolist(), last.tolist(), strict=True):
        if bus != neighbour:
            later[bus].add(neighbour)
    for neighbours in later:
        if neighbours:
            parent = min(neighbours)
            later[parent] |= neighbours - {parent}
    entry_row = np.array([row for rows in later for row in sorted(rows)], np.int64)
    entry_column = np.repeat(np.arange(buses), [len(rows) for rows in later])

    def starts(owners: Ints) -> Ints:
        return np.concatenate([[0], np.cumsum(np.bincount(owners, minlength=buses))])

    susceptance = 1 / reactance_pu(grid)
    joining = np.flatnonzero(first != last)
    return Network(
        position=position,
        from_bus=from_bus,
        to_bus=to_bus,
        susceptance=susceptance,
        shift_mw=susceptance * np.radians(branches.shift_deg) * BASE_MVA,
        shifters=np.flatnonzero(branches.shift_deg),
        column_start=starts(entry_column),
        entry_row=entry_row,
        entry_column=entry_column,
        row_start=starts(entry_row),
        row_entries=np.argsort(entry_row, kind="stable"),
        branch_start=starts(first[joining]),
        column_branches=joining[np.argsort(first[joining], kind="stable")],
    )


def _elimination_order(buses: int, from_bus: Ints, to_bus: Ints) -> Ints:
    """Minimum degree, as SuperLU finds it for a matrix of the network's pattern."""
    joined = sparse.coo_array((np.ones(len(from_bus)), (from_bus, to_bus)), shape=(buses, buses))
    dominant = sparse.eye_array(buses) * (2 * len(from_bus) + 1) - joined - joined.T
    options = {"SymmetricMode": True}
    return splu(dominant.tocsc(), "MMD_AT_PLUS_A", 0.0, options=options).perm_c.astype(np.int64)


def new_factors(network: Network) -> Factors:
    buses, entries = len(network.position), len(network.entry_row)
    return Factors(
        out=np.zeros(len(network.from_bus), bool),
        stale=np.ones(buses, bool),
        weight=np.zeros(entries),
        ratio=np.zeros(entries),
        inverse_pivot=np.zeros(buses),
        singular=np.zeros(buses, bool),
        island=np.zeros(buses, np.int64),
        scratch=np.zeros(buses),
    )


@inner
def refactor(network: Network, factors: Factors, out: Bools) -> bool:
    """Bring the factors up to the branch outages `out`. False if they cannot be trusted."""
    for branch in range(len(out)):
        if out[branch] != factors.out[branch]:
            factors.out[branch] = out[branch]
            factors.stale[min(network.from_bus[branch], network.to_bus[branch])] = True

    changed, singular = False, False
    for bus in range(len(factors.stale)):
        if factors.stale[bus]:
            _eliminate(network, factors, bus)
            changed = True
        singular |= factors.singular[bus]

    if changed:
        for bus in range(len(factors.island) - 1, -1, -1):
            factors.island[bus] = bus
            for entry in range(network.column_start[bus], network.column_start[bus + 1]):
                if factors.weight[entry] != 0:
                    factors.island[bus] = factors.island[network.entry_row[entry]]
                    break
    return not singular


@inner
def _eliminate(network: Network, factors: Factors, bus: int) -> None:
    gathered, weight, row = factors.scratch, factors.weight, network.entry_row
    for k in range(network.branch_start[bus], network.branch_start[bus + 1]):
        branch = network.column_branches[k]
        if not factors.out[branch]:
            neighbour = max(network.from_bus[branch], network.to_bus[branch])
            gathered[neighbour] += network.susceptance[branch]
    for k in range(network.row_start[bus], network.row_start[bus + 1]):
        here = network.row_entries[k]
        ratio = factors.ratio[here]
        end = network.column_start[network.entry_column[here] + 1]
        for entry in range(np.uint64(here + 1), np.uint64(end)):
            gathered[np.uint64(row[entry])] += ratio * weight[entry]

    start, end = network.column_start[bus], network.column_start[bus + 1]
    pivot, size = 0.0, 0.0
    for entry in range(start, end):
        weight[entry] = gathered[row[entry]]
        gathered[row[entry]] = 0.0
        pivot += weight[entry]
        size += abs(weight[entry])
    factors.singular[bus] = abs(pivot) < 1e-6 * size
    inverse = 1 / pivot if pivot != 0 else 0.0
    factors.inverse_pivot[bus] = inverse
    for entry in range(start, end):
        factors.ratio[entry] = weight[entry] * inverse
    factors.stale[bus] = False
    if start < end:
        factors.stale[row[start]] = True


@inner
def solve(network: Network, factors: Factors, values: Floats) -> None:
    """Turn injections into angles, in place. Each island's last bus takes up its imbalance.

    Indices are cast to unsigned to spare the test for negative ones.
    """
    ratio, row, column = factors.ratio, network.entry_row, network.entry_column
    for entry in range(len(row)):
        values[np.uint64(row[entry])] += ratio[entry] * values[np.uint64(column[entry])]
    for bus in range(len(values)):
        values[bus] *= factors.inverse_pivot[bus]
    for k in range(len(row)):
        entry = np.uint64(len(row) - 1 - k)
        values[np.uint64(column[entry])] += ratio[entry] * values[np.uint64(row[entry])]


@inner
def power_flow(
    network: Network, factors: Factors, injection_mw: Floats, angle: Floats, flow_mw: Floats
) -> None:
    for bus in range(len(angle)):
        angle[bus] = injection_mw[bus]
    for branch in network.shifters:
        if not factors.out[branch]:
            angle[network.from_bus[branch]] += network.shift_mw[branch]
            angle[network.to_bus[branch]] -= network.shift_mw[branch]
    solve(network, factors, angle)
    for branch in range(len(flow_mw)):
        across = angle[np.uint64(network.from_bus[branch])]
        across -= angle[np.uint64(network.to_bus[branch])]
        flow = network.susceptance[branch] * across - network.shift_mw[branch]
        flow_mw[branch] = 0.0 if factors.out[branch] else flow


@inner
def distribution_factors(network: Network, factors: Factors, branch: int, by_bus: Floats) -> None:
    """The MW on `branch` per MW injected at each bus.

    By symmetry these are also the angles of a transfer between the branch's ends.
    """
    by_bus[:] = 0.0
    by_bus[network.from_bus[branch]] += network.susceptance[branch]
    by_bus[network.to_bus[branch]] -= network.susceptance[branch]
    solve(network, factors, by_bus)
