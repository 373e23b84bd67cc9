"""How much more load the grid can take before LOLP crosses its limit."""

from dataclasses import replace

import numpy as np

from models.explanation.baseline import Baseline
from models.sampling.estimation import Estimation
from models.sampling.estimator import Estimator
from models.steps import Steps

_FIRST_STEP, _NEAR_STEP = 0.04, 0.002
"""From the present load, and from the last answer."""
_RESOLUTION = 5e-4
"""All as shares of the load."""
_PREVIEW_DRAWS, _CLEARLY = 100, 1.3
"""A few draws are tried first, once the modes give this many times the limit."""


def headroom_mw(baseline: Baseline) -> Steps[float | None]:
    """By bisection on a factor on every bus's load, under which LOLP can only rise.

    It is the last load found within the limit, less the present load; None if there is none. The
    bisection rests on the known failure modes, and a search at its answer has the last word.
    What that search finds is kept for the next explanation, whose answer is seldom far off.
    """
    distribution, live = baseline.focus.distribution, baseline.learned
    load_mw, learned = distribution.loading.load_mw, live.copy()
    if (total_mw := float(load_mw.sum())) <= 0:
        return None

    def at(factor: float) -> Steps[Estimation]:
        loading = replace(distribution.loading, load_mw=factor * load_mw)
        loaded = {baseline.method.focus_horizon: replace(distribution, loading=loading)}
        estimation = Estimation(baseline.engine, loaded, learned, goal, baseline.rng)
        yield from estimation.begin()
        return estimation

    goal = replace(baseline.goal, lolp=not baseline.threshold_mw, edns=False, side_only=True)
    goal = replace(goal, floor=baseline.method.lolp_limit, subject="headroom")
    is_within = baseline.alerting(baseline.headline).mean <= goal.floor
    sure, beyond = (1.0, np.inf) if is_within else (0.0, 1.0)
    within, factor, step = sure, 1.0, _FIRST_STEP
    if within < (last := (live.headroom_load_mw or 0) / total_mw) < beyond:
        factor, step, is_within = last - _NEAR_STEP / 2, _NEAR_STEP, True
    while beyond - sure > _RESOLUTION:
        if beyond <= _FIRST_STEP:
            return None
        if beyond - within <= _RESOLUTION:
            if not (yield from _search_finds_it_beyond(baseline, (yield from at(within)))):
                break
            within, beyond, factor, step, is_within = sure, within, within, _NEAR_STEP, False
            continue
        # Steps double until one overshoots the bracket, which is then halved.
        factor, step = max(factor + (step if is_within else -step), _FIRST_STEP), 2 * step
        if not within + _RESOLUTION / 2 < factor < beyond - _RESOLUTION / 2:
            factor = (within + beyond) / 2 if np.isfinite(beyond) else within + step
        is_within = not (yield from _seems_beyond(baseline, (yield from at(factor))))
        within, beyond = (factor, beyond) if is_within else (within, factor)
    live.headroom_load_mw = within * total_mw
    if memory := learned.memories.get("headroom"):
        live.memories["headroom"] = memory
    return round((within - 1) * total_mw, 1)


def _seems_beyond(baseline: Baseline, estimation: Estimation) -> Steps[bool]:
    """The modes' summed probability is the most that they give, so a low one needs no sample."""
    (estimator,), limit = estimation.estimators.values(), baseline.method.lolp_limit
    if (known := estimator.known_probability()) <= limit and baseline.engine.evaluator.convex:
        return False
    if known > _CLEARLY * limit and (yield from _is_surely_beyond(baseline, estimator)):
        return True
    return (yield from _is_beyond(baseline, estimation))


def _is_surely_beyond(baseline: Baseline, estimator: Estimator) -> Steps[bool]:
    preview = yield from estimator.preview(_PREVIEW_DRAWS, baseline.rng)
    return baseline.alerting(estimator.indices(preview=preview)).low > baseline.method.lolp_limit


def _is_beyond(baseline: Baseline, estimation: Estimation) -> Steps[bool]:
    yield from estimation.sample()
    found = estimation.indices(baseline.method.focus_horizon)
    return baseline.alerting(found).mean > baseline.method.lolp_limit


def _search_finds_it_beyond(baseline: Baseline, estimation: Estimation) -> Steps[bool]:
    """It is given up as soon as the failure modes found so far pass the limit."""
    (estimator,), limit = estimation.estimators.values(), baseline.method.lolp_limit
    doubted = _CLEARLY * limit
    for _ in estimation.search():
        yield
        if (known := estimator.known_probability()) > doubted:
            if (yield from _is_surely_beyond(baseline, estimator)):
                return True
            doubted = 2 * known
    return (yield from _is_beyond(baseline, estimation))
