"""Whatever the failure modes are, right or wrong, the weights must undo the sampler exactly."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.stats import norm

from models.failure_modes.failure_modes import explained_mw, failure_modes
from models.grid.snapshot import Snapshot
from models.grid.state_distribution import distribution_at
from models.sampling.mixture import Mixture
from tests.random_grids import NOW, every_state, probabilities, random_grid

GRID = random_grid(0, units=5, lines=4, awkward=False)
P = np.array([0.02, 0.1, 0.6, 0.001, 0.05, 0.01, 0.3, 1.0, 0.0])


def made_up_modes(rng, count):
    needed = np.pad(rng.random((count, 2)) < 0.5, ((0, 0), (5, 2)))
    weight_mw = np.pad(rng.uniform(-20, 60, (count, 5)).clip(0), ((0, 0), (0, 4)))
    base_mw, slope_mw = rng.uniform(-70, 5, count), rng.uniform(0, 200, count)
    down = rng.random((count, 9)) < 0.8
    needs = sparse.csr_array(needed * np.where(down, 1, -1))
    return failure_modes(np.arange(5), needs, weight_mw[:, :5], base_mw, slope_mw)


def mixture_of(modes, **fields):
    mixture = Mixture(
        replace(distribution_at(GRID, Snapshot(NOW), 1), down_probability=P, **fields)
    )
    mixture.known.follow(modes)
    return mixture


@pytest.mark.parametrize("seed", range(6))
def test_weighted_draws_have_the_true_distribution(seed):
    rng = np.random.default_rng(seed)
    mixture = mixture_of(made_up_modes(rng, 5), load_sigma=0.05 * (seed % 2))
    first = mixture.draw(2000, rng)
    mixture.tune(first, explained_mw(made_up_modes(rng, 3), first.states).clip(max=1))
    sample = mixture.draw(200_000, rng, evenly=seed > 3)

    down = sample.states.down
    events = [
        *down.T,
        down[:, 0] & down[:, 1] & ~down[:, 2],
        sample.z > 2,
        down[:, 4] & (sample.z < 0),
    ]
    truths = [*P, 0.02 * 0.1 * 0.4, norm.sf(2) * (seed % 2), 0.025 * (seed % 2)]
    for event, truth in zip(events, truths, strict=True):
        terms = sample.weight * event
        assert terms.mean() == pytest.approx(truth, abs=4 * terms.std() / len(terms) ** 0.5)


@pytest.mark.parametrize("seed", range(10))
def test_a_mode_has_its_exact_probability_or_a_little_more(seed):
    modes = made_up_modes(np.random.default_rng(seed), 1)
    mixture = mixture_of(modes)
    states = mixture.draw(512, np.random.default_rng(0)).states
    inside = explained_mw(modes, replace(states, down=every_state(GRID))) > 0
    exact = probabilities(every_state(GRID), P) @ inside
    assert exact * (1 - 1e-9) <= mixture.known.masses[0][0] <= 1.2 * exact + 1e-12


@pytest.mark.parametrize("sigma", [0.0, 0.05])
def test_a_sample_knows_what_the_modes_say_of_it(sigma):
    modes = made_up_modes(rng := np.random.default_rng(1), 8)
    sample = mixture_of(modes, load_sigma=sigma).draw(500, rng)
    assert (sample.explained_mw == explained_mw(modes, sample.states)).all()
    assert sample.explained_mw[sample.source >= 0].astype(bool).mean() > 0.8


def test_a_likely_outage_gets_its_share_of_the_true_draws_to_within_one():
    mixture = mixture_of(made_up_modes(rng := np.random.default_rng(0), 3))
    for _ in range(20):
        sample = mixture.draw(2000, rng)
        true = sample.states.down[: sample.true_draws]
        assert true[:, [2, 6]].sum(axis=0) == pytest.approx(P[[2, 6]] * len(true), abs=1)
