"""How often something happened, over how often it was expected, and the verdict on that.

    r = k / E                     k happened, where E were expected
    φ = Σ(kᵦ − r·Eᵦ)² / k         over blocks of time; at least 1

φ is about 1 for events that come one at a time, and about the size of a bunch for those that come
in bunches, as in a storm. The interval of r is the exact one for a Poisson count of k/φ.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import gammaincinv

from models.arrays import Floats

CONFIDENCE = 0.99
_TOLERANCE = 1.25
"""The model is off only if the whole interval is beyond this factor from 1."""
_FEWEST_TO_BE_OFF = 3
_WIDEST_TO_HOLD = 3.0
"""It holds only if the whole interval is within this factor of 1."""
_LEAST_FOR_A_RATIO = 0.01
"""Where the expected count is under this share of another, their ratio says little."""

Verdict = Literal["off", "holds", "undecided"]


@dataclass(frozen=True)
class Check:
    """One count of what happened, against the count that was expected."""

    name: str
    observed: float
    unexplained: float
    """So many more may have happened, for all that the feed can tell."""
    expected: float
    ratio: float | None
    """Observed over expected. Null if none was expected, as are the ends of its interval."""
    low: float | None
    high: float | None
    verdict: Verdict
    says: str


def check(
    name: str,
    wording: tuple[str, str],
    observed: Floats,
    expected: Floats,
    unexplained: float = 0.0,
    sure_share: float = 1.0,
    bunch: float = 1.0,
    doubt: str = "",
) -> Check:
    """`observed` and `expected` are by block of time. "3 times as often as" parts the `wording`.

    Events are known to have been seen in only a `sure_share` of the time. If they may all come
    in a `bunch`, as many are always possible as would make it unlikely to see no bunch at all.
    With a `doubt`, more of them cannot be ruled out at all.
    """
    count, mean = float(observed.sum()), float(expected.sum())
    low, high = count_interval(observed, expected)
    high = max(high, _poisson_ends(0.0, bunch)[1])
    high = max(high, _poisson_ends(count + unexplained, 1.0)[1])
    high = high / sure_share if sure_share and not doubt else np.inf
    verdict: Verdict = "undecided"
    if (low > _TOLERANCE * mean and count >= _FEWEST_TO_BE_OFF) or high < mean / _TOLERANCE:
        verdict = "off"
    elif mean / _WIDEST_TO_HOLD < low and high < mean * _WIDEST_TO_HOLD:
        verdict = "holds"
    if verdict == "undecided" and mean < _LEAST_FOR_A_RATIO * high:
        high = np.inf
    ratio, least, most = (each / mean if mean else None for each in (count, low, high))
    (subject, source), counts = wording, f"{figure(count)} against {figure(mean)} expected"
    if unexplained:
        counts += f", and {figure(unexplained)} more openings with no cause"
    if verdict == "undecided":
        cause = doubt or ("too few are explained" if unexplained > count else "there are too few")
        says = f"it is not known whether {subject} as often as {source}: {counts}; {cause}"
    elif mean < _LEAST_FOR_A_RATIO * count:
        says = f"{subject} far more often than {source}: {counts}"
    else:
        times = f"{count / mean:.{1 if count >= mean else 2}f}"
        if unexplained > count:
            # Openings with no cause leave only one end of the interval to go by.
            end, bound = (high, "most") if high < mean else (low, "least")
            times = f"at {bound} {figure(end / mean)}"
        interval = f"{CONFIDENCE:.0%} interval {figure(low / mean)} to {figure(high / mean)}"
        says = f"{subject} {times} times as often as {source} ({interval}): {counts}"
    return Check(name, count, unexplained, mean, ratio, least, most, verdict, says)


def count_interval(observed: Floats, expected: Floats) -> tuple[float, float]:
    """Of the mean of the total count, from the counts by block of time."""
    count, blocks = observed.sum(), np.count_nonzero(observed + expected)
    if not (count and blocks > 1):
        return _poisson_ends(count, 1.0)
    scatter = observed - count * expected / (expected.sum() or np.inf)
    return _poisson_ends(count, max(scatter @ scatter / count * blocks / (blocks - 1), 1.0))


def _poisson_ends(count: float, bunch: float) -> tuple[float, float]:
    tail = (1 - CONFIDENCE) / 2
    low = gammaincinv(count / bunch, tail) if count else 0.0
    return float(bunch * low), float(bunch * gammaincinv(count / bunch + 1, 1 - tail))


def figure(value: float) -> str:
    if np.isinf(value):
        return "any number"
    if value >= 100 or value == round(value):
        return f"{value:,.0f}"
    return np.format_float_positional(value, 2 + (value >= 10), fractional=False, trim="-")
