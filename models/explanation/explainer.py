"""Builds an explanation piece by piece, the cheapest and most urgent first."""

from dataclasses import replace
from typing import Any

import numpy as np

from models.assessment.assessment import Assessment
from models.curtailment.evaluator import States
from models.explanation import importance
from models.explanation.actions import actions
from models.explanation.baseline import Baseline
from models.explanation.cuts import Cuts, minimal_cuts, pairs_in
from models.explanation.explanation import Contributor, Explanation, Names
from models.explanation.exposure import exposures
from models.explanation.headroom import headroom_mw
from models.explanation.losses import Losses, shedding_mw
from models.explanation.security import n_minus_1
from models.grid.grid import Grid
from models.grid.uncertainty import Uncertainty
from models.operating.operating import Remedy
from models.operating.remedies import remedies_for
from models.steps import Steps

_MOST_CONTRIBUTORS = 10
_MOST_REMEDIES = 8
_DRAWS, _FEWEST_SOLVES = 2000, 8
_SOLVES_TIMES_BUSES = 6000
"""A losing state costs more to share out the more buses there are."""


class Explainer:
    """Works out the explanation of one assessment. Each `run` goes on from the last."""

    def __init__(self, assessment: Assessment) -> None:
        """The assessment must have been run."""
        self._baseline = baseline = Baseline.of(assessment)
        self._clock, method = assessment.clock, baseline.method
        self._steps, self._seconds = self._in_order(), 0.0
        self.explanation = Explanation(method.focus_horizon, method.lolp_limit, method.threshold_mw)
        """As far as it has got."""
        self._buses = len(baseline.engine.grid.buses.ids)

    def run(self, budget_seconds: float = np.inf) -> Explanation:
        """Why and where, as far as the budget allows. Call it again for more."""
        start = self._clock()
        for _ in self._steps:
            if self._clock() - start > budget_seconds:
                break
        self._seconds += self._clock() - start
        names = _names(self._baseline.engine.grid, self.explanation)
        return replace(self.explanation, names=names, compute_seconds=self._seconds)

    def _in_order(self) -> Steps[None]:
        baseline = self._baseline
        self._set(shedding_mw=(yield from shedding_mw(baseline)))
        self._set(remedies=(yield from _remedies(baseline)))
        secure, failures = yield from n_minus_1(
            baseline.engine, baseline.snapshot, baseline.threshold_mw
        )
        self._set(n_minus_1_secure=secure, n_minus_1_failures=failures)
        self._set(actions=(yield from actions(baseline)))

        losses = Losses(baseline, baseline.engine.sharing())
        # A rough answer first.
        yield from self._locate(losses, _DRAWS // 4)
        cuts = yield from self._locate(losses, _DRAWS)
        draws = int(np.clip(4 * _SOLVES_TIMES_BUSES // self._buses, 200, 2 * _DRAWS))
        restored = yield from importance.if_restored(baseline, draws)
        self._set(if_restored=restored)
        self._set(headroom_mw=(yield from headroom_mw(baseline)))
        for trip in importance.if_tripped(baseline, cuts):
            tripped = [*self.explanation.if_tripped, (yield from trip)]
            self._set(if_tripped=importance.worst_first(tripped))
        self._set(forecast_error_share=(yield from _forecast_error_share(baseline)))
        if not baseline.foresight:
            self._set(up_to=(yield from exposures(baseline)))
        self._set(complete=True)

    def _set(self, **parts: Any) -> None:
        self.explanation = replace(self.explanation, **parts)

    def _locate(self, losses: Losses, draws: int) -> Steps[Cuts]:
        solves = max(_SOLVES_TIMES_BUSES // self._buses, _FEWEST_SOLVES) * draws // _DRAWS
        yield from losses.add(draws if self._baseline.engine.evaluator.convex else solves, solves)
        baseline, shares = self._baseline, losses.shares()
        losing = losses.states
        if baseline.threshold_mw:
            drawn = baseline.focus.draw(draws, baseline.rng, evenly=True).states
            losing = States.joined([losing, States.of(drawn.down)])
        cuts = yield from minimal_cuts(baseline.focus, losing, baseline.threshold_mw)
        ids, at = baseline.engine.grid.component_ids, baseline.focus.distribution
        binding = sorted(shares["branch"].items(), key=lambda item: -item[1].lolp.mean)
        self._set(
            contributors=tuple(
                Contributor(
                    tuple(ids[component] for component in np.flatnonzero(cuts.members[row])),
                    float(cuts.probability[row]),
                    round(float(cuts.shed_mw[row]), 4),
                    tuple((ids[i], ids[j]) for i, j in pairs_in(at, cuts.members[row])),
                )
                for row in np.flatnonzero(cuts.shed_mw)[:_MOST_CONTRIBUTORS]
            ),
            buses=shares["bus"],
            areas=shares["area"],
            causes=shares["cause"],
            binding_branches={name: share.lolp for name, share in binding},
        )
        return cuts


def _remedies(baseline: Baseline) -> Steps[tuple[Remedy, ...]]:
    point, operating, method = baseline.point, baseline.operating, baseline.method
    if not (point and operating and baseline.may_switch):
        return ()
    worst = [*dict.fromkeys(each.trip for each in operating.overloads_after_trip)]
    share, locked = method.overload_from, method.never_switch
    return (yield from remedies_for(point, worst, share, locked, _MOST_REMEDIES))


def _forecast_error_share(baseline: Baseline) -> Steps[float | None]:
    distribution, risk = baseline.focus.distribution, baseline.alerting(baseline.headline).mean
    if not (distribution.uncertainty and risk):
        return None
    loading = replace(distribution.loading, drivers=None)
    exact = replace(distribution, loading=loading, uncertainty=Uncertainty())
    without = baseline.alerting((yield from baseline.estimate(exact, baseline.goal)))
    return round(max(1 - without.mean / risk, 0.0), 2)


def _names(grid: Grid, found: Explanation) -> Names:
    components = [name for cut in found.contributors for name in cut.outages]
    components += [each.id for each in (*found.if_tripped, *found.if_restored)]
    components += [*found.binding_branches, *found.n_minus_1_failures]
    components += [name for each in found.actions for name in (*each.components, *each.moves_mw)]
    of_buses = {
        bus: grid.buses.name[grid.bus_index[bus]] for bus in found.shedding_mw | found.buses
    }
    of_components = {x: grid.component_names[grid.component(x)] for x in components}
    return Names(
        *({x: name for x, name in by_id.items() if name} for by_id in (of_buses, of_components))
    )
