"""The assessment of one snapshot, which can be paused at a deadline and taken up again."""

from collections import Counter
from collections.abc import Callable, Iterator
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
from models.failure_modes.goal import OUT_OF_REACH, Goal
from models.grid.grid import Grid
from models.grid.loading import loading_at
from models.grid.snapshot import Snapshot
from models.grid.state_distribution import (
    StateDistribution,
    distribution_at,
    distributions_at,
    lapsed_outages,
)
from models.grid.timeline import dependence_assumptions
from models.operating.assumptions import dispatch_assumptions, ramp_assumptions
from models.operating.dispatch import gives_dispatch
from models.operating.operating import Operating, Response
from models.operating.operating_point import OperatingPoint
from models.operating.overloads import operating_at
from models.operating.response import reserve_mw, response_distribution
from models.sampling.accumulator import Accumulator
from models.sampling.engine import Engine
from models.sampling.estimation import Estimation
from models.sampling.estimator import Estimator
from models.sampling.learned_state import LearnedState
from models.sampling.surrogate import within_5_percent
from models.statistics.estimate import Estimate
from models.statistics.loss_of_load import LossOfLoad, SevereLolp
from models.steps import finish

Clock = Callable[[], float]
Foresight = Callable[[Grid, Snapshot], StateDistribution]
"""For a period of a schedule: how its state is distributed, seen from the present."""

RESPONSE = "response"
"""The name of the distribution at the response time. The others are named by their horizon."""

_PREVIEW_FROM, _PREVIEW_TO = 0.7, 0.92
"""The part of the budget that goes to a rough answer for any horizon still without one."""
_CLOSING_SECONDS = 0.003
"""Kept back from the budget for putting the result together."""


def present_state(
    engine: Engine, now: StateDistribution, snapshot: Snapshot, threshold_mw: float
) -> tuple[State, float | None]:
    """The state and the shed at the instant of the snapshot."""
    down = now.down_probability > 0.5
    shed_mw = float(engine.evaluator.shed_mw(now.loading, States.of(down))[0])
    if np.isnan(shed_mw):
        return "risk", None
    if shed_mw > LOSS_MW:
        return "risk", round(shed_mw, 4)
    if sum(snapshot.interrupted_mw.values()) > threshold_mw + LOSS_MW:
        return "risk", 0.0
    return "contingency" if (down & ~now.planned).any() else "normal", 0.0


