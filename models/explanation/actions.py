"""What the operator can do, each thing judged by assessing the snapshot that it would give.

An action is offered only if it lowers an overload, or a risk that is near its limit; if it takes
effect within the horizon being explained; and if it does more good than harm.
"""

from dataclasses import replace
from typing import get_args

import numpy as np

from models.explanation import shortlist
from models.explanation.baseline import Baseline
from models.explanation.explanation import Action, Effect
from models.explanation.measures import EXCESS, OF_OVERLOADS, Figures, Unit, of_overloads, of_risk
from models.explanation.proposals import (
    Proposal,
    Start,
    brought_in,
    relieved,
    starts_for_relief,
    switched_over,
)
from models.explanation.shortlist import LEAST_CHANGE
from models.grid.state_distribution import StateDistribution
from models.grid.updates import update_between
from models.operating.operating import Overloads
from models.operating.operating_point import OperatingPoint
from models.operating.overloads import find_overloads
from models.sampling.estimator import Estimator
from models.statistics.estimate import Estimate
from models.steps import Steps

_MOST_ACTIONS = 5
_MOST_EFFORT = 10
"""A relief that leaves overloads is no advice if it moves this many times what is needed now."""
_EXCESS_LEFT = 0.8
"""An action that only lessens the MW above limits must bring them down to this share."""
_MOST_HARM, _LIKELY_OVERLOAD = 5, 0.005
"""No action may make a risk this many times likelier, if that takes a loss of load near its limit,
or an overload within the hour past this probability."""


def actions(baseline: Baseline) -> Steps[tuple[Action, ...]]:
    """The most urgent first. None is offered for a gain that is slight, or within the noise."""
    before, found = of_overloads(baseline.operating) if baseline.operating else {}, []
    for path, risk in baseline.risks.items():
        before |= of_risk(path, baseline.threshold_mw, baseline.alerting(risk), risk.edns_mw)

    def offer(proposal: Proposal) -> Steps[None]:
        after = yield from _assessed(baseline, proposal)
        if action := _action(baseline, proposal, before, after):
            found.append(action)
        found.sort(key=lambda x: _urgency(x, baseline.promptness(x.lead_minutes)), reverse=True)

    for proposal in (yield from _proposals(baseline)):
        yield from offer(proposal)
    # For a period to come there is time to start several units, where one is not enough.
    helpful = [Start(x.components[0], x.lead_minutes) for x in found if x.kind == "start"]
    for count in range(2, len(helpful) + 1) if baseline.foresight else ():
        if found[0].unit == "probability" and found[0].after > baseline.method.lolp_limit:
            yield from offer(brought_in(baseline.snapshot, baseline.point, helpful[:count]))
    return tuple(found[:_MOST_ACTIONS])


def _proposals(baseline: Baseline) -> Steps[list[Proposal]]:
    snapshot, point, operating = baseline.snapshot, baseline.point, baseline.operating
    most, found = 1 if baseline.is_large else 3, []
    steps = yield from shortlist.against_risk(baseline, most)
    # A redispatch has no deadline, so it is not worked out for a period that is hours away.
    if point and operating and operating.excess_mw and not baseline.foresight:
        found, recalls = (yield from _reliefs(baseline, point, operating)), []
        for recall in shortlist.against_overloads(baseline, point, operating)[: 4 * most]:
            if (yield from _eases(point, brought_in(snapshot, point, [recall]), operating)):
                recalls.append(recall)
        steps += recalls[:most]
        if baseline.may_switch:
            found = (yield from switched_over(point, baseline.method.never_switch)) + found
    with_relief = [proposal.components for proposal in found]
    alone = [step for step in dict.fromkeys(steps) if (step.component,) not in with_relief]
    return found + [brought_in(snapshot, point, [step]) for step in alone]


