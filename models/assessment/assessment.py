"""The assessment of one snapshot, which can be paused at a deadline and taken up again."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from models.assessment.method import Method, horizon_hours
from models.assessment.results import (
    Decided,
    Explanation,
    HorizonRisk,
    Result,
    State,
    SurrogateError,
)
from models.curtailment.evaluator import States
from models.curtailment.solution import LOSS_MW
from models.errors import listing
from models.explanation.explainer import Explainer
from models.explanation.question import Question
from models.grid.loading import loading_at
from models.grid.outlook import Outlook, lapsed_outages, outlook_at
from models.grid.snapshot import Snapshot
from models.sampling.memory import Memory
from models.sampling.surrogate import within_5_percent
from models.sampling.survey import Engine, Survey
from models.sampling.tally import Indices, Tally
from models.steps import Steps, finish

Clock = Callable[[], float]

_GLANCE_FROM, _GLANCE_TO = 0.7, 0.92
"""The part of the budget that goes to a rough answer for any horizon still without one."""
_CLOSING_SECONDS = 0.003
"""Kept back from the budget for putting the result together."""


def present(engine: Engine, snapshot: Snapshot) -> tuple[State, float | None]:
    """The state and the shed at the instant of the snapshot."""
    now = outlook_at(engine.grid, snapshot, 0.0)
    down = now.down_probability > 0.5
    shed_mw = float(engine.evaluator.shed_mw(now.loading, States.of(down))[0])
    if np.isnan(shed_mw):
        return "risk", None
    if shed_mw > LOSS_MW:
        return "risk", round(shed_mw, 4)
    return "contingency" if (down & ~now.planned).any() else "normal", 0.0


class Assessment:
    def __init__(
        self,
        engine: Engine,
        method: Method,
        snapshot: Snapshot,
        memory: Memory,
        seed: np.random.SeedSequence,
        clock: Clock,
    ) -> None:
        self._engine, self._method, self._snapshot = engine, method, snapshot
        self._memory, self._clock = memory, clock
        self._rng, self._glance_rng, self._explain_rng = map(np.random.default_rng, seed.spawn(3))
        self._glances: dict[str, Tally] = {}
        self._decided: Counter[str] = Counter()
        self._indices: dict[str, Indices] = {}
        self._seconds = self._explain_seconds = 0.0
        self.finished = False
        """Whether running it again would change nothing."""

    def run(self, budget_seconds: float = np.inf) -> Result:
        """Work until every horizon has converged or the budget is spent, and say what is known."""
        start, before = self._clock(), self._engine.evaluator.decided.copy()
        state, shed_mw = self._present
        budget_seconds, glanced = max(budget_seconds - _CLOSING_SECONDS, budget_seconds / 2), False
        for _ in self._steps:
            spent = self._clock() - start
            if spent > _GLANCE_FROM * budget_seconds and not glanced:
                self._glance(start + _GLANCE_TO * budget_seconds)
                glanced, spent = True, self._clock() - start
            if spent > 0.97 * budget_seconds:
                self._glance(start)
                break
        else:
            self.finished = True
        self._survey.remember()
        horizons = {name: self._risk(name) for name in self._method.horizons}
        self._decided += self._engine.evaluator.decided - before
        self._seconds += self._clock() - start
        return Result(
            timestamp=self._snapshot.timestamp,
            state=state,
            shed_mw=shed_mw,
            total_load_mw=round(
                float(loading_at(self._engine.grid, self._snapshot).load_mw.sum()), 6
            ),
            horizons=horizons,
            decided=Decided(**self._decided),
            elm=self._elm_error(),
            assumptions=self._assumptions(),
            compute_seconds=self._seconds,
        )

    def explain(self, budget_seconds: float = np.inf) -> Explanation:
        """Why and where, as far as the budget allows. Call it after `run`, and again for more."""
        start = self._clock()
        explainer, steps = self._explaining
        for _ in steps:
            if self._clock() - start > budget_seconds:
                break
        self._explain_seconds += self._clock() - start
        return replace(explainer.explanation, compute_seconds=self._explain_seconds)

    @cached_property
    def _explaining(self) -> tuple[Explainer, Steps[None]]:
        focus = self._survey.estimators[self._method.focus_horizon]
        question = Question(
            self._engine,
            self._method,
            self._snapshot,
            focus,
            self._indices,
            self._memory,
            self._explain_rng,
        )
        explainer = Explainer(question, losing_now=self._present[0] == "risk")
        return explainer, explainer.steps()

    @cached_property
    def _present(self) -> tuple[State, float | None]:
        return present(self._engine, self._snapshot)

    @cached_property
    def _outlooks(self) -> dict[str, Outlook]:
        grid, cap = self._engine.grid, self._method.load_sigma_cap
        return {
            name: outlook_at(grid, self._snapshot, horizon_hours(name), cap)
            for name in self._method.horizons
        }

    @cached_property
    def _survey(self) -> Survey:
        return Survey(self._engine, self._outlooks, self._memory, self._method.cov, self._rng)

    @cached_property
    def _steps(self) -> Steps[None]:
        return self._survey.steps()

    def _glance(self, deadline: float) -> None:
        """Sample, for as long as there is, each horizon whose own rounds have nothing to show."""
        waiting = {
            name: e
            for name, e in self._survey.estimators.items()
            if not (e.tally.count or e.converged)
        }
        if self._clock() < deadline:
            self._glances = {}
        size = 20
        while waiting and (waiting.keys() - self._glances.keys() or self._clock() < deadline):
            start = self._clock()
            for name, estimator in waiting.items():
                more = finish(estimator.glance(size, self._glance_rng))
                self._glances[name] = self._glances.get(name, Tally()) + more
            took = self._clock() - start + 1e-9
            size = int(min(size * (deadline - start - took) / took * 0.8, 8 * size, 500))
            if size < 20:
                return

    def _risk(self, name: str) -> HorizonRisk:
        outlook = self._outlooks[name]
        normal = self._normal_probability(outlook)
        estimator = self._survey.estimators[name]
        glance = None if estimator.tally.count else self._glances.get(name)
        found = self._indices[name] = estimator.indices(not glance, glance, max(1 - normal, 1e-16))
        lolp, unresolved = found.lolp, found.unresolved_probability
        return HorizonRisk(
            lolp=lolp,
            edns_mw=found.edns_mw,
            states={
                "normal": normal,
                "contingency": max(1 - normal - lolp.mean, 0.0),
                "risk": lolp.mean,
            },
            converged=bool(estimator.converged and unresolved <= self._method.cov * lolp.mean),
            unresolved_probability=unresolved,
        )

    def _normal_probability(self, outlook: Outlook) -> float:
        """Exact: no forced outage, and a load that the grid as planned can carry."""
        intact = float(np.prod(1 - outlook.down_probability[~outlook.planned]))

        def carried(z: np.ndarray) -> np.ndarray:
            states = States(np.tile(outlook.planned, (len(z), 1)), outlook.load_error(z))
            return self._engine.evaluator.shed_mw(outlook.loading, states) <= LOSS_MW

        low, high = -8.0, 8.0
        if not intact or carried(np.array([high]))[0]:
            return intact
        if not outlook.load_varies:
            return 0.0
        for _ in range(7):
            z = np.linspace(low, high, 5)
            first_lost = 1 + np.argmin(np.append(carried(z[1:-1]), False))
            low, high = z[first_lost - 1], z[first_lost]
        return intact * float(ndtr((low + high) / 2))

    def _assumptions(self) -> tuple[str, ...]:
        of_case = self._engine.grid.assumptions
        if lapsed := lapsed_outages(self._snapshot):
            return (
                *of_case,
                f"{listing(lapsed)} back in service: the planned end has passed",
            )
        return of_case

    def _elm_error(self) -> SurrogateError | None:
        checks = self._memory.surrogate.checks
        if not len(checks):
            return None
        mean_error_mw = float(np.abs(checks[:, 1] - checks[:, 2]).mean())
        return SurrogateError(len(checks), mean_error_mw, within_5_percent(checks))