class Assessment:
    """The work on one snapshot. Each `run` goes on from the last."""

    def __init__(
        self,
        engine: Engine,
        method: Method,
        snapshot: Snapshot,
        learned: LearnedState,
        seed: np.random.SeedSequence,
        clock: Clock,
        foresight: Foresight | None = None,
    ) -> None:
        """With `foresight`, the method has one horizon: how far off the period is."""
        self.engine, self.method, self.snapshot = engine, method, snapshot
        self.learned, self.clock, self.foresight = learned, clock, foresight
        self._rng, self._preview_rng, self.spare_rng = map(np.random.default_rng, seed.spawn(3))
        self._previews: dict[Estimator, Accumulator] = {}
        self._decided: Counter[str] = Counter()
        self._seconds = 0.0
        self.result: Result
        """Of the last run."""
        self.finished = False
        """Whether running it again would change nothing."""

    def run(self, budget_seconds: float = np.inf) -> Result:
        """Work until everything has converged or the budget is spent, and say what is known."""
        start, before = self.clock(), self.engine.evaluator.decided.copy()
        (state, shed_mw), operating = self.present, self._operating
        self._work(start, max(budget_seconds - _CLOSING_SECONDS, budget_seconds / 2))
        self.horizons.remember()
        horizons = {name: self._risk(name) for name in self.method.horizons}
        operating = operating and replace(operating, response=self._response())
        assumptions, now = (
            self._assumptions() + self._of_past_errors(),
            self._distribution_now.loading,
        )
        if self.snapshot.interruptible:
            now = loading_at(self.engine.grid, self.snapshot)
        self._decided += self.engine.evaluator.decided - before
        self._seconds += self.clock() - start
        self.result = Result(
            timestamp=self.snapshot.timestamp,
            state=state,
            shed_mw=shed_mw,
            total_load_mw=round(now.total_load_mw, 6),
            unsupplied_mw=round(now.unsupplied_mw, 6),
            horizons=horizons,
            operating=operating,
            decided=Decided(**self._decided),
            elm=self._elm_error(),
            assumptions=assumptions,
            compute_seconds=self._seconds,
            opened=self.snapshot.opened,
            interrupted_mw=round(float(sum(self.snapshot.interrupted_mw.values())), 6),
        )
        return self.result

    @cached_property
    def present(self) -> tuple[State, float | None]:
        now = self._distribution_now
        return present_state(self.engine, now, self.snapshot, self.method.threshold_mw)

    @cached_property
    def point(self) -> OperatingPoint | None:
        """None unless the snapshot gives a dispatch."""
        if not gives_dispatch(self.snapshot):
            return None
        grid, network = self.engine.grid, self.engine.network
        asked = self.method.response_minutes, self.method.power_flow, self.engine.threads
        return OperatingPoint.of(grid, network, self.snapshot, *asked)

    @cached_property
    def _operating(self) -> Operating | None:
        """Worked out whatever the budget, so that no result lacks its overloads."""
        return finish(operating_at(self.point, self.method.overload_from)) if self.point else None

    @property
    def _distribution_now(self) -> StateDistribution:
        return self._distributions[0]

    @cached_property
    def _distributions(self) -> list[StateDistribution]:
        """Now, and at each horizon."""
        grid, snapshot = self.engine.grid, self.snapshot
        if self.foresight:
            return [distribution_at(grid, snapshot, 0.0), self.foresight(grid, snapshot)]
        times = [0.0, *map(horizon_hours, self.method.horizons)]
        return distributions_at(grid, snapshot, times, self.method.load_sigma_cap)

    @cached_property
    def horizons(self) -> Estimation:
        later = dict(zip(self.method.horizons, self._distributions[1:], strict=True))
        goal = Goal(self.method.cov, tuple(sorted({*self.method.thresholds.values()})))
        return Estimation(self.engine, later, self.learned, goal, self._rng)

    @cached_property
    def response(self) -> Estimation | None:
        """None unless the snapshot gives a dispatch, and there are ramp rates."""
        method, grid = self.method, self.engine.grid
        soon = response_distribution(
            grid, self.snapshot, method.response_minutes, method.load_sigma_cap
        )
        goal = Goal(method.cov, method.alerting_mw, subject="response")
        given = self.learned, goal, self._rng
        return Estimation(self.engine, {RESPONSE: soon}, *given) if soon else None

    @cached_property
    def steps(self) -> Iterator[None]:
        """The work that is left, for a caller who wants no rough answers on the way."""
        yield from self.horizons.steps()
        yield from self.response.steps() if self.response else ()

    def _work(self, start: float, budget_seconds: float) -> None:
        previewed = False
        for _ in self.steps:
            if self.clock() - start > _PREVIEW_FROM * budget_seconds and not previewed:
                self._preview(start + _PREVIEW_TO * budget_seconds)
                previewed = True
            if self.clock() - start > 0.97 * budget_seconds:
                self._preview(start)
                return
        self.finished = True

    def _preview(self, deadline: float) -> None:
        """Sample, for as long as there is, each estimator whose own rounds have nothing to show."""
        waiting = []
        for estimation in filter(None, [self.horizons, self.response]):
            finish(estimation.begin())
            every = estimation.estimators.values()
            waiting += [x for x in every if not (x.accumulator.count or x.distribution.certain)]
        if self.clock() < deadline:
            self._previews = {}
        size = 20
        while waiting and (set(waiting) - self._previews.keys() or self.clock() < deadline):
            start = self.clock()
            for estimator in waiting:
                more = finish(estimator.preview(size, self._preview_rng))
                self._previews[estimator] = self._previews.get(estimator, Accumulator()) + more
            took = self.clock() - start + 1e-9
            size = int(min(size * (deadline - start - took) / took * 0.8, 8 * size, 500))
            if size < 20:
                return

    def _found(
        self, estimation: Estimation, name: str, most: float = 1.0
    ) -> tuple[LossOfLoad, bool, dict[str, SevereLolp]]:
        """With whether it has converged, and `lolp_above`. `most` is a known bound on its LOLP."""
        estimator, searched = estimation.estimators[name], estimation.searched(name)
        preview = None if estimator.accumulator.count else self._previews.get(estimator)
        found, at, above = estimation.indices(name, preview, most), estimator.distribution, {}
        means = np.array([each.mean for each in (found.lolp, *found.lolp_above.values())])
        converged = (
            estimator.precise & searched & (found.unresolved_probability <= self.method.cov * means)
        )
        load_mw = np.inf if at.uncertainty else at.loading.net_mw(self.engine.grid).clip(0).sum()
        for text, mw in self.method.thresholds.items():
            if mw >= load_mw:
                above[text] = SevereLolp(**vars(Estimate.exact(0)), converged=True)
            elif estimate := found.lolp_above.get(mw):
                sure = bool(converged[estimation.goal.levels_mw.index(mw)])
                if estimate.mean < OUT_OF_REACH and not at.certain:
                    estimate, sure = (
                        estimate.raised(min(OUT_OF_REACH, found.lolp.high) - estimate.high),
                        False,
                    )
                above[text] = SevereLolp(**vars(estimate), converged=sure, provisional=not searched)
        return found, bool(converged[0]), above

    def _risk(self, name: str) -> HorizonRisk:
        normal = 0.0 if self.foresight else self._normal_probabilities[name]
        found, converged, above = self._found(self.horizons, name, max(1 - normal, 1e-16))
        return HorizonRisk(
            lolp=found.lolp,
            edns_mw=found.edns_mw,
            states={
                "normal": normal,
                "contingency": max(1 - normal - found.lolp.mean, 0.0),
                "risk": found.lolp.mean,
            },
            converged=converged,
            unresolved_probability=found.unresolved_probability,
            lolp_above=above,
            provisional=not self.horizons.searched(name),
        )

    def _response(self) -> Response | None:
        if (estimation := self.response) is None:
            return None
        found, converged, above = self._found(estimation, RESPONSE)
        reserve = reserve_mw(self.engine.grid, estimation.estimators[RESPONSE].distribution)
        risk = found.lolp, found.edns_mw, converged, above, not estimation.searched(RESPONSE)
        return Response(self.method.response_minutes, reserve, *risk)

    @cached_property
    def _normal_probabilities(self) -> dict[str, float]:
        estimators = self.horizons.estimators.items()
        return {name: self._normal_probability(each.distribution) for name, each in estimators}

    def _normal_probability(self, distribution: StateDistribution) -> float:
        """Exact: no forced outage, and a load that the grid as planned can carry."""
        intact, uncertainty = distribution.intact_probability, distribution.uncertainty
        if not intact or (not uncertainty and self._is_as_now(distribution)):
            return intact * (self.present[1] == 0)

        def carried(error: np.ndarray) -> np.ndarray:
            states = States(np.tile(distribution.planned, (len(error), 1)), error)
            return self.engine.evaluator.shed_mw(distribution.loading, states) <= LOSS_MW

        if not uncertainty.sigma:
            return intact * float(
                np.average(carried(uncertainty.cell_error), 0, uncertainty.chance)
            )
        low, high = -8.0, 8.0
        if carried(uncertainty.error(np.array([high])))[0]:
            return intact
        for _ in range(7):
            score = np.linspace(low, high, 5)
            first_lost = 1 + np.argmin(np.append(carried(uncertainty.error(score[1:-1])), False))
            low, high = score[first_lost - 1], score[first_lost]
        return intact * float(ndtr((low + high) / 2))

    def _is_as_now(self, distribution: StateDistribution) -> bool:
        """Whether, with no forced outage, it is the present state."""
        down = self._distribution_now.down_probability > 0.5
        alike = distribution.loading.key == self._distribution_now.loading.key
        return alike and np.array_equal(down, distribution.planned)

    def _assumptions(self) -> tuple[str, ...]:
        grid, snapshot = self.engine.grid, self.snapshot
        said = [*grid.assumptions, *snapshot.assumptions, *ramp_assumptions(grid, snapshot)]
        said += dispatch_assumptions(self.point) if self.point else ()
        said += dependence_assumptions(snapshot)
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

    def _of_past_errors(self) -> tuple[str, ...]:
        """That they are in use, and where most of a figure is due to errors worse than any seen."""
        if not (errors := self.snapshot.forecast_errors):
            return ()
        places = [*(f"area {name}" for name in errors.areas), *errors.units]
        said = [f"forecast errors like those on record, for {listing(places)}"]
        figures = {
            "this period's LOLP" if self.foresight else f"LOLP at {name}": estimator
            for name, estimator in self.horizons.estimators.items()
        }
        if self.response:
            figures["response risk"] = self.response.estimators[RESPONSE]
        beyond = [
            figure + f" above {mw:g} MW" * bool(mw)
            for figure, estimator in figures.items()
            if (mw := estimator.level_resting_on_the_tail()) is not None
        ]
        if beyond:
            said.append(f"errors worse than any like them on record give most of {listing(beyond)}")
        return tuple(said)

    def _elm_error(self) -> SurrogateError | None:
        checks = self.learned.surrogate.checks
        if not len(checks):
            return None
        mean_error_mw = float(np.abs(checks[:, 1] - checks[:, 2]).mean())
        return SurrogateError(len(checks), mean_error_mw, within_5_percent(checks))
