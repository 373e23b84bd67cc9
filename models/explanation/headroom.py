"""How much more load the grid can take before LOLP crosses its limit."""

from dataclasses import replace
from itertools import chain

import numpy as np

from models.explanation.baseline import Baseline
from models.grid.state_distribution import StateDistribution
from models.sampling.learned_state import LearnedState
from models.steps import Steps

_SUBJECT = "headroom"
_FIRST_STEP, _NEAR_STEP = 0.04, 0.002
"""From the present load, and from the last answer."""
_RESOLUTION = 5e-4
"""All as shares of the load."""
_PREVIEW_DRAWS = 100


def headroom_mw(baseline: Baseline) -> Steps[float | None]:
    """By bisection on a factor on every bus's load, under which LOLP can only rise.

    It is the last load found within the limit, less the present load; None if there is none.
    """
    distribution, live = baseline.focus.mixture.distribution, baseline.learned
    load_mw, learned = distribution.loading.load_mw, live.copy()
    if (total_mw := float(load_mw.sum())) <= 0:
        return None
    is_within = baseline.severe_lolp.mean <= baseline.method.lolp_limit
    within, beyond = (1.0, np.inf) if is_within else (0.0, 1.0)
    factor, step = 1.0, _FIRST_STEP
    if within < (last := (live.headroom_load_mw or 0) / total_mw) < beyond:
        factor, step, is_within = last - _NEAR_STEP / 2, _NEAR_STEP, True
    while beyond - within > _RESOLUTION:
        if beyond <= _FIRST_STEP:
            return None
        # Steps double until one overshoots the bracket, which is then halved.
        factor, step = max(factor + (step if is_within else -step), _FIRST_STEP), 2 * step
        if not within + _RESOLUTION / 2 < factor < beyond - _RESOLUTION / 2:
            factor = (within + beyond) / 2 if np.isfinite(beyond) else within + step
        loading = replace(distribution.loading, load_mw=factor * load_mw)
        is_within = yield from _is_within(baseline, replace(distribution, loading=loading), learned)
        within, beyond = (factor, beyond) if is_within else (within, factor)
    live.headroom_load_mw = within * total_mw
    live.searches |= {key: x for key, x in learned.searches.items() if key[0] == _SUBJECT}
    return round((within - 1) * total_mw, 1)


def _is_within(baseline: Baseline, loaded: StateDistribution, learned: LearnedState) -> Steps[bool]:
    """The search is given up as soon as the failure modes found so far pass the limit."""
    name, limit = baseline.method.focus_horizon, baseline.method.lolp_limit
    goal = replace(baseline.severe_goal, floor=limit, side_only=True, subject=_SUBJECT)
    estimation = yield from baseline.begun({name: loaded}, goal, learned)
    estimator, doubted = estimation.estimators[name], 1.5 * limit
    for _ in chain([None], estimation.complete()):
        yield
        if (known := estimator.known_probability()) > doubted:
            preview = yield from estimator.preview(_PREVIEW_DRAWS, baseline.rng)
            if estimator.indices(preview=preview).lolp.low > limit:
                return False
            doubted = 2 * known
    yield from estimation.sample()
    return estimation.indices(name).lolp.mean <= limit