def _reliefs(baseline: Baseline, point: OperatingPoint, now: Overloads) -> Steps[list[Proposal]]:
    """The relief of all overloads, and the same with starts if they help.

    The relief of only the present overloads is added if it moves under half as much.
    """
    found = [whole := (yield from relieved(point))]
    left = yield from find_overloads(point.at(whole.snapshot), most=0)
    if left.excess_mw and (starts := (yield from starts_for_relief(point, baseline.starts))):
        started = yield from relieved(point, brought_in(point.snapshot, point, starts))
        if (yield from _eases(point, started, left)):
            found.append(started)
    if now.overloads_now_count:
        least = yield from relieved(point, after_trips=False)
        if least.moved_mw < whole.moved_mw / 2:
            # It leads unless the whole relief leaves nothing to do.
            found.insert(0 if left.excess_mw else 1, least)
        if left.excess_mw and whole.moved_mw > _MOST_EFFORT * least.moved_mw > 0:
            return [least]
    return found


def _eases(point: OperatingPoint, proposal: Proposal, overloads: Overloads) -> Steps[bool]:
    before, after = of_overloads(overloads), (yield from _overloads(point, proposal))
    return any(_below(after[measure], before[measure]) for measure in after)


def _assessed(baseline: Baseline, proposal: Proposal) -> Steps[Figures]:
    """The measures that it can change."""
    figures = (yield from _overloads(baseline.point, proposal)) if baseline.point else {}
    means = baseline.switched_to(proposal.snapshot) if proposal.switching else baseline
    for path, (estimator, changed) in means.with_snapshot(proposal.snapshot).items():
        if means is not baseline or _differs(changed, estimator):
            goal = replace(baseline.goal, subject="response" if path == "response" else "horizons")
            risk = yield from means.estimate(changed, goal)
            figures |= of_risk(path, baseline.threshold_mw, baseline.alerting(risk), risk.edns_mw)
    return figures


def _overloads(point: OperatingPoint, proposal: Proposal) -> Steps[Figures]:
    changed = (point.switched_to if proposal.switching else point.at)(proposal.snapshot)
    return of_overloads((yield from find_overloads(changed, most=0)))


def _differs(distribution: StateDistribution, estimator: Estimator) -> bool:
    alike = np.array_equal(distribution.down_probability, estimator.distribution.down_probability)
    return not alike or distribution.loading.key != estimator.distribution.loading.key


def _action(
    baseline: Baseline, proposal: Proposal, before: Figures, after: Figures
) -> Action | None:
    effects = {x: Effect(x.name, before[x].mean, after[x].mean, x.unit) for x in after}
    in_order = sorted(effects, key=lambda measure: _urgency(effects[measure]), reverse=True)
    lowered = [x for x in in_order if _below(after[x], before[x])]
    worsened = [x for x in in_order if _below(before[x], after[x])]
    # A relief or a switch is offered for what it does to overloads, whatever else it may lower.
    risky = () if proposal.relief or proposal.switching else tuple(baseline.near_their_limit)
    aims = [x for x in lowered if x in OF_OVERLOADS or x.name.startswith(risky)]
    harms = EXCESS in worsened or any(
        after[x].mean
        > max(
            _MOST_HARM * before[x].mean,
            _LIKELY_OVERLOAD if x in OF_OVERLOADS else baseline.near_limit,
        )
        for x in worsened
        if x.unit == "probability"
    )
    if aims == [EXCESS] and after[EXCESS].mean > _EXCESS_LEFT * before[EXCESS].mean:
        return None
    if harms or not aims:
        return None
    return Action(
        **vars(effects[aims[0]]),
        kind=proposal.steps[0].kind,
        components=proposal.components,
        lead_minutes=max(step.lead_minutes for step in proposal.steps),
        moves_mw=proposal.relief.moves_mw if proposal.relief else {},
        moved_mw=proposal.moved_mw,
        update=update_between(baseline.snapshot, proposal.snapshot),
        switching=proposal.switching,
        also_lowers=tuple(effects[x] for x in lowered if x != aims[0]),
        worsens=tuple(effects[x] for x in worsened),
    )


def _below(one: Estimate, other: Estimate) -> bool:
    return one.high < other.low and one.mean < (1 - LEAST_CHANGE) * other.mean


def _urgency(effect: Effect, promptness: float = 1.0) -> tuple[int, float]:
    """By the unit, and then by the size of the change."""
    change = abs(effect.before - effect.after) * promptness
    return -get_args(Unit).index(effect.unit), change
