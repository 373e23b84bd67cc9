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
from itertools import accumulate

import numpy as np
from scipy.special import ndtri

from models.arrays import Bools, Floats, Ints
from models.compiled import compiled, kernel
from models.curtailment.evaluator import States
from models.failure_modes.convolution import CELL_TAIL, CELL_TOP, TABLE_SIZE, Convolution
from models.failure_modes.failure_modes import (
    FailureModes,
    Lists,
    look_up,
    new_lists,
    sum_and_greatest_mw,
)
from models.failure_modes.mode_probabilities import ModeProbabilities
from models.grid.state_distribution import StateDistribution
from models.sampling import conditional, products
from models.sampling.conditional import Scores
from models.sampling.products import DEFENSIVE, TRUE, TUNED, Products

MODES = 3
_LEAST_SHARES = np.array([0.05, 0.10, 0.10, 0.10])
_SPARE_SHARE = 1 - _LEAST_SHARES.sum()
_COMMON = 0.4
"""Where loss is this likely, the states with none are worth as many draws."""
_STRATIFIED = 0.25
"""Whether a repair is done in time can decide most of the risk, so likelier outages than this are
spread evenly over the draws."""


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
    explained_mw: Floats
    """By state, the summed shed of the failure modes it falls under."""
    true_draws: int


class Mixture:
    def __init__(self, distribution: StateDistribution, tuning: Tuning | None = None) -> None:
        self.distribution = distribution
        p = distribution.down_probability
        self.tuning = tuning or Tuning(np.zeros(len(p)))
        self._shares = [0.05, 0.10, 0.15, 0.70]
        self._products: Products | None = None
        self.known = ModeProbabilities(distribution)

    def draw(self, size: int, rng: np.random.Generator, evenly: bool = False) -> Sample:
        """Each part, and each mode, gets its share of the draws rather than a random number.

        To draw `evenly` is to give the lesser failure modes more than their due.
        """
        known, independent = self.known, self._independent()
        scores = Scores(*np.zeros((3, len(known.hit_rate))))
        edges = self._edges(size, conditional.rate(known.masses, known.hit_rate, evenly, scores))
        parts = independent, known.modes, known.convolution, scores, edges
        down, source, cell = _draw(*parts, rng)
        if self.distribution.load_varies:
            z = _load_scores(np.repeat([*independent.load_shift, 0.0], np.diff(edges)), cell, rng)
            cell, load_error = np.searchsorted(CELL_TOP[:-1], z), self.distribution.load_error(z)
        else:
            (z, load_error), cell = np.zeros((2, size)), np.zeros(size, np.int64)
        (weight, said_mw), responsibility = np.empty((2, size)), np.empty((size, MODES + 1))
        found = weight, responsibility, said_mw
        _weigh(*parts, down, z, load_error, cell, new_lists(known.modes), *found)
        states = States(down, load_error)
        return Sample(states, z, weight, responsibility, source, said_mw, int(edges[1]))

    def influence(self, sample: Sample) -> Floats:
        """By state, its weight over the known failure modes' LOLP, and over their EDNS."""
        probability, mean_mw = self.known.masses.sum(axis=1)
        return sample.weight[:, None] / np.maximum([min(probability, 1), mean_mw], 1e-100)

    def tune(self, sample: Sample, lost: Floats) -> None:
        """One cross-entropy step. `lost` is 1 for a state that lost load and 0 otherwise."""
        self.known.count(sample.source, lost)
        if not (total := sample.weight @ lost):
            return
        mass = sample.weight * lost / total
        wanted = np.maximum(mass @ sample.responsibility - _LEAST_SHARES, 1e-9)
        self._shares = (_LEAST_SHARES + wanted * (_SPARE_SHARE / wanted.sum())).tolist()
        log_odds = np.empty_like(self.tuning.log_odds)
        room = np.empty(len(log_odds) + 1, np.int64), log_odds
        shift = products.fit(self._independent(), sample.states.down, sample.z, mass, *room)
        self.tuning, self._products = Tuning(log_odds, shift), None

    def _independent(self) -> Products:
        if self._products is None:
            p, varies = self.distribution.down_probability, self.distribution.load_varies
            shifts = np.array([0.0, 1.0, self.tuning.load_shift]) * varies
            self._products = Products(np.empty((3, len(p))), np.empty((len(p) + 1, 3)), shifts)
            products.tabulate(p, self.tuning.log_odds, self._products)
        return self._products

    def _edges(self, size: int, known_probability: float) -> Ints:
        """Where each part's draws begin, and where the last one's end."""
        shares = [0.0, *self._shares]
        shares[1 + TRUE] += 0.5 * (known_probability > _COMMON)
        shares[1 + MODES] *= known_probability > 0
        return np.array([round(edge / sum(shares) * size) for edge in accumulate(shares)])


