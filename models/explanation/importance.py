"""How LOLP would change if one component tripped, or came back, right now."""

from dataclasses import replace

import numpy as np

from models.assessment.results import Importance
from models.curtailment.evaluator import shed_mw
from models.curtailment.solution import LOSS_MW
from models.estimate import Estimate
from models.explanation.cuts import Cuts
from models.explanation.question import Question
from models.grid.outlook import Outlook, down_now
from models.grid.snapshot import Outage
from models.sampling.estimator import Estimator
from models.sampling.mixture import Mixture
from models.steps import Steps

MOST_LISTED = 10
_MOST_TRIED = 16
_ROUGH_DRAWS = 120


def trips(question: Question, cuts: Cuts) -> dict[str, Outlook]:
    """The outlook after each of the trips that the cuts suggest would matter most."""
    grid, snapshot = question.engine.grid, question.snapshot
    p = question.focus.mixture.outlook.down_probability
    exposure = cuts.probability @ cuts.members * (1 - p) / (p + 1e-300)
    exposure[down_now(grid, snapshot)] = 0.0
    exposure[[grid.component(unit.id) for unit in snapshot.standby]] = 0.0
    chosen = np.argsort(-exposure, kind="stable")[: min(_MOST_TRIED, np.count_nonzero(exposure))]
    names = [grid.component_ids[component] for component in chosen]
    others = {name: [each for each in snapshot.outages if each.id != name] for name in names}
    return {
        name: question.outlook(replace(snapshot, outages=(*others[name], Outage(name))))
        for name in names
    }


def returns(question: Question) -> dict[str, Outlook]:
    """The outlook with each reported outage over, or each standby unit running."""
    snapshot = question.snapshot
    return {
        name: question.outlook(
            replace(
                snapshot,
                outages=tuple(each for each in snapshot.outages if each.id != name),
                standby=tuple(each for each in snapshot.standby if each.id != name),
            )
        )
        for name in [each.id for each in snapshot.outages] + [each.id for each in snapshot.standby]
    }


def sharpened(question: Question, outlook: Outlook, lolp: Estimate, draws: int) -> Steps[Estimate]:
    """A LOLP that is lost in the headline's noise, as a share of the headline instead.

    The same states are solved under both outlooks, so a component that does not matter shows no
    change at all. The separate estimate stands unless this one agrees with it.
    """
    now, before = question.headline.lolp, question.focus.mixture.outlook
    if not 0.7 * now.mean < lolp.mean < 1.3 * now.mean:
        return lolp
    sample, evaluator = question.focus.draw(draws, question.rng), question.engine.evaluator
    p, down = outlook.down_probability, sample.states.down.copy()
    changed = p != before.down_probability
    down[:, changed] = question.rng.random((draws, changed.sum())) < p[changed]
    lost = []
    for each, states in (before, sample.states), (outlook, replace(sample.states, down=down)):
        lost.append(
            sample.weight @ ~((yield from shed_mw(evaluator, each.loading, states)) <= LOSS_MW)
        )
    paired = now.scaled(float(lost[1] / (lost[0] + 1e-300)))
    return paired if lolp.low <= paired.mean <= lolp.high else lolp


def rough_lolp(question: Question, outlook: Outlook) -> Steps[Estimate]:
    """From the hazards already known, with the wide interval of any answer that had no search."""
    known = question.focus.catalogue
    estimator = Estimator(known, Mixture(outlook), None, question.method.cov, question.rng)
    tally = yield from estimator.glance(_ROUGH_DRAWS, question.rng)
    return estimator.indices(searched=False, tally=tally).lolp


def ranked(question: Question, lolps: dict[str, Estimate], sign: int) -> tuple[Importance, ...]:
    """By the greatest rise for `sign` 1, and the greatest fall for −1."""
    now = question.headline.lolp.mean
    found = [Importance(name, lolp, lolp.mean - now) for name, lolp in lolps.items()]
    return tuple(sorted(found, key=lambda each: -sign * each.change)[:MOST_LISTED])
