"""Which starts and recalls are worth assessing, from a trial on a few states that lose load now.

A unit is tried by the dual prices of those states, which bound what its capacity can save. So all
units together cost one solution of each state.
"""

import numpy as np

from models.arrays import Floats
from models.curtailment.evaluator import States, priced, shed_mw
from models.curtailment.solution import LOSS_MW
from models.explanation.baseline import Baseline
from models.explanation.proposals import Recall, Start, brought_in
from models.grid.state_distribution import StateDistribution
from models.operating.operating import Overloads
from models.operating.operating_point import OperatingPoint
from models.sampling.estimator import Estimator
from models.steps import Steps

LEAST_CHANGE = 0.05
"""A smaller share of a measure is not worth an operator's attention, however sure it is."""
_TRIAL_DRAWS = 150


def against_risk(baseline: Baseline, most: int) -> Steps[list[Start | Recall]]:
    """At most `most` of each kind. Of like units at one bus, only the first."""
    grid, starts, recalls = baseline.engine.grid, baseline.starts, baseline.recalls
    steps: list[Start | Recall] = [*starts, *recalls]
    if not (baseline.near_their_limit and steps):
        return []
    all_in = baseline.with_snapshot(brought_in(baseline.snapshot, baseline.point, steps).snapshot)
    components, gain = [grid.component(step.component) for step in steps], np.zeros(len(steps))
    for path in baseline.near_their_limit:
        gain = np.maximum(gain, (yield from _gains(baseline, *all_in[path], components)))
    worth = {x: g * baseline.promptness(x.lead_minutes) for x, g in zip(steps, gain, strict=True)}
    unlike = {(grid.generators.bus[grid.component(x.component)], worth[x]): x for x in starts[::-1]}
    kinds: list[list[Start | Recall]] = [[*unlike.values()], [*recalls]]
    ranked = (sorted(kind, key=lambda x: -worth[x]) for kind in kinds)
    return [step for kind in ranked for step in kind[:most] if worth[step] > 0]


def _gains(
    baseline: Baseline, estimator: Estimator, all_in: StateDistribution, components: list[int]
) -> Steps[Floats]:
    """For each, the probability of loss times the share of it, or of the shed, that it may save."""
    grid, evaluator = baseline.engine.grid, baseline.engine.evaluator
    present, level_mw = estimator.distribution, baseline.threshold_mw + LOSS_MW
    sample = estimator.draw(_TRIAL_DRAWS, baseline.rng)
    before_mw, price = yield from priced(evaluator, present.loading, sample.states)
    lost = before_mw > level_mw
    states, weight, before_mw = sample.states[lost], sample.weight[lost], before_mw[lost]
    gains = np.zeros(len(components))
    for number, component in enumerate(components if lost.any() else ()):
        if component < len(grid.generators.ids):
            had_mw = present.loading.capacity_mw[component] * ~states.down[:, component]
            more_mw = all_in.loading.capacity_mw[component] - had_mw
            more_mw[states.down[:, component] & ~present.planned[component]] = 0.0
            after_mw = (before_mw - price[lost, grid.generators.bus[component]] * more_mw).clip(0)
        else:
            down = states.down & (np.arange(len(grid.component_ids)) != component)
            after_mw = yield from shed_mw(evaluator, present.loading, States(down, states.error))
        cleared = weight @ (after_mw <= level_mw) / weight.sum()
        share = np.fmax(cleared, 1 - weight @ after_mw / (weight @ before_mw))
        gains[number] = share * weight.sum() / _TRIAL_DRAWS if share > LEAST_CHANGE else 0.0
    return gains


def against_overloads(
    baseline: Baseline, point: OperatingPoint, overloads: Overloads
) -> list[Recall]:
    """Those whose ends are electrically nearest to the overloaded branches come first."""
    grid, topology = point.grid, point.topology
    if not (recalls := baseline.recalls):
        return []
    listed = overloads.overloads_now + overloads.overloads_after_trip
    nearness = np.zeros(len(grid.component_ids))
    for name in dict.fromkeys(each.branch for each in listed if each.loading > 1):
        by_bus = topology.sensitivity(np.array([x == name for x in grid.branches.ids], float))
        across = np.abs(by_bus[grid.branches.from_bus] - by_bus[grid.branches.to_bus])
        nearness[grid.branch_slice] = np.maximum(nearness[grid.branch_slice], across)
    for group, members in enumerate(grid.groups.members, grid.link_slice.stop):
        nearness[group] = nearness[list(members)].max(initial=0)
    return sorted(recalls, key=lambda recall: -nearness[grid.component(recall.component)])
