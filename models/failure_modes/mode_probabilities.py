"""How likely each known failure mode is under one state distribution."""

import numpy as np

from models.arrays import Floats, Ints
from models.compiled import kernel
from models.failure_modes.convolution import CELL_TOP, MOST_STEPS, Convolution, measure
from models.failure_modes.failure_modes import FailureModes
from models.grid.state_distribution import StateDistribution


class ModeProbabilities:
    def __init__(self, distribution: StateDistribution) -> None:
        self.distribution = distribution
        self.modes: FailureModes
        """Those last followed."""
        self._counts, self.hit_rate, none = np.ones((2, 0)), np.ones(0), np.zeros(0)
        """By mode, one more than its draws and than those that lost load; and their ratio."""
        self.masses = np.zeros((2, 0))
        """Each mode's probability and expected MW, scaled by its hit rate."""
        p, cell_error = distribution.down_probability, distribution.load_error(CELL_TOP)
        self.convolution = Convolution(p, cell_error, none, none.astype(np.int64), none, none)

    def follow(self, modes: FailureModes) -> None:
        """Take in the failure modes added since the last call."""
        known, self.modes = len(self.hit_rate), modes
        if added := len(modes.base_mw) - known:

            def longer(values: np.ndarray) -> np.ndarray:
                return np.concatenate([values, np.zeros(added, values.dtype)])

            old = self.convolution
            self.convolution = Convolution(*old[:2], *map(longer, old[2:]))
            self._counts = np.concatenate([self._counts, np.ones((2, added))], axis=1)
            measure(modes, self.convolution, known, np.empty(2 * MOST_STEPS))
            self._scale()

    def count(self, mode: Ints, lost: Floats) -> None:
        """Of draws from within these modes, or none where −1, which lost load."""
        _count(mode, lost, self._counts)
        self._scale()

    def _scale(self) -> None:
        self.hit_rate = self._counts[1] / self._counts[0]
        self.masses = self.hit_rate * (self.convolution.probability, self.convolution.mean_mw)


@kernel
def _count(mode: Ints, lost: Floats, counts: Floats) -> None:
    for state in range(len(mode)):
        if mode[state] >= 0:
            counts[0, mode[state]] += 1
            counts[1, mode[state]] += lost[state]
