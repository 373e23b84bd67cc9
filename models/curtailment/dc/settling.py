"""The least shed of each state in a batch, wherever an upper and a lower bound can be made to meet.

An island's capacity deficit is a lower bound, and any dispatch within the ratings an upper one.
The first dispatch tried is the reference dispatch, rebalanced. If that overloads a branch, it is
repaired. Any state where that fails is left undecided.

Probes, which nearly all shed nothing, are first tried in single precision, which does twice as many
at a time. That settles only those that are safe with room for its rounding.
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
from models.network.network import Network

SHED, DEFICIT, OVERLOAD, WORST_OVERLOAD, WORK = range(5)
"""Columns of a batch's outcome. `WORK` counts pivots and power flows after the first."""

SCREEN, SOLVE, PROBE = range(3)
"""Efforts: the first dispatch alone; repairs too; and those after a try in single precision."""

_MOST_ROWS = 400
_CLAIMS, _LEAST_CLAIM, _MOST_CLAIM = 32, 8, 64
"""A batch is shared out in about so many parts, so that the threads finish together."""
_ROUGH_LOAD, _ROUGH_RATING, _ROUGH_PIVOT_SHARE = 1e-5, 1e-3, 1e-2
"""In single precision, load is raised and ratings are cut by these shares, and pivots may cancel
only so far."""
_ROUGH_ANGLE = 1e-4
"""A dozen steps of single precision in an angle of one radian, at a base of 100 MVA."""
_MARGINS = 1.0, 0.985, 0.95
"""A dispatch that will be kept is sought within each of these shares of the ratings that it had
broken, for as long as that sheds nothing."""


class Batch(NamedTuple):
    """States to settle, and room for the answers. Each array has a row for each state."""

    down: Bools
    error: Floats
    outcome: Floats
    """An undecided shed is NaN."""
    prices: Floats
    """By bus, in the grid's order. With no rows if they are not wanted."""
    dispatch: Shares
    """To start from in place of the reference, and to leave a repaired one in. Or with no rows."""
    claimed: Ints
    """One number: how many states the threads have taken on."""


class Workspace(NamedTuple):
    """One thread's working arrays."""

    waiting: Ints
    rough_elimination: Elimination
    rough_balance: Balance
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
        np.zeros(_MOST_CLAIM, np.int64),
        new_elimination(network, np.float32, _ROUGH_PIVOT_SHARE),
        new_balance(buses, np.float32),
        new_elimination(network),
        new_balance(buses, np.float64),
        new_factors(network),
        new_tableau(buses, 3 * buses + 2 * links, rows),
        new_dispatch(buses, branches, rows),
    )


def clear_mw(network: Network, rating_mw: Floats) -> Floats:
    """The ratings, less room for rounding in the flows and in the angles across each branch."""
    return (1 - _ROUGH_RATING) * rating_mw - _ROUGH_ANGLE * np.abs(network.susceptance)


