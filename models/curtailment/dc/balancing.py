"""The first dispatch tried in each state: the reference, with each island balanced pro rata.

States go through here side by side, one in each lane.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from models.arrays import Bools, Floats, Ints
from models.compiled import inline, inner
from models.curtailment.evaluator import Shares
from models.network.elimination import Elimination
from models.network.factors import flow_on, solve_shifted
from models.network.lanes import anywhere, in_lanes, new_lanes, side_by_side, spread, where
from models.network.network import Network


class Problem(NamedTuple):
    """A loading, with buses in the network's order."""

    load_mw: Floats
    fixed_mw: Floats
    export_mw: Floats
    reference_mw: Floats
    """By bus, the generation to start from."""
    generator_bus: Ints
    capacity_mw: Floats
    rating_mw: Floats
    clear_mw: Floats
    """A flow worked out in single precision to be within this is within the rating."""
    link_from: Ints
    link_to: Ints
    link_min_mw: Floats
    link_max_mw: Floats
    driver: Ints
    driven_mw: Floats
    """The loading's `Drivers`."""


class Balance(NamedTuple):
    """The balanced dispatch of several states. Each array has a last axis for the lanes."""

    state: Ints
    load_scale: Floats
    demand_mw: Floats
    capacity_mw: Floats
    started_mw: Floats
    """By bus. The last is the generation before balancing."""
    angle: Floats
    island_mw: Floats
    """Those three, summed at each island's last bus."""
    shares: Floats
    """There too: of load shed, of spare capacity taken up, and of output kept."""
    deficit_mw: Floats
    overload_mw: Floats
    worst_overload_mw: Floats
    """One row each. The overloads' sum is NaN where the factors cannot be trusted."""


def new_balance(buses: int, dtype: DTypeLike) -> Balance:
    load_scale, *found_mw = new_lanes(4, 1, dtype=dtype)
    by_bus, by_island = new_lanes(4, buses, dtype=dtype), new_lanes(2, 3, buses, dtype=dtype)
    state = np.zeros(load_scale.size, np.int64)
    return Balance._make((state, load_scale, *by_bus, *by_island, *found_mw))


@inner
def balance(
    network: Network,
    problem: Problem,
    limit_mw: Floats,
    e: Elimination,
    b: Balance,
    down: Bools,
    error: Floats,
    dispatch: Shares,
) -> None:
    """Fill in the rest of `b`. Its `state` picks each lane's row of the last three arguments."""
    _sum_by_bus(problem, b, down, error)
    if len(dispatch):
        _start_from(problem, b, dispatch)
    _sum_by_island(e, b)
    _inject(e, b)
    solve_shifted(network, e, b.angle)
    total_mw = worst_mw = spread(0.0, b.angle)
    for branch in range(len(limit_mw)):
        over_mw = max(abs(flow_on(network, e, b.angle, branch)) - limit_mw[branch], 0.0)
        total_mw, worst_mw = total_mw + over_mw, max(worst_mw, over_mw)
    in_lanes(b.overload_mw)[0], in_lanes(b.worst_overload_mw)[0] = total_mw, worst_mw


@inline
def balanced_at(e: Elimination, b: Balance, bus: int, lane: int) -> tuple[float, float]:
    """The generation, and the share of the load that is shed."""
    island = np.uint64(e.island[bus, lane])
    shed, taken_up, kept = (
        b.shares[0, island, lane],
        b.shares[1, island, lane],
        b.shares[2, island, lane],
    )
    return _generation_mw(b.started_mw[bus, lane], b.capacity_mw[bus, lane], taken_up, kept), shed


@inline
def _generation_mw(started_mw: float, capacity_mw: float, taken_up: float, kept: float) -> float:
    return started_mw * kept + (capacity_mw - started_mw) * taken_up


