"""Crude Monte Carlo: independent states at their true probabilities."""

from dataclasses import dataclass

import numpy as np

from models.statistics.moments import Moments
from models.study.batches import Batch, states_per_batch
from models.study.subject import Subject
from models.study.terms import exactly, state_terms


@dataclass(frozen=True)
class Crude:
    """Draws batches of independent states."""

    subject: Subject

    def batch(self, rng: np.random.Generator) -> Batch:
        subject, size = self.subject, states_per_batch(self.subject)
        failures = subject.distribution.causes.draw(size, rng)
        hour = rng.integers(len(subject.hourly_error), size=size)
        terms, largest_mw = state_terms(subject, failures, hour, exactly(subject))
        return Batch(Moments.of(terms, largest_mw, size), {"states": size})
