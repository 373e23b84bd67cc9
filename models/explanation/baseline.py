"""What every part of an explanation starts from."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from models.assessment.assessment import RESPONSE, Assessment
from models.assessment.method import Method, horizon_hours
from models.grid.snapshot import Snapshot
from models.grid.state_distribution import StateDistribution, distribution_at
from models.operating.operating import Operating
from models.operating.point import OperatingPoint
from models.sampling.engine import Engine
from models.sampling.estimation import Estimation
from models.sampling.estimator import Estimator
from models.sampling.learned_state import LearnedState
from models.statistics.estimate import Estimate
from models.statistics.loss_of_load import LossOfLoad
from models.steps import Steps

COV = 0.05
"""Explanations need less precision than the headline, and ask many more questions."""


@dataclass(frozen=True, eq=False)
class Baseline:
    engine: Engine
    method: Method
    snapshot: Snapshot
    focus: Estimator
    """The headline's own, at the horizon being explained."""
    indices: dict[str, LossOfLoad]
    """The headline, by horizon."""
    learned: LearnedState
    rng: np.random.Generator
    point: OperatingPoint | None
    operating: Operating | None
    response: Estimator | None

    @classmethod
    def of(cls, done: Assessment) -> Self:
        focus = done.estimation.estimators[done.method.focus_horizon]
        operating = done.point, done.operating, done.estimation.estimators.get(RESPONSE)
        setting = done.engine, done.method, done.snapshot
        return cls(*setting, focus, done.indices, done.learned, done.spare_rng, *operating)

    @property
    def headline(self) -> LossOfLoad:
        return self.indices[self.method.focus_horizon]

    def distribution(self, snapshot: Snapshot) -> StateDistribution:
        hours = horizon_hours(self.method.focus_horizon)
        return distribution_at(self.engine.grid, snapshot, hours, self.method.load_sigma_cap)

    def estimation(self, distributions: dict[str, StateDistribution]) -> Estimation:
        return Estimation(
            self.engine, distributions, self.learned.copy(), max(COV, self.method.cov), self.rng
        )

    def lolp(self, distribution: StateDistribution) -> Steps[Estimate]:
        estimation = self.estimation({self.method.focus_horizon: distribution})
        yield from estimation.steps()
        return estimation.estimators[self.method.focus_horizon].indices(searched=True).lolp
