"""Runs a study to a given error, on whatever workers the caller has."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from models.curtailment.evaluator import States
from models.statistics.loss_of_load import EDNS_TOLERANCE
from models.statistics.moments import Moments
from models.study.batches import Batch, Sampler
from models.study.convolution import convolve
from models.study.cross_entropy import CrossEntropy
from models.study.crude import Crude
from models.study.gibbs import Gibbs, r_hat
from models.study.indices import Indices, sampled_indices
from models.study.sequential import Sequential
from models.study.subject import Subject

METHODS = ("convolution", "crude", "ce", "ce-elm", "mcmc", "sequential")

_FEWEST_LOSING = 30
"""Fewer replicates with a loss than this do not show their own error reliably."""
_HIGHEST_R_HAT = 1.01
_MOST_DISTINCT = 2_000_000


@dataclass(frozen=True)
class Progress:
    """A study as it stands."""

    indices: Indices
    done: float
    """The share of the work needed that seems done: 1 when it has converged."""
    details: dict[str, Any]

    @property
    def converged(self) -> bool:
        return self.done >= 1


def study(
    subject: Subject,
    method: str,
    cov: float,
    seed: int | None,
    mapper: Callable[[Callable, Iterable], Iterator] = map,
    step_hours: float = 1.0,
) -> Iterator[Progress]:
    """Yields after each batch, until LOLP reaches `cov` and EDNS its own tolerance.

    Batches are taken in order, so a seed gives one answer for any `mapper`.
    """
    if method == "convolution":
        yield Progress(convolve(subject), 1.0, {})
        return
    root = np.random.SeedSequence(seed)
    _prime(subject)
    sampler: Sampler
    if method in ("ce", "ce-elm"):
        sampler = CrossEntropy.tuned(subject, cov, method == "ce-elm", np.random.default_rng(root))
    elif method == "sequential":
        sampler = Sequential(subject, step_hours)
    else:
        sampler = Gibbs(subject) if method == "mcmc" else Crude(subject)

    moments, counts, distinct = Moments(), dict[str, Any](), set[bytes]()
    for batch in mapper(partial(_run_batch, subject, sampler, root.entropy), count()):
        moments += batch.moments
        counts = {name: counts.get(name, 0) + value for name, value in batch.counts.items()}
        if batch.distinct and len(distinct) < _MOST_DISTINCT:
            distinct.update(batch.distinct)
            share = {"distinct_share": len(distinct) / counts["states"]}
        details = counts | (share if distinct else {})
        indices = sampled_indices(subject, moments)
        worst = max(indices.lolp.cov, indices.edns_mw.cov / EDNS_TOLERANCE, 1e-100)
        done = min((cov / worst) ** 2, moments.hits / _FEWEST_LOSING, 1.0)
        if subject.distribution.certain:
            done = 1.0
        if "halves" in details:
            details["r_hat"] = r_hat(details.pop("halves"))
            if (details["r_hat"] or 1.0) > _HIGHEST_R_HAT:
                done = min(done, 0.99)
        yield Progress(indices, done, details)
        if done >= 1:
            return


def _run_batch(subject: Subject, sampler: Sampler, entropy: Any, number: int) -> Batch:
    _prime(subject)
    return sampler.batch(
        np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(number,)))
    )


def _prime(subject: Subject) -> None:
    """Have every process start its dispatches from the same one, so all round alike."""
    subject.engine.evaluator.screen(
        subject.distribution.loading, States.of(subject.distribution.planned)
    )
