"""The DC flows after every trip, of which only those above a limit are kept.

Trips are solved `_LANES` at a time on the sparse factors, side by side in memory so that the
processor's vector units do them together. No matrix of distribution factors is ever held.
"""

from typing import NamedTuple

import numpy as np

from models.arrays import Floats, Ints
from models.compiled import inner, kernel
from models.network.factors import Factors
from models.network.network import Network
from models.operating.operating_point import OperatingPoint
from models.operating.trips import Trips, single_trips
from models.steps import Steps

_LANES = 32
_FLOWS_PER_STEP = 3_000_000
"""A few milliseconds' work."""
_LEAST_DETOUR = 1e-12
"""The share of a transfer that avoids a branch in a loop is only zero if reactances cancel."""


class Pairs(NamedTuple):
    """Of a trip and a branch."""

    trip: Ints
    branch: Ints
    flow_mw: Floats
    factor: Floats
    """If the trip is of a branch in a loop, the share of its flow that this branch takes over."""


class _State(NamedTuple):
    """Buses are numbered as in the `Network`."""

    flow_mw: Floats
    limit_mw: Floats
    bus_of_rank: Ints
    margins_mw: Floats
    """By way, tier and rank."""
    angle: Floats
    """By bus and lane."""
    scale: Floats
    size: Floats
    """By lane: a flow changes by size · scale · susceptance · the angle across it."""


def dc_trips(point: OperatingPoint, limit_mw: Floats) -> Steps[tuple[Pairs, Ints]]:
    """Where a flow is above `limit_mw` after a unit, branch or link trips.

    The screen is linear, so it also gives the trips that take a link out of its range. Those must
    be solved one by one.
    """
    branches = len(limit_mw)
    link_limit_mw = np.abs(point.link_range_mw).min(axis=0)
    pairs = yield from screen(point, single_trips(point), np.append(limit_mw, link_limit_mw))
    on_links = np.flatnonzero(pairs.branch >= branches)
    link_mw = pairs.flow_mw[on_links]
    range_mw = point.link_range_mw[:, pairs.branch[on_links] - branches]
    apart = pairs.trip[on_links[link_mw.clip(*range_mw) != link_mw]]
    return Pairs._make(column[pairs.branch < branches] for column in pairs), apart


def screen(point: OperatingPoint, trips: Trips, limit_mw: Floats) -> Steps[Pairs]:
    """`limit_mw` is by branch. It may go on by link, for those that emulate a line."""
    topology, branches = point.topology, len(point.topology.out)
    limit_mw = np.append(limit_mw, np.full(len(point.grid.links.ids), np.inf))[:branches]
    network, by_rank = topology.network, np.argsort(topology.forest.rank)
    state = _State(
        point.network_flow_mw,
        np.where(topology.out, np.inf, limit_mw),
        network.position[by_rank],
        np.ascontiguousarray(point.injections.margins_mw[:, :, by_rank]),
        np.empty((len(by_rank), _LANES)),
        *np.empty((2, _LANES)),
    )
    trips = trips._replace(bus=network.position[trips.bus])
    trips = Trips._make(map(np.ascontiguousarray, trips))
    room = 2 * _LANES * branches
    buffer = Pairs(*np.empty((2, room), np.int64), *np.empty((2, room)))
    found, done = [Pairs._make(column[:0] for column in buffer)], 0
    while done < len(trips.component):
        done, count = _screen(network, topology.factors, state, trips, done, buffer)
        found.append(Pairs._make(column[:count].copy() for column in buffer))
        yield
    return _joined(found)


def _joined(parts: list[Pairs]) -> Pairs:
    return Pairs(*map(np.concatenate, zip(*parts, strict=True)))


@kernel
def _screen(
    network: Network, factors: Factors, state: _State, trips: Trips, first: int, found: Pairs
) -> tuple[int, int]:
    """From the trip `first`, for a step or until `found` may fill. Gives the next and a count."""
    count, flows, branches = 0, 0, len(state.flow_mw)
    while first < len(trips.component) and flows < _FLOWS_PER_STEP and count <= _LANES * branches:
        lanes = min(_LANES, len(trips.component) - first)
        _inject(state, trips, first, lanes)
        _solve(network, factors, state.angle)
        _scale(network, state, trips, first, lanes)
        count = _compare(network, state, trips, first, lanes, found, count)
        first, flows = first + lanes, flows + lanes * branches
    return first, count