@kernel
def settle(
    network: Network, problem: Problem, workspace: Workspace, batch: Batch, effort: int
) -> tuple[int, int, float]:
    """Fill in the batch's outcome, beside any other threads that have workspaces of their own.

    Returns how many states the first dispatch settled, how many a repair did, and its work.
    """
    count, e, b = len(batch.down), workspace.elimination, workspace.balance
    at_once = min(count // _CLAIMS // _LEAST_CLAIM * _LEAST_CLAIM + _LEAST_CLAIM, _MOST_CLAIM)
    by_bounds, by_repair, work = 0, 0, 0.0
    start = claim(batch.claimed, at_once)
    while start < count:
        waiting = workspace.waiting[: min(at_once, count - start)]
        for k in range(len(waiting)):
            waiting[k] = start + k
        if effort == PROBE:
            waiting = waiting[: _clear(network, problem, workspace, batch, waiting)]
        for first in range(0, len(waiting), len(b.state)):
            states = waiting[first : first + len(b.state)]
            _take_states(network, problem, e, b, batch, states, 0.0)
            balance(
                network, problem, problem.rating_mw, e, b, batch.down, batch.error, batch.dispatch
            )
            for lane in range(len(states)):
                _conclude(network, problem, workspace, batch, lane, effort != SCREEN)
        for outcome in batch.outcome[start : start + at_once]:
            by_bounds += not (np.isnan(outcome[SHED]) or outcome[WORK])
            by_repair += not np.isnan(outcome[SHED]) and outcome[WORK] > 0
            work += outcome[WORK]
        start = claim(batch.claimed, at_once)
    return by_bounds, by_repair, work


@inline
def _take_states(
    network: Network,
    problem: Problem,
    e: Elimination,
    b: Balance,
    batch: Batch,
    states: Ints,
    more_load: float,
) -> None:
    """One in each lane, the last also in any that are left over."""
    units = len(problem.generator_bus)
    for lane in range(len(b.state)):
        b.state[lane] = state = states[min(lane, len(states) - 1)]
        b.load_scale[0, lane] = 1 + batch.error[state, 0] + more_load
        switch(network, e, lane, batch.down[state, units : units + len(problem.rating_mw)])
    eliminate(network, e)


@inline
def _clear(
    network: Network, problem: Problem, workspace: Workspace, batch: Batch, waiting: Ints
) -> int:
    """Settle those that single precision shows to be safe. Put the rest first, and count them."""
    e, b, left = workspace.rough_elimination, workspace.rough_balance, 0
    for first in range(0, len(waiting), len(b.state)):
        states = waiting[first : first + len(b.state)]
        _take_states(network, problem, e, b, batch, states, _ROUGH_LOAD)
        balance(network, problem, problem.clear_mw, e, b, batch.down, batch.error, batch.dispatch)
        for lane, state in enumerate(states):
            if b.deficit_mw[0, lane] == 0 and b.overload_mw[0, lane] == 0:
                batch.outcome[state, :] = 0.0
            else:
                waiting[left], left = state, left + 1
    return left


@inline
def _conclude(
    network: Network, problem: Problem, workspace: Workspace, batch: Batch, lane: int, repair: bool
) -> None:
    """Fill in the outcome of the state that has been balanced in this lane."""
    e, b, d = workspace.elimination, workspace.balance, workspace.dispatch
    state = b.state[lane]
    outcome = batch.outcome[state]
    outcome[:], outcome[SHED] = 0.0, np.nan
    if np.isnan(b.overload_mw[0, lane]):
        return
    outcome[DEFICIT], outcome[OVERLOAD] = b.deficit_mw[0, lane], b.overload_mw[0, lane]
    outcome[WORST_OVERLOAD] = b.worst_overload_mw[0, lane]
    if outcome[WORST_OVERLOAD] <= TOLERANCE_MW and not _links_could_help(problem, e, b, lane):
        outcome[SHED] = outcome[DEFICIT]
        if len(batch.prices):
            _take_dispatch(e, b, lane, d)
    elif repair:
        _take_dispatch(e, b, lane, d)
        take_lane(e, lane, workspace.factors)
        copy_lane(b.angle, lane, d.angle)
        _repair(network, problem, workspace.factors, workspace.tableau, d, batch, state)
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
        d.generation_mw[bus], shed = balanced_at(e, b, bus, lane)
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
) -> None:
    """The state whose first dispatch and angles are in `d`."""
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
    batch.outcome[state, SHED] = shed
    batch.outcome[state, WORK] = 1 + t.counts[PIVOTS] + t.counts[ROWS]


@inner
def _keep(problem: Problem, d: Dispatch, shares: Shares) -> None:
    for unit, bus in enumerate(problem.generator_bus):
        share = (d.injection_mw[bus] + d.demand_mw[bus]) / (d.capacity_mw[bus] + 1e-9)
        shares[unit] = int(255 * min(max(share, 0.0), 1.0) + 0.5)
    shares[-1] = 1
