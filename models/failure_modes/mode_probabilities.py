"""How likely each known failure mode is under one state distribution."""

import numpy as np

from models.arrays import Floats, Ints
from models.failure_modes.convolution import CELL_TOP, MOST_STEPS, Convolution, measure
from models.failure_modes.failure_modes import FailureModes
from models.grid.state_distribution import StateDistribution


class ModeProbabilities:
    def __init__(self, distribution: StateDistribution) -> None:
        self.distribution = distribution
        self.modes: FailureModes
        """Those last followed."""
        self._drawn = self._lost = none = np.zeros(0)
        p, cell_error = distribution.down_probability, distribution.load_error(CELL_TOP)
        self.convolution = Convolution(p, cell_error, none, none.astype(np.int64), none, none)

    def follow(self, modes: FailureModes) -> None:
        """Take in the failure modes added since the last call."""
        known, self.modes = len(self._drawn), modes
        if added := len(modes.base_mw) - known:

            def longer(values: np.ndarray) -> np.ndarray:
                return np.concatenate([values, np.zeros(added, values.dtype)])

            old = self.convolution
            self.convolution = Convolution(*old[:2], *map(longer, old[2:]))
            self._drawn, self._lost = longer(self._drawn), longer(self._lost)
            measure(modes, self.convolution, known, np.empty(2 * MOST_STEPS))

    def masses(self) -> tuple[Floats, Floats]:
        """Each mode's probability and expected MW, scaled by how often its draws did lose."""
        hit_rate = self.hit_rate()
        return hit_rate * self.convolution.probability, hit_rate * self.convolution.mean_mw

    def hit_rate(self) -> Floats:
        return (self._lost + 1) / (self._drawn + 1)

    def count(self, mode: Ints, lost: Floats) -> None:
        """Of draws from within these modes, which lost load."""
        self._drawn += np.bincount(mode, minlength=len(self._drawn))
        self._lost += np.bincount(mode, lost, len(self._drawn))
