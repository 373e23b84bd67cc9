from copy import copy
from dataclasses import replace

import numpy as np
import pytest

from adapters.cases import load_case
from models.assessment.preparation import prepare
from models.failure_modes.goal import Goal
from models.grid.snapshot import Snapshot
from models.grid.state_distribution import distribution_at
from models.sampling.estimation import Estimation
from models.sampling.learned_state import LearnedState
from models.sampling.surrogate import within_5_percent
from models.statistics.loss_of_load import LOST, SHED
from models.steps import finish
from tests.random_grids import NOW


@pytest.fixture
def trained():
    """On RTS-79 with its ratings cut, where most losing states need redispatch."""
    grid, rng = load_case("rts79"), np.random.default_rng(0)
    ratings = dict(zip(grid.branches.ids, 0.65 * grid.branches.rating_mw, strict=True))
    distribution = distribution_at(grid, Snapshot(NOW, total_load_mw=2700, ratings_mw=ratings), 24)
    learned = LearnedState.blank(len(grid.component_ids))
    learned.surrogate.always = True
    estimation = Estimation(prepare(grid), {"": distribution}, learned, Goal(0.01), rng)
    finish(estimation.steps())
    estimator, known = estimation.estimators[""], estimation.estimators[""].catalogue
    sample = estimator.draw(4000, rng)

    def evaluate(loading=known.loading):
        view, influence = copy(known), estimator.mixture.influence(sample)
        view.loading = loading
        return finish(learned.surrogate.evaluate(view, sample.states, influence, rng))[1]

    return learned.surrogate, known, sample, evaluate


def test_it_spares_most_solves_and_knows_its_own_error(trained):
    surrogate, known, _, evaluate = trained
    known.evaluator.decided.clear()
    evaluate()
    assert known.evaluator.decided["elm"] > 2 * known.evaluator.decided["redispatch"]
    assert within_5_percent(surrogate.checks) > 0.7


@pytest.mark.parametrize("damage", [1.0, 0.3, -1.0])
def test_even_a_bad_model_adds_no_bias(trained, damage):
    surrogate, known, sample, evaluate = trained
    surrogate.model = replace(surrogate.model, output=damage * surrogate.model.output)
    surrogate.frozen = True
    exact_mw = known.evaluator.shed_mw(known.loading, sample.states)
    # A state is checked once in twenty runs, and the spread must have met those that are wrong.
    runs = [evaluate() for _ in range(150)]
    for field, exact in (LOST, exact_mw > 1e-3), (SHED, exact_mw):
        totals = np.array([sample.weight @ run[field] for run in runs])
        allowed = 4 * totals.std(ddof=1) / len(runs) ** 0.5
        assert allowed > 0 and totals.mean() == pytest.approx(sample.weight @ exact, abs=allowed)


def test_it_is_retrained_when_its_error_drifts_and_not_before(trained):
    surrogate, known, _, evaluate = trained
    for _ in range(8):
        evaluate()
    settled = surrogate.model
    evaluate()
    assert surrogate.model is settled
    evaluate(replace(known.loading, rating_mw=0.85 * known.loading.rating_mw))
    assert surrogate.model is not settled
