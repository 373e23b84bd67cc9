"""The least load shed in one outage state under AC power flow."""

import numpy as np

from models.arrays import Bools, Floats
from models.curtailment.ac import interior, successive
from models.curtailment.ac.problem import BORROWED, GAP_PU, Formulation, Point, Problem
from models.curtailment.solution import Solution
from models.grid.grid import BASE_MVA, Grid
from models.grid.loading import Loading

_NEIGHBOURS_TRIED = 3
_MOST_DEAD_BUSES = 12
_SHARES_LEFT = (0.5, 0.2, 0.05)
_STEPS_ON_THE_WAY, _STEPS_AT_THE_END = 3, 80


class AcCurtailment:
    """Keeps nothing between states, so an answer never depends on what was solved before."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._formulation = Formulation(grid)
        # Compile or load the kernels now, rather than within somebody's time budget.
        nothing = np.zeros(len(grid.generators.ids)), np.ones(len(grid.branches.ids))
        load_mw, links = grid.buses.load_mw, (grid.links.min_mw, grid.links.max_mw)
        idle = Loading(load_mw, *nothing, *links, 0 * load_mw, 0 * load_mw)
        self._minimise(self._formulation.problem(idle, np.zeros(len(grid.component_ids))))

    def solve(self, loading: Loading, down: Bools) -> Solution | None:
        """The least shed found, or None if no solver converged.

        A bus whose voltage cannot be held within its limits, whatever is shed, is de-energised and
        loses its load. The one that lacks most reactive power goes first.
        """
        for _ in range(_MOST_DEAD_BUSES + 1):
            problem = self._formulation.problem(loading, (~down).astype(float))
            if (point := self._minimise(problem) or self.by_stepping(loading, down)) is None:
                return None
            buses = len(problem.demand)
            loans = point.control[BORROWED * buses : 5 * buses].reshape(2, buses).sum(axis=0)
            if loans.sum() <= GAP_PU:
                return self._solution(loading, problem, point)
            down = down | self._touching(int(loans.argmax()))
        return None

    def by_stepping(self, loading: Loading, down: Bools) -> Point | None:
        """Fade components out of a solved neighbouring state, and redispatch at every step.

        After Cheng and Guo, "Multiple fault assessment algorithm for reliability evaluation".
        """
        up = (~down).astype(float)
        restored, point = self._solved_neighbour(loading, up)
        for share in _SHARES_LEFT if restored.any() else ():
            faded = self._formulation.problem(loading, up + share * restored)
            point, _ = successive.descend(faded, point, _STEPS_ON_THE_WAY)
        problem = self._formulation.problem(loading, up)
        point, converged = successive.descend(problem, point, _STEPS_AT_THE_END)
        return point if converged else None

    def _touching(self, bus: int) -> Bools:
        grid = self._grid
        joins = (
            (each.from_bus == bus) | (each.to_bus == bus) for each in (grid.branches, grid.links)
        )
        return np.concatenate(
            [grid.generators.bus == bus, *joins, np.zeros(len(grid.groups.ids), bool)]
        )

    def _solved_neighbour(self, loading: Loading, up: Floats) -> tuple[Floats, Point]:
        """Which components were put back, one or else all, and that state's operating point."""
        out = np.flatnonzero(up[: self._grid.link_slice.stop] == 0)
        # Branches follow generators, and their loss is the likelier cause of trouble.
        for chosen in (*out[::-1][:_NEIGHBOURS_TRIED], out):
            restored = np.zeros(len(up))
            restored[chosen] = 1.0
            problem = self._formulation.problem(loading, up + restored)
            point = self._minimise(problem)
            if point is not None:
                return restored, point
        return 0 * up, self._formulation.start

    def _minimise(self, problem: Problem) -> Point | None:
        return interior.minimise(problem, self._formulation.pattern, self._formulation.start)

    def _solution(self, loading: Loading, problem: Problem, point: Point) -> Solution:
        buses, load_mw = len(problem.demand), loading.load_mw + loading.fixed_mw
        shed = point.control[:buses] * (load_mw > 0)
        if shed.sum() < GAP_PU:
            shed, price = np.zeros((2, buses))
        else:
            # An interior point stops just short of its bounds.
            shed[shed < GAP_PU] = 0.0
            mvar_per_mw = problem.controls.effect[:buses].imag * np.sign(load_mw)
            price = np.minimum(point.price.real + mvar_per_mw * point.price.imag, 1.0)
        drawn_mw = np.maximum(load_mw + self._grid.buses.shunt_mw, 0.0)
        return Solution(
            bus_shed_mw=np.where(problem.live, shed * BASE_MVA, drawn_mw),
            price=np.where(problem.live, price, ~problem.supplied),
        )
