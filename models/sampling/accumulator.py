"""The running sums of a horizon's weighted samples."""

from functools import cached_property
from typing import Self

import numpy as np

from models.arrays import Floats
from models.curtailment.solution import LOSS_MW
from models.failure_modes.goal import Goal
from models.sampling.mixture import Sample
from models.statistics.loss_of_load import EDNS_TOLERANCE, LOST, SHED
from models.statistics.moments import Means, Moments

_COMMON, _SLACK = 0.05, 1.2
ONE = 3
"""The index of the term that is always 1.

The terms of `loss_of_load` come before it, and one term for each threshold comes after it.
"""


def terms_of(shed_mw: Floats, thresholds_mw: tuple[float, ...] = ()) -> Floats:
    """Term by state. A state that no solver settled counts as a loss at every level."""
    passed = ~(shed_mw <= LOSS_MW + np.array([0.0, *thresholds_mw])[:, None])
    resolved_mw = np.where(shed_mw > LOSS_MW, shed_mw, 0.0)
    return np.vstack([passed[0], resolved_mw, np.isnan(shed_mw), np.ones(len(shed_mw)), passed[1:]])


def level_terms(terms: int) -> list[int]:
    """The indices of the terms that say whether each level is passed, given the number of terms."""
    return [LOST, *range(ONE + 1, terms)]


class Accumulator(Moments):
    """Running sums whose standard errors treat the draws as independent.

    In fact each part of the mixture gets a fixed number of draws. For a rare loss the errors are
    therefore overstated, which leaves a margin for ways of losing load that were not drawn. A
    common loss has no such margin, so the errors are widened: by up to 20%, reached at a
    probability of 0.05.
    """

    @classmethod
    def of_sample(cls, sample: Sample, terms: Floats) -> Self:
        return cls.of((terms * sample.weight).T, true_draws=sample.counts[0])

    @cached_property
    def means(self) -> Means:
        """Where a loss is likelier than not, its probability is 1 less that of the safe states."""
        mean, covariance = super().means
        common = [term for term in level_terms(len(mean)) if mean[term] > 0.5]
        if common:
            change = np.eye(len(mean))
            change[common, ONE] = -1.0
            mean, covariance = change @ mean, change @ covariance @ change.T
            mean[common] += 1
            # One more safe state may have been just missed.
            covariance[common, common] += (1.5 / max(self.true_draws, 1)) ** 2
        slack = 1 + (_SLACK - 1) * np.minimum(
            np.where(np.arange(len(mean)) < ONE, mean[LOST], mean) / _COMMON, 1
        )
        return Means(mean, covariance * np.outer(slack, slack))

    def shortfalls(self, goal: Goal) -> Floats:
        """By level, how many times the present sample it would take to be close enough."""
        mean, covariance = self.means
        cov = np.where(mean > 0, np.sqrt(np.diag(covariance).clip(0)) / (abs(mean) + 1e-300), 1e100)
        found = cov[level_terms(len(mean))] / goal.covs
        if goal.edns and mean[SHED] > 0:
            found[0] = max(found[0], cov[SHED] / EDNS_TOLERANCE / goal.cov)
        return found**2
