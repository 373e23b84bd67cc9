"""What accumulates up to each horizon: energy not served, and the chance of any loss at all.

A path with a loss in (0, h] either is losing at h, or has one last exit from loss before h. So

    P(loss within h) = LOLP(h) + ∫ E[losing at t · rate of exits after which no loss follows] dt,

plus the like for exits forced by the clock, as when load falls or a planned outage ends. The losing
states come from the importance sampler, so this works however rare they are. The integrals are by
Simpson's rule, and a path sees the loading of the nearest node.
"""

from dataclasses import dataclass

import numpy as np

from models.arrays import Floats
from models.assessment.method import horizon_hours
from models.cache import Cache
from models.curtailment.evaluator import sampled_shed_mw
from models.curtailment.solution import LOSS_MW
from models.explanation.baseline import Baseline
from models.explanation.explanation import Exposure
from models.explanation.paths import Paths
from models.explanation.quadrature import Node, nodes_up_to
from models.failure_modes.goal import Goal
from models.grid.state_distribution import StateDistribution, distributions_at
from models.grid.timeline import timeline_by_cause
from models.sampling.accumulator import terms_of
from models.sampling.estimation import Estimation
from models.sampling.mixture import Sample
from models.statistics.estimate import Estimate
from models.statistics.loss_of_load import LOST, LossOfLoad
from models.statistics.moments import Means, Moments
from models.steps import Steps

_CELLS_PER_NODE, _USUAL_NODES, _FEWEST_DRAWS = 500_000, 40, 40
"""With more nodes than is usual, each gets fewer draws."""
_TIGHTEST_SEARCHED = 4
"""Besides the horizons. The other nodes are sampled with the failure modes found at these."""
_LEAST_SHARE = 0.1
"""Of the lowest LOLP at a horizon. Risk below that adds too little to be searched for."""


@dataclass(eq=False)
class _Losing:
    """The losing states of one node's sample, and the paths that leave them."""

    draws: int
    weight: Floats
    exit_rate: Floats
    exits: slice
    forced_exits: slice | None = None


def exposures(baseline: Baseline) -> Steps[dict[str, Exposure]]:
    grid, snapshot, method = baseline.engine.grid, baseline.snapshot, baseline.method
    ends = {name: horizon_hours(name) for name in method.horizons if name != "steady"}
    if not ends:
        return {}
    components = timeline_by_cause(grid, snapshot)
    changes = np.append(components.held_from, components.held_until)
    nodes = nodes_up_to(snapshot, sorted(ends.values()), changes)
    times = [node.hours for node in nodes]
    along = distributions_at(grid, snapshot, times, method.load_sigma_cap)
    samples = _Samples(baseline, along, [1, *map(times.index, ends.values())])
    yield from samples.estimation.search()
    paths, losing, within = Paths(baseline.engine.evaluator, components, baseline.rng), [], {}
    energies = {name: _Energy(hours) for name, hours in ends.items()}
    for number, (node, distribution) in enumerate(zip(nodes, along, strict=True)):
        for energy in (each for each in energies.values() if node.hours <= each.hours):
            lasting = distribution
            if snapshot.stored_mwh or np.isfinite(grid.generators.stored_mwh).any():
                # For energy, storage has to last all the way to the horizon.
                cap = method.load_sigma_cap
                (lasting,) = distributions_at(grid, snapshot, [node.hours], cap, energy.hours)
            energy.add(node, lasting, *(yield from samples.of(number, lasting)))

        sample, shed_mw = yield from samples.of(number, distribution)
        lost = ~(shed_mw <= LOSS_MW) & (baseline.result.shed_mw == 0)
        failures, score = sample.failures.take(lost), sample.score[lost]
        flipped, exit_rate = paths.flipped(failures, node.hours)
        exits = yield from paths.start(flipped, score, distribution)
        losing.append(_Losing(samples.draws, sample.weight[lost], exit_rate, exits))
        for name in (name for name, hours in ends.items() if hours == node.hours):
            within[name] = _with_exits(baseline.result.horizons[name].lolp, nodes, losing, paths)
        if node is nodes[-1]:
            break
        now, then, later = node.hours, times[number + 1], along[number + 1]
        yield from paths.run((then - now) / 2, now, distribution)
        if _differ(distribution, later) or (components.held(now) != components.held(then)).any():
            yield from paths.change(now, then, later)
            losing[-1].forced_exits = yield from paths.start(
                paths.released(failures, now, then), score, later
            )
        yield from paths.run((then - now) / 2, then, later)
    if baseline.result.shed_mw != 0:
        within = dict.fromkeys(ends, Estimate.exact(1))
    load_mw = max(each.loading.net_mw(grid).clip(0).sum() for each in along)
    return {name: Exposure(energies[name].mwh(load_mw), within[name]) for name in ends}


