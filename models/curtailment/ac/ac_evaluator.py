"""The AC evaluator: one nonlinear solve a state, remembered, with DC results as its features."""

from collections import Counter
from functools import partial

import numpy as np

from models.arrays import Bools, Floats
from models.cache import Cache
from models.curtailment.dc.dc_evaluator import DcEvaluator
from models.curtailment.evaluator import Screening, Shares, States
from models.curtailment.solution import Solver
from models.grid.loading import Loading

_KEPT_NUMBERS = 4_000_000
_EXTRA_LOAD = (0.0, 0.03, 0.08)
"""DC shed at these higher loads stands in for losses and for weak voltage."""


class AcEvaluator:
    """The least shed of states under AC power flow."""

    convex = False

    def __init__(self, solver: Solver, dc: DcEvaluator) -> None:
        self.solver, self._dc = solver, dc
        self._buses = len(dc.grid.buses.ids)
        self._solved = Cache[tuple[float, Floats]](_KEPT_NUMBERS // (self._buses + 60))
        self.state_work = 10.0 * self._buses**1.3
        self.decided: Counter[str] = Counter()
        self.work = 0.0
        self.screen_work = 2 * len(_EXTRA_LOAD) * dc.screen_work
        self.batch_size = max(int(5000 / self.state_work), 1)

    def shed_mw(self, loading: Loading, states: States) -> Floats:
        return self.priced(loading, states)[0]

    def probed(self, loading: Loading, states: States, dispatch: Shares) -> Floats:
        return self.shed_mw(loading, states)

    def priced(self, loading: Loading, states: States) -> tuple[Floats, Floats]:
        shed_mw, prices = np.empty(len(states)), np.empty((len(states), self._buses))
        for row, key in enumerate(self._keys(loading, states)):
            solve = partial(self._solve, loading, states.down[row], states.error[row])
            shed_mw[row], prices[row] = self._solved.get(key, solve)
            self.decided["unresolved" if np.isnan(shed_mw[row]) else "lp"] += 1
        return shed_mw, prices

    def screen(self, loading: Loading, states: States) -> Screening:
        known = [(self._solved.peek(key) or [np.nan])[0] for key in self._keys(loading, states)]
        self.decided["lp"] += int(np.count_nonzero(~np.isnan(known)))
        self.work += self.screen_work * len(states)
        total_load = np.arange(states.error.shape[1]) == 0
        features = [
            self._dc.shed_mw(loading, States(states.down, states.error + extra * total_load))
            for extra in _EXTRA_LOAD
        ]
        return Screening(np.array(known, float), np.nan_to_num(np.column_stack(features)))

    def _solve(self, loading: Loading, down: Bools, error: Floats) -> tuple[float, Floats]:
        found = self.solver.solve(loading.with_error(error), self._dc.grid.with_members_down(down))
        self.work += self.state_work
        return (found.shed_mw, found.price) if found else (np.nan, np.zeros(1))

    @staticmethod
    def _keys(loading: Loading, states: States) -> list[tuple[bytes, bytes, bytes]]:
        rows = zip(np.packbits(states.down, axis=1), states.error + 0.0, strict=True)
        return [(loading.key, down.tobytes(), error.tobytes()) for down, error in rows]
