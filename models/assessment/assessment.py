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
    HorizonRisk,
    Result,
    State,
    SurrogateError,
)
from models.curtailment.evaluator import States
from models.curtailment.solution import LOSS_MW
from models.errors import listing
from models.grid.loading import loading_at
from models.grid.snapshot import Snapshot
from models.grid.state_distribution import StateDistribution, distribution_at, lapsed_outages
from models.operating.assumptions import dispatch_assumptions, ramp_assumptions
from models.operating.dispatch import gives_dispatch
from models.operating.operating import Operating, operating_at
from models.operating.point import OperatingPoint
from models.operating.response import Response, reserve_mw, response_distribution
from models.sampling.accumulator import Accumulator
from models.sampling.engine import Engine
from models.sampling.estimation import Estimation
from models.sampling.learned_state import LearnedState
from models.sampling.surrogate import within_5_percent
from models.statistics.loss_of_load import LossOfLoad
from models.steps import Steps, finish

Clock = Callable[[], float]

RESPONSE = "response"
"""The name under which the response risk is estimated beside the horizons."""

_PREVIEW_FROM, _PREVIEW_TO = 0.7, 0.92
"""The part of the budget that goes to a rough answer for any horizon still without one."""
_CLOSING_SECONDS = 0.003
"""Kept back from the budget for putting the result together."""


