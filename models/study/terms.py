"""The terms of the indices for sampled states, with no time to follow them through.

A reversible process leaves a set of states as often as it enters it, and the sum over the set of
p·Σ(μ·down − λ·up) is that frequency, since moves within the set cancel. This takes it that no
failure ends a loss.
"""

from collections.abc import Callable

import numpy as np

from models.arrays import Floats, Ints
from models.curtailment.evaluator import States
from models.grid.causes import Failures
from models.sampling.accumulator import terms_of
from models.statistics.loss_of_load import LOST, SHED, UNRESOLVED
from models.study.indices import AT_PEAK, INTERRUPTED, ONSETS, TERMS
from models.study.subject import Subject

Evaluate = Callable[[States, Ints], tuple[Floats, Floats]]
"""From states and their rows in the sample, gives the sheds that were solved and the terms."""


def exactly(subject: Subject) -> Evaluate:
    evaluator, loading = subject.engine.evaluator, subject.distribution.loading
    return lambda states, _: (mw := evaluator.shed_mw(loading, states), terms_of(mw))


def state_terms(
    subject: Subject, failed: Failures, hour: Ints, evaluate: Evaluate
) -> tuple[Floats, float]:
    """State by term, and the largest shed met."""
    error, down = subject.hourly_error, subject.distribution.causes.down(failed)
    exact_mw, now = evaluate(States(down, error[hour]), np.arange(len(down)))
    rows = np.flatnonzero((now[LOST] != 0) | (now[SHED] != 0))
    repairs = failed.take(rows).summed(subject.repair_per_hour)
    failures = subject.failure_per_hour.sum() - failed.take(rows).summed(subject.failure_per_hour)

    terms = np.zeros((len(down), TERMS))
    terms[:, : UNRESOLVED + 1] = now[: UNRESOLVED + 1].T
    terms[:, AT_PEAK] = now[LOST] * subject.daily_peak[hour]
    terms[rows, ONSETS] = now[LOST, rows] * (repairs - failures)
    terms[rows, INTERRUPTED] = now[SHED, rows] * (repairs + failures)

    following = error[(hour + 1) % len(error)]
    if subject.distribution.loading.drivers:
        # Hours differ in more than total load, so any change may end a loss.
        _, later = exactly(subject)(States(down[rows], following[rows]), rows)
        terms[rows, ONSETS] += now[LOST, rows] * (1 - later[LOST])
    elif len(rows := rows[following[rows, 0] < error[hour[rows], 0]]):
        _, later = evaluate(States(down[rows], following[rows]), rows)
        terms[rows, ONSETS] += now[LOST, rows] - later[LOST]
    return terms, float(np.nanmax(exact_mw, initial=0.0))
