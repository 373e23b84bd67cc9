"""Ranks the possible starts of an outage.

What a period has out does not bear on any other period. So each is assessed once with the
component out, and a window's cost is the sum over the periods that it covers.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from models.assessment.assessment import Assessment
from models.curtailment.evaluator import States, sampled_shed_mw
from models.curtailment.solution import LOSS_MW
from models.explanation.baseline import Baseline
from models.grid.state_distribution import StateDistribution
from models.operating.operating import Operating
from models.outlook.outlook import Objection, Period, Window
from models.outlook.schedule import Plan
from models.sampling.estimator import Estimator
from models.steps import Steps

_DRAWS, _DRAWS_IF_LARGE = 4000, 1000
_SLIGHT = 0.01
"""Of the limit. Among windows that add less risk than this, the overloads decide."""
_HOUR = timedelta(hours=1)


@dataclass(frozen=True)
class Harm:
    """What the outage adds to one period."""

    timestamp: datetime
    lolp: float
    response_lolp: float
    edns_mw: float
    excess_mw: float
    overload: Objection | None
    """The worst that is new or greater."""


def harm(component: str, with_it: Assessment, plan: Plan, without: Period) -> Steps[Harm]:
    """A small change would be lost in the noise, so the same states are solved both ways."""
    baseline, added = Baseline.of(with_it), []
    index = baseline.engine.grid.component(component)
    for path, both in baseline.with_snapshot(plan.snapshot).items():
        risk = baseline.risks[path]
        shares = yield from _shares_added(baseline, index, *both)
        added.append(shares * [baseline.alerting(risk).mean, risk.edns_mw.mean])
    before, after = without.operating, baseline.operating
    return Harm(
        without.timestamp,
        lolp=float(added[0][0]),
        response_lolp=float(added[1][0]) if len(added) > 1 else 0.0,
        edns_mw=float(added[0][1]),
        excess_mw=max(after.excess_mw - before.excess_mw, 0.0) if before and after else 0.0,
        overload=_worst_overload(without.timestamp, before, after) if before and after else None,
    )


def _shares_added(
    baseline: Baseline, component: int, with_it: Estimator, without: StateDistribution
) -> Steps[np.ndarray]:
    """The parts of the probability of loss, and of the mean shed, that the outage accounts for."""
    evaluator = baseline.engine.evaluator
    sample = with_it.draw(_DRAWS_IF_LARGE if baseline.is_large else _DRAWS, baseline.rng)
    out_mw = yield from sampled_shed_mw(evaluator, with_it.distribution.loading, sample.states)
    lost = out_mw > LOSS_MW
    states = States(sample.states.down[lost], sample.states.error[lost])
    states.down[:, component] = False
    in_mw = yield from sampled_shed_mw(evaluator, without.loading, states)
    level_mw, weight = baseline.threshold_mw + LOSS_MW, sample.weight[lost]
    out, back = (np.array([x > level_mw, x]) @ weight for x in (out_mw[lost], np.nan_to_num(in_mw)))
    shares = ((out - back) / np.maximum(out, 1e-300)).clip(0).round(9)
    return shares * (1 - without.down_probability[component])


def _worst_overload(time: datetime, before: Operating, after: Operating) -> Objection | None:
    now = {each.branch: each.loading for each in before.overloads_now}
    for each in after.overloads_now:
        if each.loading > max(now.get(each.branch, 0) + 0.01, 1):
            return Objection(time, "loading", each.loading, each.branch)
    pairs = {(each.trip, each.branch): each.loading for each in before.overloads_after_trip}
    for pair in after.overloads_after_trip:
        if pair.loading > max(pairs.get((pair.trip, pair.branch), 0) + 0.01, 1):
            return Objection(time, "loading", pair.loading, pair.branch, pair.trip)
    return None


def windows(harms: Sequence[Harm], hours: float, lolp_limit: float) -> tuple[Window, ...]:
    """One from each period, if it ends within the schedule. The best comes first.

    A period lasts until the next, and the last as long as the one before it.
    """
    starts, found = [each.timestamp for each in harms], []
    last_span = starts[-1] - starts[-2] if len(starts) > 1 else _HOUR
    ends = [*starts[1:], *(start + last_span for start in starts[-1:])]
    for first, start in enumerate(starts):
        if (end := start + hours * _HOUR) > ends[-1]:
            break
        covered = [each for each in harms[first:] if each.timestamp < end]
        spans = [
            (min(e, end) - x.timestamp) / _HOUR for x, e in zip(covered, ends[first:], strict=False)
        ]
        added = [(x.lolp + x.response_lolp, x.edns_mw, x.excess_mw) for x in covered]
        sums = (np.array(spans) @ np.array(added)).tolist()
        found.append(Window(start, end, sums[0], sums[1], sums[2], _why(covered, lolp_limit)))
    slight = _SLIGHT * lolp_limit * hours
    found.sort(key=lambda x: (max(x.added_risk, slight), x.added_overload_mwh, x.added_risk))
    return tuple(found)


def _why(covered: Sequence[Harm], lolp_limit: float) -> tuple[Objection, ...]:
    commitment = [Objection(each.timestamp, "lolp", each.lolp) for each in covered]
    response = [Objection(each.timestamp, "response.lolp", each.response_lolp) for each in covered]
    worst = (max(added, key=lambda each: each.value) for added in (commitment, response))
    risks = tuple(each for each in worst if each.value >= _SLIGHT * lolp_limit)
    overload = max(covered, key=lambda each: each.excess_mw * bool(each.overload)).overload
    return (*risks, overload) if overload else risks
