"""What accumulates up to each horizon: energy not served, and the chance of any loss at all.

A path with a loss in (0, h] either is losing at h, or has one last exit from loss before h. So

    P(loss within h) = LOLP(h) + ∫ E[losing at t · rate of exits after which no loss follows] dt,

plus the like for exits forced by the clock, as when load falls or a planned outage ends. The losing
states come from the importance sampler, so this works however rare they are. The integrals are by
Simpson's rule, and a path sees the loading of the nearest node.
"""

from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Bools, Floats
from models.assessment.method import horizon_hours
from models.curtailment.evaluator import sampled_shed_mw
from models.curtailment.solution import LOSS_MW
from models.explanation.baseline import Baseline
from models.explanation.explanation import Exposure
from models.explanation.paths import Paths
from models.explanation.quadrature import Node, nodes_up_to
from models.grid.loading import loadings_at
from models.grid.state_distribution import StateDistribution, distributions_at, timeline
from models.sampling.accumulator import Accumulator
from models.sampling.mixture import Sample
from models.sampling.surrogate import solved_exactly
from models.statistics.estimate import Estimate
from models.statistics.loss_of_load import LOST, LossOfLoad
from models.statistics.moments import Means, Moments
from models.steps import Steps

_CELLS_PER_NODE = 500_000
_LEAST_SHARE = 0.1
"""Of the lowest LOLP at a horizon. Risk below that adds too little to be searched for."""


@dataclass(eq=False)
class _Losing:
    """The losing states of one node's sample, and the paths that leave them."""

    draws: int
    down: Bools
    z: Floats
    weight: Floats
    exit_rate: Floats
    exits: slice
    forced_exits: slice | None = None


def exposures(baseline: Baseline) -> Steps[dict[str, Exposure]]:
    grid, snapshot, method = baseline.engine.grid, baseline.snapshot, baseline.method
    ends = {name: horizon_hours(name) for name in method.horizons if name != "steady"}
    if not ends:
        return {}
    nodes = nodes_up_to(snapshot, sorted(ends.values()), timeline(grid, snapshot).held_hours)
    times = [node.hours for node in nodes]
    along, lasting = distributions_at(grid, snapshot, times, method.load_sigma_cap), {}
    for name, hours in ends.items():
        # For energy, storage has to last all the way to the horizon.
        loadings = loadings_at(grid, snapshot, times[: times.index(hours) + 1], hours)
        lasting[name] = [replace(x, loading=y) for x, y in zip(along, loadings, strict=False)]
    samples = _Samples(baseline)
    yield from samples.search([along, *lasting.values()])
    within = yield from _loss_within(baseline, samples, nodes, along, ends)
    found = {}
    for name, distributions in lasting.items():
        found[name] = Exposure((yield from _eens_mwh(samples, nodes, distributions)), within[name])
    return found