class _Samples:
    """One sample of each distribution of a node, however often it is asked for."""

    def __init__(
        self, baseline: Baseline, along: list[StateDistribution], nodes: list[int]
    ) -> None:
        engine, self._rng, self._drawn = (
            baseline.engine,
            baseline.rng,
            Cache[tuple[Sample, Floats]](8),
        )
        most = 1000 if engine.evaluator.convex else 200
        draws = np.clip(_CELLS_PER_NODE / len(engine.grid.component_ids), 100, most)
        self.draws = max(int(draws * min(_USUAL_NODES / len(along), 1)), _FEWEST_DRAWS)
        margin_mw = [x.loading.capacity_mw.sum() - x.loading.load_mw.sum() for x in along]
        nodes = [*nodes, *np.unique(margin_mw, return_index=True)[1][:_TIGHTEST_SEARCHED]]
        least = min(risk.lolp.mean for risk in baseline.result.horizons.values())
        goal = Goal(baseline.goal.cov, floor=max(_LEAST_SHARE * least, Goal.floor))
        searched = {str(node): along[node] for node in nodes}
        self.estimation = Estimation(engine, searched, baseline.learned.copy(), goal, self._rng)

    def of(self, node: int, distribution: StateDistribution) -> Steps[tuple[Sample, Floats]]:
        """The sample, and the shed in each state."""
        if (found := self._drawn.peek(key := (node, distribution.loading.key))) is None:
            estimator = self.estimation.unsearched(distribution)
            sample, evaluator = estimator.draw(self.draws, self._rng), estimator.catalogue.evaluator
            found = (
                sample,
                (yield from sampled_shed_mw(evaluator, distribution.loading, sample.states)),
            )
        return self._drawn.get(key, lambda: found)


class _Energy:
    """The mean of EDNS from now to so many hours."""

    def __init__(self, hours: float) -> None:
        self.hours, self._true_draws, self._certain = hours, 0.0, True
        self._mean = Means(np.zeros(4), np.zeros((4, 4)))

    def add(
        self, node: Node, distribution: StateDistribution, sample: Sample, shed_mw: Floats
    ) -> None:
        share = (node.before + node.after * (node.hours < self.hours)) / self.hours
        mean, covariance = Moments.of((terms_of(shed_mw) * sample.weight).T).means
        self._mean += Means(share * mean, share**2 * covariance * (not distribution.certain))
        self._true_draws += share * sample.counts[0]
        self._certain &= distribution.certain

    def mwh(self, load_mw: float) -> Estimate:
        blind = self._mean.mean[LOST] == 0 and not self._certain
        unseen = Moments(true_draws=self._true_draws).unseen * blind
        return LossOfLoad.of(self._mean, load_mw, unseen).edns_mw.scaled(self.hours)


def _differ(one: StateDistribution, other: StateDistribution) -> bool:
    alike = np.array_equal(one.uncertainty.spread, other.uncertainty.spread)
    return one.loading.key != other.loading.key or not alike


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
