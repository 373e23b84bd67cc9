"""The importance sampler of one horizon.

With p the true density, N states are drawn: nₖ of them from each part qₖ. A state x gets the weight

    w(x) = N·p(x) / Σₖ nₖ·qₖ(x),

whichever part it came from. For any function f of the state, E[Σ w·f] / N is then Σₓ p(x)·f(x): the
parts cancel. That holds whatever the parts are, since the true distribution is one of them. So a
wrong or missing failure mode adds variance, and never bias.

| Part         | What it draws                                                         |
|--------------|-----------------------------------------------------------------------|
| True         | The distribution itself, which keeps every weight below about 20      |
| Defensive    | A few more outages than is likely, anywhere                           |
| Tuned        | For each level, independent outages fitted to the losses that pass it |
| Within modes | For each level, states under the known failure modes                  |

Cross-entropy fits the tuned parts, and the shares of all (Rubinstein and Kroese, "The Cross-Entropy
Method").
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from models.arrays import Floats, Ints, sum_by
from models.curtailment.evaluator import States
from models.failure_modes.convolution import ModeProbabilities
from models.failure_modes.failure_modes import FailureModes
from models.failure_modes.significance import COMMON
from models.grid.causes import Failures
from models.sampling.conditional import WithinModes

_EXTRA_OUTAGES, _EXTRA_PAIRS = 2.5, 0.5
"""About how many a defensive draw adds: enough to stumble on a cut of two or three."""
_MOST_CHANCE = 0.95
_PRIOR_LOSSES = 30
"""With an effective sample of this many losses, a tuned part moves half way to its new fit."""
_LEAST_SHARES, _FIRST_SHARES = np.array([[0.05, 0.10, 0.10, 0.10], [0.05, 0.10, 0.15, 0.70]])


@dataclass(frozen=True, eq=False)
class Tuning:
    """A tuned part, in terms that outlast a change of the distribution."""

    log_odds: Floats
    """By cause, added to the true log-odds of being down."""
    load_shift: float = 0.0
    """Added to the error's score."""


@dataclass(frozen=True, eq=False)
class Sample:
    """States drawn from a mixture."""

    states: States
    failures: Failures
    """Why each one's outages are down."""
    score: Floats
    """The standard normal score of each one's error."""
    weight: Floats
    responsibility: Floats
    """Part by state: the part's share of the mixture's density there."""
    counts: list[int]
    """How many each part drew, in order. The first is the true distribution."""
    outages: tuple[Ints, Ints]
    """For each failure left to chance: its state, and its place among the uncertain causes."""
    sources: dict[int, Ints]
    """By part that draws within the modes, the mode of each of its states."""


