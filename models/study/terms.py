"""The terms of the indices for sampled states, with no time to follow them through.

A reversible process leaves a set of states as often as it enters it, and the sum over the set of
p·Σ(μ·down − λ·up) is that frequency, since moves within the set cancel. This takes it that no
failure ends a loss.
"""

from collections.abc import Callable

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.curtailment.evaluator import States
from models.sampling.surrogate import Evaluated, solved_exactly
from models.statistics.loss_of_load import LOST, SHED, UNRESOLVED
from models.study.indices import AT_PEAK, INTERRUPTED, ONSETS, TERMS
from models.study.subject import Subject

Evaluate = Callable[[States, Ints], Evaluated]
"""Takes states, and the rows of the sample they come from."""


def exactly(subject: Subject) -> Evaluate:
    evaluator, loading = subject.engine.evaluator, subject.distribution.loading
    return lambda states, _: solved_exactly(evaluator.shed_mw(loading, states))


def state_terms(
    subject: Subject, down: Bools, hour: Ints, evaluate: Evaluate
) -> tuple[Floats, float]:
    """State by term, and the largest shed met."""
    error = subject.hourly_error
    now = evaluate(States(down, error[hour]), np.arange(len(down)))
    rows = np.flatnonzero((now.lost != 0) | (now.shed_mw != 0))
    repairs = down[rows] @ subject.repair_per_hour
    failures = ~down[rows] @ subject.failure_per_hour

    terms = np.zeros((len(down), TERMS))
    terms[:, LOST], terms[:, SHED], terms[:, UNRESOLVED] = now.lost, now.shed_mw, now.unresolved
    terms[:, AT_PEAK] = now.lost * subject.daily_peak[hour]
    terms[rows, ONSETS] = now.lost[rows] * (repairs - failures)
    terms[rows, INTERRUPTED] = now.shed_mw[rows] * (repairs + failures)

    following = error[(hour + 1) % len(error)]
    if subject.distribution.loading.series:
        # Hours differ in more than total load, so any change may end a loss.
        later = exactly(subject)(States(down[rows], following[rows]), rows)
        terms[rows, ONSETS] += now.lost[rows] * (1 - later.lost)
    elif len(rows := rows[following[rows] < error[hour[rows]]]):
        later = evaluate(States(down[rows], following[rows]), rows)
        terms[rows, ONSETS] += now.lost[rows] - later.lost
    return terms, float(np.nanmax(now.exact_mw, initial=0.0))
