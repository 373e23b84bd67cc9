"""Several state distributions estimated together, sharing a search wherever they can."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from models.curtailment.evaluator import States
from models.failure_modes.catalogue import Catalogue
from models.failure_modes.search import Search
from models.grid.state_distribution import StateDistribution
from models.sampling.engine import Engine
from models.sampling.estimator import Estimator
from models.sampling.learned_state import MOST_EXAMPLES, LearnedState
from models.sampling.mixture import Mixture
from models.steps import Steps


class Estimation:
    def __init__(
        self,
        engine: Engine,
        distributions: Mapping[str, StateDistribution],
        learned: LearnedState,
        cov: float,
        rng: np.random.Generator,
    ) -> None:
        self._learned = learned
        self.searched = False
        alike: dict[bytes, list[str]] = {}
        for name, distribution in distributions.items():
            fixed = distribution.down_probability == 1
            alike.setdefault(distribution.loading.key + fixed.tobytes(), []).append(name)

        surrogate = learned.surrogate if engine.use_elm else None
        # A live search takes no advice: after a trip, the ELM knows least where it matters most.
        screen = partial(surrogate.screened, rng) if surrogate and surrogate.always else None
        switching = engine.coupling.lead_branch >= 0
        self.estimators: dict[str, Estimator] = {}
        self._searches = []
        for names in alike.values():
            shared = [distributions[name] for name in names]
            catalogue = Catalogue(engine.grid, engine.evaluator, shared, switching)
            mixtures = [Mixture(distributions[name], learned.tunings.get(name)) for name in names]
            if not all(distribution.certain for distribution in shared):
                self._searches.append(
                    Search(
                        catalogue, [x.known for x in mixtures], engine.coupling, cov, rng, screen
                    )
                )
            for name, mixture in zip(names, mixtures, strict=True):
                self.estimators[name] = Estimator(catalogue, mixture, surrogate, cov, rng)

    def steps(self) -> Steps[None]:
        yield from self.search()
        while waiting := [each for each in self.estimators.values() if not each.finished]:
            for estimator in waiting:
                yield from estimator.advance()

    def search(self) -> Steps[None]:
        for search in self._searches:
            yield from search.begin(self._learned.examples)
        for search in self._searches:
            yield from search.complete()
        self.searched = True

    def remember(self) -> None:
        """Leave the tunings and the weightiest failure modes in the learned state."""
        examples, shares = [self._learned.examples[:0]], [np.zeros(0)]
        for name, estimator in self.estimators.items():
            self._learned.tunings[name] = estimator.mixture.tuning
        for search in self._searches:
            known, share = search.known, search.significance.shares()
            rows = np.flatnonzero(share > 1e-9)
            background = known.fixed | known.volatile & known.switching
            examples.append(
                States(known.examples.down[rows] & ~background, known.examples.load_error[rows])
            )
            shares.append(share[rows])
        found = States.joined(examples)[np.argsort(-np.concatenate(shares), kind="stable")]
        # Older ones are kept behind these, for when the load comes back up.
        older = self._learned.examples[: len(found) + 200 if self.searched else None]
        self._learned.examples = States.joined([found, older]).distinct()[:MOST_EXAMPLES]
