"""The AC evaluator: one nonlinear solve a state, remembered, with DC results as its features."""

from collections import Counter

import numpy as np

from models.arrays import Floats
from models.curtailment.dc.dc_evaluator import DcEvaluator
from models.curtailment.evaluator import Screening, Shares, States
from models.curtailment.solution import Solver
from models.grid.loading import Loading

_KEPT_NUMBERS = 4_000_000
_EXTRA_LOAD = (0.0, 0.03, 0.08)
"""DC shed at these higher loads stands in for losses and for weak voltage."""


class AcEvaluator:
    convex = False

    def __init__(self, solver: Solver, dc: DcEvaluator) -> None:
        self.solver, self._dc = solver, dc
        self._buses = len(dc.grid.buses.ids)
        self._solved: dict[tuple[bytes, bytes, float], tuple[float, Floats]] = {}
        self._most_kept = _KEPT_NUMBERS // (self._buses + 60)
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
            if key not in self._solved:
                if len(self._solved) == self._most_kept:
                    del self._solved[next(iter(self._solved))]
                down = self._dc.grid.with_members_down(states.down[row])
                found = self.solver.solve(loading.with_error(states.load_error[row]), down)
                self.work += self.state_work
                self._solved[key] = (found.shed_mw, found.price) if found else (np.nan, np.zeros(1))
            shed_mw[row], prices[row] = self._solved[key]
            self.decided["unresolved" if np.isnan(shed_mw[row]) else "lp"] += 1
        return shed_mw, prices

    def screen(self, loading: Loading, states: States) -> Screening:
        known = [self._solved.get(key, (np.nan,))[0] for key in self._keys(loading, states)]
        self.decided["lp"] += int(np.count_nonzero(~np.isnan(known)))
        self.work += self.screen_work * len(states)
        features = [
            self._dc.shed_mw(loading, States(states.down, states.load_error + extra))
            for extra in _EXTRA_LOAD
        ]
        return Screening(np.array(known, float), np.nan_to_num(np.column_stack(features)))

    @staticmethod
    def _keys(loading: Loading, states: States) -> list[tuple[bytes, bytes, float]]:
        packed = np.packbits(states.down, axis=1)
        return [
            (loading.key, p.tobytes(), e) for p, e in zip(packed, states.load_error, strict=True)
        ]