def _load_scores(shift: Floats, cell: Ints, rng: np.random.Generator) -> Floats:
    """Normal about each state's `shift`, or within its cell where it has one."""
    z, inside = rng.standard_normal(len(cell)) + shift, cell[cell >= 0]
    tail = rng.uniform(CELL_TAIL[inside + 1], CELL_TAIL[inside])
    z[cell >= 0] = -ndtri(tail.clip(1e-300, 1 - 1e-16))
    return z


@compiled(nogil=True, error_model="numpy")
def _draw(
    independent: Products,
    modes: FailureModes,
    sums: Convolution,
    scores: Scores,
    edges: Ints,
    rng: np.random.Generator,
) -> tuple[Bools, Ints, Ints]:
    """The outages of each state, and where it has them its failure mode and its load's cell."""
    stratum, count, size = np.full(len(sums.p), -1), 0, edges[-1]
    for component, p in enumerate(sums.p):
        if _STRATIFIED < p < 1:
            stratum[component], count = count, count + 1
    down, strata = np.zeros((size, len(sums.p)), np.bool_), np.empty((count, size))
    for part in range(MODES + 1):
        start, end, chance = edges[part], edges[part + 1], independent.chance[part % MODES]
        products.draw(chance, rng, down[start:end])
        for component in range(len(stratum) if count else 0):
            if stratum[component] >= 0:
                products.stratify(rng, strata[stratum[component], start:end])
                for state in range(start, end):
                    down[state, component] = strata[stratum[component], state] < chance[component]

    source, cell, first, steps = np.full(size, -1), np.full(size, -1), edges[MODES], 0
    conditional.choose(scores.share, rng, source[first:])
    for threshold in sums.threshold:
        steps = max(steps, threshold)
    table = np.empty(min((len(modes.items) + 1) * (steps + 1), TABLE_SIZE))
    given = stratum, strata[:, first:], down[first:], cell[first:]
    room = table, np.empty((len(modes.items), 2), np.int64)
    conditional.draw(modes, sums, scores, source[first:], rng, *given, *room)
    return down, source, cell


@kernel
def _weigh(
    independent: Products,
    modes: FailureModes,
    sums: Convolution,
    scores: Scores,
    edges: Ints,
    down: Bools,
    z: Floats,
    load_error: Floats,
    cell: Ints,
    lists: Lists,
    weight: Floats,
    responsibility: Floats,
    said_mw: Floats,
) -> None:
    for state in range(len(down)):
        outages, met, out = look_up(modes, down[state], lists)
        density, total = responsibility[state], 0.0
        density[TRUE] = 1.0
        for part in DEFENSIVE, TUNED:
            density[part] = products.density(independent, part, lists.down[:outages], z[state])
        under = lists.modes[:met], lists.items[:out]
        density[MODES] = conditional.density(modes, sums, scores, *under, cell[state])
        said_mw[state], _ = sum_and_greatest_mw(modes, *under, load_error[state])
        for part in range(MODES + 1):
            density[part] *= edges[part + 1] - edges[part]
            total += density[part]
        weight[state] = len(down) / total
        for part in range(MODES + 1):
            density[part] *= 1 / total
