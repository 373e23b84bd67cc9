"""The points of a reliability diagram: how often things happened, by the chance they were given."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.arrays import Floats, Ints, sum_by
from models.verification.checks import count_interval

_BIN_TOPS = np.array([1e-5, 1e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 0.7])
_LEAST_EXPECTED = 0.5
"""A point is left out if nothing happened, and less than this was expected."""


@dataclass(frozen=True)
class Point:
    """Forecasts of about one probability. If they are right, `observed` is close to `forecast`."""

    forecast: float
    observed: float
    low: float
    high: float
    cases: int


@dataclass(frozen=True)
class Curve:
    """The forecasts of one kind of event, from the least likely to the most."""

    name: str
    points: list[Point]


class Chances(NamedTuple):
    """Single forecasts, each with the number of its block of time."""

    probability: Floats
    happened: Floats
    block: Ints
    weight: Floats | float = 1.0
    """The share of its time for which each forecast held."""


def binned(name: str, each: Chances) -> Curve:
    """With a point for each band of probability."""
    bins, columns = _BIN_TOPS.searchsorted(each.probability), np.broadcast_arrays(*each)
    return curve(name, [Chances(*(x[bins == at] for x in columns)) for at in np.unique(bins)])


def curve(name: str, groups: list[Chances]) -> Curve:
    """With a point for each group."""
    points = []
    for probability, happened, block, weight in groups:
        expected, cases = probability * weight, np.broadcast_to(weight, len(block)).sum()
        if expected.sum() >= _LEAST_EXPECTED or (happened.any() and expected.any()):
            ends = count_interval(sum_by(block, happened), sum_by(block, expected))
            counts = expected.sum(), happened.sum(), *ends
            forecast, observed, low, high = (min(count / cases, 1.0) for count in counts)
            points.append(Point(forecast, observed, low, high, len(block)))
    return Curve(name, points)
