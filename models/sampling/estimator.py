"""LOLP and EDNS of one outlook, sampled in rounds until they are close enough."""

import numpy as np

from models.curtailment.evaluator import States, sampled_shed_mw
from models.curtailment.solution import LOSS_MW
from models.estimate import Estimate
from models.sampling.catalogue import Catalogue
from models.sampling.mixture import Mixture, Sample
from models.sampling.surrogate import Evaluated, Surrogate, solved_exactly
from models.sampling.tally import Indices, Tally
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
        self.tally = Tally()
        self._fewest = max(_FEWEST_DRAWS, min(int(0.5 / cov**2), 4000))
        self._most_at_once = min(max(_CELLS_AT_ONCE // len(catalogue.fixed), 250), 4000)

    @property
    def converged(self) -> bool:
        if self.mixture.outlook.certain:
            return True
        return self.tally.count >= self._fewest and self.tally.shortfall(self._cov) <= 1

    @property
    def finished(self) -> bool:
        hopeless = self.tally.count >= _DRAWS_TO_GIVE_UP and not self.tally.any_loss
        return self.converged or hopeless

    def indices(self, searched: bool, tally: Tally | None = None, most: float = 1.0) -> Indices:
        """From the rounds so far or another `tally`. See `Tally.indices`."""
        known, outlook = self.catalogue, self.mixture.outlook
        load_mw = float((outlook.loading.load_mw + known.grid.buses.shunt_mw).clip(0).sum())
        if not outlook.certain:
            return (tally or self.tally).indices(load_mw, searched, most)
        (shed,) = known.evaluator.shed_mw(outlook.loading, States.of(outlook.down_probability == 1))
        if np.isnan(shed):
            unknown = Estimate(1.0, 0.5, 0.0, 1.0)
            return Indices(unknown, unknown.scaled(load_mw), 1.0)
        return Indices(Estimate.exact(shed > LOSS_MW), Estimate.exact(shed * (shed > LOSS_MW)), 0.0)

    def advance(self) -> Steps[None]:
        """One round. Its sampler is fixed before it is drawn, so each round is unbiased."""
        count = self.tally.count
        wanted = self._fewest - count
        if wanted <= 0:
            wanted = int(count * min(1.1 * self.tally.shortfall(self._cov) - 1, 1.0))
        sample = self.draw(int(np.clip(wanted, 200, self._most_at_once)), self._rng)
        found = yield from self._evaluate(sample)

        known, tally = self.catalogue, self.tally + Tally.of(sample, found)
        self.mixture.tune(sample, found.lost.clip(0, 1))
        surprise = known.unexplained(sample.states, found.exact_mw)
        # Only a surprise that weighs something beside the whole is worth tracing to its cause.
        weighty = np.flatnonzero(surprise & (sample.weight > tally.lolp / 2))
        weighty = weighty[np.argsort(-sample.weight[weighty], kind="stable")[:_MOST_TRACED]]
        before = len(known)
        yield from known.learn(sample.states[weighty], found.exact_mw[weighty])

        # Once their cause is known, starting again can be quicker than diluting their noise.
        dear = (tally.shortfall(self._cov) - 1) * tally.count > 2 * self._fewest
        if (
            len(known) > before
            and dear
            and tally.noise_share(Tally.of(sample, found, surprise)) > 0.5
        ):
            tally = Tally()
            self._fewest += self._fewest // 4
        self.tally = tally

    def draw(self, size: int, rng: np.random.Generator, evenly: bool = False) -> Sample:
        self.mixture.follow(self.catalogue.hazards)
        return self.mixture.draw(size, rng, evenly)

    def glance(self, size: int, rng: np.random.Generator) -> Steps[Tally]:
        """A sample that teaches nothing and leaves the rounds as they would have been."""
        sample, known = self.draw(size, rng), self.catalogue
        exact_mw = yield from sampled_shed_mw(known.evaluator, known.loading, sample.states)
        return Tally.of(sample, solved_exactly(exact_mw))

    def _evaluate(self, sample: Sample) -> Steps[Evaluated]:
        known = self.catalogue
        if self._surrogate is None:
            return solved_exactly(
                (yield from sampled_shed_mw(known.evaluator, known.loading, sample.states))
            )
        view = known.grid, known.evaluator, known.loading, known.hazards
        influence = self.mixture.influence(sample)
        return (yield from self._surrogate.evaluate(*view, sample.states, influence, self._rng))