def present_state(engine: Engine, snapshot: Snapshot) -> tuple[State, float | None]:
    """The state and the shed at the instant of the snapshot."""
    now = distribution_at(engine.grid, snapshot, 0.0)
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
        learned: LearnedState,
        seed: np.random.SeedSequence,
        clock: Clock,
    ) -> None:
        self.engine, self.method, self.snapshot = engine, method, snapshot
        self.learned, self.clock = learned, clock
        self._rng, self._preview_rng, self.spare_rng = map(np.random.default_rng, seed.spawn(3))
        self._previews: dict[str, Accumulator] = {}
        self._decided: Counter[str] = Counter()
        self.indices: dict[str, LossOfLoad] = {}
        self._seconds = 0.0
        self.operating: Operating | None = None
        self.finished = False
        """Whether running it again would change nothing."""

    def run(self, budget_seconds: float = np.inf) -> Result:
        """Work until every horizon has converged or the budget is spent, and say what is known."""
        start, before = self.clock(), self.engine.evaluator.decided.copy()
        (state, shed_mw), operating = self.present, self._overloads
        budget_seconds, previewed = (
            max(budget_seconds - _CLOSING_SECONDS, budget_seconds / 2),
            False,
        )
        for _ in self._steps:
            spent = self.clock() - start
            if spent > _PREVIEW_FROM * budget_seconds and not previewed:
                self._preview(start + _PREVIEW_TO * budget_seconds)
                previewed, spent = True, self.clock() - start
            if spent > 0.97 * budget_seconds:
                self._preview(start)
                break
        else:
            self.finished = True
        self.estimation.remember()
        horizons = {name: self._risk(name) for name in self.method.horizons}
        if operating and RESPONSE in self._distributions:
            risk = self._risk(RESPONSE)
            found = (
                reserve_mw(self.engine.grid, self._distributions[RESPONSE]),
                risk.lolp,
                risk.edns_mw,
            )
            response = Response(self.method.response_minutes, *found, risk.converged)
            operating = replace(operating, response=response)
        self.operating = operating
        self._decided += self.engine.evaluator.decided - before
        self._seconds += self.clock() - start
        now = loading_at(self.engine.grid, self.snapshot)
        return Result(
            timestamp=self.snapshot.timestamp,
            state=state,
            shed_mw=shed_mw,
            total_load_mw=round(now.total_load_mw, 6),
            unsupplied_mw=round(now.unsupplied_mw, 6),
            horizons=horizons,
            operating=operating,
            decided=Decided(**self._decided),
            elm=self._elm_error(),
            assumptions=self._assumptions(),
            compute_seconds=self._seconds,
        )

    @cached_property
    def present(self) -> tuple[State, float | None]:
        return present_state(self.engine, self.snapshot)

    @cached_property
    def point(self) -> OperatingPoint | None:
        """None unless the snapshot gives a dispatch."""
        if not gives_dispatch(self.snapshot):
            return None
        grid, network = self.engine.grid, self.engine.network
        return OperatingPoint.of(grid, network, self.snapshot, self.method.response_minutes)

    @cached_property
    def _overloads(self) -> Operating | None:
        """Worked out whatever the budget, so that no result lacks them."""
        return finish(operating_at(self.point, self.method.overload_from)) if self.point else None

    @cached_property
    def _distributions(self) -> dict[str, StateDistribution]:
        grid, cap = self.engine.grid, self.method.load_sigma_cap
        response = response_distribution(grid, self.snapshot, self.method.response_minutes, cap)
        return {
            name: distribution_at(grid, self.snapshot, horizon_hours(name), cap)
            for name in self.method.horizons
        } | ({RESPONSE: response} if response else {})

    @cached_property
    def estimation(self) -> Estimation:
        return Estimation(
            self.engine, self._distributions, self.learned, self.method.cov, self._rng
        )

    @cached_property
    def _steps(self) -> Steps[None]:
        return self.estimation.steps()

    def _preview(self, deadline: float) -> None:
        """Sample, for as long as there is, each horizon whose own rounds have nothing to show."""
        waiting = {
            name: e
            for name, e in self.estimation.estimators.items()
            if not (e.accumulator.count or e.converged)
        }
        if self.clock() < deadline:
            self._previews = {}
        size = 20
        while waiting and (waiting.keys() - self._previews.keys() or self.clock() < deadline):
            start = self.clock()
            for name, estimator in waiting.items():
                more = finish(estimator.preview(size, self._preview_rng))
                self._previews[name] = self._previews.get(name, Accumulator()) + more
            took = self.clock() - start + 1e-9
            size = int(min(size * (deadline - start - took) / took * 0.8, 8 * size, 500))
            if size < 20:
                return

    def _risk(self, name: str) -> HorizonRisk:
        distribution = self._distributions[name]
        normal = self._normal_probability(distribution)
        estimator = self.estimation.estimators[name]
        preview = None if estimator.accumulator.count else self._previews.get(name)
        found = self.indices[name] = estimator.indices(not preview, preview, max(1 - normal, 1e-16))
        lolp, unresolved = found.lolp, found.unresolved_probability
        return HorizonRisk(
            lolp=lolp,
            edns_mw=found.edns_mw,
            states={
                "normal": normal,
                "contingency": max(1 - normal - lolp.mean, 0.0),
                "risk": lolp.mean,
            },
            converged=bool(estimator.converged and unresolved <= self.method.cov * lolp.mean),
            unresolved_probability=unresolved,
        )

    def _normal_probability(self, distribution: StateDistribution) -> float:
        """Exact: no forced outage, and a load that the grid as planned can carry."""
        intact = float(np.prod(1 - distribution.down_probability[~distribution.planned]))

        def carried(z: np.ndarray) -> np.ndarray:
            states = States(np.tile(distribution.planned, (len(z), 1)), distribution.load_error(z))
            return self.engine.evaluator.shed_mw(distribution.loading, states) <= LOSS_MW

        low, high = -8.0, 8.0
        if not intact or carried(np.array([high]))[0]:
            return intact
        if not distribution.load_varies:
            return 0.0
        for _ in range(7):
            z = np.linspace(low, high, 5)
            first_lost = 1 + np.argmin(np.append(carried(z[1:-1]), False))
            low, high = z[first_lost - 1], z[first_lost]
        return intact * float(ndtr((low + high) / 2))

    def _assumptions(self) -> tuple[str, ...]:
        grid, snapshot = self.engine.grid, self.snapshot
        said = [*grid.assumptions, *ramp_assumptions(grid, snapshot)]
        said += dispatch_assumptions(self.point) if self.point else ()
        if lapsed := lapsed_outages(snapshot):
            said.append(f"{listing(lapsed)} back in service: the planned end has passed")
        offered = [name for name, mw in snapshot.available_mw.items() if mw > 0]
        offered += [unit.id for unit in snapshot.standby]
        if idle := [x for x in offered if not grid.reliability.in_service[grid.component(x)]]:
            said.append(
                f"no power from {listing(idle)}: available, but out of service "
                "and not under in_service"
            )
        return tuple(said)

    def _elm_error(self) -> SurrogateError | None:
        checks = self.learned.surrogate.checks
        if not len(checks):
            return None
        mean_error_mw = float(np.abs(checks[:, 1] - checks[:, 2]).mean())
        return SurrogateError(len(checks), mean_error_mw, within_5_percent(checks))
