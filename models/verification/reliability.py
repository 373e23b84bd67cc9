"""The points of a reliability diagram: how often things happened, by the chance they were given."""

from dataclasses import dataclass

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


def binned(name: str, probability: Floats, happened: Floats, block: Ints) -> Curve:
    """From single forecasts, each with the number of its block of time."""
    bins = _BIN_TOPS.searchsorted(probability)
    every = (bins == each for each in np.unique(bins))
    return curve(name, [(probability[x], happened[x], block[x]) for x in every])


def curve(name: str, groups: list[tuple[Floats, Floats, Ints]]) -> Curve:
    """With a point for each group of forecasts."""
    points = []
    for probability, happened, block in groups:
        if probability.sum() >= _LEAST_EXPECTED or (happened.any() and probability.any()):
            ends = count_interval(sum_by(block, happened), sum_by(block, probability))
            low, high = (min(each / len(block), 1.0) for each in ends)
            points.append(Point(probability.mean(), happened.mean(), low, high, len(block)))
    return Curve(name, points)
