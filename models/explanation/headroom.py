"""How much more load the grid can take before LOLP crosses its limit."""

from dataclasses import replace

import numpy as np

from models.explanation.baseline import Baseline
from models.sampling.estimation import Estimation
from models.steps import Steps

_FIRST_STEP, _NEAR_STEP = 0.04, 0.002
"""From the present load, and from the last answer."""
_RESOLUTION = 5e-4
"""All as shares of the load."""
_PREVIEW_DRAWS = 100
_NEGLIGIBLE = 0.01
"""Of the limit: new failure modes that add less are within the noise of the bisection."""


def headroom_mw(baseline: Baseline) -> Steps[float | None]:
    """By bisection on a factor on every bus's load, under which LOLP can only rise.

    It is the last load found within the limit, less the present load; None if there is none. The
    bisection rests on the known failure modes, and a search at its answer has the last word.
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
    goal = replace(goal, floor=baseline.method.lolp_limit)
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
        is_within = not (yield from _is_beyond(baseline, (yield from at(factor))))
        within, beyond = (factor, beyond) if is_within else (within, factor)
    live.headroom_load_mw = within * total_mw
    return round((within - 1) * total_mw, 1)


def _is_beyond(baseline: Baseline, estimation: Estimation) -> Steps[bool]:
    yield from estimation.sample()
    found = estimation.indices(baseline.method.focus_horizon)
    return baseline.alerting(found).mean > baseline.method.lolp_limit


def _search_finds_it_beyond(baseline: Baseline, estimation: Estimation) -> Steps[bool]:
    """It is given up as soon as the failure modes found so far pass the limit."""
    (estimator,), limit = estimation.estimators.values(), baseline.method.lolp_limit
    before = estimator.known_probability()
    doubted = 1.5 * max(limit, before)
    for _ in estimation.search():
        yield
        if (known := estimator.known_probability()) > doubted:
            preview = yield from estimator.preview(_PREVIEW_DRAWS, baseline.rng)
            if baseline.alerting(estimator.indices(preview=preview)).low > limit:
                return True
            doubted = 2 * known
    if estimator.known_probability() - before < _NEGLIGIBLE * limit:
        return False
    return (yield from _is_beyond(baseline, estimation))
