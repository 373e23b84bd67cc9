"""The importance sampler of one horizon.

It mixes four parts, and weights each state by the density of the whole mixture:

    true       the distribution itself, which bounds every weight
    defensive  a few more outages than is likely, anywhere
    tuned      the product distribution fitted by cross-entropy to the losses seen so far
    failure modes    exact draws from within the known failure modes

Cross-entropy also tunes the parts' shares, and each failure mode's (Rubinstein and Kroese, "The
Cross-Entropy Method").
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtri

from models.arrays import Bools, Floats, Ints
from models.curtailment.evaluator import States
from models.failure_modes.convolution import CELL_TAIL, CELL_TOP, TABLE_SIZE
from models.failure_modes.failure_modes import new_lists
from models.failure_modes.mode_probabilities import ModeProbabilities
from models.grid.state_distribution import StateDistribution
from models.sampling import conditional

TRUE, DEFENSIVE, TUNED, MODES = range(4)
_LEAST_SHARES = np.array([0.05, 0.10, 0.10, 0.10])
_EDNS_EMPHASIS = 0.3
"""The share of failure mode draws made in proportion to the shed rather than to the probability."""
_EXTRA_OUTAGES = 2.5
"""In the mean, in a defensive draw: enough to stumble on a cut of two or three."""
_NEGLIGIBLE = 1e-6
_COMMON = 0.4
"""Where loss is this likely, the states with none are worth as many draws."""
_STRATIFIED = 0.25
"""Whether a repair is done in time can decide most of the risk, so likelier outages than this are
spread evenly over the draws."""
_PRIOR_LOSSES = 30
"""A fit from this many effective losses moves the tuned part half way."""


@dataclass(frozen=True, eq=False)
class Tuning:
    """What cross-entropy has learned, in terms that outlast a change of the distribution."""

    log_odds: Floats
    """By component, added to the true log-odds of being down."""
    load_shift: float = 0.0
    """In standard deviations."""


@dataclass(frozen=True, eq=False)
class Sample:
    states: States
    z: Floats
    """The standard normal score of the load error."""
    weight: Floats
    responsibility: Floats
    """State by part: its share of the mixture's density there."""
    source: Ints
    """The failure mode each state was drawn from, or −1."""
    true_draws: int


class _Scores(NamedTuple):
    """By failure mode: what it adds to the density, flat and per MW, and its share of the draws."""

    per_loss: Floats
    per_mw: Floats
    mass: Floats