@inner
def _inject(state: _State, trips: Trips, first: int, lanes: int) -> None:
    angle = state.angle
    for bus in range(len(angle)):
        for lane in range(angle.shape[1]):
            angle[bus, lane] = 0.0
    for lane in range(lanes):
        trip = first + lane
        for part in range(2):
            angle[trips.bus[trip, part], lane] += trips.mw[trip, part]
            for way in range(2):
                for tier in range(trips.share.shape[3]):
                    share, margin_mw = (
                        trips.share[trip, part, way, tier],
                        state.margins_mw[way, tier],
                    )
                    if share == 0:
                        continue
                    for rank in range(trips.ranks[trip, part, 0], trips.ranks[trip, part, 1]):
                        if margin_mw[np.uint64(rank)] != 0:
                            angle[state.bus_of_rank[rank], lane] += share * margin_mw[rank]


@inner
def _solve(network: Network, factors: Factors, values: Floats) -> None:
    """`factors.solve` for every lane. Going forward, most buses have nothing to pass on."""
    row, start, lanes = network.entry_row, network.column_start, values.shape[1]
    for bus in range(len(values)):
        here, any_value = values[bus], False
        for lane in range(lanes):
            any_value |= here[lane] != 0
        if not any_value:
            continue
        for entry in range(start[bus], start[bus + 1]):
            later, ratio = values[row[entry]], factors.ratio[entry]
            for lane in range(lanes):
                later[lane] += ratio * here[lane]
        inverse_pivot = factors.inverse_pivot[bus]
        for lane in range(lanes):
            here[lane] *= inverse_pivot
    for bus in range(len(values) - 1, -1, -1):
        here = values[bus]
        for entry in range(start[bus], start[bus + 1]):
            later, ratio = values[row[entry]], factors.ratio[entry]
            for lane in range(lanes):
                here[lane] += ratio * later[lane]


@inner
def _scale(network: Network, state: _State, trips: Trips, first: int, lanes: int) -> None:
    """A branch is as good as open once a transfer between its ends equals all that it carries."""
    for lane in range(_LANES):
        state.scale[lane] = state.size[lane] = 1.0
        branch = trips.opened[first + lane] if lane < lanes else -1
        if branch >= 0:
            across = state.angle[network.from_bus[branch], lane]
            across -= state.angle[network.to_bus[branch], lane]
            detour = 1 - network.susceptance[branch] * across
            state.scale[lane] = 1 / (detour if abs(detour) > _LEAST_DETOUR else _LEAST_DETOUR)
            state.size[lane] = state.flow_mw[branch]


@inner
def _compare(
    network: Network, state: _State, trips: Trips, first: int, lanes: int, found: Pairs, count: int
) -> int:
    scale, size = state.scale, state.size
    for branch in range(len(state.flow_mw)):
        before_mw, limit_mw = state.flow_mw[branch], state.limit_mw[branch]
        if limit_mw == np.inf:
            continue
        here, there = state.angle[network.from_bus[branch]], state.angle[network.to_bus[branch]]
        susceptance, any_over = network.susceptance[branch], False
        for lane in range(len(scale)):
            factor = susceptance * (here[lane] - there[lane]) * scale[lane]
            any_over |= abs(before_mw + size[lane] * factor) > limit_mw
        for lane in range(lanes if any_over else 0):
            factor = susceptance * (here[lane] - there[lane]) * scale[lane]
            after_mw = before_mw + size[lane] * factor
            if abs(after_mw) > limit_mw and trips.opened[first + lane] != branch:
                found.trip[count], found.branch[count] = trips.component[first + lane], branch
                found.flow_mw[count], found.factor[count] = after_mw, factor
                count += 1
    return count
