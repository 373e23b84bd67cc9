"""A threshold and a limit that fit a case: quiet as it stands, and passed when it gets worse."""

import math
import time
from datetime import UTC, datetime
from typing import NamedTuple

from adapters.cores import assessment_threads
from models.assessment.assessor import Assessor
from models.assessment.method import Method
from models.grid.grid import Grid
from models.grid.snapshot import Snapshot

_THRESHOLDS_MW = 10, 20, 50, 100
"""None is higher, since an interruption below the threshold raises no alert either."""
_MOST_SHARE_OF_LOAD = 0.02
_ROOM = 2.0
"""The limit is at least this many times the risk of the case as it stands."""
_HIGHEST_LIMIT = 0.05
_BUDGET_SECONDS = 30.0


class Limits(NamedTuple):
    """Settings to start from, and the reason for them in a sentence."""

    threshold_mw: float
    lolp_limit: float
    why: str


def proposed_limits(case: Grid, dependent_trip_share: float) -> Limits:
    """The lowest threshold that keeps the usual limit quiet; or else the highest, with its own."""
    load_mw, usual = case.buses.load_mw.clip(0).sum(), Method.lolp_limit
    thresholds = tuple(str(mw) for mw in _THRESHOLDS_MW if mw <= _MOST_SHARE_OF_LOAD * load_mw)
    method = Method(
        horizons=("1h",),
        cov=0.05,
        seed=0,
        above=thresholds,
        dependent_trip_share=dependent_trip_share,
    )
    assessor = Assessor(case, method, time.perf_counter, assessment_threads())
    risk = assessor.assess(Snapshot(datetime.now(UTC)), _BUDGET_SECONDS).horizons["1h"]
    lolps = {0.0: risk.lolp.high} | {float(mw): x.high for mw, x in risk.lolp_above.items()}
    threshold_mw = next((mw for mw, lolp in lolps.items() if _ROOM * lolp <= usual), max(lolps))
    loss = f"more than {threshold_mw:g} MW" if threshold_mw else "load"
    lolp = lolps[threshold_mw]
    why = f"As the case stands, the chance of losing {loss} at 1 h is up to {lolp:.2g}."
    if (limit := _rounded_up(max(_ROOM * lolp, usual))) > _HIGHEST_LIMIT:
        return Limits(0.0, usual, f"{why} No limit fits that: see `gridrisk check`.")
    return Limits(threshold_mw, limit, why)


def _rounded_up(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    exponent = math.floor(math.log10(value))
    return next(x for step in (1, 2, 5, 10) if (x := float(f"{step}e{exponent}")) >= value)
