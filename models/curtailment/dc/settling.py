"""The least shed of each state in a batch, wherever an upper and a lower bound can be made to meet.

An island's capacity deficit is a lower bound, and any dispatch within the ratings an upper one.
The first dispatch tried is the reference dispatch, rebalanced. If that overloads a branch, it is
repaired. Any state where that fails is left undecided.
"""

from typing import NamedTuple

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.compiled import inner, kernel
from models.curtailment.dc.balancing import Balance, Problem, balance, balanced_at, new_balance
from models.curtailment.dc.redispatch import TOLERANCE_MW, Dispatch, new_dispatch, redispatch
from models.curtailment.dc.simplex import PIVOTS, ROWS, Tableau, new_tableau
from models.curtailment.evaluator import Shares
from models.network.elimination import Elimination, eliminate, new_elimination, switch
from models.network.factors import Factors, copy_lane, flow_on, new_factors, take_lane
from models.network.lanes import LANES
from models.network.network import Network

SHED, DEFICIT, OVERLOAD, WORST_OVERLOAD, WORK = range(5)
"""Columns of a batch's outcome. `WORK` counts pivots and power flows after the first."""

_MOST_ROWS = 400
_MARGIN = 0.95
"""A dispatch that will be kept is sought within this share of the ratings that it had broken."""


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


class Workspace(NamedTuple):
    elimination: Elimination
    balance: Balance
    factors: Factors
    tableau: Tableau
    dispatch: Dispatch
    """The last three are of the state last repaired or priced."""


def new_workspace(network: Network, links: int) -> Workspace:
    buses, branches = len(network.position), len(network.from_bus)
    rows = min(buses + branches, _MOST_ROWS)
    return Workspace(
        new_elimination(network),
        new_balance(buses),
        new_factors(network),
        new_tableau(buses, 3 * buses + 2 * links, rows),
        new_dispatch(buses, branches, rows),
    )


@kernel
def settle(
    network: Network,
    problem: Problem,
    e: Elimination,
    b: Balance,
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
    for first in range(0, len(down), LANES):
        for lane in range(LANES):
            b.state[lane] = state = min(first + lane, len(down) - 1)
            b.hour[lane], b.load_error[0, lane] = hour[state], load_error[state]
            switch(network, e, lane, down[state, first_branch:first_link])
        eliminate(network, e)
        balance(network, problem, e, b, down, dispatch)

        for lane, state in enumerate(range(first, min(first + LANES, len(down)))):
            shed, total_mw, worst_mw = b.found_mw[:, lane]
            outcome[state, SHED], outcome[state, WORK] = np.nan, 0
            if np.isnan(total_mw):
                outcome[state, DEFICIT:WORK] = 0.0
                continue
            outcome[state, DEFICIT], outcome[state, OVERLOAD] = shed, total_mw
            outcome[state, WORST_OVERLOAD] = worst_mw
            broken = worst_mw > TOLERANCE_MW or _links_could_help(problem, e, b, lane)
            if broken and not repair:
                continue
            if broken or len(prices):
                _take_dispatch(e, b, lane, d)
            if broken:
                take_lane(e, lane, factors)
                copy_lane(b.angle, lane, d.angle)
                shed = _repair(network, problem, factors, t, d, batch, state)
            outcome[state, SHED] = shed
            for bus in range(len(network.position) if len(prices) else 0):
                prices[state, bus] = d.price[network.position[bus]]


@inner
def _links_could_help(problem: Problem, e: Elimination, b: Balance, lane: int) -> bool:
    """Whether one joins an island that is short to one that is not."""
    for link in range(len(problem.link_from)):
        short_here = balanced_at(e, b, problem.link_from[link], lane)[1] > 0
        if short_here != (balanced_at(e, b, problem.link_to[link], lane)[1] > 0):
            return True
    return False


@inner
def _take_dispatch(e: Elimination, b: Balance, lane: int, d: Dispatch) -> None:
    copy_lane(b.demand_mw, lane, d.demand_mw)
    copy_lane(b.capacity_mw, lane, d.capacity_mw)
    for bus in range(len(d.demand_mw)):
        d.generation_mw[bus], shed = balanced_at(e, b, bus, np.uint32(lane))
        d.shed_mw[bus], d.price[bus] = d.demand_mw[bus] * shed, shed > 0
        d.injection_mw[bus] = d.generation_mw[bus] - d.demand_mw[bus] * (1 - shed)


@inner
def _repair(
    network: Network,
    problem: Problem,
    factors: Factors,
    t: Tableau,
    d: Dispatch,
    batch: Batch,
    state: int,
) -> float:
    """The least shed of the state whose first dispatch and angles are in `d`, or NaN."""
    for branch in range(len(d.flow_mw)):
        d.flow_mw[branch] = flow_on(network, factors, d.angle, branch)
    link_down = batch.down[state, len(problem.generator_bus) + len(problem.rating_mw) :]
    with_margin = len(batch.dispatch) > 0 and batch.outcome[state, DEFICIT] == 0
    for aim in (_MARGIN, 1.0):
        if aim == 1 or with_margin:
            stale = with_margin and aim == 1
            shed = redispatch(network, problem, factors, t, d, link_down, aim, stale)
            batch.outcome[state, WORK] += 1 + t.counts[PIVOTS] + t.counts[ROWS]
            if shed == 0:
                break
    if len(batch.dispatch) and shed == 0:
        _keep(problem, d, batch.dispatch[state])
    return shed


@inner
def _keep(problem: Problem, d: Dispatch, shares: Shares) -> None:
    for unit, bus in enumerate(problem.generator_bus):
        share = (d.injection_mw[bus] + d.demand_mw[bus]) / (d.capacity_mw[bus] + 1e-9)
        shares[unit] = int(255 * min(max(share, 0.0), 1.0) + 0.5)
    shares[-1] = 1
