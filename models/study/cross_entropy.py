"""The live path's sampler, tuned once and then frozen, with or without the ELM."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Ints
from models.curtailment.evaluator import States
from models.failure_modes.failure_modes import FailureModes
from models.failure_modes.goal import Goal
from models.sampling.estimation import Estimation
from models.sampling.learned_state import LearnedState
from models.sampling.mixture import Mixture
from models.sampling.surrogate import Evaluated, Surrogate
from models.statistics.moments import Moments
from models.steps import finish
from models.study.batches import Batch, states_per_batch
from models.study.subject import Subject
from models.study.terms import exactly, state_terms

_TUNING_ROUNDS = 3


@dataclass(frozen=True)
class CrossEntropy:
    subject: Subject
    mixture: Mixture
    modes: FailureModes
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
        modes = estimator.catalogue.modes
        estimator.mixture.known.follow(modes)
        size = int(np.clip(0.05 / cov**2, 200, states_per_batch(subject)))
        return cls(subject, estimator.mixture, modes, learned.surrogate if elm else None, size)

    def batch(self, rng: np.random.Generator) -> Batch:
        subject, evaluator = self.subject, self.subject.engine.evaluator
        sample = self.mixture.draw(self.size, rng)
        evaluate, counts = exactly(subject), {"states": float(self.size)}
        if self.surrogate:
            surrogate, influence = copy(self.surrogate), self.mixture.influence(sample)
            surrogate.frozen = True

            def evaluate(states: States, rows: Ints) -> Evaluated:
                view = subject.grid, evaluator, subject.distribution.loading, self.modes
                return finish(surrogate.evaluate(*view, states, influence[rows], rng))

        before = evaluator.decided["elm"]
        terms, largest_mw = state_terms(
            subject, sample.states.down, subject.hour_at(sample.z), evaluate
        )
        counts["elm_predictions"] = evaluator.decided["elm"] - before
        terms *= sample.weight[:, None]
        return Batch(Moments.of(terms, largest_mw, sample.true_draws), dict(counts))
