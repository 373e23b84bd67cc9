"""LOLP and EDNS of one distribution, sampled in rounds until they are close enough."""

import numpy as np

from models.arrays import Bools
from models.curtailment.evaluator import States, sampled_shed_mw
from models.curtailment.solution import LOSS_MW
from models.failure_modes.catalogue import Catalogue, understated
from models.failure_modes.goal import Goal
from models.sampling.accumulator import Accumulator
from models.sampling.mixture import Mixture, Sample
from models.sampling.surrogate import Evaluated, Surrogate, solved_exactly
from models.statistics.estimate import Estimate
from models.statistics.loss_of_load import LOST, LossOfLoad
from models.steps import Steps

_FEWEST_DRAWS = 500
_DRAWS_TO_GIVE_UP, _SEVERE_DRAWS_TO_GIVE_UP = 30_000, 2000
"""If the search and this many draws find no loss, more would only lower the bound."""
_CELLS_AT_ONCE = 1 << 20
_MOST_TRACED = 50


class Estimator:
    def __init__(
        self,
        catalogue: Catalogue,
        mixture: Mixture,
        surrogate: Surrogate | None,
        goal: Goal,
        rng: np.random.Generator,
    ) -> None:
        self.catalogue, self.mixture = catalogue, mixture
        self._surrogate, self._goal, self._rng = surrogate, goal, rng
        self.accumulator = Accumulator()
        self._fewest = max(_FEWEST_DRAWS, min(int(0.5 / goal.cov**2), 4000))
        self._most_at_once = min(max(_CELLS_AT_ONCE // len(catalogue.roles.fixed), 500), 4000)

    @property
    def converged(self) -> bool:
        if self.mixture.distribution.certain:
            return True
        return (
            self.accumulator.count >= self._fewest and self.accumulator.shortfall(self._goal) <= 1
        )

    @property
    def finished(self) -> bool:
        sums, goal = self.accumulator, self._goal
        if self.converged or not sums.count:
            return self.converged
        lolp = sums.means.estimate(LOST)
        if goal.side_only and abs(lolp.mean - goal.floor) > 4 * lolp.stderr:
            return True
        if goal.threshold_mw:
            # A threshold out of reach must not keep the machine from all else.
            out_of_reach = lolp.high < goal.floor or sums.count >= _DRAWS_TO_GIVE_UP
            return out_of_reach and sums.count >= _SEVERE_DRAWS_TO_GIVE_UP
        return sums.count >= _DRAWS_TO_GIVE_UP and not sums.hits

    def indices(
        self, unreached: float = 0.0, preview: Accumulator | None = None, most: float = 1.0
    ) -> LossOfLoad:
        """From the rounds so far, or else a `preview`. `most` is a known bound on LOLP.

        `unreached` is the probability of what the search has yet to look at. While no loss has been
        seen, only the draws from the true distribution limit what may have been missed.
        """
        known, distribution = self.catalogue, self.mixture.distribution
        load_mw = float(distribution.loading.net_mw(known.grid).clip(0).sum())
        if not distribution.certain:
            sums = preview or self.accumulator
            unseen = min(unreached, sums.unseen) if sums.means.mean[LOST] > 0 else sums.unseen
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
        wanted = 0 if self._goal.side_only and not count else self._fewest - count
        if wanted <= 0 < count:
            wanted = int(count * min(1.1 * self.accumulator.shortfall(self._goal) - 1, 1.0))
        sample = self.draw(int(np.clip(wanted, 200, self._most_at_once)), self._rng)
        found = yield from self._evaluate(sample)

        accumulator = self.accumulator + Accumulator.of_sample(sample, found)
        self.mixture.tune(sample, found.lost.clip(0, 1))
        surprise = understated(found.exact_mw, sample.explained_mw)
        # Once their cause is known, starting again can be quicker than diluting their noise.
        if (
            surprise.any()
            and (yield from self._trace(sample, found, surprise, accumulator))
            and (accumulator.shortfall(self._goal) - 1) * accumulator.count > 2 * self._fewest
            and accumulator.noise_share(Accumulator.of_sample(sample, found, surprise)) > 0.5
        ):
            accumulator = Accumulator()
            self._fewest += self._fewest // 4
        self.accumulator = accumulator

    def _trace(
        self, sample: Sample, found: Evaluated, surprise: Bools, sums: Accumulator
    ) -> Steps[bool]:
        """Learn from the surprises that weigh something beside the whole. True if any was new."""
        rows = np.flatnonzero(surprise & (sample.weight > sums.sums[LOST] / sums.count / 2))
        rows = rows[np.argsort(-sample.weight[rows], kind="stable")[:_MOST_TRACED]]
        before = len(self.catalogue)
        yield from self.catalogue.learn(sample.states[rows], found.exact_mw[rows])
        return len(self.catalogue) > before

    def known_probability(self) -> float:
        """Summed over the failure modes, which may overlap."""
        self.mixture.known.follow(self.catalogue.modes)
        return float(self.mixture.known.masses[0].sum())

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
        influence = self.mixture.influence(sample) if self._surrogate.model else None
        return (yield from self._surrogate.evaluate(*view, sample.states, influence, self._rng))
