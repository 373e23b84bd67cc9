"""Sparse factors of the DC network with some branches out, and the power flows that they give.

Each function here takes either one state's `Factors` or the `Elimination` of several in lanes.
"""

from typing import NamedTuple

import numpy as np

from models.arrays import Floats, Ints
from models.compiled import inline, inner, summing
from models.network.elimination import Elimination
from models.network.lanes import in_lanes
from models.network.network import Network


class Factors(NamedTuple):
    """One lane of an `Elimination`."""

    susceptance: Floats
    ratio: Floats
    inverse_pivot: Floats
    island: Ints


def new_factors(network: Network) -> Factors:
    buses, branches, entries = len(network.position), len(network.from_bus), len(network.entry_row)
    return Factors(
        np.zeros(branches), np.zeros(entries), np.zeros(buses), np.zeros(buses, np.int64)
    )


@inner
def take_lane(every: Elimination, lane: int, factors: Factors) -> None:
    copy_lane(every.susceptance, lane, factors.susceptance)
    copy_lane(every.ratio, lane, factors.ratio)
    copy_lane(every.inverse_pivot, lane, factors.inverse_pivot)
    for bus in range(len(factors.island)):
        factors.island[bus] = every.island[bus, lane]


@inner
def copy_lane(source: Floats, lane: int, target: Floats) -> None:
    for row in range(len(source)):
        target[row] = source[row, np.uint32(lane)]


@inner
def solve(network: Network, factors: Factors | Elimination, by_bus: Floats) -> None:
    """Turn injections into angles, in place. Each island's last bus takes up its imbalance."""
    values, ratio = in_lanes(by_bus), in_lanes(factors.ratio)
    for entry in range(len(network.entry_row)):
        values[network.entry_row[entry]] += ratio[entry] * values[network.entry_column[entry]]
    _substitute_back(network, factors, by_bus)


@summing
def _substitute_back(network: Network, factors: Factors | Elimination, by_bus: Floats) -> None:
    values, ratio, row = in_lanes(by_bus), in_lanes(factors.ratio), network.entry_row
    for back in range(len(by_bus)):
        bus = np.uint32(len(by_bus) - 1 - back)
        angle = values[bus] * in_lanes(factors.inverse_pivot)[bus]
        for entry in range(network.column_start[bus], network.column_start[np.uint32(bus + 1)]):
            angle += ratio[entry] * values[row[entry]]
        values[bus] = angle


@inner
def solve_shifted(network: Network, factors: Factors | Elimination, by_bus: Floats) -> None:
    """The same, with the phase shifters at work."""
    values = in_lanes(by_bus)
    for branch in network.shifters:
        shift_mw = in_lanes(factors.susceptance)[branch] * network.shift[branch]
        values[network.from_bus[branch]] += shift_mw
        values[network.to_bus[branch]] -= shift_mw
    solve(network, factors, by_bus)


@inline
def flow_on(network: Network, factors: Factors | Elimination, angle: Floats, branch: int) -> float:
    across = in_lanes(angle)[np.uint64(network.from_bus[branch])]
    across -= in_lanes(angle)[np.uint64(network.to_bus[branch])]
    return in_lanes(factors.susceptance)[branch] * (across - network.shift[branch])


@inner
def power_flow(
    network: Network, factors: Factors, injection_mw: Floats, angle: Floats, flow_mw: Floats
) -> None:
    for bus in range(len(angle)):
        angle[bus] = injection_mw[bus]
    solve_shifted(network, factors, angle)
    for branch in range(len(flow_mw)):
        flow_mw[branch] = flow_on(network, factors, angle, branch)


@inner
def distribution_factors(network: Network, factors: Factors, branch: int, by_bus: Floats) -> None:
    """The MW on `branch` per MW injected at each bus.

    By symmetry these are also the angles of a transfer between the branch's ends.
    """
    by_bus[:] = 0.0
    by_bus[network.from_bus[branch]] += network.susceptance[branch]
    by_bus[network.to_bus[branch]] -= network.susceptance[branch]
    # Going forward, only the buses above the branch in the elimination tree have any to pass on.
    bus = np.uint32(min(network.from_bus[branch], network.to_bus[branch]))
    while network.parent[bus] != bus:
        for entry in range(network.column_start[bus], network.column_start[np.uint32(bus + 1)]):
            by_bus[network.entry_row[entry]] += factors.ratio[entry] * by_bus[bus]
        bus = network.parent[bus]
    _substitute_back(network, factors, by_bus)
