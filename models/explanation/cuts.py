"""The minimal sets of outages that shed load."""

from dataclasses import dataclass

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.curtailment.evaluator import States, shed_mw
from models.curtailment.solution import LOSS_MW
from models.failure_modes.failure_modes import known_shed_mw
from models.grid.joint import all_down_probability
from models.grid.state_distribution import StateDistribution
from models.sampling.estimator import Estimator
from models.steps import Steps

_MOST = 400


@dataclass(frozen=True, eq=False)
class Cuts:
    """Minimal sets of outages, the likeliest first."""

    members: Bools
    """Cut by component, without the outages that are certain."""
    probability: Floats
    shed_mw: Floats


def minimal_cuts(estimator: Estimator, losing: States, above_mw: float) -> Steps[Cuts]:
    """Reduce the likeliest states that shed more than this until no outage can be put back.

    The shed is that at the expected load, which is 0 for a cut that needs more load than that.
    """
    known, p = estimator.catalogue, estimator.distribution.down_probability
    causes, fixed, level_mw = estimator.distribution.causes, p == 1, above_mw + LOSS_MW
    losing = losing[np.argsort(-losing.error[:, 0], kind="stable")]
    losing.down[:, p == 0], losing.down[:, fixed] = False, True
    losing = losing.distinct()
    if len(losing) > _MOST:
        losing = losing[known_shed_mw(known.modes, losing).max(axis=0) > level_mw]
    states = losing[np.argsort(-all_down_probability(causes, losing.down), kind="stable")[:_MOST]]
    states = states[(yield from shed_mw(known.evaluator, known.loading, states)) > level_mw]

    used = np.flatnonzero(states.down.any(axis=0) & ~fixed)
    waiting = np.where(states.down[:, used], p[used], np.inf)
    for column in np.argsort(waiting, axis=1).T[: np.isfinite(waiting).sum(axis=1).max(initial=0)]:
        rows = np.flatnonzero(np.isfinite(waiting[np.arange(len(states)), column]))
        trial = states[rows]
        trial.down[np.arange(len(rows)), used[column[rows]]] = False
        still = (yield from shed_mw(known.evaluator, known.loading, trial)) > level_mw
        states.down[rows[still]] = trial.down[still]

    down = states.distinct().down
    shed = yield from shed_mw(known.evaluator, known.loading, States.of(down))
    shed = np.where(shed > level_mw, shed, 0.0)
    probability = all_down_probability(causes, down)
    order = np.lexsort((-shed, -np.log(probability + 1e-300).round(9)))
    return Cuts(down[order] & ~fixed, probability[order], shed[order])


def pairs_in(distribution: StateDistribution, cut: Bools) -> Ints:
    """Its neighbours that are likelier to be down by one fault than by two."""
    causes = distribution.causes
    apart = distribution.down_probability[causes.pairs].prod(axis=1)
    return causes.pairs[cut[causes.pairs].all(axis=1) & (causes.p[causes.components :] > apart)]
