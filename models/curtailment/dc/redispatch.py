"""Repairs a dispatch that overloads a branch, with the least shed, by dual simplex pivots.

A move m shifts uₘ MW at one bus or over a link. It costs 1 a MW if it sheds load, and otherwise 0:

    minimise Σ costₘ·uₘ,  with 0 ≤ uₘ ≤ widthₘ,  |flow + Σ PTDF·uₘ| ≤ rating,  each island balanced.

The answer stands only if a fresh power flow confirms the dispatch and the duality gap is nil.
"""

from typing import NamedTuple

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.compiled import inner
from models.curtailment.dc.balancing import Problem
from models.curtailment.dc.simplex import (
    MOVES,
    ROWS,
    Tableau,
    add_move,
    add_row,
    narrow,
    optimise,
)
from models.network.factors import (
    Factors,
    distribution_factors,
    power_flow,
)
from models.network.network import Network

TOLERANCE_MW = 1e-5
_GAP_MW = 1e-4
_ROWS_AT_ONCE = 3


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


def new_dispatch(buses: int, branches: int, rows: int) -> Dispatch:
    return Dispatch(
        demand_mw=np.zeros(buses),
        capacity_mw=np.zeros(buses),
        generation_mw=np.zeros(buses),
        shed_mw=np.zeros(buses),
        injection_mw=np.zeros(buses + 1),
        price=np.zeros(buses + 1),
        angle=np.zeros(buses),
        island_mw=np.zeros(buses),
        has_row=np.zeros(buses, bool),
        flow_mw=np.zeros(branches),
        row_branch=np.zeros(rows, np.int64),
    )


@inner
def _list_moves(problem: Problem, t: Tableau, d: Dispatch, link_down: Bools) -> None:
    """Each move gets a tiny, uneven extra cost. That breaks ties, and keeps the moves few."""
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
def redispatch(
    network: Network, problem: Problem, factors: Factors, t: Tableau, d: Dispatch, link_down: Bools
) -> float:
    """The least shed, or NaN. Leaves the flows, the net injections and the prices in `d`."""
    _list_moves(problem, t, d, link_down)
    shed = _within_ratings(network, problem, factors, t, d, 1.0, len(problem.link_from) > 0)
    if shed <= TOLERANCE_MW:
        d.price[:] = 0.0
        return 0.0
    return shed if shed > 0 and _duality_gap(t, d) <= _GAP_MW else np.nan


@inner
def add_margin(
    network: Network,
    problem: Problem,
    factors: Factors,
    t: Tableau,
    d: Dispatch,
    reached: float,
    aim: float,
) -> bool:
    """Take the branches that a redispatch held to the share `reached` of their ratings on to `aim`.

    True if that sheds no load, and then the net injections are in `d`.
    """
    narrow(t, aim / reached)
    return (
        optimise(t) and _within_ratings(network, problem, factors, t, d, aim, True) <= TOLERANCE_MW
    )


@inner
def _within_ratings(
    network: Network,
    problem: Problem,
    factors: Factors,
    t: Tableau,
    d: Dispatch,
    aim: float,
    moved: bool,
) -> float:
    """Hold each overloaded branch to `aim` times its rating, until there is none. Gives the shed.

    With an aim below 1, it gives up at the first shed.
    """
    while True:
        shed = _apply_moves(factors, t, d)
        if aim < 1 and shed > TOLERANCE_MW:
            return np.nan
        if moved:
            power_flow(network, factors, d.injection_mw, d.angle, d.flow_mw)
        moved, rows = True, t.counts[ROWS]
        if not _add_violated(network, problem, factors, t, d, aim):
            return np.nan
        if t.counts[ROWS] == rows:
            return shed
        if not optimise(t):
            return np.nan


@inner
def _apply_moves(factors: Factors, t: Tableau, d: Dispatch) -> float:
    """Work out the injections and each island's imbalance, and return the shed."""
    shed = 0.0
    for bus in range(len(d.demand_mw)):
        d.injection_mw[bus] = d.generation_mw[bus] + d.shed_mw[bus] - d.demand_mw[bus]
        d.island_mw[bus] = 0.0
        shed += d.shed_mw[bus]
    for move in range(t.counts[MOVES]):
        mw = t.value[move]
        if mw != 0:
            shed += t.cost[move] * mw
            source, sink = t.source[move], t.sink[move]
            d.injection_mw[source] += mw
            d.injection_mw[sink] -= mw
            if source < len(d.demand_mw):
                d.island_mw[factors.island[source]] += mw
            if sink < len(d.demand_mw):
                d.island_mw[factors.island[sink]] -= mw
    return shed


@inner
def _add_violated(
    network: Network, problem: Problem, factors: Factors, t: Tableau, d: Dispatch, aim: float
) -> bool:
    """Add rows for the worst violations. False if there is no room, or a row has drifted."""
    for island in range(len(d.demand_mw)):
        if not abs(d.island_mw[island]) <= TOLERANCE_MW and (
            d.has_row[island] or not _add_balance(factors, t, d, island)
        ):
            return False

    ceiling = np.inf
    for _ in range(_ROWS_AT_ONCE):
        worst, worst_mw = -1, TOLERANCE_MW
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
    add_row(t, d.island_mw[island], 0.0)
    return True


@inner
def _duality_gap(t: Tableau, d: Dispatch) -> float:
    """How far the shed can be above the least, by the true costs and freshly summed prices."""
    moves, gap = t.counts[MOVES], 0.0
    for row in range(t.counts[ROWS]):
        if t.direction[moves + row] == 0 and d.row_branch[row] >= 0:
            continue
        dual, branch = t.reduced_cost[moves + row], d.row_branch[row]
        activity = d.flow_mw[branch] if branch >= 0 else d.island_mw[-1 - branch]
        gap += abs(dual * activity + abs(dual) * t.high[moves + row])
        for bus in range(len(d.demand_mw)):
            d.price[bus] += dual * t.rows[row, bus]
    for move in range(moves):
        reduced = t.cost[move] - d.price[t.source[move]] + d.price[t.sink[move]]
        gap += abs(reduced * t.value[move] - min(reduced * t.high[move], 0.0))
    return gap
