"""Several state distributions estimated together: one memory, a search, and a sample of each."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from models.curtailment.evaluator import States
from models.failure_modes.catalogue import Catalogue
from models.failure_modes.goal import Goal
from models.failure_modes.memory import Memory
from models.failure_modes.roles import Roles
from models.failure_modes.search import Search
from models.failure_modes.significance import Significance
from models.grid.state_distribution import StateDistribution
from models.sampling.accumulator import Accumulator
from models.sampling.engine import Engine
from models.sampling.estimator import Estimator
from models.sampling.learned_state import MOST_EXAMPLES, LearnedState
from models.sampling.mixture import Mixture
from models.statistics.loss_of_load import LossOfLoad
from models.steps import Steps


class Estimation:
    """Searches and samples several distributions, which must have the same branch ratings.

    It starts from what `learned` holds of earlier snapshots.
    """

    def __init__(
        self,
        engine: Engine,
        distributions: Mapping[str, StateDistribution],
        learned: LearnedState,
        goal: Goal,
        rng: np.random.Generator,
    ) -> None:
        self._engine, self._learned, self.goal, self._rng = engine, learned, goal, rng
        # Under AC the inequalities are only estimates, so they are worked out afresh each time.
        kept = map(learned.memories.get, (goal.subject, "horizons") * engine.evaluator.convex)
        last = next((x for x in kept if x and x.serves(engine.coupling, goal.near_trips)), None)
        self._memory = last.copy() if last else Memory(engine.coupling, rng)
        learned.memories[goal.subject] = self._memory
        likely_down = np.any([x.down_probability >= 0.5 for x in distributions.values()], axis=0)
        rating_mw = next(iter(distributions.values())).loading.rating_mw
        outdated = self._memory.drop_outdated(rating_mw, likely_down)
        self._to_solve_again: States | None = outdated if last else learned.examples
        self._carried = len(self._memory.inequalities)

        self.estimators: dict[str, Estimator] = {}
        self._searches: dict[str, tuple[Search, int]] = {}
        for names in _alike(distributions):
            search, estimators = self._group({name: distributions[name] for name in names})
            self.estimators |= estimators
            self._searches |= {name: (search, number) for number, name in enumerate(names)}
        self._in_order = list(dict.fromkeys(search for search, _ in self._searches.values()))

    def steps(self) -> Steps[None]:
        yield from self.search()
        yield from self.sample()

    def begin(self) -> Steps[None]:
        """Find the obvious failure modes, once."""
        if (again := self._to_solve_again) is not None:
            self._to_solve_again = None
            yield from self._in_order[0].begin(again)

    def search(self) -> Steps[None]:
        yield from self.begin()
        for search in self._in_order:
            yield from search.complete()
        self._memory.count_use()

    def sample(self) -> Steps[None]:
        while waiting := [each for each in self.estimators.values() if not each.finished]:
            for estimator in waiting:
                yield from estimator.advance()

    def searched(self, name: str) -> bool:
        """Whether the search for this distribution has ended, with its audit in agreement."""
        return self._searches[name][0].finished or self.estimators[name].distribution.certain

    def indices(
        self, name: str, preview: Accumulator | None = None, most: float = 1.0
    ) -> LossOfLoad:
        """As far as it has got, or from a `preview`. `most` is a known bound on LOLP."""
        search, number = self._searches[name]
        return self.estimators[name].indices(search.unreached(number), preview, most)

    def unsearched(self, distribution: StateDistribution) -> Estimator:
        """An estimator of another distribution, which takes the modes found for these."""
        return self._group({"": distribution})[1][""]

    def remember(self) -> None:
        """Store the tunings, and the example states of the modes with the most risk, in `learned`.

        They give the search a start after a restart, or after the buses have changed.
        """
        learned, inequalities = self._learned, self._memory.inequalities
        learned.tunings |= {name: x.mixture.lasting_tuning for name, x in self.estimators.items()}
        if len(inequalities) > self._carried:
            share = np.max([search.significance.shares() for search in self._in_order], axis=0)
            found = inequalities.examples[np.argsort(-share)[: np.count_nonzero(share > 1e-7)]]
            found.down[:] &= ~self._in_order[0].known.roles.fixed
            # Older ones are kept behind these, for when the load comes back up.
            older = learned.examples[: len(found) + 200 if self._in_order[-1].finished else None]
            learned.examples = States.joined([found, older]).distinct()[:MOST_EXAMPLES]

    def _group(self, alike: Mapping[str, StateDistribution]) -> tuple[Search, dict[str, Estimator]]:
        engine, goal, rng, shared = self._engine, self.goal, self._rng, list(alike.values())
        roles = Roles([x.causes for x in shared], engine.coupling.lead_branch >= 0)
        view = engine.grid, engine.evaluator, shared[0].loading, roles
        known = Catalogue(*view, self._memory.inequalities, goal.levels_mw)
        significance = Significance(known, shared, goal)
        surrogate = self._learned.surrogate if engine.use_elm else None
        # The search uses the ELM only if `always` is set. After a trip, the ELM is least reliable
        # on the very states that matter most.
        screen = partial(surrogate.screened, rng) if surrogate and surrogate.always else None
        estimators = {
            name: Estimator(
                known, Mixture(measured, self._learned.tunings.get(name)), surrogate, goal, rng
            )
            for name, measured in zip(alike, significance.measured, strict=True)
        }
        return Search(known, self._memory, significance, rng, screen), estimators


def _alike(distributions: Mapping[str, StateDistribution]) -> list[list[str]]:
    """The names of those that share a loading and a likeliest state, the least margin first."""
    alike: dict[bytes, list[str]] = {}
    for name, each in distributions.items():
        outages = (2 * each.down_probability).astype(np.int8)
        alike.setdefault(each.loading.key + outages.tobytes(), []).append(name)

    def margin_mw(names: list[str]) -> tuple[float, int]:
        each = distributions[names[0]]
        down = int((each.down_probability >= 0.5).sum())
        return each.loading.capacity_mw.sum() - each.loading.load_mw.sum(), -down

    return sorted(alike.values(), key=margin_mw)
