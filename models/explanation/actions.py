"""What the operator can do, each thing judged by assessing the snapshot that it would give.

A measure is named by its path in the result's `operating`, or else in the result itself.
"""

from dataclasses import replace

import numpy as np

from models.assessment.assessment import RESPONSE
from models.assessment.method import Method
from models.assessment.results import HorizonRisk
from models.explanation import shortlist
from models.explanation.baseline import Baseline
from models.explanation.explanation import Action, Effect
from models.explanation.proposals import Proposal, brought_in, relieved, starts_for_relief
from models.explanation.shortlist import LEAST_CHANGE, promptness
from models.grid.state_distribution import StateDistribution
from models.operating.operating import Overloads, Response
from models.operating.operating_point import OperatingPoint
from models.operating.overloads import find_overloads
from models.operating.response import response_distribution
from models.sampling.estimator import Estimator
from models.statistics.estimate import Estimate
from models.statistics.loss_of_load import LossOfLoad
from models.steps import Steps

Measures = dict[str, Estimate]

_MOST_ACTIONS = 5
_MOST_EFFORT = 10
"""A relief that does not clear all is no advice if it moves this many times what is needed now."""
_NOW = "overloads_now_count"
_OF_OVERLOADS = _NOW, "overload_probability", "excess_mw"


def actions(baseline: Baseline) -> Steps[tuple[Action, ...]]:
    """The most urgent first. None is offered for a gain that is slight, or within the noise."""
    before, found = _present(baseline), []
    for proposal in (yield from _proposals(baseline)):
        after = yield from _assessed(baseline, proposal)
        if action := _action(baseline, proposal, before, after):
            found.append(action)
    found.sort(key=lambda action: _urgency(action, action.lead_minutes), reverse=True)
    return tuple(found[:_MOST_ACTIONS])


def _proposals(baseline: Baseline) -> Steps[list[Proposal]]:
    snapshot, point, operating = baseline.snapshot, baseline.point, baseline.operating
    most = 1 if baseline.is_large else 3
    names = yield from shortlist.against_risk(baseline, most)
    found = []
    if point and operating and operating.excess_mw:
        found = yield from _reliefs(baseline, point, operating)
        recalls = []
        for name in shortlist.against_overloads(point, operating, 4 * most):
            if (yield from _eases(baseline, brought_in(snapshot, point, [name]), operating)):
                recalls.append(name)
        names += recalls[:most]
    with_relief = [proposal.components for proposal in found]
    alone = [name for name in dict.fromkeys(names) if (name,) not in with_relief]
    return found + [brought_in(snapshot, point, [name]) for name in alone]


def _reliefs(baseline: Baseline, point: OperatingPoint, now: Overloads) -> Steps[list[Proposal]]:
    """The relief; with starts, if they help; and for the present alone, if that is far less."""
    found = [whole := (yield from relieved(point))]
    left = yield from find_overloads(point.at(whole.snapshot), most=0)
    if left.excess_mw and (units := (yield from starts_for_relief(point))):
        started = yield from relieved(point, brought_in(point.snapshot, point, units))
        if (yield from _eases(baseline, started, left)):
            found.append(started)
    if now.overloads_now_count:
        least = yield from relieved(point, after_trips=False)
        if least.moved_mw < whole.moved_mw / 2:
            # It leads unless the whole relief leaves nothing to do.
            found.insert(0 if left.excess_mw else 1, least)
        if left.excess_mw and whole.moved_mw > _MOST_EFFORT * least.moved_mw > 0:
            return [least]
    return found


def _eases(baseline: Baseline, proposal: Proposal, overloads: Overloads) -> Steps[bool]:
    before, after = _of_overloads(overloads), (yield from _overloads(baseline, proposal))
    return any(_below(after[measure], before[measure]) for measure in after)


def _present(baseline: Baseline) -> Measures:
    measures = _of_horizon(baseline.method, baseline.headline, baseline.severe_lolp)
    if operating := baseline.operating:
        measures |= _of_overloads(operating)
        if operating.response:
            measures |= _of_risk("response", operating.response)
    return measures


