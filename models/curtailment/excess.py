"""The shed beyond a threshold, so that a severe loss is searched for and sampled like any other."""

from typing import Any

import numpy as np

from models.arrays import Floats
from models.curtailment.evaluator import Evaluator, Shares, States
from models.grid.loading import Loading


class Excess:
    """An evaluator in all else like the one it is given."""

    def __init__(self, evaluator: Evaluator, threshold_mw: float) -> None:
        self._evaluator, self._threshold_mw = evaluator, threshold_mw

    def __getattr__(self, name: str) -> Any:
        return getattr(self._evaluator, name)

    def shed_mw(self, loading: Loading, states: States) -> Floats:
        return self._beyond(self._evaluator.shed_mw(loading, states))

    def priced(self, loading: Loading, states: States) -> tuple[Floats, Floats]:
        shed_mw, prices = self._evaluator.priced(loading, states)
        return self._beyond(shed_mw), prices

    def probed(self, loading: Loading, states: States, dispatch: Shares) -> Floats:
        return self._beyond(self._evaluator.probed(loading, states, dispatch))

    def _beyond(self, shed_mw: Floats) -> Floats:
        return np.maximum(shed_mw - self._threshold_mw, 0.0)
