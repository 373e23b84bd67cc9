"""A study is a series of batches that can run anywhere, each seeded by its number."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from models.arrays import Floats
from models.statistics.moments import Moments
from models.study.subject import Subject

_WORK_PER_BATCH = 400_000.0
_MOST_CELLS = 1 << 23


@dataclass(frozen=True, eq=False)
class Batch:
    """What one batch of a study found."""

    moments: Moments
    counts: dict[str, Floats | float] = field(default_factory=dict)
    """Whatever else the method reports, in sums that add up over batches."""
    distinct: Sequence[bytes] = ()
    """The different outage states it met, if it kept track."""


class Sampler(Protocol):
    """A study method that works in independent batches."""

    def batch(self, rng: np.random.Generator) -> Batch: ...


def states_per_batch(subject: Subject) -> int:
    """About half a second's worth."""
    evaluator = subject.engine.evaluator
    components = len(subject.distribution.down_probability)
    return int(
        np.clip(_WORK_PER_BATCH / evaluator.state_work, 400, _MOST_CELLS // max(components, 1))
    )
