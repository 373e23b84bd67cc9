"""The least shed of each state in a batch, wherever an upper and a lower bound can be made to meet.

An island's capacity deficit is a lower bound, and any dispatch within the ratings an upper one.
The first dispatch tried is the reference dispatch, rebalanced. If that overloads a branch, it is
repaired. Any state where that fails is left undecided.
"""

from typing import NamedTuple

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.compiled import claim, inline, inner, kernel
from models.curtailment.dc.balancing import Balance, Problem, balance, balanced_at, new_balance
from models.curtailment.dc.redispatch import (
    TOLERANCE_MW,
    Dispatch,
    add_margin,
    new_dispatch,
    redispatch,
)
from models.curtailment.dc.simplex import PIVOTS, ROWS, Tableau, new_tableau
from models.curtailment.evaluator import Shares
from models.network.elimination import Elimination, eliminate, new_elimination, switch
from models.network.factors import Factors, copy_lane, flow_on, new_factors, take_lane
from models.network.lanes import LANES
from models.network.network import Network

SHED, DEFICIT, OVERLOAD, WORST_OVERLOAD, WORK = range(5)
"""Columns of a batch's outcome. `WORK` counts pivots and power flows after the first."""

_MOST_ROWS = 400
_CLAIMS = 32
"""A batch is shared out in about this many parts, so that the threads finish together."""
_MARGINS = 1.0, 0.985, 0.95
"""A dispatch that will be kept is sought within each of these shares of the ratings that it had
broken, for as long as that sheds nothing."""


class Batch(NamedTuple):
    """Each has a row a state."""

    down: Bools
    hour: Ints
    """With no rows if there is only one."""
    load_error: Floats
    outcome: Floats
    """An undecided shed is NaN."""
    prices: Floats
    """By bus, in the grid's order. With no rows if they are not wanted."""
    dispatch: Shares
    """To start from in place of the reference, and to leave a repaired one in. Or with no rows."""
    claimed: Ints
    """One number: how many states the threads have taken on."""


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
    network: Network, problem: Problem, workspace: Workspace, batch: Batch, repair: bool
) -> tuple[int, int, float]:
    """Fill in the batch's outcome, beside any other threads that have workspaces of their own.

    Unless asked to `repair`, it tries only the first dispatch. Returns how many states that
    settled, how many a repair did, and the work of the repairs.
    """
    count, at_once = len(batch.down), LANES * (1 + len(batch.down) // (LANES * _CLAIMS))
    by_bounds, by_repair, work = 0, 0, 0.0
    start = claim(batch.claimed, at_once)
    while start < count:
        for first in range(start, min(start + at_once, count), LANES):
            _first_dispatches(network, problem, workspace, batch, first)
            for state in range(first, min(first + LANES, count)):
                _conclude(network, problem, workspace, batch, state, repair)
                shed, effort = batch.outcome[state, SHED], batch.outcome[state, WORK]
                by_bounds += not (np.isnan(shed) or effort)
                by_repair += not np.isnan(shed) and effort > 0
                work += effort
        start = claim(batch.claimed, at_once)
    return by_bounds, by_repair, work


@inline
def _first_dispatches(
    network: Network, problem: Problem, workspace: Workspace, batch: Batch, first: int
) -> None:
    """Of the states from `first` on, one in each lane."""
    e, b, units = workspace.elimination, workspace.balance, len(problem.generator_bus)
    for lane in range(LANES):
        b.state[lane] = state = min(first + lane, len(batch.down) - 1)
        b.hour[lane] = batch.hour[state] if len(batch.hour) else 0
        b.load_error[0, lane] = batch.load_error[state]
        switch(network, e, lane, batch.down[state, units : units + len(problem.rating_mw)])
    eliminate(network, e)
    balance(network, problem, e, b, batch.down, batch.dispatch)


@inline
def _conclude(
    network: Network, problem: Problem, workspace: Workspace, batch: Batch, state: int, repair: bool
) -> None:
    e, b, factors, t, d = workspace
    lane, outcome = state % LANES, batch.outcome[state]
    sound = not np.isnan(b.found_mw[1, lane])
    outcome[SHED], outcome[WORK] = np.nan, 0.0
    for kind, column in enumerate((DEFICIT, OVERLOAD, WORST_OVERLOAD)):
        outcome[column] = b.found_mw[kind, lane] if sound else 0.0
    broken = outcome[WORST_OVERLOAD] > TOLERANCE_MW or _links_could_help(problem, e, b, lane)
    if not sound or (broken and not repair):
        return
    if broken or len(batch.prices):
        _take_dispatch(e, b, lane, d)
    if broken:
        take_lane(e, lane, factors)
        copy_lane(b.angle, lane, d.angle)
    outcome[SHED] = (
        _repair(network, problem, factors, t, d, batch, state) if broken else outcome[DEFICIT]
    )
    for bus in range(len(network.position) if len(batch.prices) else 0):
        batch.prices[state, bus] = d.price[network.position[bus]]


@inline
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
    shed, reached = redispatch(network, problem, factors, t, d, link_down), 1.0
    if len(batch.dispatch) and shed == 0:
        for aim in _MARGINS:
            if aim < 1 and not add_margin(network, problem, factors, t, d, reached, aim):
                break
            _keep(problem, d, batch.dispatch[state])
            reached = aim
    batch.outcome[state, WORK] = 1 + t.counts[PIVOTS] + t.counts[ROWS]
    return shed


@inner
def _keep(problem: Problem, d: Dispatch, shares: Shares) -> None:
    for unit, bus in enumerate(problem.generator_bus):
        share = (d.injection_mw[bus] + d.demand_mw[bus]) / (d.capacity_mw[bus] + 1e-9)
        shares[unit] = int(255 * min(max(share, 0.0), 1.0) + 0.5)
    shares[-1] = 1
