"""The least shed of each state in a batch, wherever an upper and a lower bound can be made to meet.

An island's capacity deficit is a lower bound, and any dispatch within the ratings an upper one.
The first dispatch tried is the reference dispatch, rebalanced. If that overloads a branch, dual
simplex pivots repair it, and the answer stands only if a fresh power flow confirms the dispatch
and the duality gap is nil. Any other state is left undecided.
"""

from typing import NamedTuple

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.compiled import inner, kernel, summing
from models.curtailment.dc.simplex import (
    MOVES,
    PIVOTS,
    ROWS,
    Tableau,
    add_move,
    add_row,
    new_tableau,
    optimise,
)
from models.curtailment.evaluator import Shares
from models.network.factors import (
    Factors,
    distribution_factors,
    new_factors,
    power_flow,
    refactor,
)
from models.network.network import Network

SHED, DEFICIT, OVERLOAD, WORST_OVERLOAD, WORK = range(5)
"""Columns of a batch's outcome. `WORK` counts pivots and power flows after the first."""

_TOLERANCE_MW = 1e-5
_GAP_MW = 1e-4
_MOST_ROWS = 400
_ROWS_AT_ONCE = 3
_MARGIN = 0.95
"""A dispatch that will be kept is sought within this share of the ratings that it had broken."""


class Problem(NamedTuple):
    """A loading, with buses in the network's order. Loads and capacities have a row an hour."""

    load_mw: Floats
    fixed_mw: Floats
    export_mw: Floats
    reference_mw: Floats
    """By bus, the generation to start from."""
    generator_bus: Ints
    capacity_mw: Floats
    rating_mw: Floats
    link_from: Ints
    link_to: Ints
    link_min_mw: Floats
    link_max_mw: Floats


class Batch(NamedTuple):
    """Each has a row a state."""

    down: Bools
    hour: Ints
    load_error: Floats
    outcome: Floats
    """An undecided shed is NaN."""
    prices: Floats
    """By bus, in the grid's order. With no rows if they are not wanted."""
    dispatch: Shares
    """To start from in place of the reference, and to leave a repaired one in. Or with no rows."""


class Dispatch(NamedTuple):
    """One state's working arrays, by bus. Those of an island are kept at its last bus."""

    demand_mw: Floats
    capacity_mw: Floats
    generation_mw: Floats
    shed_mw: Floats
    injection_mw: Floats
    price: Floats
    angle: Floats
    island_mw: Floats
    has_row: Bools
    flow_mw: Floats
    row_branch: Ints
    """The branch that each row limits, or −1 − bus for an island's balance."""


class Workspace(NamedTuple):
    factors: Factors
    tableau: Tableau
    dispatch: Dispatch


def new_workspace(network: Network, links: int) -> Workspace:
    buses, branches = len(network.position), len(network.from_bus)
    rows = min(buses + branches, _MOST_ROWS)
    dispatch = Dispatch(
        demand_mw=np.zeros(buses),
        capacity_mw=np.zeros(buses),
        generation_mw=np.zeros(buses),
        shed_mw=np.zeros(buses),
        injection_mw=np.zeros(buses + 1),
        price=np.zeros(buses + 1),
        angle=np.zeros(buses),
        island_mw=np.zeros((buses, 3)),
        has_row=np.zeros(buses, bool),
        flow_mw=np.zeros(branches),
        row_branch=np.zeros(rows, np.int64),
    )
    return Workspace(
        new_factors(network), new_tableau(buses, 3 * buses + 2 * links, rows), dispatch
    )


