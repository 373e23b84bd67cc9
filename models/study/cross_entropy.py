"""The live path's sampler, tuned once and then frozen, with or without the ELM."""

from copy import copy, deepcopy
from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Floats, Ints
from models.curtailment.evaluator import States
from models.failure_modes.catalogue import Catalogue
from models.failure_modes.goal import Goal
from models.sampling.estimation import Estimation
from models.sampling.learned_state import LearnedState
from models.sampling.mixture import Mixture
from models.sampling.surrogate import Surrogate
from models.statistics.moments import Moments
from models.steps import finish
from models.study.batches import Batch, states_per_batch
from models.study.subject import Subject
from models.study.terms import exactly, state_terms

_TUNING_ROUNDS = 3


@dataclass(frozen=True)
class CrossEntropy:
    """Draws batches from a mixture that no longer changes."""

    subject: Subject
    mixture: Mixture
    known: Catalogue
    """Without its evaluator, since each process has its own."""
    surrogate: Surrogate | None
    size: int

    @classmethod
    def tuned(
        cls, subject: Subject, cov: float, elm: bool, rng: np.random.Generator
    ) -> "CrossEntropy":
        learned = LearnedState.blank(len(subject.distribution.down_probability))
        learned.surrogate.always = elm
        estimation = Estimation(
            replace(subject.engine, use_elm=elm),
            {"": subject.distribution},
            learned,
            Goal(cov),
            rng,
        )
        estimator = estimation.estimators[""]
        finish(estimation.search())
        for _ in range(_TUNING_ROUNDS):
            if not estimator.finished:
                finish(estimator.advance())
        known = copy(estimator.catalogue)
        del known.evaluator
        size = int(np.clip(0.05 / cov**2, 200, states_per_batch(subject)))
        return cls(subject, estimator.mixture, known, learned.surrogate if elm else None, size)

    def batch(self, rng: np.random.Generator) -> Batch:
        subject, evaluator = self.subject, self.subject.engine.evaluator
        known, mixture = deepcopy((self.known, self.mixture), {id(self.known.grid): subject.grid})
        known.evaluator, sample = evaluator, mixture.draw(known.modes, self.size, rng)
        evaluate, counts = exactly(subject), {"states": float(self.size)}
        if self.surrogate:
            surrogate, influence = copy(self.surrogate), mixture.influence(sample)
            surrogate.frozen = True

            def evaluate(states: States, rows: Ints) -> tuple[Floats, Floats]:
                return finish(surrogate.evaluate(known, states, influence[rows], rng))

        before = evaluator.decided["elm"]
        terms, largest_mw = state_terms(
            subject, sample.failures, subject.hour_at(sample.score), evaluate
        )
        counts["elm_predictions"] = evaluator.decided["elm"] - before
        terms *= sample.weight[:, None]
        return Batch(Moments.of(terms, largest_mw, sample.counts[0]), dict(counts))
