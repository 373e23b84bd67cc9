"""An extreme learning machine that predicts whether a state loses load, and how much.

A fixed random hidden layer, and output weights by ridge regression (Huang, Zhu and Siew, "Extreme
learning machine: theory and applications"). Its inputs are physical features in MW, the first of
which is a guess at the shed that it learns to correct, and a random projection of the outages.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from models.arrays import Bools, Floats
from models.curtailment.solution import LOSS_MW

_HIDDEN = 96
PROJECTED = 16
_RIDGE = 1e-2


@cache
def _random_weights(inputs: int, outputs: int) -> Floats:
    """Always the same, so that stored inputs and output weights stay valid."""
    return np.random.RandomState(inputs).standard_normal((inputs, outputs))


def inputs(features_mw: Floats, down: Bools) -> Floats:
    return np.hstack([features_mw, down @ _random_weights(down.shape[1], PROJECTED)])


@dataclass(frozen=True, eq=False)
class Elm:
    """A trained model: the mean and scale of its inputs, and its output weights."""

    centre: Floats
    scale: Floats
    output: Floats
    """Hidden unit by target: the loss, and the shed's relative departure from the guess."""

    @classmethod
    def trained(cls, x: Floats, shed_mw: Floats) -> "Elm":
        squashed = _squashed(x)
        blank = cls(squashed.mean(axis=0), squashed.std(axis=0) + 0.1, np.zeros(0))
        hidden = blank._hidden(x)
        departure = ((shed_mw - x[:, 0]) / (x[:, 0] + 1)).clip(-2, 2)
        targets = np.column_stack([shed_mw > LOSS_MW, departure])
        # Most guesses are exact and a few far off, so the shed is refitted for absolute error.
        output, trust = np.empty((hidden.shape[1], 2)), np.ones(len(x))
        for target in (0, 1, 1, 1):
            weighted = hidden.T * trust
            gram = weighted @ hidden + _RIDGE * np.eye(hidden.shape[1])
            output[:, target] = np.linalg.solve(gram, weighted @ targets[:, target])
            if target:
                trust = 0.01 / np.abs(hidden @ output[:, 1] - departure).clip(0.01)
        return cls(blank.centre, blank.scale, output)

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The probability of a loss, and the shed in MW."""
        lost, departure = (self._hidden(x) @ self.output).T
        lost = lost.clip(0, 1)
        return lost, (x[:, 0] + departure * (x[:, 0] + 1)).clip(0) * (lost > 0.5)

    def _hidden(self, x: Floats) -> Floats:
        standard = (_squashed(x) - self.centre) / self.scale
        standard[:, -PROJECTED:] *= 0.3
        direct = np.column_stack([standard, np.ones(len(x))])
        weights = _random_weights(direct.shape[1], _HIDDEN) / np.sqrt(direct.shape[1] / 4)
        return np.hstack([np.tanh(direct @ weights), direct])


def _squashed(x: Floats) -> Floats:
    physical = x[:, :-PROJECTED]
    return np.hstack([physical > LOSS_MW, np.arcsinh(physical), x[:, -PROJECTED:]])
