"""Who bears the least shed, since the LP's own choice among equal totals is arbitrary.

Load of the lowest priority goes first. Within a priority, buses lose equal fractions of their load
as far as the network allows: the largest fraction is made as small as it can be, then the next
largest, and so on. That allocation is unique.
"""

from dataclasses import replace

import highspy
import numpy as np
from scipy import sparse

from models.arrays import Bools, Floats, Ints
from models.curtailment.dc.dc_curtailment import (
    Bounds,
    DcCurtailment,
    DcSolution,
    bound_rows,
    new_model,
)
from models.curtailment.solution import LOSS_MW
from models.grid.grid import Grid
from models.grid.loading import Loading
from models.steps import Steps, finish

_TIGHT = 1e-7
_SLACK_MW = 1e-6
_PRIMAL_SIMPLEX = 4
_PIVOTS_PER_STEP, _MOST_STEPS = 100, 2000


class Sharing:
    """A DC solver whose answer also says fairly which buses bear the shed."""

    def __init__(self, grid: Grid, lp: DcCurtailment | None = None) -> None:
        """An `lp` that has been in use starts from its last answer."""
        self._grid, self._lp = grid, lp or DcCurtailment(grid)

    def solve(self, loading: Loading, down: Bools) -> DcSolution | None:
        return finish(self.steps(loading, down))

    def steps(self, loading: Loading, down: Bools) -> Steps[DcSolution | None]:
        """Spreading a shed over a thousand buses takes seconds, so it can be paused."""
        least = self._lp.solve(loading, down)
        if least is None or least.shed_mw <= LOSS_MW:
            return least
        bounds = self._lp.bounds(loading, down)
        demand_mw = bounds.column_high[self._lp.shed_columns]
        # Any least-shed dispatch sheds all where the price is above 1, and none where it is below.
        shed_mw = np.where(least.price > 1 + _TIGHT, demand_mw, 0.0)
        open_ = np.flatnonzero((np.abs(least.price - 1) <= _TIGHT) & (demand_mw > 0))
        if len(open_) == 1:
            return least

        # One more column, the fraction; rows shed − fraction·demand ≤ 0; and a row for the total.
        rows, columns = self._lp.matrix.shape
        shed_columns = self._lp.shed_columns.start + open_
        picks = sparse.eye_array(columns, format="csr")[shed_columns]
        blocks = [
            [self._lp.matrix, None],
            [picks, sparse.csr_array(-demand_mw[open_, None])],
            [sparse.csr_array(picks.sum(axis=0)[None]), None],
        ]
        low, high = np.append(bounds.column_low, 0.0), np.append(bounds.column_high, 1.0)
        low[self._lp.shed_columns] = high[self._lp.shed_columns] = shed_mw
        high[shed_columns] = demand_mw[open_]
        total_mw = least.shed_mw - shed_mw.sum()
        row_low = np.concatenate([bounds.row_low, np.full(len(open_) + 1, -np.inf)])
        row_high = np.concatenate([bounds.row_high, np.full(len(open_), np.inf), [total_mw + 1e-6]])
        matrix = sparse.block_array(blocks, format="csc")
        highs = new_model(matrix, np.zeros(columns + 1), Bounds(low, high, row_low, row_high))
        # The least-shed vertex is feasible here too, so a few primal pivots do from there.
        basis, status = self._lp.basis(), highspy.HighsBasisStatus
        basis.col_status = [*basis.col_status, status.kLower]
        basis.row_status = [*basis.row_status, *[status.kBasic] * (len(open_) + 1)]
        highs.setBasis(basis)
        highs.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX)
        highs.setOptionValue("simplex_iteration_limit", _PIVOTS_PER_STEP)

        priority, values = self._grid.buses.priority[open_], list[float]()
        for level in np.unique(priority)[::-1]:
            members = np.flatnonzero(priority == level)
            share = shed_columns[members], rows + members, demand_mw[open_[members]]
            values = (yield from _level(highs, *share)) or values
        if not values:
            return least
        shed_mw = np.array(values)[self._lp.shed_columns].clip(0)
        shed_mw *= shed_mw > 1e-5
        return replace(least, bus_shed_mw=shed_mw * (least.shed_mw / shed_mw.sum()))


def _level(
    highs: highspy.Highs, columns: Ints, rows: Ints, demand_mw: Floats
) -> Steps[list[float]]:
    """Shed as little as can be at the buses of one priority, and spread it as evenly.

    It returns the last solution reached. Dozens of levels can use up the solver's precision, and
    those settled by then still stand.
    """
    fraction = np.array([highs.getNumCol() - 1])
    if not (yield from _minimise(highs, columns)):
        return []
    values, least_mw = highs.getSolution().col_value, highs.getObjectiveValue()
    highs.addRow(-np.inf, least_mw + _SLACK_MW, len(columns), columns, np.ones(len(columns)))
    bound_rows(highs, rows, -np.inf, 0.0)
    while len(rows) and (yield from _minimise(highs, fraction)):
        found, largest = highs.getSolution(), highs.getObjectiveValue()
        # A bus whose row has a price cannot lose less without another losing more.
        values, pull = found.col_value, np.abs(np.array(found.row_dual)[rows]) * demand_mw
        held = (pull > 1e-9) | (pull == pull.max()) | (largest < 1e-9)
        count = int(held.sum())
        most_mw = largest * demand_mw[held] + _SLACK_MW
        highs.changeColsBounds(count, columns[held], np.zeros(count), most_mw)
        bound_rows(highs, rows[held], -np.inf, np.inf)
        columns, rows, demand_mw = columns[~held], rows[~held], demand_mw[~held]
    return values


def _minimise(highs: highspy.Highs, columns: Ints) -> Steps[bool]:
    """Whether the least sum of these columns was found."""
    cost = np.zeros(highs.getNumCol())
    cost[columns] = 1.0
    highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
    for _ in range(_MOST_STEPS):
        yield
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kIterationLimit:
            break
    return highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
