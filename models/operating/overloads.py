"""Overloads now and after a trip."""

import math
from typing import Any

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.grid.timeline import timeline
from models.operating.after_trips import Findings, Limits, every_trip
from models.operating.operating import Operating, Overload, OverloadAfterTrip, Overloads
from models.operating.operating_point import TOLERANCE_MW, OperatingPoint
from models.operating.voltages import limits_after_a_trip_pu, voltage_violations
from models.steps import Steps

LEAST_RISE = 0.01
"""Of the emergency rating. A branch already above it is not listed again for every distant trip."""
MOST_LISTED = 50
"""Of each list, so that a result stays small enough to publish and to store."""
_LOADED_FROM = 0.6


def operating_at(point: OperatingPoint, listed_from: float = 1.0) -> Steps[Operating]:
    """All but the response risk, which is sampled."""
    overloads = yield from find_overloads(point, listed_from, MOST_LISTED)
    loading = point.flows.size_mw / point.rating_mw
    most = np.argsort(-loading, kind="stable")[:MOST_LISTED]
    return Operating(
        **vars(overloads),
        imbalance_mw=point.imbalance_mw,
        loaded_branches={
            point.grid.branches.ids[branch]: round(float(loading[branch]), 3)
            for branch in most[loading[most] >= _LOADED_FROM]
        },
    )


def find_overloads(
    point: OperatingPoint,
    listed_from: float = 1.0,
    most: int | None = None,
    among: Bools | None = None,
) -> Steps[Overloads]:
    """Each list has the `most` worst of those with a loading above `listed_from`.

    `among` picks the components whose trips are screened, if not all.
    """
    flow_mw, size_mw, emergency_mw = point.flows.flow_mw, point.flows.size_mw, point.emergency_mw
    screened_mw = min(listed_from, 1.0) * emergency_mw + TOLERANCE_MW
    screened_mw = np.maximum(screened_mw, size_mw + LEAST_RISE * emergency_mw)
    found = yield from every_trip(point, Limits(screened_mw, limits_after_a_trip_pu(point)), among)
    pairs = found.flows
    after_mw, limit_mw = pairs.size_mw, emergency_mw[pairs.branch]
    over_now, over_after = size_mw - point.rating_mw, after_mw - limit_mw
    is_over = over_after > TOLERANCE_MW

    ids, branch_ids, per_hour = point.grid.component_ids, point.grid.branches.ids, _rates(point)
    now = _worst(size_mw, point.rating_mw, listed_from)[:most]
    after = _worst(after_mw, limit_mw, listed_from)[:most]
    trip_rates = per_hour[np.unique(pairs.trip[is_over])]
    unknown = np.isnan(per_hour[~point.dispatch.down]).all()
    return Overloads(
        overloads_now=tuple(
            Overload(branch_ids[k], *_rounded(flow_mw[k], size_mw[k] / point.rating_mw[k]))
            for k in now
        ),
        overloads_after_trip=tuple(
            OverloadAfterTrip(
                ids[pairs.trip[k]],
                branch_ids[pairs.branch[k]],
                *_rounded(pairs.flow_mw[k], after_mw[k] / limit_mw[k]),
                _within_the_hour(per_hour[pairs.trip[k]]),
            )
            for k in after
        ),
        overloads_now_count=int(np.count_nonzero(over_now > TOLERANCE_MW)),
        overloads_after_trip_count=int(np.count_nonzero(is_over)),
        overload_probability=None if unknown else _within_the_hour(trip_rates.sum()),
        excess_mw=round(float(over_now[over_now > TOLERANCE_MW].sum() + over_after @ is_over), 4),
        **_under_ac(point, found, most),
    )


def _under_ac(point: OperatingPoint, found: Findings, most: int | None) -> dict[str, Any]:
    if not point.ac:
        return {}
    now, after = voltage_violations(point, found.voltages)
    return {
        "power_flow": "ac",
        "losses_mw": round(point.ac.losses_mw, 4),
        "voltage_violations": (*now[:most], *after[:most]),
        "voltage_violations_now_count": len(now),
        "voltage_violations_after_trip_count": len(after),
        "unsolved_trips": tuple(point.grid.component_ids[k] for k in found.unsolved[:most]),
        "unsolved_trips_count": len(found.unsolved),
    }


def _worst(size_mw: Floats, limit_mw: Floats, listed_from: float) -> Ints:
    listed = np.flatnonzero(size_mw > listed_from * limit_mw + TOLERANCE_MW)
    return listed[np.argsort(-(size_mw[listed] / limit_mw[listed]).round(9), kind="stable")]


def _rounded(flow_mw: float, loading: float) -> tuple[float, float]:
    return round(float(flow_mw), 6), round(float(loading), 6)


def _rates(point: OperatingPoint) -> Floats:
    """Failures per hour, by component; NaN where they are not known."""
    per_hour = timeline(point.grid, point.snapshot).failure_per_hour
    return np.where(np.isnan(point.grid.reliability.failure_rate_per_year), np.nan, per_hour)


def _within_the_hour(per_hour: float) -> float | None:
    return None if math.isnan(per_hour) else 0.0 - math.expm1(-per_hour)
