"""LOLP and EDNS of one distribution, sampled in rounds until they are close enough."""

import numpy as np

from models.curtailment.evaluator import States, sampled_shed_mw
from models.curtailment.solution import LOSS_MW
from models.failure_modes.catalogue import Catalogue
from models.sampling.accumulator import Accumulator
from models.sampling.mixture import Mixture, Sample
from models.sampling.surrogate import Evaluated, Surrogate, solved_exactly
from models.statistics.estimate import Estimate
from models.statistics.loss_of_load import LOST, LossOfLoad
from models.steps import Steps

_FEWEST_DRAWS = 500
_DRAWS_TO_GIVE_UP = 30_000
"""If the search and this many draws find no loss, more would only lower the bound."""
_CELLS_AT_ONCE = 1 << 20
_MOST_TRACED = 50


class Estimator:
    def __init__(
        self,
        catalogue: Catalogue,
        mixture: Mixture,
        surrogate: Surrogate | None,
        cov: float,
        rng: np.random.Generator,
    ) -> None:
        self.catalogue, self.mixture = catalogue, mixture
        self._surrogate, self._cov, self._rng = surrogate, cov, rng
        self.accumulator = Accumulator()
        self._fewest = max(_FEWEST_DRAWS, min(int(0.5 / cov**2), 4000))
        self._most_at_once = min(max(_CELLS_AT_ONCE // len(catalogue.fixed), 250), 4000)

    @property
    def converged(self) -> bool:
        if self.mixture.distribution.certain:
            return True
        return self.accumulator.count >= self._fewest and self.accumulator.shortfall(self._cov) <= 1

    @property
    def finished(self) -> bool:
        hopeless = self.accumulator.count >= _DRAWS_TO_GIVE_UP and not self.accumulator.hits
        return self.converged or hopeless

    def indices(
        self, searched: bool, accumulator: Accumulator | None = None, most: float = 1.0
    ) -> LossOfLoad:
        """From the rounds so far or another `accumulator`. `most` is a known bound on LOLP.

        Until the failure modes have been `searched` for, or while no loss has been seen, only the
        draws from the true distribution limit what may have been missed.
        """
        known, distribution = self.catalogue, self.mixture.distribution
        load_mw = float(distribution.loading.net_mw(known.grid).clip(0).sum())
        if not distribution.certain:
            sums = accumulator or self.accumulator
            unseen = 0.0 if searched and sums.means.mean[LOST] > 0 else sums.unseen
            return LossOfLoad.of(sums.means, load_mw, unseen, most)
        (shed,) = known.evaluator.shed_mw(
            distribution.loading, States.of(distribution.down_probability == 1)
        )
        if np.isnan(shed):
            unknown = Estimate(1.0, 0.5, 0.0, 1.0)
            return LossOfLoad(unknown, unknown.scaled(load_mw), 1.0)
        return LossOfLoad(
            Estimate.exact(shed > LOSS_MW), Estimate.exact(shed * (shed > LOSS_MW)), 0.0
        )

    def advance(self) -> Steps[None]:
        """One round. Its sampler is fixed before it is drawn, so each round is unbiased."""
        count = self.accumulator.count
        wanted = self._fewest - count
        if wanted <= 0:
            wanted = int(count * min(1.1 * self.accumulator.shortfall(self._cov) - 1, 1.0))
        sample = self.draw(int(np.clip(wanted, 200, self._most_at_once)), self._rng)
        found = yield from self._evaluate(sample)

        known, accumulator = self.catalogue, self.accumulator + Accumulator.of_sample(sample, found)
        self.mixture.tune(sample, found.lost.clip(0, 1))
        surprise = known.unexplained(sample.states, found.exact_mw)
        # Only a surprise that weighs something beside the whole is worth tracing to its cause.
        weighty = np.flatnonzero(
            surprise & (sample.weight > accumulator.sums[LOST] / accumulator.count / 2)
        )
        weighty = weighty[np.argsort(-sample.weight[weighty], kind="stable")[:_MOST_TRACED]]
        before = len(known)
        yield from known.learn(sample.states[weighty], found.exact_mw[weighty])

        # Once their cause is known, starting again can be quicker than diluting their noise.
        dear = (accumulator.shortfall(self._cov) - 1) * accumulator.count > 2 * self._fewest
        if (
            len(known) > before
            and dear
            and accumulator.noise_share(Accumulator.of_sample(sample, found, surprise)) > 0.5
        ):
            accumulator = Accumulator()
            self._fewest += self._fewest // 4
        self.accumulator = accumulator

    def draw(self, size: int, rng: np.random.Generator, evenly: bool = False) -> Sample:
        self.mixture.known.follow(self.catalogue.modes)
        return self.mixture.draw(size, rng, evenly)

    def preview(self, size: int, rng: np.random.Generator) -> Steps[Accumulator]:
        """A sample that teaches nothing and leaves the rounds as they would have been."""
        sample, known = self.draw(size, rng), self.catalogue
        exact_mw = yield from sampled_shed_mw(known.evaluator, known.loading, sample.states)
        return Accumulator.of_sample(sample, solved_exactly(exact_mw))

    def _evaluate(self, sample: Sample) -> Steps[Evaluated]:
        known = self.catalogue
        if self._surrogate is None:
            return solved_exactly(
                (yield from sampled_shed_mw(known.evaluator, known.loading, sample.states))
            )
        view = known.grid, known.evaluator, known.loading, known.modes
        influence = self.mixture.influence(sample)
        return (yield from self._surrogate.evaluate(*view, sample.states, influence, self._rng))
