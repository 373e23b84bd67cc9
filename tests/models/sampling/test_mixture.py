"""Whatever the failure modes are, right or wrong, the weights must undo the sampler exactly."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy import sparse
from scipy.stats import norm

from models.curtailment.evaluator import States
from models.failure_modes.convolution import ModeProbabilities
from models.failure_modes.failure_modes import failure_modes, known_shed_mw
from models.grid.causes import Causes
from models.grid.snapshot import Snapshot
from models.grid.state_distribution import distribution_at
from models.grid.uncertainty import Uncertainty
from models.sampling.mixture import Mixture
from tests.random_grids import NOW, every_state, probabilities, random_grid

GRID = random_grid(0, units=5, lines=4, awkward=False)
P = np.array([0.02, 0.1, 0.6, 0.001, 0.05, 0.01, 0.3, 1.0, 0.0])


MEMBERS = Uncertainty(members=np.random.default_rng(0).normal(0, 0.05, (40, 3)))
UNCERTAINTIES = Uncertainty(), Uncertainty(0.05), MEMBERS


def made_up_modes(rng, count):
    """The last two items count as radial branches."""
    needed = np.pad(rng.random((count, 2)) < 0.5, ((0, 0), (5, 2)))
    weight_mw = rng.uniform(-20, 60, (count, 5)).clip(0)
    base_mw, slope_mw = rng.uniform(-70, 5, count), rng.uniform(-50, 200, (count, 3))
    needs = sparse.csr_array(needed * np.where(rng.random((count, 9)) < 0.8, 1, -1))
    return failure_modes(np.arange(5), 2, needs, weight_mw, base_mw, slope_mw)


def measured(level_mw, uncertainty):
    at = distribution_at(GRID, Snapshot(NOW), 1)
    return ModeProbabilities(replace(at, causes=Causes.of(P), uncertainty=uncertainty), level_mw)


@pytest.mark.parametrize("seed", range(9))
def test_weighted_draws_have_the_true_distribution(seed):
    rng, uncertainty = np.random.default_rng(seed), UNCERTAINTIES[seed % 3]
    modes, mixture = made_up_modes(rng, 5), Mixture([measured(x, uncertainty) for x in (0, 20)])
    first = mixture.draw(modes, 2000, rng)
    mixture.tune(first, known_shed_mw(made_up_modes(rng, 3), first.states).clip(max=1))
    sample = mixture.draw(modes, 200_000, rng, evenly=seed > 5)

    down, score = sample.states.down, sample.score
    events = *down.T, down[:, 0] & down[:, 1] & ~down[:, 2], score > 2, down[:, 4] & (score < 0)
    for event, truth in zip(events, [*P, 0.02 * 0.1 * 0.4, norm.sf(2), 0.025], strict=True):
        terms = sample.weight * event
        assert terms.mean() == pytest.approx(truth, abs=4 * terms.std() / len(terms) ** 0.5)


@pytest.mark.parametrize("uncertainty", [Uncertainty(), MEMBERS])
@pytest.mark.parametrize("level_mw", [0, 20])
@pytest.mark.parametrize("seed", range(6))
def test_a_mode_has_its_exact_probability_or_a_little_more(seed, level_mw, uncertainty):
    modes, down, exact = made_up_modes(np.random.default_rng(seed), 1), every_state(GRID), []
    for error in uncertainty.cell_error:
        shed_mw = known_shed_mw(modes, States(down, np.tile(error, (len(down), 1))))
        exact.append(probabilities(down, P) @ (shed_mw[int(level_mw > 0)] > level_mw + 1e-3))
    (found,) = measured(level_mw, uncertainty).follow(modes).probability
    assert np.mean(exact) * (1 - 1e-9) <= found <= 1.2 * np.mean(exact) + 1e-12


@pytest.mark.parametrize("uncertainty", UNCERTAINTIES)
def test_draws_from_within_the_modes_pass_their_level(uncertainty):
    modes = made_up_modes(rng := np.random.default_rng(1), 8)
    sample = Mixture([measured(x, uncertainty) for x in (0, 20)]).draw(modes, 1000, rng)
    greatest_mw = known_shed_mw(modes, sample.states[-sample.counts[-1] :])[1]
    assert sample.counts[-1] > 100 and (greatest_mw > 20).mean() > 0.8


@pytest.mark.parametrize("seed", range(6))
def test_weighted_draws_have_the_true_distribution_when_neighbours_trip_together(seed):
    """Components 3 and 4 are radial and neighbours. Modes need 5 to 8, which pair among them."""
    rng, pairs = np.random.default_rng(seed), np.array([[3, 4], [3, 6], [5, 6], [5, 7], [6, 7]])
    own = np.append(P[:7], [0.0, 0.4])
    causes = Causes.of(np.append(own, rng.uniform(0.005, 0.2, 5)), pairs)
    needed = np.pad(rng.random((6, 4)) < 0.6, ((0, 0), (5, 0)))
    needs = sparse.csr_array(needed * np.where(rng.random((6, 9)) < 0.8, 1, -1))
    weight_mw = rng.uniform(-20, 40, (6, 6)).clip(0)
    weight_mw[needed[:, 6], 3] = 0.0
    mw = weight_mw, rng.uniform(-40, 15, 6), np.zeros((6, 1))
    modes = failure_modes(np.array([0, 1, 2, 3, 4, 9]), 3, needs, *mw)
    at = replace(distribution_at(GRID, Snapshot(NOW), 1), causes=causes)
    sample = Mixture([ModeProbabilities(at, x) for x in (0, 20)]).draw(modes, 100_000, rng)

    failed = np.column_stack([sample.failures.own, np.zeros((100_000, 5), bool)])
    failed[sample.failures.listed_pairs()] = True
    for one, other in combinations([*range(14), 14], 2):
        p, both = np.append(causes.p, 1)[[one, other]], failed[:, [one, other % 14]]
        terms = sample.weight * (both[:, 0] & (both[:, 1] | (other == 14)))
        if p.prod() > 1e-3:
            assert terms.mean() == pytest.approx(p.prod(), abs=4.5 * terms.std() / 100_000**0.5)
