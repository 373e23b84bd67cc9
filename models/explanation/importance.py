"""How the risk would change if one component tripped, or came back, right now."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from models.arrays import Bools
from models.curtailment.evaluator import States, sampled_shed_mw, shed_after_each_mw
from models.curtailment.solution import LOSS_MW
from models.explanation.baseline import Baseline
from models.explanation.cuts import Cuts
from models.explanation.explanation import Importance
from models.grid.loading import Loading, loading_at
from models.grid.outage_rows import sum_over_down
from models.grid.snapshot import Outage
from models.grid.state_distribution import StateDistribution, down_now
from models.statistics.moments import Moments
from models.steps import Steps, finish

MOST_LISTED = 10
_MOST_TRIED = 16
"""The cuts only suggest the order, so more are tried than listed, unless each takes long."""
_LEAST_CHANGE, _SMALL_CHANGE = 0.01, 0.3


def if_tripped(baseline: Baseline, cuts: Cuts) -> Iterator[Steps[Importance]]:
    """For each of the trips that the cuts suggest would matter most.

    Many trips may each be sure to shed load. Of those, the ones that shed most are chosen.
    """
    grid, snapshot, p = (
        baseline.engine.grid,
        baseline.snapshot,
        baseline.focus.distribution.down_probability,
    )
    # A branch that has tripped alone leaves the others of a cut to fail without it.
    apart = np.exp(sum_over_down(cuts.members, np.log(p + 1e-300)))
    exposure = np.einsum("k,kc->c", apart, cuts.members) * (1 - p) / (p + 1e-300)
    exposure[down := down_now(grid, snapshot)] = 0.0
    exposure[[grid.component(unit.id) for unit in snapshot.standby]] = 0.0
    trips, loading = np.flatnonzero(exposure), loading_at(grid, snapshot)
    shed_mw = np.nan_to_num(
        finish(shed_after_each_mw(baseline.engine.evaluator, loading, down, trips))
    )
    order = np.lexsort((-exposure[trips], -shed_mw.round(4), -exposure[trips].clip(max=0.5)))
    for k in order[: MOST_LISTED if baseline.is_large else _MOST_TRIED]:
        name = grid.component_ids[trips[k]]
        others = (each for each in snapshot.outages if each.id != name)
        tripped = baseline.distribution(replace(snapshot, outages=(*others, Outage(name))))
        yield _assessed(
            baseline, name, tripped, near_trips=True, shed_mw=round(float(shed_mw[k]), 4)
        )


def worst_first(found: Iterable[Importance]) -> tuple[Importance, ...]:
    """Those that make a loss likelier than not go by their shed, and the rest by their risk."""
    rank = {x: (-x.shed_mw * (x.lolp_above.mean > 0.5), -x.lolp_above.mean) for x in found}
    return tuple(sorted(rank, key=rank.__getitem__)[:MOST_LISTED])


def if_restored(baseline: Baseline, draws: int) -> Steps[tuple[Importance, ...]]:
    """With each reported outage over, or each standby unit running if that makes a difference.

    A small change would be lost in the headline's noise. So the same states are solved with and
    without it, and a component that does not matter shows no change at all.
    """
    snapshot, evaluator, headline = baseline.snapshot, baseline.engine.evaluator, baseline.headline
    names = [each.id for each in snapshot.outages] + [each.id for each in snapshot.standby]
    if not names:
        return ()
    before, sample = baseline.focus.distribution, baseline.focus.draw(draws, baseline.rng)
    present, out = [headline.lolp, baseline.alerting(headline)], {x.id for x in snapshot.outages}

    def losing(loading: Loading, states: States) -> Steps[Bools]:
        """For any loss, and for one above the threshold."""
        shed_mw = yield from sampled_shed_mw(evaluator, loading, states)
        return ~(shed_mw <= np.array([[0.0], [baseline.threshold_mw]]) + LOSS_MW)

    lost, found, large = (yield from losing(before.loading, sample.states)), [], []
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
            still = yield from losing(after.loading, states)
        means = Moments.of((np.vstack([still * odds.prod(axis=1), lost]) * sample.weight).T).means
        of_any, of_severe = means.ratio(0, 2), means.ratio(1, 3)
        if (
            of_any
            and of_severe
            and max(abs(of_any.mean - 1), abs(of_severe.mean - 1)) < _SMALL_CHANGE
        ):
            lolp = present[0].times(of_any)
            found.append(
                Importance(name, lolp, lolp.mean - present[0].mean, present[1].times(of_severe))
            )
        else:
            large.append((name not in out, of_severe.mean if of_severe else 0.0, name, after))
    for *_, name, after in sorted(large)[:MOST_LISTED]:
        found.append((yield from _assessed(baseline, name, after, near_trips=False)))
    # What is out is listed in preference to a unit on standby.
    found = [
        x for x in found if x.id in out or x.lolp_above.mean < (1 - _LEAST_CHANGE) * present[1].mean
    ]
    found.sort(key=lambda each: (each.id not in out, each.lolp_above.mean))
    return tuple(sorted(found[:MOST_LISTED], key=lambda each: each.lolp_above.mean))


def _assessed(
    baseline: Baseline,
    name: str,
    changed: StateDistribution,
    near_trips: bool,
    shed_mw: float = 0.0,
) -> Steps[Importance]:
    risk = yield from baseline.estimate(
        changed, replace(baseline.goal, edns=False, near_trips=near_trips)
    )
    change = risk.lolp.mean - baseline.headline.lolp.mean
    return Importance(name, risk.lolp, change, baseline.alerting(risk), shed_mw)
