"""Empirical Bayes: each component's own record, drawn toward that of its like.

    k ~ Poisson(λ·T)         k failures in T years of service
    λ ~ Gamma(α, α/m)        like components scatter about m, and less so as α grows
    log m = β·x              x is 1 and the component's traits, such as the log of its length

Given α and β, λ is Gamma(α + k, α/m + T). The uncertainty of β is added by Laplace's
approximation, and that of α by a sum over its values, so that a short record gives wide intervals.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, gammaln, softmax

from models.arrays import Floats

CONFIDENCE = 0.9
_SHAPES = np.geomspace(0.2, 200, 25)
# Before any record, α is taken as log-normal about 3, and each slope in β as normal about 0.
_USUAL_SHAPE, _LOG_SHAPE_SD, _SLOPE_SD = 3.0, 1.5, 1.0


class Rates(NamedTuple):
    """Failures a year by component: the posterior mean, and the ends of its interval."""

    mean: Floats
    low: Floats
    high: Floats


def shrunk_rates(failures: Floats, years: Floats, traits: Floats) -> Rates:
    """For components of one kind, with a row of `traits` each. At least one must have failed."""
    design = np.column_stack([np.ones(len(years)), traits - traits.mean(axis=0)])
    fits = [_given_shape(shape, failures, years, design) for shape in _SHAPES]
    evidence, means, variances = map(np.array, zip(*fits, strict=True))
    weights = softmax(evidence - 0.5 * (np.log(_SHAPES / _USUAL_SHAPE) / _LOG_SHAPE_SD) ** 2)
    mean = weights @ means
    variance = weights @ (variances + (means - mean) ** 2)
    # The interval is that of the gamma distribution with this mean and variance.
    tails = (1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2
    low, high = (gammaincinv(mean**2 / variance, tail) * variance / mean for tail in tails)
    return Rates(mean, low, high)


def _given_shape(
    shape: float, failures: Floats, years: Floats, design: Floats
) -> tuple[float, Floats, Floats]:
    """The log evidence for one α, and under it the mean and variance of each rate."""
    precision = np.diag([0.0] + [_SLOPE_SD**-2] * (design.shape[1] - 1))
    slopes = np.zeros(design.shape[1])
    slopes[0] = np.log(failures.sum() / years.sum())
    for _ in range(100):
        usual = np.exp(design @ slopes)
        own_weight = usual * years / (shape + usual * years)
        gradient = design.T @ (failures - (shape + failures) * own_weight) - precision @ slopes
        curvature = (shape + failures) * own_weight * (1 - own_weight)
        information = (design.T * curvature) @ design + precision
        step = np.linalg.solve(information, gradient)
        if (change := np.abs(design @ step).max()) < 1e-7:
            break
        slopes += step / max(change, 1.0)
    likelihood = gammaln(shape + failures) - gammaln(shape) + failures * np.log(usual / shape)
    likelihood -= (shape + failures) * np.log1p(usual * years / shape)
    penalty = slopes @ precision @ slopes + np.linalg.slogdet(information)[1]
    mean = (shape + failures) / (shape / usual + years)
    log_usual_variance = ((design @ np.linalg.inv(information)) * design).sum(axis=1)
    variance = mean**2 * (1 / (shape + failures) + (1 - own_weight) ** 2 * log_usual_variance)
    return float(likelihood.sum() - penalty / 2), mean, variance


def shrunk_repair_hours(repairs: list[list[float]], unfinished_hours: Floats) -> Floats:
    """Mean repair times by Bühlmann's credibility, from each component's finished repairs.

    An outage that is still open adds its hours so far, and no repair. At least one repair must
    have finished. The mean of the kind weighs as much as (variance within components)/(variance
    between them) repairs, and at least as much as one.
    """
    counts = np.array([len(each) for each in repairs])
    hours = np.array([sum(each) for each in repairs], float)
    pooled = (hours.sum() + unfinished_hours.sum()) / counts.sum()
    seen = counts > 0
    total, components = counts.sum(), seen.sum()
    if components < 2 or total == components:
        return np.full(len(repairs), pooled)
    within = sum(np.var(each) * len(each) for each in repairs if each) / (total - components)
    scatter = counts[seen] @ (hours[seen] / counts[seen] - hours.sum() / total) ** 2
    between = (scatter - (components - 1) * within) / (total - counts @ counts / total)
    if between <= 0:
        return np.full(len(repairs), pooled)
    weight = max(within / between, 1.0)
    return (hours + unfinished_hours + weight * pooled) / (counts + weight)
