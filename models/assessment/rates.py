"""Transition rates among the three system states, from the component model."""

from dataclasses import replace

import numpy as np

from models.arrays import Floats
from models.curtailment.evaluator import States, shed_after_each_mw, shed_mw
from models.curtailment.solution import LOSS_MW
from models.failure_modes.goal import Goal
from models.grid.snapshot import Snapshot
from models.grid.state_distribution import StateDistribution, distribution_at
from models.grid.timeline import timeline_by_cause
from models.sampling.engine import Engine
from models.sampling.estimation import Estimation
from models.sampling.learned_state import LearnedState
from models.steps import Steps

_DRAWS = 2000
_LEAST_PROBABILITY = 1e-12
_LONG_HOURS = 8760.0


def transition_rates(engine: Engine, snapshot: Snapshot) -> Steps[Floats]:
    """The generator matrix, per hour, of the lumped chain in its steady state.

    The snapshot's loads, capacities and planned outages are held. The component process is
    reversible, so the flow between two states is the same each way, and a rate is that flow over
    the probability of the state it leaves. The flow out of risk is E[loss · Σ(μ·down − λ·up)].
    """
    grid = engine.grid
    lasting = tuple(replace(o, until=None) for o in snapshot.outages_begun if o.kind == "planned")
    held = replace(snapshot, outages=lasting, standby=(), forecast=(), load_sigma=0.0)
    each, now = timeline_by_cause(grid, held), distribution_at(grid, held, 0.0)
    planned = each.planned & each.held(0.0)
    failure = each.failure_per_hour * ~planned
    repair = np.maximum(each.repair_per_hour, 1 / _LONG_HOURS) * ~planned
    causes = each.causes(np.where(planned, 1.0, failure / (failure + repair + 1e-300)))
    steady = StateDistribution(now.loading, causes, now.planned)

    rng, learned = np.random.default_rng(0), LearnedState.blank(causes.components)
    estimation = Estimation(engine, {"": steady}, learned, Goal(0.1), rng)
    yield from estimation.search()
    draws = _DRAWS if engine.evaluator.convex else _DRAWS // 10
    sample = estimation.estimators[""].draw(draws, rng)
    found_mw = yield from shed_mw(engine.evaluator, now.loading, sample.states)
    lost = ~(found_mw <= LOSS_MW) * sample.weight
    leaving = sample.failures.summed(repair + failure) - failure.sum()
    risk, out_of_risk = np.mean(lost), np.mean(lost * leaving)

    fatal, trips = np.zeros(len(failure), bool), np.flatnonzero(failure)
    members = causes.members[trips]
    after_mw = yield from shed_after_each_mw(engine.evaluator, now.loading, now.planned, members)
    fatal[trips] = ~(after_mw <= LOSS_MW)
    carried = engine.evaluator.shed_mw(now.loading, States.of(now.planned))[0] <= LOSS_MW
    normal = steady.intact_probability * carried
    risk = min(risk, 1 - normal)
    occupancy = np.maximum([normal, 1 - normal - risk, risk], _LEAST_PROBABILITY)

    usual_repair = np.median(repair[failure > 0]) if failure.any() else 1 / _LONG_HOURS
    floor = usual_repair * _LEAST_PROBABILITY
    normal_risk = normal * failure[fatal].sum()
    flow = np.zeros((3, 3))
    flow[0, 1] = max(normal * failure[~fatal].sum(), floor)
    flow[0, 2] = normal_risk if carried else floor
    flow[1, 2] = max(out_of_risk - normal_risk, 0.01 * usual_repair * occupancy[1:].min())
    rates = (flow + flow.T) / occupancy[:, None]
    return rates - np.diag(rates.sum(axis=1))
