"""What every part of an explanation starts from."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from models.assessment.assessment import RESPONSE, Assessment, Foresight
from models.assessment.method import Method, horizon_hours
from models.assessment.preparation import prepare
from models.assessment.results import HorizonRisk, Result
from models.explanation.proposals import Recall, Start, recalls, starts
from models.failure_modes.goal import Goal
from models.grid.snapshot import Snapshot
from models.grid.state_distribution import StateDistribution, distribution_at
from models.grid.switching import switched
from models.operating.operating import Operating, Response
from models.operating.operating_point import OperatingPoint
from models.operating.response import response_distribution
from models.sampling.engine import Engine
from models.sampling.estimation import Estimation
from models.sampling.estimator import Estimator
from models.sampling.learned_state import LearnedState
from models.statistics.estimate import Estimate
from models.statistics.loss_of_load import LossOfLoad
from models.steps import Steps

COV = 0.05
"""Explanations need less precision than the headline, and ask many more questions."""
_LARGE_BUSES = 400
_NEAR_LIMIT = 0.1
"""A risk calls for action from this share of its limit."""


@dataclass(frozen=True, eq=False)
class Baseline:
    """A finished assessment, and the means to assess changes to its snapshot."""

    engine: Engine
    method: Method
    snapshot: Snapshot
    result: Result
    focus: Estimator
    """The result's own, at the horizon being explained."""
    response: Estimator | None
    point: OperatingPoint | None
    learned: LearnedState
    rng: np.random.Generator
    foresight: Foresight | None
    """Only for a period of a schedule."""

    @classmethod
    def of(cls, done: Assessment) -> Self:
        focus = done.horizons.estimators[done.method.focus_horizon]
        response = done.response.estimators[RESPONSE] if done.response else None
        given = done.engine, done.method, done.snapshot, done.result
        return cls(
            *given, focus, response, done.point, done.learned, done.spare_rng, done.foresight
        )

    @property
    def is_large(self) -> bool:
        """Whether an assessment takes a good part of a second, so that fewer should be made."""
        return len(self.engine.grid.buses.ids) > _LARGE_BUSES

    @property
    def may_switch(self) -> bool:
        """Switching needs no notice, so it is not worked out for a period that is hours away."""
        return self.method.remedies is not False and not self.foresight

    def switched_to(self, snapshot: Snapshot) -> Self:
        """With the means to assess a snapshot that may have other buses."""
        grid = switched(self.engine.grid, snapshot)
        if grid is self.engine.grid:
            return self
        learned = LearnedState(self.learned.examples, dict(self.learned.tunings))
        engine = prepare(grid, self.method.network, self.engine.threads)
        return replace(self, engine=engine, learned=learned)

    @property
    def headline(self) -> HorizonRisk:
        return self.result.horizons[self.method.focus_horizon]

    @property
    def operating(self) -> Operating | None:
        return self.result.operating

    @property
    def threshold_mw(self) -> float:
        return float(self.method.threshold_mw)

    @property
    def risks(self) -> dict[str, HorizonRisk | Response]:
        """By their paths: the headline, and response risk if there is one."""
        response = self.operating and self.operating.response
        headline = {f"horizons.{self.method.focus_horizon}": self.headline}
        return {**headline, RESPONSE: response} if response else {**headline}

    @property
    def near_limit(self) -> float:
        return _NEAR_LIMIT * self.method.lolp_limit

    @property
    def near_their_limit(self) -> list[str]:
        return [path for path, x in self.risks.items() if self.alerting(x).mean >= self.near_limit]

    @property
    def starts(self) -> list[Start]:
        """Those that would be running by the horizon being explained, as for `recalls`."""
        return starts(
            self.engine.grid, self.snapshot, 60 * horizon_hours(self.method.focus_horizon)
        )

    @property
    def recalls(self) -> list[Recall]:
        return recalls(
            self.engine.grid, self.snapshot, 60 * horizon_hours(self.method.focus_horizon)
        )

    @property
    def goal(self) -> Goal:
        return Goal(max(COV, self.method.cov), self.method.alerting_mw)

    def promptness(self, lead_minutes: float) -> float:
        """What a gain counts for in a ranking: half if it takes an hour, unless it is for later."""
        return 1.0 if self.foresight else 60 / (60 + lead_minutes)

    def alerting(self, risk: HorizonRisk | Response | LossOfLoad) -> Estimate:
        """The probability of a loss above the method's threshold, or of any loss if that is 0."""
        if not (mw := self.threshold_mw):
            return risk.lolp
        return risk.lolp_above[mw] if isinstance(risk, LossOfLoad) else risk.lolp_above[f"{mw:g}"]

    def distribution(self, snapshot: Snapshot) -> StateDistribution:
        if self.foresight:
            return self.foresight(self.engine.grid, snapshot)
        hours = horizon_hours(self.method.focus_horizon)
        return distribution_at(self.engine.grid, snapshot, hours, self.method.load_sigma_cap)

    def with_snapshot(self, snapshot: Snapshot) -> dict[str, tuple[Estimator, StateDistribution]]:
        """For each of the `risks`, its estimator, and its distribution under another snapshot."""
        method, found = self.method, [(self.focus, self.distribution(snapshot))]
        minutes, cap = method.response_minutes, method.load_sigma_cap
        if self.response and (
            soon := response_distribution(self.engine.grid, snapshot, minutes, cap)
        ):
            found.append((self.response, soon))
        return dict(zip(self.risks, found, strict=False))

    def estimate(self, distribution: StateDistribution, goal: Goal) -> Steps[LossOfLoad]:
        """It goes on from what the result's search has learned, and leaves that as it is."""
        name = RESPONSE if goal.subject == "response" else self.method.focus_horizon
        estimation = Estimation(
            self.engine, {name: distribution}, self.learned.copy(), goal, self.rng
        )
        yield from estimation.steps()
        return estimation.indices(name)