class _Samples:
    """One sample of each distribution, however often it is asked for."""

    def __init__(self, baseline: Baseline) -> None:
        self._baseline, self.grid = baseline, baseline.engine.grid
        most = 1000 if baseline.engine.evaluator.convex else 200
        self.draws = int(np.clip(_CELLS_PER_NODE // len(self.grid.component_ids), 100, most))
        self._drawn: dict[str, tuple[Sample, Floats]] = {}

    def search(self, sequences: list[list[StateDistribution]]) -> Steps[None]:
        baseline = self._baseline
        every = {_key(k, each): each for one in sequences for k, each in enumerate(one)}
        least = min(risk.lolp.mean for risk in baseline.result.horizons.values())
        goal = replace(baseline.goal, floor=max(_LEAST_SHARE * least, baseline.goal.floor))
        self._estimation = yield from baseline.begun(every, goal)
        yield from self._estimation.complete()

    def of(self, node: int, distribution: StateDistribution) -> Steps[tuple[Sample, Floats]]:
        """The sample, and the shed in each state."""
        if (key := _key(node, distribution)) not in self._drawn:
            sample = self._estimation.estimators[key].draw(self.draws, self._baseline.rng)
            evaluator, loading = self._baseline.engine.evaluator, distribution.loading
            shed_mw = yield from sampled_shed_mw(evaluator, loading, sample.states)
            self._drawn[key] = sample, shed_mw
        return self._drawn[key]


def _key(node: int, distribution: StateDistribution) -> str:
    return f"{node} {hash(distribution.loading.key)}"


def _eens_mwh(
    samples: _Samples, nodes: list[Node], along: list[StateDistribution]
) -> Steps[Estimate]:
    """The mean EDNS up to the last of these, times the hours."""
    hours, true_draws = nodes[len(along) - 1].hours, 0.0
    average = Means(np.zeros(4), np.zeros((4, 4)))
    for number, (node, distribution) in enumerate(zip(nodes, along, strict=False)):
        share = (node.before + node.after * (number < len(along) - 1)) / hours
        sample, shed_mw = yield from samples.of(number, distribution)
        sums = Accumulator.of_sample(sample, solved_exactly(shed_mw))
        mean, covariance = Moments(sums.count, sums.sums, sums.products).means
        average += Means(share * mean, share**2 * covariance * (not distribution.certain))
        true_draws += share * sums.true_draws
    load_mw = max(each.loading.net_mw(samples.grid).clip(0).sum() for each in along)
    unseen = 0.0
    if average.mean[LOST] == 0 and not all(each.certain for each in along):
        unseen = Moments(true_draws=true_draws).unseen
    return LossOfLoad.of(average, load_mw, unseen).edns_mw.scaled(hours)


def _loss_within(
    baseline: Baseline,
    samples: _Samples,
    nodes: list[Node],
    along: list[StateDistribution],
    ends: dict[str, float],
) -> Steps[dict[str, Estimate]]:
    if baseline.result.shed_mw != 0:
        return dict.fromkeys(ends, Estimate.exact(1))
    components = timeline(baseline.engine.grid, baseline.snapshot)
    paths, terms, found = Paths(baseline.engine.evaluator, components, baseline.rng), [], {}
    for number, (node, distribution) in enumerate(zip(nodes, along, strict=True)):
        sample, shed_mw = yield from samples.of(number, distribution)
        lost = ~(shed_mw <= LOSS_MW)
        down, z = sample.states.down[lost], sample.z[lost]
        flipped, exit_rate = paths.flipped(down, node.hours)
        exits = yield from paths.start(flipped, z, distribution)
        losing = _Losing(samples.draws, down, z, sample.weight[lost], exit_rate, exits)
        terms.append(losing)
        for name in (name for name, hours in ends.items() if hours == node.hours):
            found[name] = _with_exits(baseline.result.horizons[name].lolp, nodes, terms, paths)
        if node is nodes[-1]:
            break
        now, then, later = node.hours, nodes[number + 1].hours, along[number + 1]
        yield from paths.run((then - now) / 2, now, distribution)
        if _differ(distribution, later) or (components.held(now) != components.held(then)).any():
            yield from paths.change(now, then, later)
            released = paths.released(losing.down, now, then)
            losing.forced_exits = yield from paths.start(released, losing.z, later)
        yield from paths.run((then - now) / 2, then, later)
    return found


def _differ(one: StateDistribution, other: StateDistribution) -> bool:
    return one.loading.key != other.loading.key or one.load_sigma != other.load_sigma


def _with_exits(lolp: Estimate, nodes: list[Node], terms: list[_Losing], paths: Paths) -> Estimate:
    """LOLP at the last node sampled so far, plus the last exits from loss before it."""
    total = Means(np.array([lolp.mean]), np.array([[lolp.stderr**2]]))
    for node, each in zip(nodes, terms, strict=False):
        passed = each is not terms[-1]
        exits = (node.before + node.after * passed) * each.exit_rate * paths.safe[each.exits]
        if each.forced_exits and passed:
            exits += paths.safe[each.forced_exits]
        total += Moments.of(
            np.pad(exits * each.weight, (0, each.draws - len(exits)))[:, None]
        ).means
    found = total.estimate(0, 1.0)
    return found.raised(min(lolp.high - found.high, 1.0))