@kernel
def settle(
    network: Network,
    problem: Problem,
    factors: Factors,
    t: Tableau,
    d: Dispatch,
    batch: Batch,
    repair: bool,
) -> None:
    """Fill in the batch's outcome. Unless asked to `repair`, try only the first dispatch."""
    down, hour, load_error, outcome, prices, dispatch = batch
    first_branch = len(problem.generator_bus)
    first_link = first_branch + len(problem.rating_mw)
    for state in range(len(down)):
        outcome[state, :] = 0.0
        outcome[state, SHED] = np.nan
        if not refactor(network, factors, down[state, first_branch:first_link]):
            continue
        _sum_by_bus(problem, d, down[state], hour[state], load_error[state])
        if len(dispatch) and dispatch[state, -1]:
            _start_from(problem, d, dispatch[state])
        shed = outcome[state, DEFICIT] = _rebalance(factors, d)
        power_flow(network, factors, d.injection_mw, d.angle, d.flow_mw)
        total, worst = _overloads(d.flow_mw, problem.rating_mw)
        outcome[state, OVERLOAD], outcome[state, WORST_OVERLOAD] = total, worst

        if worst > _TOLERANCE_MW or _links_could_help(problem, d):
            if not repair:
                continue
            with_margin = len(dispatch) > 0 and shed == 0
            for aim in (_MARGIN, 1.0):
                if aim == 1 or with_margin:
                    _list_moves(problem, t, d, down[state, first_link:])
                    shed = _repair(network, problem, factors, t, d, aim, with_margin and aim == 1)
                    outcome[state, WORK] += 1 + t.counts[PIVOTS] + t.counts[ROWS]
                    if shed == 0:
                        break
            if len(dispatch) and shed == 0:
                _keep(problem, d, dispatch[state])
        outcome[state, SHED] = shed
        if len(prices):
            for bus in range(len(network.position)):
                prices[state, bus] = d.price[network.position[bus]]


@inner
def _sum_by_bus(problem: Problem, d: Dispatch, down: Bools, hour: int, load_error: float) -> None:
    load_mw, capacity_mw = problem.load_mw[hour], problem.capacity_mw[hour]
    for bus in range(len(d.demand_mw)):
        net_mw = load_mw[bus] * (1 + load_error) + problem.fixed_mw[bus]
        d.demand_mw[bus], d.capacity_mw[bus] = max(net_mw, 0.0), max(-net_mw, 0.0)
        d.generation_mw[bus] = problem.reference_mw[bus]
    for unit in range(len(capacity_mw)):
        d.capacity_mw[problem.generator_bus[unit]] += 0 if down[unit] else capacity_mw[unit]


@inner
def _start_from(problem: Problem, d: Dispatch, shares: Shares) -> None:
    for unit, bus in enumerate(problem.generator_bus):
        d.generation_mw[bus] = d.capacity_mw[bus] * shares[unit] / 255


@inner
def _keep(problem: Problem, d: Dispatch, shares: Shares) -> None:
    for unit, bus in enumerate(problem.generator_bus):
        share = (d.injection_mw[bus] + d.demand_mw[bus]) / (d.capacity_mw[bus] + 1e-9)
        shares[unit] = int(255 * min(max(share, 0.0), 1.0) + 0.5)
    shares[-1] = 1


@inner
def _rebalance(factors: Factors, d: Dispatch) -> float:
    """Balance each island pro rata, and return the total deficit.

    Nearly all buses are in the last one's island, so all are taken to be, and the rest done again.
    """
    detached, sums, started_mw = factors.detached[: factors.detached[-1]], d.island_mw, d.angle
    deficit, shed, taken_up, kept = _shares(*_main_sums(factors.island, d))
    for bus in detached:
        island, started_mw[bus] = factors.island[bus], d.generation_mw[bus]
        if island == bus:
            sums[bus, :] = 0.0
        sums[island, 0] += d.demand_mw[bus]
        sums[island, 1] += d.capacity_mw[bus]
        sums[island, 2] += d.generation_mw[bus]
    for bus in range(len(d.demand_mw)):
        _balance(d, bus, d.generation_mw[bus], shed, taken_up, kept)
    for bus in detached:
        island = factors.island[bus]
        short, shed, taken_up, kept = _shares(sums[island, 0], sums[island, 1], sums[island, 2])
        deficit += short * (island == bus)
        _balance(d, bus, started_mw[bus], shed, taken_up, kept)
    return deficit


@summing
def _main_sums(island: Ints, d: Dispatch) -> tuple[float, float, float]:
    """Demand, capacity and generation. Generation is first cut to capacity, everywhere."""
    demand, capacity, generation = 0.0, 0.0, 0.0
    for bus in range(len(island)):
        inside = 1.0 if island[bus] == len(island) - 1 else 0.0
        wanted, most = d.generation_mw[bus], d.capacity_mw[bus]
        d.generation_mw[bus] = wanted = wanted if wanted < most else most
        demand += inside * d.demand_mw[bus]
        capacity += inside * most
        generation += inside * wanted
    return demand, capacity, generation


