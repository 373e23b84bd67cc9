"""Sparse factors of the DC network that follow any set of branch outages.

Buses are eliminated by star-mesh transforms, in a fill-reducing order fixed once per grid. A pivot
is the sum of the susceptances left at a bus, so it is zero at the last bus of each island, and
islands need no search. An outage is a rank-one downdate of the case's factors, along one path of
the elimination tree (Gill, Golub, Murray and Saunders, "Methods for Modifying Matrix
Factorizations"). Where that would lose digits, or outages are many, the factors are made afresh.
"""

from typing import NamedTuple

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.compiled import inner
from models.network.network import Network

_LEAST_PIVOT_SHARE = 1e-5
_MOST_DOWNDATES = 40


class Factors(NamedTuple):
    out: Bools
    """The branch outages that the factors now stand for."""
    sound: Bools
    """Whether they can be trusted, whether the case's can, and whether those have been made."""
    ratio: Floats
    inverse_pivot: Floats
    island: Ints
    """Each bus's island, named by the island's last bus."""
    of_case: Floats
    """The three arrays above, end to end, with only the case's own outages."""
    weight: Floats
    scratch: Floats


def new_factors(network: Network) -> Factors:
    buses, entries = len(network.position), len(network.entry_row)
    return Factors(
        out=np.zeros(len(network.from_bus), bool),
        sound=np.zeros(3, bool),
        ratio=np.zeros(entries),
        inverse_pivot=np.zeros(buses),
        island=np.zeros(buses, np.int64),
        of_case=np.zeros(entries + 2 * buses),
        weight=np.zeros(entries),
        scratch=np.zeros(buses),
    )


@inner
def refactor(network: Network, factors: Factors, out: Bools) -> bool:
    """Bring the factors to the branch outages `out`. False if they cannot be trusted."""
    entries, buses = len(factors.ratio), len(factors.island)
    ratio, inverse_pivot = factors.of_case[:entries], factors.of_case[entries : entries + buses]
    island = factors.of_case[entries + buses :]
    changed = not factors.sound[2]
    if changed:
        factors.sound[1], factors.sound[2] = _eliminate(network, factors, network.out_in_case), True
        for entry in range(entries):
            ratio[entry] = factors.ratio[entry]
        for bus in range(buses):
            inverse_pivot[bus], island[bus] = factors.inverse_pivot[bus], factors.island[bus]

    more, fewer = 0, False
    for branch in range(len(out)):
        changed |= out[branch] != factors.out[branch]
        more += out[branch] > network.out_in_case[branch]
        fewer |= out[branch] < network.out_in_case[branch]
    if not changed:
        return factors.sound[0]

    for branch in range(len(out)):
        factors.out[branch] = out[branch]
    for entry in range(entries):
        factors.ratio[entry] = ratio[entry]
    for bus in range(buses):
        factors.inverse_pivot[bus], factors.island[bus] = inverse_pivot[bus], island[bus]
    sound = factors.sound[1] and not fewer and more <= _MOST_DOWNDATES
    for branch in range(len(out)):
        if out[branch] and sound and not network.out_in_case[branch]:
            sound = _downdate(network, factors, branch)
    factors.sound[0] = sound or _eliminate(network, factors, out)
    return factors.sound[0]


@inner
def _eliminate(network: Network, factors: Factors, out: Bools) -> bool:
    """Factor afresh. False if positive and negative reactances cancel somewhere."""
    gathered, weight, row = factors.scratch, factors.weight, network.entry_row
    gathered[:] = 0.0
    sound = True
    for bus in range(len(gathered)):
        for k in range(network.branch_start[bus], network.branch_start[bus + 1]):
            branch = network.column_branches[k]
            if not out[branch]:
                neighbour = max(network.from_bus[branch], network.to_bus[branch])
                gathered[neighbour] += network.susceptance[branch]
        for k in range(network.row_start[bus], network.row_start[bus + 1]):
            here = network.row_entries[k]
            ratio, end = factors.ratio[here], network.column_start[network.entry_column[here] + 1]
            for entry in range(np.uint64(here + 1), np.uint64(end)):
                gathered[np.uint64(row[entry])] += ratio * weight[entry]

        pivot, size = 0.0, 0.0
        for entry in range(network.column_start[bus], network.column_start[bus + 1]):
            weight[entry], gathered[row[entry]] = gathered[row[entry]], 0.0
            pivot += weight[entry]
            size += abs(weight[entry])
        sound &= abs(pivot) >= _LEAST_PIVOT_SHARE * size
        factors.inverse_pivot[bus] = 1 / pivot if pivot != 0 else 0.0
        for entry in range(network.column_start[bus], network.column_start[bus + 1]):
            factors.ratio[entry] = weight[entry] * factors.inverse_pivot[bus]
    _name_islands(network, factors)
    return sound


@inner
def _downdate(network: Network, factors: Factors, branch: int) -> bool:
    """Take `branch` out of the factors. False if that left them unsound."""
    vector, row, ratio = factors.scratch, network.entry_row, factors.ratio
    vector[network.from_bus[branch]] += 1.0
    vector[network.to_bus[branch]] -= 1.0
    bus, scale = min(network.from_bus[branch], network.to_bus[branch]), network.susceptance[branch]
    while True:
        start, end = network.column_start[bus], network.column_start[bus + 1]
        here, vector[bus] = vector[bus], 0.0
        if start == end:
            return True
        kept = 1 - scale * here * here * factors.inverse_pivot[bus]
        if abs(kept) < _LEAST_PIVOT_SHARE:
            # The pivot vanishes when the branch was an island's last tie, and so does the vector.
            left = 0.0
            for entry in range(start, end):
                left += abs(vector[row[entry]] + here * ratio[entry])
                vector[row[entry]] = ratio[entry] = 0.0
            factors.inverse_pivot[bus] = 0.0
            _name_islands(network, factors)
            return abs(kept) < 1e-11 and left < 1e-9
        factors.inverse_pivot[bus] /= kept
        change = scale * here * factors.inverse_pivot[bus]
        scale /= kept
        for entry in range(np.uint64(start), np.uint64(end)):
            later = np.uint64(row[entry])
            vector[later] += here * ratio[entry]
            ratio[entry] += change * vector[later]
        bus = row[start]


@inner
def _name_islands(network: Network, factors: Factors) -> None:
    """A column's ratios sum to one, so those to its own island stand well clear of rounding."""
    for bus in range(len(factors.island) - 1, -1, -1):
        factors.island[bus] = bus
        for entry in range(network.column_start[bus], network.column_start[bus + 1]):
            if abs(factors.ratio[entry]) > 1e-4:
                factors.island[bus] = factors.island[network.entry_row[entry]]
                break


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
        back = np.uint64(len(row) - 1 - k)
        values[np.uint64(column[back])] += ratio[back] * values[np.uint64(row[back])]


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
