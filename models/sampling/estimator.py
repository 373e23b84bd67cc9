"""LOLP and EDNS of one outlook, sampled in rounds until they are close enough."""

import numpy as np

from models.curtailment.evaluator import shed_mw
from models.sampling.catalogue import Catalogue
from models.sampling.mixture import Mixture, Sample
from models.sampling.surrogate import Evaluated, Surrogate, solved_exactly
from models.sampling.tally import Tally
from models.steps import Steps

_FEWEST_DRAWS = 500
_DRAWS_TO_GIVE_UP = 30_000
"""If the search and this many draws find no loss, more would only lower the bound."""
_CELLS_AT_ONCE = 1 << 20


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
        self.tally = Tally()
        self._fewest = max(_FEWEST_DRAWS, min(int(0.5 / cov**2), 4000))
        self._most_at_once = min(max(_CELLS_AT_ONCE // len(catalogue.fixed), 250), 4000)

    @property
    def converged(self) -> bool:
        return self.tally.count >= self._fewest and self.tally.shortfall(self._cov) <= 1

    @property
    def finished(self) -> bool:
        hopeless = self.tally.count >= _DRAWS_TO_GIVE_UP and not self.tally.sums[0]
        return self.converged or hopeless

    def advance(self) -> Steps[None]:
        """One round. Its sampler is fixed before it is drawn, so each round is unbiased."""
        count = self.tally.count
        wanted = self._fewest - count
        if wanted <= 0:
            wanted = int(count * min(1.1 * self.tally.shortfall(self._cov) - 1, 1.0))
        sample = self.draw(int(np.clip(wanted, 200, self._most_at_once)), self._rng)
        found = yield from self._evaluate(sample)

        known = self.catalogue
        surprise = known.unexplained(sample.states, found.exact_mw)
        whole = self.tally + Tally.of(sample, found)
        self.mixture.tune(sample, found.lost.clip(0, 1))
        # Only a surprise that weighs something beside the whole is worth tracing to its cause.
        weighty = np.flatnonzero(surprise)
        weighty = weighty[np.argsort(-sample.weight[weighty], kind="stable")[:50]]
        weighty = weighty[sample.weight[weighty] > 0.5 * whole.sums[0] / whole.count]
        before = len(known)
        yield from known.learn(sample.states[weighty], found.exact_mw[weighty])

        self.tally = whole
        if len(known) > before and self._better_afresh(sample, found, surprise):
            self.tally = Tally()
            self._fewest += self._fewest // 4

    def draw(self, size: int, rng: np.random.Generator) -> Sample:
        self.mixture.follow(self.catalogue.hazards)
        return self.mixture.draw(size, rng)

    def glance(self, size: int, rng: np.random.Generator) -> Steps[Tally]:
        """A sample that teaches nothing and leaves the rounds as they would have been."""
        sample, known = self.draw(size, rng), self.catalogue
        exact_mw = yield from shed_mw(known.evaluator, known.loading, sample.states)
        return Tally.of(sample, solved_exactly(exact_mw))

    def _evaluate(self, sample: Sample) -> Steps[Evaluated]:
        known = self.catalogue
        if self._surrogate is None:
            return solved_exactly(
                (yield from shed_mw(known.evaluator, known.loading, sample.states))
            )
        levels = [min(self.mixture.masses()[0].sum(), 1.0), self.mixture.masses()[1].sum()]
        influence = sample.weight[:, None] / np.maximum(levels, 1e-100)
        return (yield from self._surrogate.evaluate(known, sample.states, influence, self._rng))

    def _better_afresh(self, sample: Sample, found: Evaluated, surprise: np.ndarray) -> bool:
        """Whether the hazards just learned make starting again quicker than diluting their noise."""
        shortfall = self.tally.shortfall(self._cov)
        terms = np.stack([found.lost[surprise], found.shed_mw[surprise]]) * sample.weight[surprise]
        noise = np.square(terms).sum(axis=1) / (self.tally.squares[[0, 2]] + 1e-300)
        return (
            shortfall > 1
            and (shortfall - 1) * self.tally.count > 2 * self._fewest
            and noise.max() > 0.5
        )
