"""How LOLP would change if one component tripped, or came back, right now."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from models.curtailment.evaluator import sampled_shed_mw
from models.curtailment.solution import LOSS_MW
from models.explanation.baseline import Baseline
from models.explanation.cuts import Cuts
from models.explanation.explanation import Importance
from models.grid.snapshot import Outage
from models.grid.state_distribution import StateDistribution, down_now
from models.statistics.estimate import Estimate
from models.statistics.moments import Moments
from models.steps import Steps

MOST_LISTED = 10
_MOST_TRIED = 16
"""The cuts only suggest the order, so more are tried than listed, unless each takes long."""
_SMALL_CHANGE = 0.3


def if_tripped(baseline: Baseline, cuts: Cuts) -> Iterator[Steps[Importance]]:
    """For each of the trips that the cuts suggest would matter most."""
    grid, snapshot = baseline.engine.grid, baseline.snapshot
    p = baseline.focus.mixture.distribution.down_probability
    exposure = np.einsum("k,kc->c", cuts.probability, cuts.members) * (1 - p) / (p + 1e-300)
    exposure[down_now(grid, snapshot)] = 0.0
    exposure[[grid.component(unit.id) for unit in snapshot.standby]] = 0.0
    most = MOST_LISTED if baseline.is_large else _MOST_TRIED
    tried = min(most, np.count_nonzero(exposure))
    for component in np.argsort(-exposure, kind="stable")[:tried]:
        name = grid.component_ids[component]
        others = (each for each in snapshot.outages if each.id != name)
        tripped = baseline.distribution(replace(snapshot, outages=(*others, Outage(name))))
        yield _assessed(baseline, name, tripped, near_trips=True)


def if_restored(baseline: Baseline, draws: int) -> Steps[list[Importance]]:
    """With each reported outage over, or each standby unit running.

    A small change would be lost in the headline's noise. So the same states are solved with and
    without it, and a component that does not matter shows no change at all.
    """
    snapshot, evaluator = baseline.snapshot, baseline.engine.evaluator
    names = [each.id for each in snapshot.outages] + [each.id for each in snapshot.standby]
    if not names:
        return []
    before, sample = baseline.focus.mixture.distribution, baseline.focus.draw(draws, baseline.rng)
    lost = ~((yield from sampled_shed_mw(evaluator, before.loading, sample.states)) <= LOSS_MW)
    found, large = [], []
    for name in names:
        outages = tuple(each for each in snapshot.outages if each.id != name)
        standby = tuple(each for each in snapshot.standby if each.id != name)
        after = baseline.distribution(replace(snapshot, outages=outages, standby=standby))
        p, states = after.down_probability, replace(sample.states, down=sample.states.down.copy())
        changed = np.abs(p - before.down_probability) > 0
        # One that could already fail at about its new rate is reweighted, and any other redrawn.
        old, down = before.down_probability, states.down
        alike = changed & (np.minimum(old, p) > np.maximum(old, p) / 2) & (np.maximum(old, p) < 0.5)
        odds = np.where(down[:, alike], p[alike] / old[alike], (1 - p[alike]) / (1 - old[alike]))
        changed &= ~alike
        down[:, changed] = baseline.rng.random((draws, changed.sum())) < p[changed]
        still = lost
        if changed.any() or after.loading.key != before.loading.key:
            still = ~((yield from sampled_shed_mw(evaluator, after.loading, states)) <= LOSS_MW)
        share = Moments.of(
            np.column_stack([still * odds.prod(axis=1), lost]) * sample.weight[:, None]
        ).means.ratio(0, 1)
        if share and abs(share.mean - 1) < _SMALL_CHANGE:
            found.append(_importance(baseline, name, baseline.headline.lolp.times(share)))
        else:
            large.append((share.mean if share else 0.0, name, after))
    for _, name, after in sorted(large, key=lambda each: each[0])[:MOST_LISTED]:
        found.append((yield from _assessed(baseline, name, after, near_trips=False)))
    return found


def ranked(found: Iterable[Importance], sign: int) -> tuple[Importance, ...]:
    """By the greatest rise for `sign` 1, and the greatest fall for −1."""
    return tuple(sorted(found, key=lambda each: -sign * each.change)[:MOST_LISTED])


def _assessed(
    baseline: Baseline, name: str, changed: StateDistribution, near_trips: bool
) -> Steps[Importance]:
    goal = replace(baseline.goal, edns=False, near_trips=near_trips)
    return _importance(baseline, name, (yield from baseline.estimate(changed, goal)).lolp)


def _importance(baseline: Baseline, name: str, lolp: Estimate) -> Importance:
    return Importance(name, lolp, lolp.mean - baseline.headline.lolp.mean)
