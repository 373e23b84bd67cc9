"""The running sums of a horizon's weighted samples."""

from functools import cached_property
from typing import Self

import numpy as np

from models.arrays import Bools
from models.failure_modes.goal import Goal
from models.sampling.mixture import Sample
from models.sampling.surrogate import Evaluated
from models.statistics.loss_of_load import EDNS_TOLERANCE, LOST, SHED
from models.statistics.moments import Means, Moments

_SAFE = 3


class Accumulator(Moments):
    """Errors are those of independent draws, which overstates them since the draws are stratified.

    The slack is room for ways of losing load that are too rare to have been met.
    """

    @classmethod
    def of_sample(cls, sample: Sample, found: Evaluated, among: Bools | bool = True) -> Self:
        terms = np.stack([found.lost, found.shed_mw, found.unresolved, 1 - found.lost])
        return cls.of((terms * (sample.weight * among)).T, true_draws=sample.true_draws)

    @cached_property
    def means(self) -> Means:
        mean, covariance = super().means
        if mean[LOST] > 0.5:
            # Near certainty it is the safe states that are rare. One more may be just unseen.
            mean[LOST] = 1 - mean[_SAFE]
            covariance[LOST, LOST] = covariance[_SAFE, _SAFE] + (1.5 / max(self.true_draws, 1)) ** 2
        return Means(mean, covariance)

    def noise_share(self, part: Self) -> float:
        """The larger share, of LOLP's sum of squares and of EDNS's, that is due to `part`."""
        return float(
            (np.diag(part.products) / (np.diag(self.products) + 1e-300))[[LOST, SHED]].max()
        )

    def shortfall(self, goal: Goal) -> float:
        """How many times the present sample it would take for LOLP and EDNS to be close enough."""
        means = self.means
        lolp, edns_mw = means.estimate(LOST), means.estimate(SHED)
        if lolp.mean <= 0:
            return np.inf
        of_edns = edns_mw.cov / EDNS_TOLERANCE if goal.edns and edns_mw.mean else 0.0
        return (max(lolp.cov, of_edns) / goal.cov) ** 2
