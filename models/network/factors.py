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
from models.compiled import inner, summing
from models.grid.outage_rows import list_down
from models.network.network import Network

_LEAST_PIVOT_SHARE = 1e-5
_MOST_DOWNDATES = 40

_SOUND, _CASE_SOUND, _CASE_MADE, _SPLIT = range(4)
"""What `Factors.flags` says: that the factors can be trusted, that the case's can, that those have
been made, and that the islands may not be the case's."""


class Factors(NamedTuple):
    out: Bools
    """The branch outages that the factors now stand for."""
    flags: Bools
    ratio: Floats
    inverse_pivot: Floats
    island: Ints
    """Each bus's island, named by the island's last bus."""
    detached: Ints
    """The buses outside the last one's island, from the last down, and at the end their number."""
    case_ratio: Floats
    case_inverse_pivot: Floats
    """With only the case's own outages."""
    weight: Floats
    scratch: Floats
    listed: Ints


def new_factors(network: Network) -> Factors:
    buses, branches, entries = len(network.position), len(network.from_bus), len(network.entry_row)
    return Factors(
        out=np.zeros(branches, bool),
        flags=np.zeros(4, bool),
        ratio=np.zeros(entries),
        inverse_pivot=np.zeros(buses),
        island=np.zeros(buses, np.int64),
        detached=np.zeros(buses + 1, np.int64),
        case_ratio=np.zeros(entries),
        case_inverse_pivot=np.zeros(buses),
        weight=np.zeros(entries),
        scratch=np.zeros(buses),
        listed=np.zeros(branches + 1, np.int64),
    )


@inner
def refactor(network: Network, factors: Factors, out: Bools) -> bool:
    """Bring the factors to the branch outages `out`. False if they cannot be trusted."""
    flags = factors.flags
    changed, restored = not flags[_CASE_MADE], False
    if changed:
        flags[_CASE_SOUND] = _eliminate(network, factors, network.out_in_case)
        flags[_CASE_MADE] = flags[_SPLIT] = True
        _copy(factors.ratio, factors.case_ratio)
        _copy(factors.inverse_pivot, factors.case_inverse_pivot)
    for branch in range(len(out)):
        changed |= out[branch] != factors.out[branch]
        restored |= out[branch] < network.out_in_case[branch]
    if not changed:
        return flags[_SOUND]

    _copy(out, factors.out)
    _copy(factors.case_ratio, factors.ratio)
    _copy(factors.case_inverse_pivot, factors.inverse_pivot)
    was_split, flags[_SPLIT], more = flags[_SPLIT], False, 0
    for branch in factors.listed[: list_down(out, factors.listed)]:
        factors.listed[more] = branch
        more += not network.out_in_case[branch]
    sound = flags[_CASE_SOUND] and not restored and more <= _MOST_DOWNDATES
    for branch in factors.listed[:more]:
        sound = sound and _downdate(network, factors, branch)
    flags[_SPLIT] |= not sound
    flags[_SOUND] = sound or _eliminate(network, factors, out)
    if was_split or flags[_SPLIT]:
        _name_islands(network, factors)
    return flags[_SOUND]


@inner
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for at in range(len(source)):
        target[at] = source[at]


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
                gathered[row[entry]] += ratio * weight[entry]

        pivot, size = 0.0, 0.0
        for entry in range(network.column_start[bus], network.column_start[bus + 1]):
            weight[entry], gathered[row[entry]] = gathered[row[entry]], 0.0
            pivot += weight[entry]
            size += abs(weight[entry])
        sound &= abs(pivot) >= _LEAST_PIVOT_SHARE * size
        factors.inverse_pivot[bus] = 1 / pivot if pivot != 0 else 0.0
        for entry in range(network.column_start[bus], network.column_start[bus + 1]):
            factors.ratio[entry] = weight[entry] * factors.inverse_pivot[bus]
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
            factors.inverse_pivot[bus], factors.flags[_SPLIT] = 0.0, True
            return abs(kept) < 1e-11 and left < 1e-9
        factors.inverse_pivot[bus] /= kept
        change = scale * here * factors.inverse_pivot[bus]
        scale /= kept
        for entry in range(start, end):
            vector[row[entry]] = moved = vector[row[entry]] + here * ratio[entry]
            ratio[entry] += change * moved
        bus = np.int64(row[start])


@inner
def _name_islands(network: Network, factors: Factors) -> None:
    """A column's ratios sum to one, so those to its own island stand well clear of rounding."""
    last, count = len(factors.island) - 1, 0
    for bus in range(last, -1, -1):
        factors.island[bus] = bus
        for entry in range(network.column_start[bus], network.column_start[bus + 1]):
            if abs(factors.ratio[entry]) > 1e-4:
                factors.island[bus] = factors.island[network.entry_row[entry]]
                break
        factors.detached[count] = bus
        count += factors.island[bus] != last
    factors.detached[-1] = count


@summing
def solve(network: Network, factors: Factors, values: Floats) -> None:
    """Turn injections into angles, in place. Each island's last bus takes up its imbalance."""
    ratio, row, column = factors.ratio, network.entry_row, network.entry_column
    for entry in range(len(row)):
        values[row[entry]] += ratio[entry] * values[column[entry]]
    for back in range(len(values)):
        bus = np.uint32(len(values) - 1 - back)
        angle = values[bus] * factors.inverse_pivot[bus]
        for entry in range(network.column_start[bus], network.column_start[np.uint32(bus + 1)]):
            angle += ratio[entry] * values[row[entry]]
        values[bus] = angle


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
