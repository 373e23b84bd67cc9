"""What accumulates up to each horizon: energy not served, and the chance of any loss at all.

A path with a loss in (0, h] either is losing at h, or has one last exit from loss before h. So

    P(loss within h) = LOLP(h) + ∫ E[losing at t · rate of exits after which no loss follows] dt,

plus the like for exits forced by the clock, as when load falls or a planned outage ends. The losing
states come from the importance sampler, so this works however rare they are. The integrals are by
Simpson's rule, and a path sees the loading of the nearest node.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from models.arrays import Bools, Floats
from models.assessment.method import horizon_hours
from models.curtailment.evaluator import shed_mw
from models.curtailment.solution import LOSS_MW
from models.explanation.baseline import Baseline
from models.explanation.explanation import Exposure
from models.explanation.paths import Paths
from models.grid.demand import hours_until
from models.grid.state_distribution import StateDistribution, distribution_at, timeline
from models.sampling.estimator import Estimator
from models.statistics.estimate import Estimate
from models.steps import Steps

_LONGEST_RATIO = 2.6
"""Of a piece's end to its start: risk grows as a power of time."""
_MOST_RAMP_PIECES = 24
_MOST_EVENTS = 48
_INSTANT_HOURS = 1e-7
_CELLS_PER_NODE = 500_000


@dataclass(frozen=True)
class _Node:
    hours: float
    before: float
    after: float
    """Its weights in the rules of the pieces that end and that start at it, in hours."""


@dataclass(eq=False)
class _Losing:
    """The losing states of one node's sample, and the paths that leave them."""

    draws: int
    down: Bools
    z: Floats
    weight: Floats
    shed_mw: Floats
    exit_rate: Floats
    exits: slice
    forced_exits: slice | None = None


def exposures(baseline: Baseline, losing_now: bool) -> Steps[dict[str, Exposure]]:
    grid, snapshot, method = baseline.engine.grid, baseline.snapshot, baseline.method
    ends = {name: horizon_hours(name) for name in method.horizons if name != "steady"}
    if not ends:
        return {}
    components = timeline(grid, snapshot)
    nodes = _nodes(baseline, sorted(ends.values()), components.held_hours)
    distributions = [
        distribution_at(grid, snapshot, node.hours, method.load_sigma_cap) for node in nodes
    ]
    estimation = baseline.estimation(
        {str(number): each for number, each in enumerate(distributions)}
    )
    yield from estimation.search()

    paths, terms, found = Paths(baseline.engine.evaluator, components, baseline.rng), [], {}
    for number, (node, distribution) in enumerate(zip(nodes, distributions, strict=True)):
        losing = yield from _sample(baseline, estimation.estimators[str(number)], paths, node.hours)
        terms.append(losing)
        for name in (name for name, hours in ends.items() if hours == node.hours):
            found[name] = _exposure(nodes, terms, paths, baseline.indices[name].lolp, losing_now)
        if node is nodes[-1]:
            break
        now, then, later = node.hours, nodes[number + 1].hours, distributions[number + 1]
        yield from paths.run((then - now) / 2, now, distribution)
        if _differ(distribution, later) or (components.held(now) != components.held(then)).any():
            yield from paths.change(now, then, later)
            released = paths.released(losing.down, now, then)
            losing.forced_exits = yield from paths.start(released, losing.z, later)
        yield from paths.run((then - now) / 2, then, later)
    return {name: found[name] for name in ends}


def _differ(one: StateDistribution, other: StateDistribution) -> bool:
    return one.loading.key != other.loading.key or one.load_sigma != other.load_sigma


def _nodes(baseline: Baseline, ends: list[float], held_hours: Floats) -> list[_Node]:
    snapshot, last = baseline.snapshot, ends[-1]
    jumps = np.unique(held_hours[(held_hours > 0) & (held_hours <= last)])[:_MOST_EVENTS].tolist()
    kinks = [hours_until(snapshot, point.timestamp) for point in snapshot.forecast]
    if kinks and kinks[-1] > 0:
        ramp = min(kinks[-1], last)
        kinks = kinks[:: len(kinks) // _MOST_EVENTS + 1]
        kinks += np.linspace(0, ramp, min(int(np.ceil(2 * ramp)), _MOST_RAMP_PIECES) + 1).tolist()
    marks = {0.0, min(ends[0], 1.0) / 2, *ends, *jumps}
    for kink in kinks:
        if 0 < kink < last and min(abs(kink - mark) for mark in marks) > 1e-3:
            marks.add(kink)

    edges = [0.0]
    for start, end in pairwise(sorted(marks)):
        pieces = int(np.ceil(np.log(end / start) / np.log(_LONGEST_RATIO))) if start else 1
        edges += [end * (start / end) ** (k / pieces) for k in range(pieces - 1, 0, -1)] + [end]
    before, after = dict[float, float](), dict[float, float]()
    for start, end in pairwise(edges):
        sixth = (end - start) / 6
        after[start] = sixth
        before[(start + end) / 2] = 4 * sixth
        before[end - min(_INSTANT_HOURS, sixth) * (end in jumps)] = sixth
        before.setdefault(end, 0.0)
    return [_Node(t, before.get(t, 0.0), after.get(t, 0.0)) for t in sorted(before | after)]


def _sample(baseline: Baseline, estimator: Estimator, paths: Paths, hours: float) -> Steps[_Losing]:
    known, distribution = estimator.catalogue, estimator.mixture.distribution
    draws = int(
        np.clip(_CELLS_PER_NODE // len(known.fixed), 100, 1000 if known.evaluator.convex else 200)
    )
    sample = estimator.draw(draws, baseline.rng)
    shed = yield from shed_mw(known.evaluator, known.loading, sample.states)
    lost = ~(shed <= LOSS_MW)
    down, z, weight = sample.states.down[lost], sample.z[lost], sample.weight[lost]
    rates = paths.rates(down, hours)
    exits = yield from paths.start(paths.flipped(down, rates), z, distribution)
    return _Losing(draws, down, z, weight, np.nan_to_num(shed[lost]), rates.sum(axis=1), exits)


def _exposure(
    nodes: list[_Node], terms: list[_Losing], paths: Paths, lolp: Estimate, losing_now: bool
) -> Exposure:
    """Up to the last node sampled so far."""
    mean, variance = np.zeros(2), np.zeros(2)
    for node, each in zip(nodes, terms, strict=False):
        passed = each is not terms[-1]
        hours = node.before + node.after * passed
        exits = hours * each.exit_rate * paths.safe[each.exits]
        if each.forced_exits and passed:
            exits += paths.safe[each.forced_exits]
        values = np.stack([hours * each.shed_mw, exits]) * each.weight / each.draws
        mean += values.sum(axis=1)
        variance += (np.square(values).sum(axis=1) - values.sum(axis=1) ** 2 / each.draws).clip(0)
    within = Estimate.normal(lolp.mean + mean[1], np.sqrt(lolp.stderr**2 + variance[1]), 1.0)
    return Exposure(
        Estimate.normal(mean[0], np.sqrt(variance[0])), Estimate.exact(1) if losing_now else within
    )