class Mixture:
    """The sampler. Its parts go in the order of the table above."""

    def __init__(self, measured: list[ModeProbabilities], tuning: Tuning | None = None) -> None:
        self.distribution, self.within = measured[0].distribution, [*map(WithinModes, measured)]
        p, own = self.distribution.causes.p, self.distribution.causes.components
        self._free = (p > 0) & (p < 1)
        self._p, self._place = p[self._free], np.cumsum(self._free) - 1
        free = int(self._free[:own].sum())
        extra = np.full(len(self._p), min(0.15, _EXTRA_OUTAGES / max(free, 1)))
        extra[free:] = min(0.15, _EXTRA_PAIRS / max(len(extra) - free, 1))
        self._log_odds = logit(self._p)
        self._defensive = self._p + extra * (1 - 2 * self._p)
        first = Tuning(np.zeros(len(p)), tuning.load_shift if tuning else 0.0)
        first.log_odds[:own] = tuning.log_odds if tuning else 0.0
        self.tunings = [first] * len(measured)
        self.effort = np.array([3.0] + [1.0] * (len(measured) - 1))
        """By level, in proportion to the draws that it gets."""
        self._shares = np.tile(_FIRST_SHARES, (len(measured), 1))
        self.known = np.zeros((len(measured), 2))
        """By level, the modes' summed probability and expected excess at the last draw."""

    @property
    def lasting_tuning(self) -> Tuning:
        """That for any loss, without the pairs, since those follow the switching."""
        own, tuning = self.distribution.causes.components, self.tunings[0]
        return Tuning(tuning.log_odds[:own], tuning.load_shift)

    def draw(
        self, modes: FailureModes, size: int, rng: np.random.Generator, evenly: bool = False
    ) -> Sample:
        """To draw `evenly` is to give the lesser failure modes more than their due."""
        self.known = np.array([part.prepare(modes, evenly) for part in self.within])
        shares = self._shares * self.effort[:, None]
        shares[:, 0] += 0.5 * self.effort * (self.known[:, 0] > COMMON)
        shares[:, 3] *= self.known[:, 0] > 0
        edges = np.cumsum([0, *shares[:, :2].sum(axis=0), *shares[:, 2], *shares[:, 3]])
        counts = np.diff(np.rint(edges * size / edges[-1])).astype(int).tolist()
        chance, shift = self._products()
        within = dict(enumerate(self.within, len(chance)))
        drawn = [
            self._draw_product(*part, rng) for part in zip(chance, shift, counts, strict=False)
        ]
        of_modes = {k: part.draw(counts[k], rng) for k, part in within.items() if counts[k]}
        drawn += [each[:2] for each in of_modes.values()]
        failures, score = Failures.joined([x for x, _ in drawn]), np.hstack([x for _, x in drawn])
        down, density = self.distribution.causes.down(failures), np.zeros((len(counts), size))

        own = np.divmod(np.flatnonzero(failures.own & self._free[: down.shape[1]]), down.shape[1])
        state, cause = map(np.append, own, failures.listed_pairs())
        place = self._place[cause]
        for k, (q, mean) in enumerate(zip(chance, shift, strict=True)):
            exponent = sum_by(state, logit(q[place]) - self._log_odds[place], size)
            exponent += np.log((1 - q) / (1 - self._p)).sum() + mean * (score - mean / 2)
            density[k] = counts[k] * np.exp(np.minimum(exponent, 600))
        for k, part in within.items():
            density[k] = counts[k] and counts[k] * part.density(failures, down, score)
        states, total = States(down, self.distribution.uncertainty.error(score)), density.sum(0)
        weights, sources = (size / total, density / total), {k: x[2] for k, x in of_modes.items()}
        return Sample(states, failures, score, *weights, counts, (state, place), sources)

    def influence(self, sample: Sample) -> Floats:
        """By state, its weight over the known modes' LOLP, and over their EDNS."""
        return sample.weight[:, None] / self.known[0].clip(1e-100, [1, np.inf])

    def tune(self, sample: Sample, passed: Floats) -> None:
        """One cross-entropy step. `passed` is level by state: 1 where it sheds more, and else 0."""
        levels, edges = len(self.within), np.cumsum([0, *sample.counts])
        chance, shift = self._products()
        for level, own in enumerate(passed):
            if sample.counts[at := 2 + levels + level]:
                self.within[level].count(sample.sources[at], own[edges[at] : edges[at + 1]])
            if not (total := sample.weight @ own):
                continue
            mass = sample.weight * own / total
            wanted = (sample.responsibility @ mass)[[0, 1, 2 + level, at]] - _LEAST_SHARES
            wanted = np.maximum(wanted, 1e-9)
            self._shares[level] = _LEAST_SHARES + wanted * (
                (1 - _LEAST_SHARES.sum()) / wanted.sum()
            )
            fitted = sum_by(sample.outages[1], mass[sample.outages[0]], len(self._p))
            pace, log_odds = 1 / (1 + _PRIOR_LOSSES * mass @ mass), np.zeros(len(self._free))
            q = np.minimum(pace * fitted + (1 - pace) * chance[2 + level], _MOST_CHANCE)
            log_odds[self._free] = np.maximum(logit(q) - self._log_odds, 0)
            mean = pace * mass @ sample.score + (1 - pace) * shift[2 + level]
            self.tunings[level] = Tuning(log_odds, float(mean))

    def _products(self) -> tuple[list[Floats], Floats]:
        """Of the parts with independent outages: the chance of each, and the score's mean."""
        tuned = (expit(self._log_odds + each.log_odds[self._free]) for each in self.tunings)
        chance = [
            self._p,
            self._defensive,
            *(np.maximum(np.minimum(q, _MOST_CHANCE), self._p) for q in tuned),
        ]
        shift = np.array([0.0, 1.0, *(each.load_shift for each in self.tunings)])
        return chance, shift * bool(self.distribution.uncertainty)

    def _draw_product(
        self, chance: Floats, shift: float, size: int, rng: np.random.Generator
    ) -> tuple[Failures, Floats]:
        p = (causes := self.distribution.causes).p.copy()
        p[self._free] = chance
        return causes._replace(p=p).draw(size, rng), rng.normal(shift, 1, size)
