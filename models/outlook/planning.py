"""Works out an outlook piece by piece: the periods, nearest first, then advice, then requests."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from models.assessment.assessment import Assessment
from models.assessment.assessor import Assessor
from models.errors import InputError
from models.explanation.actions import actions
from models.explanation.baseline import Baseline
from models.explanation.explainer import Explainer
from models.explanation.explanation import Action, Explanation
from models.grid.snapshot import Snapshot
from models.grid.switching import switched
from models.outlook.advice import orders
from models.outlook.outlook import Level, Outlook, Period, Request
from models.outlook.requests import harm, windows
from models.outlook.schedule import Plan, Schedule
from models.steps import Steps

_MOST_ADVISED = 3
"""Without `explain`, only the worst so many periods get advice: it costs several assessments."""
_SLICE_SECONDS = 0.05


class Planning:
    """The work on one outlook. Each `run` goes on from the last."""

    def __init__(
        self,
        assessor: Assessor,
        live: Snapshot,
        periods: Sequence[Snapshot],
        explain: bool = False,
        requests: Sequence[tuple[str, float]] = (),
    ) -> None:
        """A request is a component and the hours for which it is to be out."""
        self._assessor, self._explain, self._requests = assessor, explain, requests
        self._schedule = Schedule(assessor.case, assessor.method, live, periods)
        self._outlook = Outlook(live.timestamp, assumptions=self._schedule.assumptions())
        self._steps, self._seconds = self._in_order(), 0.0

    @property
    def finished(self) -> bool:
        return self._outlook.complete

    def run(self, budget_seconds: float = np.inf) -> Outlook:
        """Until it is `complete`, it holds only the periods that are done."""
        start = self._assessor.clock()
        for _ in self._steps:
            if self._assessor.clock() - start > budget_seconds:
                break
        self._seconds += self._assessor.clock() - start
        return replace(self._outlook, compute_seconds=self._seconds)

    def explained(self, given: Snapshot) -> Steps[tuple[Period, tuple[str, ...]]]:
        """One period by itself, with its explanation, and the components that it has out."""
        done = yield from self._assessed(plan := self._schedule.planned(given))
        period = yield from _explained(_period(plan, Baseline.of(done))[0], plan, done)
        return period, plan.out

    def _in_order(self) -> Steps[None]:
        tight: list[tuple[float, Steps[tuple[Action, ...]]]] = []
        highest = -1.0
        for plan in map(self._schedule.planned, self._schedule.periods):
            done = yield from self._assessed(plan)
            period, risk = _period(plan, baseline := Baseline.of(done))
            if self._explain:
                period = yield from _explained(period, plan, done)
            self._set(periods=(*self._outlook.periods, period))
            if risk > highest:
                highest = risk
                self._set(worst=period.timestamp)
            if period.level != "ok":
                tight.append((risk, _advice(plan, period.explanation or baseline)))
                tight.sort(key=lambda each: -each[0])
                tight = tight[: None if self._explain else _MOST_ADVISED]
            yield
        for _, advice in tight:
            found = yield from advice
            self._set(actions=(*self._outlook.actions, *found))
        for component, hours in self._requests:
            request = yield from self._ranked(component, hours)
            self._set(requests=(*self._outlook.requests, request))
        self._set(complete=True)

    def _set(self, **parts: Any) -> None:
        self._outlook = replace(self._outlook, **parts)

    def _assessed(self, plan: Plan) -> Steps[Assessment]:
        assessment = self._assessor.begin(plan.snapshot, (plan.lead, plan.commitment))
        yield from assessment.steps
        assessment.run()
        return assessment

    def _ranked(self, component: str, hours: float) -> Steps[Request]:
        schedule, harms = self._schedule, []
        for given, without in zip(schedule.periods, self._outlook.periods, strict=True):
            if component not in switched(schedule.case, given).component_index:
                raise InputError(f"{component!r} is not in the export of {given.timestamp:%c}")
            with_it = yield from self._assessed(schedule.planned(given, also_out=component))
            harms.append((yield from harm(component, with_it, schedule.planned(given), without)))
        return Request(component, hours, windows(harms, hours, schedule.method.lolp_limit))


def _period(plan: Plan, baseline: Baseline) -> tuple[Period, float]:
    """With the greater of its two risks."""
    result, headline = baseline.result, baseline.headline
    risk = max(baseline.alerting(each).mean for each in baseline.risks.values())
    level: Level = "near" if risk >= baseline.near_limit else "ok"
    period = Period(
        timestamp=result.timestamp,
        level="over" if risk > baseline.method.lolp_limit else level,
        lolp=headline.lolp,
        edns_mw=headline.edns_mw,
        lolp_above=headline.lolp_above,
        converged=headline.converged,
        provisional=headline.provisional,
        total_load_mw=result.total_load_mw,
        members=plan.ensemble.size if plan.ensemble else 1,
        operating=result.operating,
        assumptions=result.assumptions,
    )
    return period, risk


def _advice(plan: Plan, source: Explanation | Baseline) -> Steps[tuple[Action, ...]]:
    """An explanation has it already."""
    if isinstance(source, Explanation):
        return source.actions
    return orders(plan, (yield from actions(source)))


def _explained(period: Period, plan: Plan, done: Assessment) -> Steps[Period]:
    explainer = Explainer(done)
    while not (found := explainer.run(_SLICE_SECONDS)).complete:
        yield
    horizon = f"{int(plan.lead[:-1]) / 3600:.4g}h"
    found = replace(found, horizon=horizon, actions=orders(plan, found.actions))
    return replace(period, explanation=found)
