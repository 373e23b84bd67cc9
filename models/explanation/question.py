"""What every part of an explanation starts from."""

from dataclasses import dataclass

import numpy as np

from models.assessment.method import Method, horizon_hours
from models.estimate import Estimate
from models.grid.outlook import Outlook, outlook_at
from models.grid.snapshot import Snapshot
from models.sampling.estimator import Estimator
from models.sampling.memory import Memory
from models.sampling.survey import Engine, Survey
from models.sampling.tally import Indices
from models.steps import Steps

COV = 0.05
"""Explanations need less precision than the headline, and ask many more questions."""


@dataclass(frozen=True, eq=False)
class Question:
    engine: Engine
    method: Method
    snapshot: Snapshot
    focus: Estimator
    """The headline's own, at the horizon being explained."""
    indices: dict[str, Indices]
    """The headline, by horizon."""
    memory: Memory
    rng: np.random.Generator

    @property
    def headline(self) -> Indices:
        return self.indices[self.method.focus_horizon]

    def outlook(self, snapshot: Snapshot) -> Outlook:
        hours = horizon_hours(self.method.focus_horizon)
        return outlook_at(self.engine.grid, snapshot, hours, self.method.load_sigma_cap)

    def survey(self, outlooks: dict[str, Outlook]) -> Survey:
        return Survey(
            self.engine, outlooks, self.memory.copy(), max(COV, self.method.cov), self.rng
        )

    def lolp(self, outlook: Outlook) -> Steps[Estimate]:
        survey = self.survey({self.method.focus_horizon: outlook})
        yield from survey.steps()
        return survey.estimators[self.method.focus_horizon].indices(searched=True).lolp
