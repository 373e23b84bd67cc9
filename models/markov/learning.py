"""A chain that starts from the component model and gives way to what has been observed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm, fractional_matrix_power

from models.arrays import Floats
from models.assessment.method import horizon_hours
from models.assessment.results import STATES, State
from models.grid.grid import HOURS_PER_YEAR
from models.markov.chain import Chain

PRIOR_DEPARTURES = 5
"""The prior weighs as much as having watched the grid leave each state this many times."""
_LEAST_PROBABILITY = 1e-30


@dataclass(frozen=True)
class MarkovView:
    """Field names are those of the result message."""

    horizons: dict[str, dict[State, float]]
    steady_state: dict[State, float]
    availability: float
    """The long-run share of time with no load shed."""
    mttff_hours: float
    """From the present state."""
    observed_transitions: int
    step_seconds: int


def prior_counts(rates_per_hour: Floats, step_seconds: float) -> Floats:
    """The Dirichlet prior of each row, as imagined transitions. None of them is zero."""
    step_hours = step_seconds / 3600
    matrix = np.maximum(expm(rates_per_hour * step_hours), _LEAST_PROBABILITY)
    leaving = (matrix * (1 - np.eye(3))).sum(axis=1)
    steps = np.minimum(PRIOR_DEPARTURES / leaving, HOURS_PER_YEAR / step_hours)
    return matrix * steps[:, None]


def at_step(counts: Floats, counted_seconds: float, step_seconds: float) -> Floats:
    """The counts that the same record would give on another step: P becomes P^(new / old)."""
    if counted_seconds == step_seconds:
        return counts
    ratio, visits = step_seconds / counted_seconds, counts.sum(axis=1, keepdims=True)
    matrix = Chain.from_counts(np.where(visits > 0, counts, np.eye(3))).matrix
    # The root of a matrix of sampled counts can have slightly negative entries.
    rescaled = fractional_matrix_power(matrix, ratio).real.clip(0)
    return Chain.from_counts(rescaled).matrix * visits / ratio


def view(
    prior: Floats, observed: Floats, step_seconds: int, state: State, horizons: Sequence[str]
) -> MarkovView:
    """The distribution from `state` under the posterior mean of the transition matrix."""
    chain, step_hours = Chain.from_counts(prior + observed), step_seconds / 3600
    steady = chain.steady_state(state)
    return MarkovView(
        horizons={
            name: _by_state(chain.forecast(state, horizon_hours(name) / step_hours))
            for name in horizons
        },
        steady_state=_by_state(steady),
        availability=float(1 - steady[2]),
        mttff_hours=chain.steps_to_failure(state) * step_hours,
        observed_transitions=int(observed.sum()),
        step_seconds=step_seconds,
    )


def _by_state(probabilities: Floats) -> dict[State, float]:
    return dict(zip(STATES, probabilities.tolist(), strict=True))
