"""How LOLP would change if one component tripped, or came back, right now."""

from dataclasses import replace

import numpy as np

from models.curtailment.evaluator import shed_mw
from models.curtailment.solution import LOSS_MW
from models.explanation.baseline import Baseline
from models.explanation.cuts import Cuts
from models.explanation.explanation import Importance
from models.grid.snapshot import Outage
from models.grid.state_distribution import StateDistribution, down_now
from models.sampling.estimator import Estimator
from models.sampling.mixture import Mixture
from models.statistics.estimate import Estimate
from models.steps import Steps

MOST_LISTED = 10
_MOST_TRIED = 16
_ROUGH_DRAWS = 120


def trips(baseline: Baseline, cuts: Cuts) -> dict[str, StateDistribution]:
    """The distribution after each of the trips that the cuts suggest would matter most."""
    grid, snapshot = baseline.engine.grid, baseline.snapshot
    p = baseline.focus.mixture.distribution.down_probability
    exposure = cuts.probability @ cuts.members * (1 - p) / (p + 1e-300)
    exposure[down_now(grid, snapshot)] = 0.0
    exposure[[grid.component(unit.id) for unit in snapshot.standby]] = 0.0
    chosen = np.argsort(-exposure, kind="stable")[: min(_MOST_TRIED, np.count_nonzero(exposure))]
    names = [grid.component_ids[component] for component in chosen]
    others = {name: [each for each in snapshot.outages if each.id != name] for name in names}
    return {
        name: baseline.distribution(replace(snapshot, outages=(*others[name], Outage(name))))
        for name in names
    }


def returns(baseline: Baseline) -> dict[str, StateDistribution]:
    """The distribution with each reported outage over, or each standby unit running."""
    snapshot = baseline.snapshot
    return {
        name: baseline.distribution(
            replace(
                snapshot,
                outages=tuple(each for each in snapshot.outages if each.id != name),
                standby=tuple(each for each in snapshot.standby if each.id != name),
            )
        )
        for name in [each.id for each in snapshot.outages] + [each.id for each in snapshot.standby]
    }


def sharpened(
    baseline: Baseline, distribution: StateDistribution, lolp: Estimate, draws: int
) -> Steps[Estimate]:
    """A LOLP that is lost in the headline's noise, as a share of the headline instead.

    The same states are solved under both distributions, so a component that does not matter shows
    no change at all. The separate estimate stands unless this one agrees with it.
    """
    now, before = baseline.headline.lolp, baseline.focus.mixture.distribution
    if not 0.7 * now.mean < lolp.mean < 1.3 * now.mean:
        return lolp
    sample, evaluator = baseline.focus.draw(draws, baseline.rng), baseline.engine.evaluator
    p, down = distribution.down_probability, sample.states.down.copy()
    changed = p != before.down_probability
    down[:, changed] = baseline.rng.random((draws, changed.sum())) < p[changed]
    lost = []
    for each, states in (before, sample.states), (distribution, replace(sample.states, down=down)):
        lost.append(
            sample.weight @ ~((yield from shed_mw(evaluator, each.loading, states)) <= LOSS_MW)
        )
    paired = now.scaled(float(lost[1] / (lost[0] + 1e-300)))
    return paired if lolp.low <= paired.mean <= lolp.high else lolp


def rough_lolp(baseline: Baseline, distribution: StateDistribution) -> Steps[Estimate]:
    """From the modes already known, with the wide interval of any answer that had no search."""
    known = baseline.focus.catalogue
    estimator = Estimator(known, Mixture(distribution), None, baseline.method.cov, baseline.rng)
    accumulator = yield from estimator.preview(_ROUGH_DRAWS, baseline.rng)
    return estimator.indices(searched=False, accumulator=accumulator).lolp


def ranked(baseline: Baseline, lolps: dict[str, Estimate], sign: int) -> tuple[Importance, ...]:
    """By the greatest rise for `sign` 1, and the greatest fall for −1."""
    now = baseline.headline.lolp.mean
    found = [Importance(name, lolp, lolp.mean - now) for name, lolp in lolps.items()]
    return tuple(sorted(found, key=lambda each: -sign * each.change)[:MOST_LISTED])
