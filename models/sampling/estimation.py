"""Several state distributions estimated together, sharing failure modes and probes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from models.curtailment.evaluator import States
from models.failure_modes.catalogue import Catalogue
from models.failure_modes.goal import Goal
from models.failure_modes.inequalities import BranchLimits, Inequalities
from models.failure_modes.probe_log import ProbeLog
from models.failure_modes.roles import Roles
from models.failure_modes.search import Search
from models.failure_modes.search_record import Plan, SearchRecord
from models.failure_modes.severe_catalogue import SevereCatalogue
from models.grid.state_distribution import StateDistribution
from models.sampling.accumulator import Accumulator
from models.sampling.engine import Engine
from models.sampling.estimator import Estimator
from models.sampling.learned_state import MOST_EXAMPLES, LearnedState
from models.sampling.mixture import Mixture
from models.statistics.loss_of_load import LossOfLoad
from models.steps import Steps


@dataclass(eq=False)
class _Family:
    """Searches on the same branches, the hardest loading first. Each takes up from the last."""

    inequalities: Inequalities
    searches: dict[tuple[str, ...], Search] = field(default_factory=dict)
    """By the names of their distributions."""
    probed: tuple[ProbeLog, Plan] | None = None
    inherited: int = 0
    carried: int = 0
    """How many of the inequalities it started with."""

    @property
    def known(self) -> Catalogue:
        return next(iter(self.searches.values())).known

    @property
    def limits(self) -> BranchLimits:
        return BranchLimits(self.known.loading.rating_mw, self.known.roles.topology)


class Estimation:
    def __init__(
        self,
        engine: Engine,
        distributions: Mapping[str, StateDistribution],
        learned: LearnedState,
        goal: Goal,
        rng: np.random.Generator,
        whole: "Estimation | None" = None,
    ) -> None:
        """`whole` is an estimation of any loss, whose failure modes this starts from.

        A goal with a threshold needs one of the same distributions, searched before this begins.
        """
        self._engine, self._learned, self._goal, self._rng = engine, learned, goal, rng
        self._whole, self._distributions = whole, distributions
        self.estimators: dict[str, Estimator] = {}
        self._families = [self._family(each) for each in _by_branches(engine, distributions)]
        self._to_begin = self._families
        self._searched: set[str] = set()

    def steps(self) -> Steps[None]:
        yield from self.search()
        yield from self.sample()

    def search(self) -> Steps[None]:
        yield from self.begin()
        yield from self.complete()

    def begin(self) -> Steps[None]:
        """Take over the failure modes already known, once."""
        families, self._to_begin = self._to_begin, []
        for number, family in enumerate(families):
            remembered: States | None = self._carry(number, family)
            for search in family.searches.values():
                yield from search.begin(remembered)
                remembered = None

    def rough(self) -> "Estimation":
        """Itself, or a copy to throw away if it is too early for this one to begin."""
        whole = self._whole
        if not (self._goal.threshold_mw and whole and not whole.searched):
            return self
        given = self._distributions, self._learned.copy(), self._goal, self._rng, whole
        return Estimation(self._engine, *given)

    @property
    def searched(self) -> bool:
        every = (names for family in self._families for names in family.searches)
        return all(self._searched.issuperset(names) for names in every)

    def complete(self) -> Steps[None]:
        for number, family in enumerate(self._families):
            record = self._record(self._goal.subject, number)
            family.probed = earlier = record.probed if record else None
            for order, (names, search) in enumerate(family.searches.items()):
                earlier = yield from search.complete(earlier)
                # Packs made for an easier loading would only come apart at the hardest.
                if not (order and family.probed and family.probed[1] is earlier[1]):
                    family.probed = earlier
                self._searched.update(names)
        self.record()

    def record(self) -> None:
        """Leave the failure modes and the probes so far to the next search on this subject."""
        subject, coupling = self._goal.subject, self._engine.coupling
        for number, family in enumerate(self._families):
            if not (family.searches and self._engine.evaluator.convex):
                continue
            old, size, uses = self._record(subject, number), 0, 0
            probed = family.probed or (old.probed if old else None)
            if old and old.probed:
                size, uses = old.fresh_size, old.uses + (probed is not old.probed)
            elif probed:
                size = len(probed[0])
            modes = family.inequalities, family.limits, family.inherited
            self._learned.searches[subject, number] = SearchRecord(
                coupling, *modes, probed, size, uses
            )

    def sample(self) -> Steps[None]:
        while waiting := [each for each in self.estimators.values() if not each.finished]:
            for estimator in waiting:
                yield from estimator.advance()

    def indices(
        self, name: str, preview: Accumulator | None = None, most: float = 1.0
    ) -> LossOfLoad:
        """As far as it has got, or from a `preview`. `most` is a known bound on LOLP."""
        return self.estimators[name].indices(self.unreached(name), preview, most)

    def unreached(self, name: str) -> float:
        """The probability of the states that the search has yet to probe."""
        for family in self._families if name not in self._searched else ():
            for names, search in family.searches.items():
                if name in names:
                    return search.unreached(names.index(name))
        return 0.0

    def remember(self) -> None:
        """Leave the tunings and the weightiest failure modes in the learned state."""
        learned = self._learned
        for name, estimator in self.estimators.items():
            learned.tunings[name] = estimator.mixture.tuning
        if len(learned.examples) and all(len(x.inequalities) == x.carried for x in self._families):
            return
        examples, shares = [learned.examples[:0]], [np.zeros(0)]
        for searches in filter(None, ([*x.searches.values()] for x in self._families)):
            known = searches[0].known
            share = np.max([search.significance.shares() for search in searches], axis=0)
            found = known.examples[rows := np.flatnonzero(share > 1e-9)]
            own = ~(known.roles.fixed | known.roles.topology)
            examples.append(States(found.down & own, found.load_error))
            shares.append(share[rows])
        found = States.joined(examples)[np.argsort(-np.concatenate(shares), kind="stable")]
        # Older ones are kept behind these, for when the load comes back up.
        older = learned.examples[: len(found) + 200 if self._searched else None]
        learned.examples = States.joined([found, older]).distinct()[:MOST_EXAMPLES]

    def _family(self, distributions: Mapping[str, StateDistribution]) -> _Family:
        engine, goal, learned = self._engine, self._goal, self._learned
        family = _Family(Inequalities.blank(engine.grid))
        surrogate = learned.surrogate if engine.use_elm and not goal.threshold_mw else None
        # A live search takes no advice: after a trip, the ELM knows least where it matters most.
        screen = partial(surrogate.screened, self._rng) if surrogate and surrogate.always else None
        ever = np.max([each.down_probability for each in distributions.values()], axis=0)
        for names in _by_loading(distributions):
            shared = [distributions[name] for name in names]
            known: Catalogue
            if self._whole and goal.threshold_mw:
                any_loss = self._whole.estimators[names[0]].catalogue
                known = SevereCatalogue(any_loss, goal.threshold_mw, family.inequalities)
            else:
                probability = np.stack([each.down_probability for each in shared])
                roles = Roles(probability, engine.coupling.lead_branch >= 0, ever)
                view = engine.grid, engine.evaluator, shared[0].loading
                known = Catalogue(*view, roles, family.inequalities)
            tunings = {} if goal.threshold_mw else learned.tunings
            mixtures = [Mixture(distributions[name], tunings.get(name)) for name in names]
            for name, mixture in zip(names, mixtures, strict=True):
                self.estimators[name] = Estimator(known, mixture, surrogate, goal, self._rng)
            if not all(each.certain for each in shared):
                measured = [mixture.known for mixture in mixtures]
                family.searches[names] = Search(
                    known, measured, engine.coupling, goal, self._rng, screen
                )
        return family

    def _carry(self, number: int, family: _Family) -> States:
        """Take over the inequalities that still hold, and return the states to solve again."""
        if not (family.searches and self._engine.evaluator.convex):
            return self._learned.examples
        source: SearchRecord | _Family | None = self._record(self._goal.subject, number)
        again = self._learned.examples
        if isinstance(family.known, SevereCatalogue):
            family.inequalities.extend(family.known.inherited())
            family.inherited, again = len(family.inequalities), again[:0]
        elif source is None and self._whole:
            source = next((each for each in self._whole._families if each.searches), None)
        if source := source or (None if self._goal.threshold_mw else self._record("", number)):
            own = source.inequalities[source.inherited :]
            held, again = own.carried(self._engine.grid, source.limits, family.limits)
            family.inequalities.extend(held)
        family.carried = len(family.inequalities)
        return again

    def _record(self, subject: str, number: int) -> SearchRecord | None:
        """The last on these buses and branches, unless it is time for a fresh one."""
        searches = self._learned.searches
        record = searches.get((subject, number)) or searches.get((subject, 0))
        if record is None or record.coupling is not self._engine.coupling:
            return None
        return None if record.worn and not self._goal.near_trips else record


def _by_branches(
    engine: Engine, distributions: Mapping[str, StateDistribution]
) -> list[dict[str, StateDistribution]]:
    """Those that can share inequalities. Under AC these hold at one loading only."""
    alike: dict[bytes, dict[str, StateDistribution]] = {}
    switching = engine.coupling.lead_branch >= 0
    for name, each in distributions.items():
        fixed = each.down_probability == 1
        if engine.evaluator.convex:
            key = each.loading.rating_mw.tobytes() + (fixed & switching).tobytes()
        else:
            key = each.loading.key + fixed.tobytes()
        alike.setdefault(key, {})[name] = each
    return list(alike.values())


def _by_loading(distributions: Mapping[str, StateDistribution]) -> list[tuple[str, ...]]:
    """The names of those with one loading and the same fixed outages, the least margin first."""
    alike: dict[bytes, list[str]] = {}
    for name, each in distributions.items():
        alike.setdefault(each.loading.key + (each.down_probability == 1).tobytes(), []).append(name)

    def margin_mw(names: list[str]) -> tuple[float, float]:
        each = distributions[names[0]]
        return each.loading.capacity_mw.sum() - each.loading.load_mw.sum(), -each.load_sigma

    return [tuple(names) for names in sorted(alike.values(), key=margin_mw)]
