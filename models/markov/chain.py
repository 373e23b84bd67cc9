"""What a transition matrix says of the future."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from models.arrays import Floats
from models.assessment.results import STATES, State

# 2^200 steps outlast the slowest transition that a prior can hold.
_SQUARINGS = 200


@dataclass(frozen=True, eq=False)
class Chain:
    """A Markov chain of the three system states."""

    matrix: Floats
    """P[i, j] is the probability of state j one step after state i."""

    @classmethod
    def from_counts(cls, counts: Floats) -> Self:
        """Every row must hold something. A row of probabilities is its own count."""
        return cls(_normalised(counts))

    def forecast(self, start: State, steps: float) -> Floats:
        """Π(m) = Π(0)·Pᵐ, linear between whole steps."""
        if math.isinf(steps):
            return self.steady_state(start)
        whole, part = divmod(steps, 1)
        before = np.linalg.matrix_power(self.matrix, int(whole))[STATES.index(start)]
        return _normalised((1 - part) * before + part * before @ self.matrix)

    def steady_state(self, start: State = "normal") -> Floats:
        """The long-run share of each state. `start` matters only if some cannot be reached.

        Squaring subtracts nothing, so a share of 1e-15 keeps its digits, as it would not in the
        solution of Π(P − I) = 0. Averaging with I first removes any period.
        """
        power = (self.matrix + np.eye(3)) / 2
        for _ in range(_SQUARINGS):
            power, before = _normalised(power @ power), power
            if (np.abs(power - before) <= 1e-14 * power).all():
                break
        return power[STATES.index(start)]

    def steps_to_failure(self, start: State) -> float:
        """The mean steps to first reach risk: a row sum of (I − B)⁻¹, where B leaves risk out."""
        if start == "risk":
            return 0.0
        here = STATES.index(start)
        away, fail = self.matrix[here, [1 - here, 2]].tolist()
        back, fail_there = self.matrix[1 - here, [here, 2]].tolist()
        if away == 0:
            return 1 / fail if fail else math.inf
        determinant = away * fail_there + fail * (back + fail_there)
        return (away + back + fail_there) / determinant if determinant else math.inf


def _normalised(rows: Floats) -> Floats:
    return rows / rows.sum(axis=-1, keepdims=True)
