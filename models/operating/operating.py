"""What a result says of the operating point. Field names are those of the result message."""

from dataclasses import dataclass

import numpy as np

from models.operating.overloads import Overloads, find_overloads
from models.operating.point import OperatingPoint
from models.operating.response import Response
from models.steps import Steps

MOST_LISTED = 50
"""Of each list, so that a result stays small enough to publish and to store."""
_LOADED_FROM = 0.6


@dataclass(frozen=True)
class Operating(Overloads):
    imbalance_mw: float
    loaded_branches: dict[str, float]
    """The flow's size over the rating, for the most loaded."""
    response: Response | None = None


def operating_at(point: OperatingPoint, listed_from: float = 1.0) -> Steps[Operating]:
    """All but the response risk, which is sampled."""
    overloads = yield from find_overloads(point, listed_from, MOST_LISTED)
    loading = np.abs(point.flow_mw) / point.rating_mw
    most = np.argsort(-loading, kind="stable")[:MOST_LISTED]
    return Operating(
        **vars(overloads),
        imbalance_mw=point.imbalance_mw,
        loaded_branches={
            point.grid.branches.ids[branch]: round(float(loading[branch]), 3)
            for branch in most[loading[most] >= _LOADED_FROM]
        },
    )
