"""Past errors of load, wind and solar, and the members that they give a forecast.

A *case* is one past forecast with its outturn, for all places at once, so errors keep their
correlation. A forecast's members are the cases most like it: of about its lead time, its levels of
load and of output, and its time of day.
"""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from models.arrays import Floats, Ints

MEMBERS = 4000
LIKE_LEADS = 1.5
"""Lead times within this ratio are pooled."""
_LIKE_SHARE, _FEWEST_LIKE, _MOST_LIKE = 0.2, 500, 2000
"""How many of those cases are taken."""
_HOUR_WEIGHT = 0.7
"""Of the time of day, as a point on a circle, beside one standard deviation of a level."""
_TAIL = 0.05
"""This share of the hardest cases is smoothed, and extended, by an exponential tail."""


class Members(NamedTuple):
    """Equally likely errors, from the easiest to serve to the hardest."""

    above_mw: Floats
    """Member by place: the outturn less what was expected."""
    beyond: int
    """How many of the last are harder than any of the cases that they come from."""


@dataclass(frozen=True, eq=False)
class ForecastErrors:
    """The cases. Their places are the areas, whose load errs, and then the units."""

    areas: tuple[str, ...]
    units: tuple[str, ...]
    lead_hours: Floats
    hour_of_day: Floats
    """In UTC, of the time that was forecast."""
    expected_mw: Floats
    """Case by place, as is the next."""
    outturn_mw: Floats
    of_forecasts: bool = True
    """False if what was expected was only the value at the time of issue."""

    @cached_property
    def digest(self) -> str:
        numbers = np.column_stack([self.lead_hours, self.hour_of_day, self.expected_mw])
        places = repr((self.areas, self.units)).encode()
        return hashlib.sha256(places + numbers.tobytes() + self.outturn_mw.tobytes()).hexdigest()

    def members(
        self, lead_hours: float, hour_of_day: float, expected_mw: Floats, most_mw: Floats
    ) -> Members:
        """An area's error is in proportion to its load. A unit's is in MW, up to `most_mw`.

        From the nearest lead time on record, errors go with the square root of time. They grow no
        further after the longest.
        """
        lead_hours = min(lead_hours, self.lead_hours.max())
        nearest = self.lead_hours[np.abs(np.log(self.lead_hours / lead_hours)).argmin()]
        rows = self._like(nearest, hour_of_day, expected_mw)
        is_load = np.arange(len(expected_mw)) < len(self.areas)
        then_mw = self.expected_mw[rows]
        size = np.where(is_load, expected_mw / then_mw.clip(1e-6), 1.0)
        above_mw = (self.outturn_mw[rows] - then_mw) * size * np.sqrt(lead_hours / nearest)
        room_mw, harm = (-expected_mw, most_mw - expected_mw), np.where(is_load, 1.0, -1.0)
        above_mw = above_mw.clip(*room_mw)
        order = np.argsort(seen_mw := above_mw @ harm, kind="stable")
        share = (np.arange(MEMBERS) + 0.5) / MEMBERS
        found_mw = above_mw[order[(share * len(rows)).astype(int)]]

        start_mw, tail = np.quantile(seen_mw, 1 - _TAIL), share > 1 - _TAIL
        if start_mw > 0:
            mean_excess_mw = (seen_mw[seen_mw >= start_mw] - start_mw).mean()
            wanted_mw = start_mw - mean_excess_mw * np.log((1 - share[tail]) / _TAIL)
            found_mw[tail] *= (wanted_mw / (found_mw[tail] @ harm).clip(start_mw))[:, None]
        found_mw = found_mw.clip(*room_mw)
        return Members(found_mw, int((found_mw @ harm > seen_mw.max() + 1e-6).sum()))

    def _like(self, lead_hours: float, hour_of_day: float, expected_mw: Floats) -> Ints:
        rows = np.flatnonzero(np.abs(np.log(self.lead_hours / lead_hours)) < np.log(LIKE_LEADS))
        turn = (self.hour_of_day[rows] - hour_of_day) * np.pi / 24
        distance = (2 * _HOUR_WEIGHT * np.sin(turn)) ** 2
        for places in slice(len(self.areas)), slice(len(self.areas), None):
            level_mw = self.expected_mw[rows, places].sum(axis=1)
            distance += ((level_mw - expected_mw[places].sum()) / (level_mw.std() or np.inf)) ** 2
        count = int(np.clip(_LIKE_SHARE * len(rows), _FEWEST_LIKE, _MOST_LIKE))
        return rows[np.argsort(distance, kind="stable")[:count]]
