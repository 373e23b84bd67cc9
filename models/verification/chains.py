"""The Markov chains as they stood on each past day, which history does not keep."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from models.arrays import Floats, Ints
from models.assessment.method import horizon_hours
from models.assessment.results import STATES
from models.fitting.feed import Feed
from models.markov.chain import Chain
from models.verification.states import Forecaster

_DAY_SECONDS = 86_400


class Counted(NamedTuple):
    """The transitions of one mode, hour by hour."""

    ends_seconds: Floats
    """When each hour ended, in rising order."""
    counts: Floats
    """A 3×3 table for each."""


def past_chains(
    feed: Feed,
    modes: Sequence[str],
    state: Ints,
    prior_of: Callable[[str], Floats | None],
    counted: Mapping[str, Counted],
    step_seconds: int,
) -> Forecaster:
    """Each chain has its mode's prior, and only the transitions of earlier days."""
    prior_of = cache(prior_of)

    @cache
    def forecast(mode: str, day: int, start: int, horizon: str) -> Floats:
        if start < 0 or (counts := prior_of(mode)) is None:
            return np.full(len(STATES), np.nan)
        if seen := counted.get(mode):
            counts = counts + seen.counts[seen.ends_seconds <= day * _DAY_SECONDS].sum(axis=0)
        steps = 3600 * horizon_hours(horizon) / step_seconds
        return Chain.from_counts(counts).forecast(STATES[start], steps)

    def forecaster(rows: Ints, horizon: str) -> Floats:
        days = (feed.seconds[rows] // _DAY_SECONDS).astype(int).tolist()
        each = zip(rows.tolist(), days, state[rows].tolist(), strict=True)
        found = [forecast(modes[row], day, start, horizon) for row, day, start in each]
        return np.array(found).reshape(len(rows), len(STATES))

    return forecaster
