"""LOLP, EDNS and severity of one distribution, from one sample that is drawn in rounds."""

from dataclasses import replace

import numpy as np

from models.arrays import Bools, Floats
from models.curtailment.evaluator import States, sampled_shed_mw
from models.failure_modes.catalogue import Catalogue
from models.failure_modes.goal import Goal
from models.failure_modes.tracing import learn
from models.sampling.accumulator import Accumulator, level_terms, terms_of
from models.sampling.mixture import Mixture, Sample
from models.sampling.surrogate import Surrogate
from models.statistics.estimate import Estimate
from models.statistics.loss_of_load import SHED, LossOfLoad
from models.steps import Steps

_FEWEST_DRAWS, _DRAWS_TO_GIVE_UP, _WORK_TO_GIVE_UP = 500, 30_000, 3e6
_CELLS_AT_ONCE = 1 << 20
_MOST_TRACED, _NOISE_TO_BEGIN_AGAIN = 50, 0.5


class Estimator:
    """Each round's sampler is fixed before it is drawn, so each round is unbiased."""

    def __init__(
        self,
        catalogue: Catalogue,
        mixture: Mixture,
        surrogate: Surrogate | None,
        goal: Goal,
        rng: np.random.Generator,
    ) -> None:
        self.catalogue, self.mixture, self.distribution = catalogue, mixture, mixture.distribution
        self._surrogate, self._goal, self._rng = surrogate, goal, rng
        self.accumulator = Accumulator()
        self._by_record = np.zeros((2, len(goal.levels_mw)))
        """By level, the weight of the losses with errors beyond the record, and of the others."""
        self._fewest = max(_FEWEST_DRAWS, min(int(0.55 / goal.cov**2), 4000))
        self._most_at_once = min(max(_CELLS_AT_ONCE // len(catalogue.roles.fixed), 500), 4000)
        mixture.effort[0] *= 1.0 if goal.lolp else 0.03

    @property
    def precise(self) -> Bools:
        """By level, whether the sample has reached the error asked for."""
        if self.distribution.certain or self.accumulator.count < self._fewest:
            return np.full(len(self._goal.levels_mw), self.distribution.certain)
        return self.accumulator.shortfalls(self._goal) <= 1

    @property
    def finished(self) -> bool:
        return not self._unfinished().any()

    def indices(
        self, unreached: float = 0.0, preview: Accumulator | None = None, most: float = 1.0
    ) -> LossOfLoad:
        """From the rounds so far, or else a `preview`. `most` is a known bound on LOLP.

        `unreached` is the probability of what the search has yet to look at. While no loss has been
        seen, only the draws from the true distribution limit what may have been missed.
        """
        known, sums, thresholds_mw = (
            self.catalogue,
            preview or self.accumulator,
            self._goal.thresholds_mw,
        )
        if self.distribution.certain:
            shed = known.evaluator.shed_mw(known.loading, States.of(known.roles.fixed))
            terms = terms_of(shed, thresholds_mw)[:, 0]
            sums, unreached = Accumulator(1, terms, np.outer(terms, terms), true_draws=np.inf), 0.0
        load_mw = float(known.loading.net_mw(known.grid).clip(0).sum())
        missed = min(unreached, sums.unseen)
        found = LossOfLoad.of(sums.means, load_mw, missed if sums.hits else sums.unseen, most)
        above, lower = {}, found.lolp
        for mw, term in zip(thresholds_mw, level_terms(len(sums.sums))[1:], strict=True):
            each = sums.means.estimate(term, most)
            each = replace(each, low=max(each.low - found.unresolved_probability, 0.0))
            # A larger loss is never likelier than a smaller one.
            each = each.raised(missed if each.mean or unreached else 0.0)
            bounds = (min(getattr(each, x), getattr(lower, x)) for x in ("mean", "low", "high"))
            above[mw] = lower = Estimate(next(bounds), each.stderr, *bounds)
        return replace(found, lolp_above=above)

    def advance(self) -> Steps[None]:
        """One round."""
        count, goal, mixture = self.accumulator.count, self._goal, self.mixture
        wanted = 0 if goal.side_only and not count else self._fewest - count
        if wanted <= 0 < count:
            shortfalls = (self.accumulator.shortfalls(goal) * self._unfinished()).clip(0.3, 3)
            mixture.effort = mixture.effort * shortfalls
            mixture.effort = (mixture.effort / mixture.effort.max()).clip(
                0.1 if goal.lolp else 0.03
            )
            wanted = int(count * min(1.1 * shortfalls.max() - 1, 1.0))
        sample = self.draw(int(np.clip(wanted, 200, self._most_at_once)), self._rng)
        exact_mw, terms = yield from self._evaluate(sample)
        self.accumulator += Accumulator.of_sample(sample, terms)
        self._tally_by_record(sample, terms)
        mixture.tune(sample, terms[level_terms(len(terms))].clip(0, 1))
        yield from self._learn_from(sample, exact_mw, terms)

    def known_probability(self) -> float:
        """At the highest level, summed over the failure modes, which may overlap."""
        return float(self.mixture.within[-1].prepare(self.catalogue.modes, False)[0])

    def draw(self, size: int, rng: np.random.Generator, evenly: bool = False) -> Sample:
        return self.mixture.draw(self.catalogue.modes, size, rng, evenly)

    def preview(self, size: int, rng: np.random.Generator) -> Steps[Accumulator]:
        """A sample that teaches nothing, and leaves the rounds as they would have been."""
        sample, known = self.draw(size, rng), self.catalogue
        exact_mw = yield from sampled_shed_mw(known.evaluator, known.loading, sample.states)
        return Accumulator.of_sample(sample, terms_of(exact_mw, self._goal.thresholds_mw))

    def level_resting_on_the_tail(self) -> float | None:
        """The lowest level, if any, most of whose LOLP comes of errors beyond those on record."""
        levels = zip(self._goal.levels_mw, *self._by_record, strict=True)
        return next((mw for mw, beyond, within in levels if beyond > within), None)

    def _tally_by_record(self, sample: Sample, terms: Floats) -> None:
        uncertainty = self.distribution.uncertainty
        if count := uncertainty.beyond_the_record:
            beyond = uncertainty.cell(sample.score) >= len(uncertainty.cell_error) - count
            self._by_record += (
                np.array([beyond, ~beyond]) @ (terms[level_terms(len(terms))] * sample.weight).T
            )

    def _unfinished(self) -> Bools:
        """By level, whether more draws are worth making. One out of reach is given up."""
        sums, goal, going = self.accumulator, self._goal, ~self.precise
        if sums.count < (1 if goal.side_only else self._fewest):
            return going
        mean, covariance = sums.means
        terms = level_terms(len(mean))
        mean, stderr = mean[terms], np.sqrt(np.diag(covariance)[terms].clip(0))
        if goal.side_only and abs(mean[-1] - goal.floor) > 4 * stderr[-1]:
            return going & False
        affordable = max(_DRAWS_TO_GIVE_UP, _WORK_TO_GIVE_UP / self.catalogue.evaluator.state_work)
        going[0] &= bool(sums.hits) or sums.count < _DRAWS_TO_GIVE_UP
        going[1:] &= (mean + 2 * stderr >= goal.floors)[1:] & (sums.count < affordable)
        return going

    def _evaluate(self, sample: Sample) -> Steps[tuple[Floats, Floats]]:
        """The shed of the states that were solved, and the terms of all."""
        known = self.catalogue
        if self._surrogate:
            influence = self.mixture.influence(sample)
            return (yield from self._surrogate.evaluate(known, sample.states, influence, self._rng))
        exact_mw = yield from sampled_shed_mw(known.evaluator, known.loading, sample.states)
        return exact_mw, terms_of(exact_mw, self._goal.thresholds_mw)

    def _learn_from(self, sample: Sample, exact_mw: Floats, terms: Floats) -> Steps[None]:
        """Trace the losses that weigh far more than the usual one, unless a mode explains them."""
        known, sums, before = self.catalogue, self.accumulator, len(self.catalogue)
        rows = [SHED, *level_terms(len(terms))]
        weighted = terms[rows] * sample.weight
        times_the_mean = (weighted / (sums.sums[rows, None] / sums.count + 1e-300)).max(axis=0)
        heavy = np.argsort(-times_the_mean)[
            : min(np.count_nonzero(times_the_mean > 4), _MOST_TRACED)
        ]
        states, shed = sample.states[heavy], exact_mw[heavy]
        new = np.any([known.unexplained(states, shed, mw) for mw in known.levels_mw], axis=0)
        if not new.any():
            return
        yield from learn(known, states[new], shed[new], known.levels_mw)
        # If the losses just traced caused most of the variance, discard the sample. Drawing a new
        # one with their modes known is quicker than averaging that variance away.
        noise = (weighted[:, heavy[new]] ** 2).sum(axis=1) / (np.diag(sums.products)[rows] + 1e-300)
        needed = (sums.shortfalls(self._goal) - 1) * sums.count * self._unfinished()
        noisy = np.append(needed[0], needed)[noise > _NOISE_TO_BEGIN_AGAIN] > 2 * self._fewest
        if len(known) > before and noisy.any():
            self.accumulator = Accumulator()
            self._fewest += self._fewest // 4