@inner
def _sum_by_bus(problem: Problem, b: Balance, down: Bools, error: Floats) -> None:
    scale, is_down = in_lanes(b.load_scale)[0], side_by_side(down, b.state, b.angle)
    entries, driven = side_by_side(error, b.state, b.angle), error.shape[1] > 1
    demand_mw, capacity_mw, buses = in_lanes(b.demand_mw), in_lanes(b.capacity_mw), len(b.angle)
    for bus in range(buses):
        net_mw = problem.load_mw[bus] * scale + problem.fixed_mw[bus]
        if driven:
            net_mw += problem.driven_mw[bus] * entries[problem.driver[bus]]
        demand_mw[bus], capacity_mw[bus] = max(net_mw, 0.0), max(0 - net_mw, 0.0)
        in_lanes(b.started_mw)[bus] = problem.reference_mw[bus]
    for unit, bus in enumerate(problem.generator_bus):
        unit_mw, at = spread(problem.capacity_mw[unit], b.angle), buses + unit
        if driven:
            unit_mw = max(unit_mw - problem.driven_mw[at] * entries[problem.driver[at]], 0.0)
        capacity_mw[bus] += where(is_down[unit], 0.0, unit_mw)


@inner
def _start_from(problem: Problem, b: Balance, dispatch: Shares) -> None:
    """In the lanes that have a dispatch of their own."""
    shares, started_mw = side_by_side(dispatch, b.state, b.angle), in_lanes(b.started_mw)
    has_own = shares[len(problem.generator_bus)]
    if anywhere(has_own):
        for unit, bus in enumerate(problem.generator_bus):
            own_mw = in_lanes(b.capacity_mw)[bus] * shares[unit] * (1 / 255)
            started_mw[bus] = where(has_own, own_mw, started_mw[bus])


@inner
def _sum_by_island(e: Elimination, b: Balance) -> None:
    """And work out each one's shares. Generation is first cut to capacity."""
    last, sums = len(b.demand_mw) - 1, b.island_mw
    demand_mw = capacity_mw = started_mw = spread(0.0, b.angle)
    for bus in range(last + 1):
        inside, most_mw = in_lanes(e.island)[bus] == last, in_lanes(b.capacity_mw)[bus]
        in_lanes(b.started_mw)[bus] = wanted_mw = min(in_lanes(b.started_mw)[bus], most_mw)
        demand_mw += inside * in_lanes(b.demand_mw)[bus]
        capacity_mw += inside * most_mw
        started_mw += inside * wanted_mw
    for kind, mw in enumerate((demand_mw, capacity_mw, started_mw)):
        in_lanes(sums[kind])[last] = mw
    in_lanes(b.deficit_mw)[0] = _share_out(b, last)

    # From the first bus up, so that an island is complete by the time that its last is reached.
    detached = e.detached[: e.detached[-1]]
    for bus in detached:
        for kind in range(3):
            in_lanes(sums[kind])[bus] = 0.0
    for bus in detached[::-1]:
        for lane in range(len(b.state)):
            island = int(e.island[bus, lane])
            if island != last:
                sums[0, island, lane] += b.demand_mw[bus, lane]
                sums[1, island, lane] += b.capacity_mw[bus, lane]
                sums[2, island, lane] += b.started_mw[bus, lane]
        if e.ends_island[bus]:
            in_lanes(b.deficit_mw)[0] += _share_out(b, bus)


@inline
def _share_out(b: Balance, island: int) -> float:
    """Set an island's shares, and return its deficit."""
    sums = b.island_mw
    demand, capacity = in_lanes(sums[0])[island], in_lanes(sums[1])[island]
    started, short = in_lanes(sums[2])[island], demand > capacity
    rise = where(short, 1.0, (demand - started) / (capacity - started))
    in_lanes(b.shares[0])[island] = where(short, 1 - capacity / demand, 0.0)
    in_lanes(b.shares[1])[island] = where(demand > started, rise, 0.0)
    in_lanes(b.shares[2])[island] = where(demand < started, demand / started, 1.0)
    return max(demand - capacity, 0.0)


@inner
def _inject(e: Elimination, b: Balance) -> None:
    """All buses are taken to be in the last one's island, and the few others are redone."""
    last, shares = len(b.demand_mw) - 1, b.shares
    served = 1 - in_lanes(shares[0])[last]
    taken_up, kept = in_lanes(shares[1])[last], in_lanes(shares[2])[last]
    for bus in range(last + 1):
        mw = _generation_mw(
            in_lanes(b.started_mw)[bus], in_lanes(b.capacity_mw)[bus], taken_up, kept
        )
        in_lanes(b.angle)[bus] = mw - served * in_lanes(b.demand_mw)[bus]
    for bus in e.detached[: e.detached[-1]]:
        for lane in range(len(b.state)):
            generation_mw, shed = balanced_at(e, b, bus, lane)
            b.angle[bus, lane] = generation_mw - (1 - shed) * b.demand_mw[bus, lane]