@inner
def _shares(demand: float, capacity: float, generation: float) -> tuple[float, float, float, float]:
    """An island's deficit, and its shares: of load shed, of spare taken up, of output kept."""
    if demand > capacity:
        return demand - capacity, 1 - capacity / demand, 1.0, 1.0
    if demand > generation:
        return 0.0, 0.0, (demand - generation) / (capacity - generation), 1.0
    return 0.0, 0.0, 0.0, demand / generation if generation > 0 else 1.0


@inner
def _balance(d: Dispatch, bus: int, mw: float, shed: float, taken_up: float, kept: float) -> None:
    d.generation_mw[bus] = mw = mw * kept + (d.capacity_mw[bus] - mw) * taken_up
    d.injection_mw[bus] = mw - d.demand_mw[bus] * (1 - shed)
    d.shed_mw[bus], d.price[bus] = d.demand_mw[bus] * shed, 1.0 if shed > 0 else 0.0


@summing
def _overloads(flow_mw: Floats, rating_mw: Floats) -> tuple[float, float]:
    """Their sum, and the worst."""
    total, worst = 0.0, 0.0
    for branch in range(len(flow_mw)):
        over = abs(flow_mw[branch]) - rating_mw[branch]
        total += over if over > 0 else 0.0
    for branch in range(len(flow_mw) if total else 0):
        worst = max(worst, abs(flow_mw[branch]) - rating_mw[branch])
    return total, worst


@inner
def _links_could_help(problem: Problem, d: Dispatch) -> bool:
    for link in range(len(problem.link_from)):
        if d.price[problem.link_from[link]] != d.price[problem.link_to[link]]:
            return True
    return False


@inner
def _list_moves(problem: Problem, t: Tableau, d: Dispatch, link_down: Bools) -> None:
    """Every move costs a little extra, unevenly, which keeps the dispatch near and breaks ties."""
    nowhere = len(d.demand_mw)
    total_mw = 1.0
    for bus in range(nowhere):
        total_mw += d.demand_mw[bus] + d.capacity_mw[bus]
    nudge = 0.1 * _GAP_MW / total_mw

    t.counts[:], d.has_row[:] = 0, False
    for bus in range(nowhere):
        extra, price = nudge * (1 + (bus * 40503 & 1023) / 4096), d.price[bus]
        width = d.capacity_mw[bus] - d.generation_mw[bus]
        if width > 1e-9 and price == 0:
            add_move(t, bus, nowhere, width, 0.0, extra)
        width = d.generation_mw[bus] + problem.export_mw[bus]
        if width > 1e-9:
            add_move(t, nowhere, bus, width, 0.0, price + extra)
        width = d.demand_mw[bus] - d.shed_mw[bus]
        if width > 1e-9:
            add_move(t, bus, nowhere, width, 1.0, 1 - price + extra)
        width = d.shed_mw[bus]
        if width > 1e-9:
            add_move(t, nowhere, bus, width, -1.0, extra)
    for link in range(len(problem.link_from)):
        start, end = problem.link_from[link], problem.link_to[link]
        gain = d.price[end] - d.price[start]
        width = problem.link_max_mw[link]
        if not link_down[link] and width > 0:
            add_move(t, end, start, width, 0.0, 5 * nudge - gain)
        width = -problem.link_min_mw[link]
        if not link_down[link] and width > 0:
            add_move(t, start, end, width, 0.0, 5 * nudge + gain)


