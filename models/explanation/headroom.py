"""How much more load the grid can take before LOLP crosses its limit."""

from dataclasses import replace

import numpy as np

from models.explanation.baseline import Baseline
from models.steps import Steps

_FIRST_STEP = 0.04
_RESOLUTION = 5e-4
"""As shares of the load."""


def headroom_mw(baseline: Baseline) -> Steps[float | None]:
    """By bisection on a factor on every bus's load, under which LOLP can only rise.

    It is the last load found within the limit, less the present load; None if there is none.
    """
    distribution, limit = baseline.focus.mixture.distribution, baseline.method.lolp_limit
    load_mw = distribution.loading.load_mw
    if load_mw.sum() <= 0:
        return None
    within, beyond = (1.0, np.inf) if baseline.headline.lolp.mean <= limit else (-np.inf, 1.0)
    step = _FIRST_STEP
    while beyond - within > _RESOLUTION:
        if np.isinf(beyond):
            factor = within + step
        elif np.isinf(within):
            if beyond <= _FIRST_STEP:
                return None
            factor = max(beyond - step, _FIRST_STEP)
        else:
            factor = (within + beyond) / 2
        step *= 2
        loading = replace(distribution.loading, load_mw=factor * load_mw)
        lolp = yield from baseline.lolp(replace(distribution, loading=loading))
        within, beyond = (factor, beyond) if lolp.mean <= limit else (within, factor)
    return round(float((within - 1) * load_mw.sum()), 1)
