"""A dual simplex method for a few dense rows over many bounded moves.

A move shifts power at one bus, or between the two ends of a link, by up to its width. A row is a
limit that turned out to matter. Rows are added only as they are violated, so the basis stays tiny
(Stott and Marinho, "Linear Programming for Power-System Network Security Applications").

Variables 0 to moves − 1 are the moves; variable moves + r is the activity of row r.
"""

from typing import NamedTuple

import numpy as np

from models.arrays import Floats, Ints
from models.compiled import inline, inner

MOVES, ROWS, PIVOTS = 0, 1, 2
"""What `Tableau.counts` counts."""

_FEASIBLE_MW = 1e-7
_LEAST_PIVOT = 1e-8


class Tableau(NamedTuple):
    """The moves, the rows and the basis of one redispatch."""

    counts: Ints
    source: Ints
    """A move adds power at this bus, and takes it at `sink`. The bus past the last is nowhere."""
    sink: Ints
    cost: Floats
    low: Floats
    high: Floats
    value: Floats
    reduced_cost: Floats
    direction: Floats
    """The way a variable is free to go: 1 from its low bound, −1 from its high; 0 if basic."""
    rows: Floats
    """Row by bus."""
    basic: Ints
    inverse: Floats
    by_bus: Floats
    pivot_row: Floats
    column: Floats
    change: Floats
    candidate: Ints
    ratio: Floats


def new_tableau(buses: int, moves: int, rows: int) -> Tableau:
    variables = moves + rows
    return Tableau(
        counts=np.zeros(3, np.int64),
        source=np.zeros(moves, np.int64),
        sink=np.zeros(moves, np.int64),
        cost=np.zeros(moves),
        low=np.zeros(variables),
        high=np.zeros(variables),
        value=np.zeros(variables),
        reduced_cost=np.zeros(variables),
        direction=np.zeros(variables),
        rows=np.zeros((rows, buses + 1)),
        basic=np.zeros(rows, np.int64),
        inverse=np.zeros((rows, rows)),
        by_bus=np.zeros(buses + 1),
        pivot_row=np.zeros(variables),
        column=np.zeros(rows),
        change=np.zeros(rows),
        candidate=np.zeros(variables, np.int64),
        ratio=np.zeros(variables),
    )


@inner
def add_move(t: Tableau, source: int, sink: int, width: float, cost: float, reduced: float) -> None:
    """Add a move, before any row, at whichever of its bounds keeps the dual feasible."""
    move = t.counts[MOVES]
    t.counts[MOVES] += 1
    t.source[move], t.sink[move], t.cost[move] = source, sink, cost
    t.low[move], t.high[move], t.reduced_cost[move] = 0.0, width, reduced
    t.value[move] = 0.0 if reduced >= 0 else width
    t.direction[move] = 1.0 if reduced >= 0 else -1.0


@inner
def add_row(t: Tableau, activity: float, limit: float) -> None:
    """Hold the next of `t.rows`, already filled in and now at `activity`, within ±`limit`."""
    moves, row = t.counts[MOVES], t.counts[ROWS]
    t.counts[ROWS] += 1
    t.inverse[row, :row] = 0.0
    for k in range(row):
        t.inverse[k, row] = 0.0
        move = t.basic[k]
        if move < moves:
            coefficient = t.rows[row, t.source[move]] - t.rows[row, t.sink[move]]
            for r in range(row):
                t.inverse[row, r] += coefficient * t.inverse[k, r]
    t.inverse[row, row] = -1.0
    t.basic[row] = variable = moves + row
    t.low[variable], t.high[variable], t.value[variable] = -limit, limit, activity
    t.reduced_cost[variable] = t.direction[variable] = 0.0


@inner
def narrow(t: Tableau, share: float) -> None:
    """Cut every row's limit to this share of it. The basis stays dual feasible."""
    t.change[: t.counts[ROWS]] = 0.0
    for variable in range(t.counts[MOVES], t.counts[MOVES] + t.counts[ROWS]):
        t.low[variable], t.high[variable] = share * t.low[variable], share * t.high[variable]
        if t.direction[variable]:
            _shift(t, variable, (share - 1) * t.value[variable])
    _follow_shifts(t)


@inner
def optimise(t: Tableau) -> bool:
    """Pivot until every row holds. False if that seems impossible."""
    for _ in range(50 + 20 * t.counts[ROWS]):
        k, excess = _most_infeasible(t)
        if k < 0:
            return True
        t.counts[PIVOTS] += 1
        candidates = _price(t, k, 1.0 if excess > 0 else -1.0)
        passed = _long_step(t, candidates, abs(excess))
        if passed == candidates:
            return False
        _flip(t, passed)
        _exchange(t, k, t.candidate[passed], t.ratio[passed], excess > 0)
    return False


@inner
def _most_infeasible(t: Tableau) -> tuple[int, float]:
    """By steepest edge."""
    chosen, chosen_excess, best = -1, 0.0, 0.0
    for k in range(t.counts[ROWS]):
        variable = t.basic[k]
        value = t.value[variable]
        excess = value - min(max(value, t.low[variable]), t.high[variable])
        if abs(excess) > _FEASIBLE_MW:
            norm = 0.0
            for r in range(t.counts[ROWS]):
                norm += t.inverse[k, r] ** 2
            if excess**2 > best * norm:
                chosen, chosen_excess, best = k, excess, excess**2 / norm
    return chosen, chosen_excess


