"""Which starts and recalls are worth assessing, from a trial on a few states that lose load now.

A unit is tried by the dual prices of those states, which bound what its capacity can save. So all
units together cost one solution of each state.
"""

import numpy as np

from models.arrays import Floats
from models.curtailment.evaluator import States, priced, shed_mw
from models.curtailment.solution import LOSS_MW
from models.explanation.baseline import Baseline
from models.explanation.proposals import brought_in, recallable, startable
from models.grid.state_distribution import StateDistribution
from models.operating.operating import Overloads
from models.operating.operating_point import OperatingPoint
from models.operating.response import response_distribution
from models.sampling.estimator import Estimator
from models.steps import Steps

LEAST_CHANGE = 0.05
"""A smaller share of a measure is not worth an operator's attention, however sure it is."""
_TRIAL_DRAWS = 150


def promptness(lead_minutes: float) -> float:
    """What a gain counts for in a ranking: half, if it takes an hour to come."""
    return 60 / (60 + lead_minutes)


def against_risk(baseline: Baseline, most: int) -> Steps[list[str]]:
    """At most `most` of each kind. Of like units at one bus, only the first."""
    grid, snapshot, method = baseline.engine.grid, baseline.snapshot, baseline.method
    starts, recalls = startable(grid, snapshot), recallable(grid, snapshot)
    if not (names := starts + recalls):
        return []
    all_in = brought_in(snapshot, baseline.point, names).snapshot
    components = [grid.component(name) for name in names]
    later = baseline.distribution(all_in)
    gain = yield from _gains(baseline, baseline.severe, later, components, method.threshold_mw)
    soon = response_distribution(grid, all_in, method.response_minutes, method.load_sigma_cap)
    if baseline.response and soon:
        gain = np.maximum(gain, (yield from _gains(baseline, baseline.response, soon, components)))

    lead_minutes = {unit.id: unit.start_minutes for unit in snapshot.standby}
    worth = {x: g * promptness(lead_minutes.get(x, 0)) for x, g in zip(names, gain, strict=True)}
    units = {x: k for x, k in zip(names, components, strict=True) if x in lead_minutes}
    unlike = {(grid.generators.bus[units[x]], worth[x]): x for x in reversed(starts)}
    ranked = (sorted(kind, key=lambda x: -worth[x]) for kind in (unlike.values(), recalls))
    return [name for kind in ranked for name in kind[:most] if worth[name] > 0]


def _gains(
    baseline: Baseline,
    estimator: Estimator,
    all_in: StateDistribution,
    components: list[int],
    threshold_mw: float = 0.0,
) -> Steps[Floats]:
    """For each, the probability of loss times the share of it, or of the shed, that it may save."""
    grid, evaluator = baseline.engine.grid, baseline.engine.evaluator
    present, level_mw = estimator.mixture.distribution, threshold_mw + LOSS_MW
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
            after_mw = yield from shed_mw(
                evaluator, present.loading, States(down, states.load_error)
            )
        cleared = weight @ (after_mw <= level_mw) / weight.sum()
        share = np.fmax(cleared, 1 - weight @ after_mw / (weight @ before_mw))
        gains[number] = share * weight.sum() / _TRIAL_DRAWS if share > LEAST_CHANGE else 0.0
    return gains


def against_overloads(point: OperatingPoint, overloads: Overloads, most: int) -> list[str]:
    """The planned outages whose ends are electrically nearest to the overloaded branches."""
    grid, topology = point.grid, point.topology
    if not (names := recallable(grid, point.snapshot)):
        return []
    listed = overloads.overloads_now + overloads.overloads_after_trip
    nearness = np.zeros(len(grid.component_ids))
    for name in dict.fromkeys(each.branch for each in listed if each.loading > 1):
        by_bus = topology.sensitivity(np.array([x == name for x in grid.branches.ids], float))
        across = np.abs(by_bus[topology.from_bus] - by_bus[topology.to_bus])
        nearness[grid.branch_slice] = np.maximum(nearness[grid.branch_slice], across)
    for group, members in enumerate(grid.groups.members, grid.link_slice.stop):
        nearness[group] = nearness[list(members)].max(initial=0)
    return sorted(names, key=lambda name: -nearness[grid.component(name)])[:most]
