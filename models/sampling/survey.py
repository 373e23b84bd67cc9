"""Several outlooks estimated together, sharing the search for hazards wherever they can."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from models.curtailment.ac import AcEvaluator
from models.curtailment.evaluator import Evaluator, States
from models.curtailment.sharing import Sharing
from models.curtailment.solution import Solver
from models.grid.grid import Grid
from models.grid.outlook import Outlook
from models.sampling.catalogue import Catalogue
from models.sampling.coupling import Coupling
from models.sampling.estimator import Estimator
from models.sampling.memory import MOST_WITNESSES, Memory
from models.sampling.mixture import Mixture
from models.sampling.search import Search
from models.steps import Steps


@dataclass(frozen=True, eq=False)
class Engine:
    """What is prepared once for a grid."""

    grid: Grid
    evaluator: Evaluator
    coupling: Coupling
    use_elm: bool = True

    def sharing(self) -> Solver:
        """A solver that also says which buses bear the shed."""
        if isinstance(self.evaluator, AcEvaluator):
            return self.evaluator.solver
        return Sharing(self.grid)


class Survey:
    def __init__(
        self,
        engine: Engine,
        outlooks: Mapping[str, Outlook],
        memory: Memory,
        cov: float,
        rng: np.random.Generator,
    ) -> None:
        self._memory = memory
        self.searched = False
        alike: dict[bytes, list[str]] = {}
        for name, outlook in outlooks.items():
            fixed = outlook.down_probability == 1
            alike.setdefault(outlook.loading.key + fixed.tobytes(), []).append(name)

        surrogate = memory.surrogate if engine.use_elm else None
        # A live search takes no advice: after a trip, the ELM knows least where it matters most.
        guide = surrogate if memory.surrogate.always else None
        switching = engine.coupling.lead_branch >= 0
        self.estimators: dict[str, Estimator] = {}
        self._searches = []
        for names in alike.values():
            shared = [outlooks[name] for name in names]
            catalogue = Catalogue(engine.grid, engine.evaluator, shared, switching)
            mixtures = [Mixture(outlooks[name], memory.tunings.get(name)) for name in names]
            if not all(outlook.certain for outlook in shared):
                self._searches.append(Search(catalogue, mixtures, engine.coupling, cov, rng, guide))
            for name, mixture in zip(names, mixtures, strict=True):
                self.estimators[name] = Estimator(catalogue, mixture, surrogate, cov, rng)

    def steps(self) -> Steps[None]:
        yield from self.search()
        while waiting := [each for each in self.estimators.values() if not each.finished]:
            for estimator in waiting:
                yield from estimator.advance()

    def search(self) -> Steps[None]:
        for search in self._searches:
            yield from search.begin(self._memory.witnesses)
        for search in self._searches:
            yield from search.complete()
        self.searched = True

    def remember(self) -> None:
        """Leave the tunings and the weightiest hazards in the memory."""
        witnesses, shares = [self._memory.witnesses[:0]], [np.zeros(0)]
        for name, estimator in self.estimators.items():
            self._memory.tunings[name] = estimator.mixture.tuning
        for search in self._searches:
            known, share = search.known, search.stakes.shares()
            rows = np.flatnonzero(share > 1e-9)
            scene = known.fixed | known.volatile & known.switching
            witnesses.append(
                States(known.witnesses.down[rows] & ~scene, known.witnesses.load_error[rows])
            )
            shares.append(share[rows])
        found = States.joined(witnesses)[np.argsort(-np.concatenate(shares), kind="stable")]
        # Older ones are kept behind these, for when the load comes back up.
        older = self._memory.witnesses[: len(found) + 200 if self.searched else None]
        self._memory.witnesses = States.joined([found, older]).distinct()[:MOST_WITNESSES]
