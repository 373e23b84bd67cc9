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

import numpy as np
from scipy.special import expit, logit, ndtri

from models.arrays import Bools, Floats, Ints
from models.curtailment.evaluator import States
from models.failure_modes.failure_modes import FailureModes, new_lists, no_failure_modes
from models.grid.state_distribution import StateDistribution
from models.sampling import conditional
from models.sampling.conditional import CELL_TAIL, CELL_TOP, MOST_STEPS, TABLE_SIZE, Knapsacks

TRUE, DEFENSIVE, TUNED, MODES = range(4)
_LEAST_SHARES = np.array([0.05, 0.10, 0.10, 0.10])
_EDNS_EMPHASIS = 0.3
"""The share of failure mode draws made in proportion to the shed rather than to the probability."""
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


class Mixture:
    def __init__(self, distribution: StateDistribution, tuning: Tuning | None = None) -> None:
        self.distribution = distribution
        p = distribution.down_probability
        self.tuning = tuning or Tuning(np.zeros(len(p)))
        self._random = (p > 0) & (p < 1)
        self._shares = np.array([0.05, 0.10, 0.15, 0.70])
        self._modes = no_failure_modes(np.zeros(0, np.int64))
        self._drawn = self._lost = none = np.zeros(0)
        cell_error = distribution.load_error(CELL_TOP)
        self._sacks = Knapsacks(p, cell_error, none, none.astype(np.int64), none, none)

    def follow(self, modes: FailureModes) -> None:
        """Take in the failure modes added since the last call."""
        known, self._modes = len(self._drawn), modes
        if added := len(modes.base_mw) - known:

            def longer(values: np.ndarray) -> np.ndarray:
                return np.concatenate([values, np.zeros(added, values.dtype)])

            self._sacks = Knapsacks(*self._sacks[:2], *map(longer, self._sacks[2:]))
            self._drawn, self._lost = longer(self._drawn), longer(self._lost)
            conditional.measure(modes, self._sacks, known, np.empty(2 * MOST_STEPS))

    def masses(self) -> tuple[Floats, Floats]:
        """Each mode's probability and expected MW, scaled by how often its draws did lose."""
        hit_rate = self._hit_rate()
        return hit_rate * self._sacks.probability, hit_rate * self._sacks.mean_mw

    def draw(self, size: int, rng: np.random.Generator, evenly: bool = False) -> Sample:
        """Each part, and each mode, gets its share of the draws rather than a random number.

        To draw `evenly` is to give the lesser failure modes more than their due.
        """
        p = self.distribution.down_probability
        per_loss, per_mw, mass = self._mode_scores(evenly)
        shares = self._shares * [1, 1, 1, mass.any()]
        if self.masses()[0].sum() > _COMMON:
            shares[TRUE] += 0.5
        counts = np.diff(np.round(np.cumsum([0, *shares]) / shares.sum() * size)).astype(int)
        products, shifts = self._products()

        pending = np.flatnonzero(self._random & (p > _STRATIFIED))
        chances = np.vstack([products, p])
        down, strata = _independent(chances, counts, rng), _strata(counts, len(pending), rng)
        down[:, pending] = strata < chances[:, pending].repeat(counts, axis=0)

        source, cell = np.full(size, -1), np.full(size, -1)
        sacks = self._modes, self._sacks, per_loss, per_mw
        items, lists = self._modes.items, new_lists(self._modes)
        if count := counts[MODES]:
            part, edges = slice(size - count, size), np.cumsum(mass)
            comb = (np.arange(count) + rng.random()) / count
            source[part] = np.searchsorted(edges, comb * edges[-1], side="right")
            uniform = rng.random((count, len(items) + 1))
            item, column = np.nonzero(items[:, None] == pending)
            uniform[:, item] = strata[part, column]
            arrays = source[part], uniform, down[part], cell[part]
            conditional.draw(*sacks, *arrays, np.empty(TABLE_SIZE), lists.items)

        z = np.zeros(size)
        if self.distribution.load_varies:
            z = rng.standard_normal(size) + np.repeat([*shifts, 0.0], counts)
            inside = cell[cell >= 0]
            tail = rng.uniform(CELL_TAIL[inside + 1], CELL_TAIL[inside])
            z[cell >= 0] = -ndtri(tail.clip(1e-300, 1 - 1e-16))

        density = np.zeros((MODES + 1, size))
        density[:MODES] = self._product_densities(products, shifts, down, z)
        cell = np.searchsorted(CELL_TOP[:-1], z) if z.any() else np.zeros(size, np.int64)
        conditional.score(*sacks, down, cell, lists, density[MODES])
        density[MODES] /= mass.sum() or 1.0
        density *= counts[:, None] / size
        weight = 1 / density.sum(axis=0)
        states = States(down, self.distribution.load_error(z))
        return Sample(states, z, weight, (density * weight).T, source, int(counts[TRUE]))

    def influence(self, sample: Sample) -> Floats:
        """By state, its weight over the known failure modes' LOLP, and over their EDNS."""
        probability, mean_mw = self.masses()
        return sample.weight[:, None] / np.maximum(
            [min(probability.sum(), 1), mean_mw.sum()], 1e-100
        )

    def tune(self, sample: Sample, lost: Floats) -> None:
        """One cross-entropy step. `lost` is 1 for a state that lost load and 0 otherwise."""
        drawn = sample.source >= 0
        self._drawn += np.bincount(sample.source[drawn], minlength=len(self._drawn))
        self._lost += np.bincount(sample.source[drawn], lost[drawn], len(self._drawn))
        mass = sample.weight * lost
        if not mass.any():
            return
        mass /= mass.sum()
        wanted = np.maximum(mass @ sample.responsibility - _LEAST_SHARES, 1e-9)
        self._shares = _LEAST_SHARES + wanted / wanted.sum() * (1 - _LEAST_SHARES.sum())

        # The floor keeps every outage possible, where the plain fit would rule out the unseen.
        pace = 1 / (1 + _PRIOR_LOSSES * float(mass @ mass))
        p = self.distribution.down_probability[self._random]
        fitted = (
            pace * (np.einsum("s,sc", mass[mass > 0], sample.states.down[mass > 0]))
            + (1 - pace) * self._tuned()
        )[self._random]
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
        extra = min(0.15, 2.5 / max(int(self._random.sum()), 1))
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
        conditional.sum_over_down(down, np.ascontiguousarray((if_down - if_up).T), by_state)
        exponent = by_state.T
        exponent += shifts[:, None] * (z - shifts[:, None] / 2)
        return np.exp(np.minimum(exponent, 600))

    def _mode_scores(self, evenly: bool) -> tuple[Floats, Floats, Floats]:
        """What a failure mode adds to the density, flat and per MW, and its share of the draws."""
        probability, mean_mw = self.masses()
        if not probability.any():
            return probability, probability, probability
        per_loss = (1 - _EDNS_EMPHASIS) / probability.sum()
        per_mw = _EDNS_EMPHASIS / mean_mw.sum()
        mass = per_loss * probability + per_mw * mean_mw
        favour = (mass > _NEGLIGIBLE) / (np.sqrt(mass + _NEGLIGIBLE) if evenly else 1.0)
        factor = favour * self._hit_rate()
        return per_loss * factor, per_mw * factor, mass * favour

    def _hit_rate(self) -> Floats:
        return (self._lost + 1) / (self._drawn + 1)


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
