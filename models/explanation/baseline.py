"""What every part of an explanation starts from."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from models.assessment.assessment import HORIZONS, RESPONSE, Assessment, severe_goal
from models.assessment.method import Method, horizon_hours
from models.assessment.results import HorizonRisk, Result
from models.failure_modes.goal import Goal
from models.grid.snapshot import Snapshot
from models.grid.state_distribution import StateDistribution, distribution_at
from models.operating.operating import Operating
from models.operating.operating_point import OperatingPoint
from models.sampling.engine import Engine
from models.sampling.estimation import Estimation
from models.sampling.estimator import Estimator
from models.sampling.learned_state import LearnedState
from models.statistics.estimate import Estimate
from models.statistics.loss_of_load import LossOfLoad
from models.steps import Steps, finish

COV = 0.05
"""Explanations need less precision than the headline, and ask many more questions."""
_LARGE_BUSES = 400


@dataclass(frozen=True, eq=False)
class Baseline:
    engine: Engine
    method: Method
    snapshot: Snapshot
    result: Result
    focus: Estimator
    """The result's own, at the horizon being explained."""
    severe: Estimator
    """Likewise for a loss above the method's threshold. The same, if that is 0."""
    response: Estimator | None
    point: OperatingPoint | None
    learned: LearnedState
    rng: np.random.Generator

    @classmethod
    def of(cls, done: Assessment) -> Self:
        method, estimations = done.method, done.estimations
        subject = repr(float(method.threshold_mw)) if method.threshold_mw else HORIZONS
        finish((above := estimations[subject].rough()).begin())
        focus, severe = (x.estimators[method.focus_horizon] for x in (estimations[HORIZONS], above))
        response = estimations[RESPONSE].estimators[RESPONSE] if RESPONSE in estimations else None
        given = done.engine, method, done.snapshot, done.result
        return cls(*given, focus, severe, response, done.point, done.learned, done.spare_rng)

    @property
    def is_large(self) -> bool:
        """Whether an assessment takes a good part of a second, so that fewer should be made."""
        return len(self.engine.grid.buses.ids) > _LARGE_BUSES

    @property
    def headline(self) -> HorizonRisk:
        return self.result.horizons[self.method.focus_horizon]

    @property
    def severe_lolp(self) -> Estimate:
        """The headline's probability of a loss above the method's threshold."""
        threshold_mw = self.method.threshold_mw
        return self.headline.lolp_above[f"{threshold_mw:g}"] if threshold_mw else self.headline.lolp

    @property
    def operating(self) -> Operating | None:
        return self.result.operating

    @property
    def goal(self) -> Goal:
        return Goal(max(COV, self.method.cov))

    @property
    def severe_goal(self) -> Goal:
        """For a loss above the method's threshold, or any loss if that is 0."""
        goal = replace(self.goal, edns=False)
        if threshold_mw := float(self.method.threshold_mw):
            goal = replace(severe_goal(goal.cov, threshold_mw), cov=goal.cov)
        return goal

    def distribution(self, snapshot: Snapshot) -> StateDistribution:
        hours = horizon_hours(self.method.focus_horizon)
        return distribution_at(self.engine.grid, snapshot, hours, self.method.load_sigma_cap)

    def begun(
        self,
        distributions: dict[str, StateDistribution],
        goal: Goal,
        learned: LearnedState | None = None,
    ) -> Steps[Estimation]:
        """An estimation that has taken over what the result's has learned, and leaves that be."""
        learned, whole = learned or self.learned.copy(), None
        if goal.threshold_mw:
            any_loss = replace(self.goal, edns=False, near_trips=True)
            whole = yield from self.begun(distributions, any_loss, learned)
            yield from whole.complete()
        estimation = Estimation(self.engine, distributions, learned, goal, self.rng, whole)
        yield from estimation.begin()
        return estimation

    def estimate(self, distribution: StateDistribution, goal: Goal) -> Steps[LossOfLoad]:
        name = RESPONSE if goal.subject == RESPONSE else self.method.focus_horizon
        estimation = yield from self.begun({name: distribution}, goal)
        yield from estimation.steps()
        return estimation.indices(name)