@inner
def _repair(
    network: Network,
    problem: Problem,
    factors: Factors,
    t: Tableau,
    d: Dispatch,
    aim: float,
    stale: bool,
) -> float:
    """The least shed, or NaN. Leaves the flows, the net injections and the prices in `d`.

    An overloaded branch is brought to `aim` times its rating. Below 1, only a shed of 0 is exact.
    """
    moved = stale or len(problem.link_from) > 0
    while True:
        shed = _apply_moves(factors, t, d)
        if moved:
            power_flow(network, factors, d.injection_mw, d.angle, d.flow_mw)
        moved, rows = True, t.counts[ROWS]
        if not _add_violated(network, problem, factors, t, d, aim):
            return np.nan
        if t.counts[ROWS] == rows:
            break
        if not optimise(t):
            return np.nan
    if shed <= _TOLERANCE_MW:
        d.price[:] = 0.0
        return 0.0
    return shed if aim == 1 and _duality_gap(t, d) <= _GAP_MW else np.nan


@inner
def _apply_moves(factors: Factors, t: Tableau, d: Dispatch) -> float:
    """Work out the injections and each island's imbalance, and return the shed."""
    shed = 0.0
    for bus in range(len(d.demand_mw)):
        d.injection_mw[bus] = d.generation_mw[bus] + d.shed_mw[bus] - d.demand_mw[bus]
        d.island_mw[bus, 0] = 0.0
        shed += d.shed_mw[bus]
    for move in range(t.counts[MOVES]):
        mw = t.value[move]
        if mw != 0:
            shed += t.cost[move] * mw
            source, sink = t.source[move], t.sink[move]
            d.injection_mw[source] += mw
            d.injection_mw[sink] -= mw
            if source < len(d.demand_mw):
                d.island_mw[factors.island[source], 0] += mw
            if sink < len(d.demand_mw):
                d.island_mw[factors.island[sink], 0] -= mw
    return shed


@inner
def _add_violated(
    network: Network, problem: Problem, factors: Factors, t: Tableau, d: Dispatch, aim: float
) -> bool:
    """Add rows for the worst violations. False if there is no room, or a row has drifted."""
    for island in range(len(d.demand_mw)):
        if not abs(d.island_mw[island, 0]) <= _TOLERANCE_MW and (
            d.has_row[island] or not _add_balance(factors, t, d, island)
        ):
            return False

    ceiling = np.inf
    for _ in range(_ROWS_AT_ONCE):
        worst, worst_mw = -1, _TOLERANCE_MW
        for branch in range(len(d.flow_mw)):
            over = abs(d.flow_mw[branch]) - problem.rating_mw[branch]
            if worst_mw < over < ceiling:
                worst, worst_mw = branch, over
        if worst < 0:
            break
        ceiling = worst_mw
        island = factors.island[network.from_bus[worst]]
        if not (d.has_row[island] or _add_balance(factors, t, d, island)):
            return False
        row = t.counts[ROWS]
        if row == len(d.row_branch):
            return False
        for earlier in range(row):
            if d.row_branch[earlier] == worst:
                return False
        d.row_branch[row] = worst
        distribution_factors(network, factors, worst, t.rows[row, : len(d.demand_mw)])
        add_row(t, d.flow_mw[worst], aim * problem.rating_mw[worst])
    return True


@inner
def _add_balance(factors: Factors, t: Tableau, d: Dispatch, island: int) -> bool:
    row = t.counts[ROWS]
    if row == len(d.row_branch):
        return False
    d.has_row[island], d.row_branch[row] = True, -1 - island
    for bus in range(len(d.demand_mw)):
        t.rows[row, bus] = factors.island[bus] == island
    add_row(t, d.island_mw[island, 0], 0.0)
    return True


@inner
def _duality_gap(t: Tableau, d: Dispatch) -> float:
    """How far the shed can be above the least, by the true costs and freshly summed prices."""
    moves, gap = t.counts[MOVES], 0.0
    for row in range(t.counts[ROWS]):
        if t.direction[moves + row] == 0 and d.row_branch[row] >= 0:
            continue
        dual, branch = t.reduced_cost[moves + row], d.row_branch[row]
        activity = d.flow_mw[branch] if branch >= 0 else d.island_mw[-1 - branch, 0]
        gap += abs(dual * activity + abs(dual) * t.high[moves + row])
        for bus in range(len(d.demand_mw)):
            d.price[bus] += dual * t.rows[row, bus]
    for move in range(moves):
        reduced = t.cost[move] - d.price[t.source[move]] + d.price[t.sink[move]]
        gap += abs(reduced * t.value[move] - min(reduced * t.high[move], 0.0))
    return gap
