"""The DC evaluator: bounds, then redispatch, then HiGHS for whatever is left."""

import os
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial

import numpy as np

from models.arrays import Bools, Floats
from models.cache import Cache
from models.curtailment.dc.balancing import Problem
from models.curtailment.dc.dc_curtailment import DcCurtailment
from models.curtailment.dc.settling import (
    DEFICIT,
    PROBE,
    SCREEN,
    SHED,
    SOLVE,
    WORK,
    Batch,
    clear_mw,
    new_workspace,
    settle,
)
from models.curtailment.evaluator import Screening, Shares, States
from models.grid.grid import Grid
from models.grid.loading import Loading
from models.network.network import analyse

_REFERENCE_MARGINS = (0.8, 0.92, 0.98)
"""The reference dispatch is fitted within each of these shares of the ratings in turn, so that it
keeps what margin it can against outages."""
_NO_PRICES, _NO_DISPATCH = np.zeros((0, 0)), np.zeros((0, 0), np.uint8)
_KEPT_PROBLEMS = 32
_WORK_TO_SHARE = 700
"""A batch of less work than this is done before a second thread would have started."""


def default_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 4)


class DcEvaluator:
    """The least shed of states under DC power flow, on up to so many threads."""

    convex = True

    def __init__(self, grid: Grid, threads: int = 1) -> None:
        self.grid = grid
        self.network = analyse(grid)
        self.decided: Counter[str] = Counter()
        self.work = 0.0
        self._workspaces = [
            new_workspace(self.network, len(grid.links.ids)) for _ in range(threads)
        ]
        self._pool = ThreadPoolExecutor(threads)
        self._problems = Cache[Problem](_KEPT_PROBLEMS)
        self._work_per_pass = 0.3 + 0.012 * len(grid.buses.ids)
        self.screen_work = 3 * self._work_per_pass
        self.state_work = 2 * self.screen_work
        self.batch_size = int(np.clip(4500 / self._work_per_pass, 8 * threads, 2000))

    @cached_property
    def lp(self) -> DcCurtailment:
        return DcCurtailment(self.grid)

    def shed_mw(self, loading: Loading, states: States) -> Floats:
        return self._exact(loading, states, SOLVE, _NO_PRICES, _NO_DISPATCH)

    def probed(self, loading: Loading, states: States, dispatch: Shares) -> Floats:
        return self._exact(loading, states, PROBE, _NO_PRICES, dispatch)

    def priced(self, loading: Loading, states: States) -> tuple[Floats, Floats]:
        prices = np.zeros((len(states), len(self.grid.buses.ids)))
        return self._exact(loading, states, SOLVE, prices, _NO_DISPATCH), prices

    def screen(self, loading: Loading, states: States) -> Screening:
        outcome = self._settle(loading, states, SCREEN, _NO_PRICES, _NO_DISPATCH)
        return Screening(outcome[:, SHED], outcome[:, DEFICIT:WORK])

    def _exact(
        self, loading: Loading, states: States, effort: int, prices: Floats, dispatch: Shares
    ) -> Floats:
        shed_mw = self._settle(loading, states, effort, prices, dispatch)[:, SHED].copy()
        for row in np.flatnonzero(np.isnan(shed_mw)):
            down = self.grid.with_members_down(states.down[row])
            solution = self.lp.solve(loading.with_error(states.error[row]), down)
            self.work += 600 * self._work_per_pass
            self.decided["lp" if solution else "unresolved"] += 1
            if solution:
                shed_mw[row] = solution.shed_mw
                if len(prices):
                    prices[row] = solution.price
        return shed_mw

    def _settle(
        self, loading: Loading, states: States, effort: int, prices: Floats, dispatch: Shares
    ) -> Floats:
        outcome = np.empty((len(states), WORK + 1))
        if not len(states):
            return outcome
        down = np.ascontiguousarray(self.grid.with_members_down(states.down))
        error = np.ascontiguousarray(states.error)
        batch = Batch(down, error, outcome, prices, dispatch, np.zeros(1, np.int64))
        problem = self._problems.get(loading.key, partial(self._with_reference, loading, down))
        run = partial(settle, self.network, problem)

        own, *spares = self._workspaces
        shared = self.state_work * len(states) > _WORK_TO_SHARE
        others = [self._pool.submit(run, spare, batch, effort) for spare in spares if shared]
        counts = [run(own, batch, effort), *(x.result() for x in others if not x.cancel())]
        by_bounds, by_repair, work = map(sum, zip(*counts, strict=True))
        self.decided.update(bounds=by_bounds, redispatch=by_repair)
        self.work += self.screen_work * len(states) + self._work_per_pass * work
        return outcome

    def _with_reference(self, loading: Loading, first_batch: Bools) -> Problem:
        """The reference dispatch, for the outages common to the first batch, only sets the pace."""
        grid, position, down = self.grid, self.network.position, np.logical_and.reduce(first_batch)
        bus_at = np.argsort(position)
        driven_at = np.append(bus_at, len(bus_at) + np.arange(len(loading.capacity_mw)))
        driver, driven_mw, *_ = loading.drivers or (0 * driven_at, np.zeros(len(driven_at)))
        problem = Problem(
            load_mw=loading.load_mw[bus_at],
            fixed_mw=(grid.buses.shunt_mw + loading.fixed_mw)[bus_at],
            export_mw=loading.export_mw[bus_at],
            reference_mw=np.full(len(position), np.inf),
            generator_bus=position[grid.generators.bus],
            capacity_mw=np.ascontiguousarray(loading.capacity_mw, float),
            rating_mw=loading.rating_mw,
            clear_mw=clear_mw(self.network, loading.rating_mw),
            link_from=position[grid.links.from_bus],
            link_to=position[grid.links.to_bus],
            link_min_mw=loading.link_min_mw,
            link_max_mw=loading.link_max_mw,
            driver=driver[driven_at],
            driven_mw=driven_mw[driven_at],
        )
        workspace, outcome = self._workspaces[0], np.empty((1, WORK + 1))
        # Asking for prices leaves the dispatch in the workspace.
        found = outcome, np.empty((1, len(position))), _NO_DISPATCH
        for margin in _REFERENCE_MARGINS:
            tight = problem._replace(rating_mw=margin * loading.rating_mw)
            batch = Batch(down[None], np.zeros((1, 1)), *found, np.zeros(1, np.int64))
            settle(self.network, tight, workspace, batch, SOLVE)
            if settled := not np.isnan(outcome[0, SHED]):
                reached = workspace.dispatch
                supply_mw = np.maximum(reached.injection_mw[:-1] + reached.demand_mw, 0)
                problem = problem._replace(reference_mw=supply_mw)
                if outcome[0, SHED] == 0:
                    break
        if not settled and (solution := self.lp.solve(loading, down)):
            return problem._replace(reference_mw=solution.generation_mw[bus_at].clip(0))
        return problem
