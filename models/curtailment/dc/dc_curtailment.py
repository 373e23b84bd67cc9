"""DC least curtailment, as one persistent HiGHS model of which only the bounds change.

    minimise    Σ shed
    subject to  supply + shed + flows in − flows out = demand     at each bus
                x·flow − θ_from + θ_to = −shift                   on each branch in service
                −export ≤ supply ≤ capacity,  0 ≤ shed ≤ demand,  |flow| ≤ rating

DC links are flows with limits and no angle. The dual of a bus's balance is its *price*.
"""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from models.arrays import Bools, Floats, Ints
from models.curtailment.solution import Solution
from models.grid.grid import BASE_MVA, Grid
from models.grid.loading import Loading
from models.network.network import reactance_pu

_RESIDUAL_MW = 1e-4


@dataclass(frozen=True, eq=False)
class DcSolution(Solution):
    """A solution with its dispatch, and the branches that bind."""

    generation_mw: Floats
    """By bus."""
    relief: Floats
    """By branch: the MW of shed saved by one more MW of rating."""


@dataclass(frozen=True, eq=False)
class Bounds:
    """The limits on the columns and rows of an LP."""

    column_low: Floats
    column_high: Floats
    row_low: Floats
    row_high: Floats


class DcCurtailment:
    """Solves one state at a time, each starting from the last."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self.matrix = _matrix(grid)
        buses = len(grid.buses.ids)
        self.shed_columns = slice(buses, 2 * buses)
        self._cost = np.zeros(self.matrix.shape[1])
        self._cost[self.shed_columns] = 1.0
        self._highs = new_model(self.matrix, self._cost)
        rows, columns = self.matrix.shape
        self._loaded = Bounds(np.zeros(columns), np.zeros(columns), np.zeros(rows), np.zeros(rows))

    def solve(self, loading: Loading, down: Bools) -> DcSolution | None:
        """Warm-started. Hot starts are known to go wrong now and then, so each is checked."""
        bounds = self.bounds(loading, down)
        load_bounds(self._highs, bounds, self._loaded)
        self._loaded = bounds
        for solver in ("simplex", "simplex", "ipm"):
            self._highs.setOptionValue("solver", solver)
            self._highs.run()
            if (solution := self._checked(bounds)) is not None:
                return solution
            self._highs.clearSolver()
        return None

    def basis(self) -> highspy.HighsBasis:
        """A copy of the last solution's."""
        return self._highs.getBasis()

    def bounds(self, loading: Loading, down: Bools) -> Bounds:
        grid, buses = self._grid, len(self._grid.buses.ids)
        net_mw = loading.net_mw(grid)
        demand_mw = np.maximum(net_mw, 0)
        running_mw = loading.capacity_mw * ~down[grid.generator_slice]
        supply_mw = np.bincount(grid.generators.bus, running_mw, buses) + demand_mw - net_mw
        out, link_up = down[grid.branch_slice], ~down[grid.link_slice]
        rating_mw = np.where(out, 0.0, loading.rating_mw)
        shift = -np.radians(grid.branches.shift_deg) * BASE_MVA
        least_mw = -loading.export_mw, np.zeros(buses)
        free = np.full(buses, np.inf)
        free[0] = 0.0
        return Bounds(
            np.concatenate([*least_mw, -rating_mw, loading.link_min_mw * link_up, -free]),
            np.concatenate([supply_mw, demand_mw, rating_mw, loading.link_max_mw * link_up, free]),
            np.concatenate([demand_mw, np.where(out, -np.inf, shift)]),
            np.concatenate([demand_mw, np.where(out, np.inf, shift)]),
        )

    def _checked(self, bounds: Bounds) -> DcSolution | None:
        """The solution, if it is feasible and its duals prove it optimal."""
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        found = self._highs.getSolution()
        value, dual = np.array(found.col_value), np.array(found.row_dual)
        reduced = self._cost - dual @ self.matrix
        residual = max(
            _residual(value, reduced, bounds.column_low, bounds.column_high),
            _residual(self.matrix @ value, dual, bounds.row_low, bounds.row_high),
        )
        if not residual <= _RESIDUAL_MW:
            return None
        buses, branches = len(self._grid.buses.ids), len(self._grid.branches.ids)
        flows = slice(2 * buses, 2 * buses + branches)
        shed_mw = value[self.shed_columns]
        return DcSolution(
            bus_shed_mw=np.where(shed_mw > 1e-7, shed_mw, 0.0),
            price=dual[:buses],
            generation_mw=value[:buses],
            relief=np.abs(reduced[flows]) * (bounds.column_high[flows] > 0),
        )


def _residual(value: Floats, dual: Floats, low: Floats, high: Floats) -> float:
    """The worst breach of a bound or of complementary slackness."""
    slack = np.where(dual > 0, value - low, high - value)
    breach = np.maximum(low - value, value - high)
    return float(np.max(np.maximum(breach, np.abs(dual) * np.minimum(slack, 100.0))))


def _matrix(grid: Grid) -> sparse.csc_array:
    buses = len(grid.buses.ids)

    def arrivals(from_bus: np.ndarray, to_bus: np.ndarray) -> sparse.csc_array:
        identity = sparse.eye_array(buses, format="csc")
        return identity[:, to_bus] - identity[:, from_bus]

    branches = arrivals(grid.branches.from_bus, grid.branches.to_bus)
    links = arrivals(grid.links.from_bus, grid.links.to_bus)
    x_pu = reactance_pu(grid)
    reactance = sparse.dia_array((x_pu[None], [0]), shape=(len(x_pu), len(x_pu)))
    identity = sparse.eye_array(buses)
    blocks = [
        [identity, identity, branches, links, None],
        [None, None, reactance, None, branches.T],
    ]
    return sparse.block_array(blocks, format="csc")


def new_model(
    matrix: sparse.csc_array, cost: Floats, bounds: Bounds | None = None
) -> highspy.Highs:
    """A quiet, single-threaded HiGHS model. Its bounds are zero unless they are given."""
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_ = cost
    bounds = bounds or Bounds(*np.zeros((2, lp.num_col_)), *np.zeros((2, lp.num_row_)))
    lp.col_lower_, lp.col_upper_ = bounds.column_low, bounds.column_high
    lp.row_lower_, lp.row_upper_ = bounds.row_low, bounds.row_high
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("parallel", "off")
    highs.passModel(lp)
    return highs


def load_bounds(highs: highspy.Highs, new: Bounds, old: Bounds) -> None:
    """Change those bounds that differ."""
    changed = np.flatnonzero(
        (new.column_low != old.column_low) | (new.column_high != old.column_high)
    )
    highs.changeColsBounds(len(changed), changed, new.column_low[changed], new.column_high[changed])
    changed = np.flatnonzero((new.row_low != old.row_low) | (new.row_high != old.row_high))
    bound_rows(highs, changed, new.row_low[changed], new.row_high[changed])


def bound_rows(highs: highspy.Highs, rows: Ints, low: Floats | float, high: Floats | float) -> None:
    for row, lower, upper in np.broadcast(rows, low, high):
        highs.changeRowBounds(row, lower, upper)