@inner
def _price(t: Tableau, k: int, sign: float) -> int:
    """Work out the pivot row, and list the variables that would relieve basic variable `k`."""
    moves, by_bus = t.counts[MOVES], t.by_bus
    by_bus[:] = 0.0
    for r in range(t.counts[ROWS]):
        share = sign * t.inverse[k, r]
        t.pivot_row[moves + r] = -share
        if abs(share) > 1e-14:
            row = t.rows[r]
            for bus in range(len(by_bus)):
                by_bus[bus] += share * row[bus]
    for move in range(moves):
        t.pivot_row[move] = by_bus[np.uint64(t.source[move])] - by_bus[np.uint64(t.sink[move])]

    found = 0
    for variable in range(moves + t.counts[ROWS]):
        t.candidate[found] = variable
        found += t.direction[variable] * t.pivot_row[variable] > _LEAST_PIVOT
    for c in range(found):
        variable = t.candidate[c]
        t.ratio[c] = max(t.reduced_cost[variable] / t.pivot_row[variable], 0.0)
    return found


@inner
def _long_step(t: Tableau, candidates: int, excess: float) -> int:
    """Put first the cheapest candidates, whose whole width is not enough, and count them.

    The one after them enters the basis. It is a weighted median, found by quickselect.
    """
    start, end = 0, candidates
    while start < end:
        # Most steps are short, so the least of a few ratios is a better guess than their median.
        guess = start
        for c in range(start, end, 4):
            if t.ratio[c] < t.ratio[guess]:
                guess = c
        if start > 16:
            guess = (start + end) // 2
        _swap(t, guess, end - 1)
        split, relief, threshold = start, 0.0, t.ratio[end - 1]
        for c in range(start, end - 1):
            if t.ratio[c] < threshold:
                relief += _relief(t, c)
                _swap(t, c, split)
                split += 1
        _swap(t, split, end - 1)
        if relief >= excess - _FEASIBLE_MW and split > start:
            end = split
            continue
        excess -= relief + _relief(t, split)
        if excess <= _FEASIBLE_MW:
            return split
        start = split + 1
    return start


@inner
def _relief(t: Tableau, c: int) -> float:
    variable = t.candidate[c]
    return abs(t.pivot_row[variable]) * (t.high[variable] - t.low[variable])


@inner
def _swap(t: Tableau, a: int, b: int) -> None:
    t.candidate[a], t.candidate[b] = t.candidate[b], t.candidate[a]
    t.ratio[a], t.ratio[b] = t.ratio[b], t.ratio[a]


@inner
def _flip(t: Tableau, passed: int) -> None:
    """Send the first `passed` candidates to their other bound."""
    if passed == 0:
        return
    t.change[: t.counts[ROWS]] = 0.0
    for c in range(passed):
        variable = t.candidate[c]
        _shift(t, variable, t.direction[variable] * (t.high[variable] - t.low[variable]))
        t.direction[variable] *= -1
    _follow_shifts(t)


@inline
def _shift(t: Tableau, variable: int, step: float) -> None:
    """Move a variable that is not basic, and add its effect on the rows to `change`."""
    t.value[variable] += step
    _add_column(t, variable, step)


@inline
def _follow_shifts(t: Tableau) -> None:
    _to_basis(t)
    for k in range(t.counts[ROWS]):
        t.value[t.basic[k]] -= t.column[k]


@inner
def _exchange(t: Tableau, k: int, entering: int, dual_step: float, too_high: bool) -> None:
    rows, leaving = t.counts[ROWS], t.basic[k]
    for variable in range(t.counts[MOVES] + rows):
        t.reduced_cost[variable] -= dual_step * t.pivot_row[variable]
    t.reduced_cost[entering] = 0.0

    t.change[:rows] = 0.0
    _add_column(t, entering, 1.0)
    _to_basis(t)
    step = (t.value[leaving] - (t.high[leaving] if too_high else t.low[leaving])) / t.column[k]
    t.value[entering] += step
    for r in range(rows):
        t.inverse[k, r] /= t.column[k]
    for other in range(rows):
        t.value[t.basic[other]] -= step * t.column[other]
        factor = t.column[other]
        if other != k and factor != 0:
            for r in range(rows):
                t.inverse[other, r] -= factor * t.inverse[k, r]

    t.basic[k], t.direction[entering] = entering, 0.0
    if t.low[leaving] < t.high[leaving]:
        t.direction[leaving] = -1.0 if too_high else 1.0


@inner
def _add_column(t: Tableau, variable: int, step: float) -> None:
    if variable >= t.counts[MOVES]:
        t.change[variable - t.counts[MOVES]] -= step
    else:
        source, sink = t.source[variable], t.sink[variable]
        for r in range(t.counts[ROWS]):
            t.change[r] += step * (t.rows[r, source] - t.rows[r, sink])


@inner
def _to_basis(t: Tableau) -> None:
    for k in range(t.counts[ROWS]):
        total = 0.0
        for r in range(t.counts[ROWS]):
            total += t.inverse[k, r] * t.change[r]
        t.column[k] = total