def _assessed(baseline: Baseline, proposal: Proposal) -> Steps[Measures]:
    """The measures that it can change."""
    grid, method, snapshot = baseline.engine.grid, baseline.method, proposal.snapshot
    measures = yield from _overloads(baseline, proposal)
    if _differs(later := baseline.distribution(snapshot), baseline.focus):
        found = yield from baseline.estimate(later, baseline.goal)
        severe = None
        if method.threshold_mw:
            severe = (yield from baseline.estimate(later, baseline.severe_goal)).lolp
        measures |= _of_horizon(method, found, severe)
    soon = response_distribution(grid, snapshot, method.response_minutes, method.load_sigma_cap)
    if soon and baseline.response and _differs(soon, baseline.response):
        goal = replace(baseline.goal, subject=RESPONSE)
        measures |= _of_risk("response", (yield from baseline.estimate(soon, goal)))
    return measures


def _overloads(baseline: Baseline, proposal: Proposal) -> Steps[Measures]:
    if baseline.point is None:
        return {}
    return _of_overloads((yield from find_overloads(baseline.point.at(proposal.snapshot), most=0)))


def _differs(distribution: StateDistribution, estimator: Estimator) -> bool:
    present = estimator.mixture.distribution
    alike = np.array_equal(distribution.down_probability, present.down_probability)
    return not alike or distribution.loading.key != present.loading.key


def _of_overloads(overloads: Overloads) -> Measures:
    return {name: Estimate.exact(getattr(overloads, name) or 0) for name in _OF_OVERLOADS}


def _of_horizon(
    method: Method, risk: LossOfLoad | HorizonRisk, severe: Estimate | None
) -> Measures:
    """With a threshold, the probability of a loss above it takes the place of LOLP."""
    measures = _of_risk(path := f"horizons.{method.focus_horizon}", risk)
    if method.threshold_mw and severe:
        del measures[f"{path}.lolp"]
        measures[f"{path}.lolp_above.{method.threshold_mw:g}"] = severe
    return measures


def _of_risk(path: str, risk: LossOfLoad | HorizonRisk | Response) -> Measures:
    return {f"{path}.lolp": risk.lolp, f"{path}.edns_mw": risk.edns_mw}


def _action(
    baseline: Baseline, proposal: Proposal, before: Measures, after: Measures
) -> Action | None:
    effects = [Effect(name, before[name].mean, after[name].mean) for name in after]
    effects.sort(key=_urgency, reverse=True)
    lowered = [x for x in effects if _below(after[x.measure], before[x.measure])]
    relief, standby = proposal.relief, baseline.snapshot.standby
    # A relief is offered for what it does to overloads, whatever else it may happen to lower.
    aims = [x for x in lowered if x.measure in _OF_OVERLOADS or not relief]
    if not aims:
        return None
    waits = [unit.start_minutes for unit in standby if unit.id in proposal.components]
    return Action(
        **vars(aims[0]),
        kind=proposal.kind,
        components=proposal.components,
        lead_minutes=max(waits, default=0.0),
        moves_mw=relief.moves_mw if relief else {},
        moved_mw=proposal.moved_mw,
        update=proposal.update(baseline.snapshot),
        also_lowers=tuple(x for x in lowered if x is not aims[0]),
        worsens=tuple(x for x in effects if _below(before[x.measure], after[x.measure])),
    )


def _below(one: Estimate, other: Estimate) -> bool:
    return one.high < other.low and one.mean < (1 - LEAST_CHANGE) * other.mean


def _urgency(effect: Effect, lead_minutes: float = 0.0) -> tuple[int, float]:
    """Overloads now come first, then probabilities, and then MW; each by the size of the change."""
    kind = 2 if effect.measure == _NOW else 0 if effect.measure.endswith("_mw") else 1
    return kind, abs(effect.before - effect.after) * promptness(lead_minutes)
