"""Builds an explanation piece by piece, the cheapest and most urgent first."""

from dataclasses import replace
from typing import Any

import numpy as np

from models.assessment.assessment import Assessment
from models.explanation import importance
from models.explanation.actions import actions
from models.explanation.baseline import Baseline
from models.explanation.cuts import Cuts, minimal_cuts
from models.explanation.explanation import Contributor, Explanation
from models.explanation.exposure import exposures
from models.explanation.headroom import headroom_mw
from models.explanation.losses import Losses
from models.explanation.security import n_minus_1
from models.grid.state_distribution import StateDistribution
from models.statistics.estimate import Estimate
from models.steps import Steps

_MOST_CONTRIBUTORS = 10
_DRAWS_TIMES_BUSES = 12_000
"""A losing state costs more to share out the more buses there are."""


class Explainer:
    def __init__(self, assessment: Assessment) -> None:
        """The assessment must have been run."""
        self._baseline = baseline = Baseline.of(assessment)
        self._clock, self._losing_now = assessment.clock, assessment.present[0] == "risk"
        self._steps, self._seconds = self._in_order(), 0.0
        self.explanation = Explanation(baseline.method.focus_horizon, baseline.method.lolp_limit)
        """As far as it has got."""
        self._draws = int(
            np.clip(_DRAWS_TIMES_BUSES // len(baseline.engine.grid.buses.ids), 100, 2000)
        )
        self._lolps: dict[str, dict[str, Estimate]] = {"if_tripped": {}, "if_restored": {}}

    def run(self, budget_seconds: float = np.inf) -> Explanation:
        """Why and where, as far as the budget allows. Call it again for more."""
        start = self._clock()
        for _ in self._steps:
            if self._clock() - start > budget_seconds:
                break
        self._seconds += self._clock() - start
        return replace(self.explanation, compute_seconds=self._seconds)

    def _in_order(self) -> Steps[None]:
        baseline = self._baseline
        secure, failures = yield from n_minus_1(baseline.engine, baseline.snapshot)
        self._set(n_minus_1_secure=secure, n_minus_1_failures=failures)
        self._set(actions=(yield from actions(baseline)))

        losses = Losses(baseline, baseline.engine.sharing())
        cuts = yield from self._locate(losses, self._draws // 4)
        changes = {
            "if_tripped": importance.trips(baseline, cuts),
            "if_restored": importance.returns(baseline),
        }
        if self._draws <= 100:
            # Each search takes seconds here, so a rough ranking goes out first.
            for name, distribution in changes["if_tripped"].items():
                self._rank(
                    "if_tripped", name, (yield from importance.rough_lolp(baseline, distribution))
                )

        cuts = yield from self._locate(losses, self._draws)
        changes["if_tripped"] = changes["if_tripped"] | importance.trips(baseline, cuts)
        self._set(up_to=(yield from exposures(baseline, self._losing_now)))
        yield from self._weigh("if_restored", changes["if_restored"])
        self._set(headroom_mw=(yield from headroom_mw(baseline)))
        yield from self._weigh("if_tripped", changes["if_tripped"])
        self._set(complete=True)

    def _set(self, **parts: Any) -> None:
        self.explanation = replace(self.explanation, **parts)

    def _locate(self, losses: Losses, draws: int) -> Steps[Cuts]:
        yield from losses.add(draws)
        cuts = yield from minimal_cuts(self._baseline.focus, losses.states)
        ids, shares = self._baseline.engine.grid.component_ids, losses.shares()
        binding = sorted(shares["branch"].items(), key=lambda item: -item[1].lolp.mean)
        self._set(
            contributors=tuple(
                Contributor(
                    tuple(ids[component] for component in np.flatnonzero(cuts.members[row])),
                    float(cuts.probability[row]),
                    round(float(cuts.shed_mw[row]), 4),
                )
                for row in np.flatnonzero(cuts.shed_mw)[:_MOST_CONTRIBUTORS]
            ),
            buses=shares["bus"],
            areas=shares["area"],
            causes=shares["cause"],
            binding_branches={name: share.lolp for name, share in binding},
        )
        return cuts

    def _weigh(self, kind: str, distributions: dict[str, StateDistribution]) -> Steps[None]:
        for name, distribution in distributions.items():
            lolp = yield from self._baseline.lolp(distribution)
            if kind == "if_restored":
                lolp = yield from importance.sharpened(
                    self._baseline, distribution, lolp, 2 * self._draws
                )
            self._rank(kind, name, lolp)

    def _rank(self, kind: str, name: str, lolp: Estimate) -> None:
        self._lolps[kind][name] = lolp
        sign = 1 if kind == "if_tripped" else -1
        self._set(**{kind: importance.ranked(self._baseline, self._lolps[kind], sign)})