class Mixture:
    def __init__(self, distribution: StateDistribution, tuning: Tuning | None = None) -> None:
        self.distribution = distribution
        p = distribution.down_probability
        self.tuning = tuning or Tuning(np.zeros(len(p)))
        self._random = (p > 0) & (p < 1)
        self._likely = np.flatnonzero(self._random & (p > _STRATIFIED))
        self._listed = np.empty(len(p) + 1, np.int64)
        self._shares = np.array([0.05, 0.10, 0.15, 0.70])
        self.known = ModeProbabilities(distribution)

    def draw(self, size: int, rng: np.random.Generator, evenly: bool = False) -> Sample:
        """Each part, and each mode, gets its share of the draws rather than a random number.

        To draw `evenly` is to give the lesser failure modes more than their due.
        """
        scores, (products, shifts) = self._mode_scores(evenly), self._products()
        counts = self._counts(size, bool(scores.mass.any()))
        down, strata = self._outages(products, counts, rng)
        source, cell = np.full(size, -1), np.full(size, -1)
        if counts[MODES]:
            part = slice(size - counts[MODES], size)
            source[part] = self._within_modes(scores, down[part], cell[part], strata[part], rng)
        z = self._load_scores(np.repeat([*shifts, 0.0], counts), cell, rng)

        by_product = self._product_densities(products, shifts, down, z)
        density = np.vstack([by_product, self._mode_density(scores, down, z)])
        density *= counts[:, None] / size
        weight = 1 / density.sum(axis=0)
        states = States(down, self.distribution.load_error(z))
        return Sample(states, z, weight, (density * weight).T, source, int(counts[TRUE]))

    def _counts(self, size: int, any_mode: bool) -> Ints:
        shares = self._shares * [1, 1, 1, any_mode]
        if self.known.masses()[0].sum() > _COMMON:
            shares[TRUE] += 0.5
        return np.diff(np.round(np.cumsum([0, *shares]) / shares.sum() * size)).astype(int)

    def _outages(
        self, products: Floats, counts: Ints, rng: np.random.Generator
    ) -> tuple[Bools, Floats]:
        """Of every part, and the uniform numbers behind those that are stratified."""
        chances = np.vstack([products, self.distribution.down_probability])
        down, strata = _independent(chances, counts, rng), _strata(counts, len(self._likely), rng)
        down[:, self._likely] = strata < chances[:, self._likely].repeat(counts, axis=0)
        return down, strata

    def _within_modes(
        self, scores: _Scores, down: Bools, cell: Ints, strata: Floats, rng: np.random.Generator
    ) -> Ints:
        """Draw each state again within a mode, in place, and say which."""
        modes, edges, count = self.known.modes, np.cumsum(scores.mass), len(down)
        comb = (np.arange(count) + rng.random()) / count
        source = np.searchsorted(edges, comb * edges[-1], side="right")
        uniform = rng.random((count, len(modes.items) + 1))
        item, column = np.nonzero(modes.items[:, None] == self._likely)
        uniform[:, item] = strata[:, column]
        room = np.empty(TABLE_SIZE), np.empty_like(modes.items)
        known = modes, self.known.convolution, scores.per_loss, scores.per_mw
        conditional.draw(*known, source, uniform, down, cell, *room)
        return source

    def _load_scores(self, shift: Floats, cell: Ints, rng: np.random.Generator) -> Floats:
        """Normal about each state's `shift`, or within its cell where it has one."""
        if not self.distribution.load_varies:
            return np.zeros(len(cell))
        z, inside = rng.standard_normal(len(cell)) + shift, cell[cell >= 0]
        tail = rng.uniform(CELL_TAIL[inside + 1], CELL_TAIL[inside])
        z[cell >= 0] = -ndtri(tail.clip(1e-300, 1 - 1e-16))
        return z

    def _mode_density(self, scores: _Scores, down: Bools, z: Floats) -> Floats:
        modes, density = self.known.modes, np.zeros(len(down))
        cell = np.searchsorted(CELL_TOP[:-1], z) if z.any() else np.zeros(len(z), np.int64)
        known = modes, self.known.convolution, scores.per_loss, scores.per_mw
        conditional.score(*known, down, cell, new_lists(modes), density)
        return density / (scores.mass.sum() or 1.0)

    def influence(self, sample: Sample) -> Floats:
        """By state, its weight over the known failure modes' LOLP, and over their EDNS."""
        probability, mean_mw = self.known.masses()
        return sample.weight[:, None] / np.maximum(
            [min(probability.sum(), 1), mean_mw.sum()], 1e-100
        )

    def tune(self, sample: Sample, lost: Floats) -> None:
        """One cross-entropy step. `lost` is 1 for a state that lost load and 0 otherwise."""
        drawn = sample.source >= 0
        self.known.count(sample.source[drawn], lost[drawn])
        mass = sample.weight * lost
        if not mass.any():
            return
        mass /= mass.sum()
        wanted = np.maximum(mass @ sample.responsibility - _LEAST_SHARES, 1e-9)
        self._shares = _LEAST_SHARES + wanted / wanted.sum() * (1 - _LEAST_SHARES.sum())

        # The floor keeps every outage possible, where the plain fit would rule out the unseen.
        pace = 1 / (1 + _PRIOR_LOSSES * float(mass @ mass))
        p = self.distribution.down_probability[self._random]
        fitted = (1 - pace) * self._tuned()
        conditional.sum_over_states(sample.states.down, pace * mass, self._listed, fitted)
        fitted = fitted[self._random]
        log_odds = self.tuning.log_odds.copy()
        log_odds[self._random] = logit(fitted.clip(p, np.maximum(p, 0.95))) - logit(p)
        shift = pace * float(mass @ sample.z) + (1 - pace) * self.tuning.load_shift
        self.tuning = Tuning(log_odds, shift)

    def _tuned(self) -> Floats:
        p = self.distribution.down_probability
        return np.maximum(
            p, np.minimum(expit(logit(p) + self.tuning.log_odds), 0.95) * self._random
        )

    def _products(self) -> tuple[Floats, Floats]:
        """Outage probabilities and load shifts of the true, defensive and tuned parts."""
        p = self.distribution.down_probability
        extra = min(0.15, _EXTRA_OUTAGES / max(int(self._random.sum()), 1))
        defensive = p + extra * (1 - 2 * p) * self._random
        shifts = np.array([0.0, 1.0, self.tuning.load_shift]) * self.distribution.load_varies
        return np.stack([p, defensive, self._tuned()]), shifts

    def _product_densities(
        self, products: Floats, shifts: Floats, down: Bools, z: Floats
    ) -> Floats:
        """Part by state, relative to the true density."""
        q = np.where(self._random, products, 0.5)
        if_up = np.log1p(-q) - np.log1p(-q[TRUE])
        if_down = np.log(q) - np.log(q[TRUE])
        by_state = np.tile(if_up.sum(axis=1), (len(down), 1))
        conditional.sum_over_down(
            down, np.ascontiguousarray((if_down - if_up).T), self._listed, by_state
        )
        exponent = by_state.T
        exponent += shifts[:, None] * (z - shifts[:, None] / 2)
        return np.exp(np.minimum(exponent, 600))

    def _mode_scores(self, evenly: bool) -> _Scores:
        probability, mean_mw = self.known.masses()
        if not probability.any():
            return _Scores(probability, probability, probability)
        per_loss = (1 - _EDNS_EMPHASIS) / probability.sum()
        per_mw = _EDNS_EMPHASIS / mean_mw.sum()
        mass = per_loss * probability + per_mw * mean_mw
        favour = (mass > _NEGLIGIBLE) / (np.sqrt(mass + _NEGLIGIBLE) if evenly else 1.0)
        factor = favour * self.known.hit_rate()
        return _Scores(per_loss * factor, per_mw * factor, mass * favour)


def _independent(chances: Floats, counts: Ints, rng: np.random.Generator) -> Bools:
    """For each row of `chances` in turn, its count of states.

    Poisson hits scattered over the states miss each with probability exp(−rate), independently,
    and cost a random number for each outage rather than for each component.
    """
    certain = chances == 1
    hits = rng.poisson(-np.log1p(-np.where(certain, 0, chances)) * counts[:, None])
    part, component = (each.repeat(hits[hits > 0]) for each in hits.nonzero())
    down = certain.repeat(counts, axis=0)
    down[np.cumsum(counts)[part] - 1 - rng.integers(counts[part]), component] = True
    return down


def _strata(counts: Ints, columns: int, rng: np.random.Generator) -> Floats:
    """Uniform numbers. Within each count of rows, a column has one in each equal slice."""
    uniform = rng.random((counts.sum(), columns))
    for end, count in zip(np.cumsum(counts), counts, strict=True):
        for column in uniform[end - count : end].T:
            column[:] = (column + rng.permutation(count)) / max(count, 1)
    return uniform
