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


class Likeness(NamedTuple):
    """Which cases are taken for a forecast."""

    lead_ratio: float
    """Lead times within this ratio are pooled."""
    share: float
    """Of those, the most alike."""
    hour_weight: float
    """Of the time of day, as a point on a circle, beside one standard deviation of a level."""


LIKENESS = {True: Likeness(1.5, 0.3, 0.5), False: Likeness(1.001, 0.2, 0.35)}
"""By `of_forecasts`. Mere changes are mostly the swing of the day, so they must be more alike."""
_FEWEST_LIKE, _MOST_LIKE = 500, 2000
_TAIL = 0.05
"""This share of the hardest cases is smoothed, and extended, by an exponential tail."""
_TAIL_MEMBERS, _LEAST_CHANCE = 240, 1e-9
_TAIL_PATTERNS = 10
"""Beyond the worst cases, errors are spread over the places as in so many of them, in turn."""


class Members(NamedTuple):
    """Errors, from the easiest to serve to the hardest."""

    above_mw: Floats
    """Member by place: the outturn less what was expected."""
    chance: Floats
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
    powers_mw: Floats
    """Row by place. Cases share rows, since one outturn follows many forecasts."""
    expected_row: Ints
    outturn_row: Ints
    of_forecasts: bool = True
    """False if what was expected was only the value at the time of issue."""

    @cached_property
    def digest(self) -> str:
        found = hashlib.sha256(repr((self.areas, self.units, self.of_forecasts)).encode())
        for each in self.lead_hours, self.hour_of_day, self.expected_row, self.outturn_row:
            found.update(each.tobytes())
        found.update(self.powers_mw.tobytes())
        return found.hexdigest()

    @property
    def margin_used_mw(self) -> Floats:
        """By case, the rise in load plus the fall in output."""
        net_mw = np.subtract(*self._totals_mw(self.powers_mw))
        return net_mw[self.outturn_row] - net_mw[self.expected_row]

    def members(
        self,
        lead_hours: float,
        hour_of_day: float,
        expected_mw: Floats,
        most_mw: Floats,
        is_forecast: bool = False,
    ) -> Members:
        """An area's error is in proportion to its load. A unit's is in MW, up to `most_mw`.

        From the nearest lead time on record, errors go with the square root of time. They grow no
        further after the longest. Where what is expected `is_forecast`, and so has the usual swing
        of the day in it, mere changes are taken about their mean.
        """
        lead_hours = min(lead_hours, self._leads[-1])
        nearest = self._leads[np.abs(np.log(self._leads / lead_hours)).argmin()]
        rows = self._like(nearest, hour_of_day, expected_mw)
        is_load = np.arange(len(expected_mw)) < len(self.areas)
        then_mw, came_mw = (self.powers_mw[x[rows]] for x in (self.expected_row, self.outturn_row))
        size = np.where(is_load, expected_mw / then_mw.mean(axis=0).clip(1e-6), 1.0)
        above_mw = (came_mw - then_mw) * size * np.sqrt(lead_hours / nearest)
        if is_forecast and not self.of_forecasts:
            above_mw -= above_mw.mean(axis=0)
        harm = np.where(is_load, 1.0, -1.0)
        above_mw = _within_reach(above_mw, expected_mw, most_mw, harm)
        worst_mw = (above_mw @ harm).max()
        above_mw, chance = _with_tail(above_mw[np.argsort(above_mw @ harm, kind="stable")], harm)
        above_mw = _within_reach(above_mw, expected_mw, most_mw, harm)
        order = np.argsort(harder_mw := above_mw @ harm, kind="stable")
        return Members(above_mw[order], chance[order], int((harder_mw > worst_mw + 1e-6).sum()))

    @cached_property
    def _leads(self) -> Floats:
        return np.unique(self.lead_hours)

    @cached_property
    def _levels_mw(self) -> Floats:
        return self._totals_mw(self.powers_mw)[:, self.expected_row]

    def _totals_mw(self, mw: Floats) -> Floats:
        """Of load, and of output."""
        return np.array([each.sum(axis=-1) for each in np.split(mw, [len(self.areas)], axis=-1)])

    def _like(self, lead_hours: float, hour_of_day: float, expected_mw: Floats) -> Ints:
        ratio, share, hour_weight = LIKENESS[self.of_forecasts]
        shortest, longest = lead_hours / ratio, lead_hours * ratio
        rows = np.flatnonzero((self.lead_hours > shortest) & (self.lead_hours < longest))
        turn = (self.hour_of_day[rows] - hour_of_day) * np.pi / 24
        distance = (2 * hour_weight * np.sin(turn)) ** 2
        for then_mw, mw in zip(self._levels_mw[:, rows], self._totals_mw(expected_mw), strict=True):
            distance += (
                (then_mw - mw) / (then_mw.std() if np.ptp(then_mw) > 1e-6 else np.inf)
            ) ** 2
        count = int(np.clip(share * len(rows), _FEWEST_LIKE, _MOST_LIKE))
        return rows[np.argsort(distance, kind="stable")[:count]]


def _within_reach(above_mw: Floats, expected_mw: Floats, most_mw: Floats, harm: Floats) -> Floats:
    """No power below 0 or above its most.

    A unit cannot lose more than it now has. The rest of that loss falls on the other units, in
    proportion to what they have left, or else the total would err less than it has in the past.
    """
    kept_mw = above_mw.clip(-expected_mw, most_mw - expected_mw)
    left_mw = (expected_mw + kept_mw) * (harm < 0)
    rest_mw = ((kept_mw - above_mw) @ (harm < 0)).clip(0)
    return kept_mw - left_mw * (rest_mw / left_mw.sum(axis=1).clip(1e-9)).clip(max=1)[:, None]


def _with_tail(cases_mw: Floats, harm: Floats) -> tuple[Floats, Floats]:
    """Members and their chances, from cases in rising order of harm.

    Past the start s of the tail, P(harm > x) falls as exp(−(x − s)/e), where e is the cases' mean
    excess over s. Each member there is one of those cases, stretched about the mean of the others.
    """
    harder_mw, count = cases_mw @ harm, len(cases_mw)
    start_mw = harder_mw[int((1 - _TAIL) * count) - 1]
    body = int(harder_mw.searchsorted(start_mw + 1e-6))
    if body == count:
        return cases_mw, np.full(count, 1 / count)
    edges = np.geomspace(1 - body / count, _LEAST_CHANCE, _TAIL_MEMBERS + 1)
    passed = np.sqrt(edges[1:] * edges[:-1])
    wanted_mw = start_mw + (harder_mw[body:] - start_mw).mean() * np.log(edges[0] / passed)
    from_worst, patterns = (passed * count).astype(int), min(_TAIL_PATTERNS, count - body)
    from_worst = np.where(from_worst < patterns, np.arange(len(passed)) % patterns, from_worst)
    centre_mw = cases_mw[:body].mean(axis=0)
    about_mw = cases_mw[count - 1 - from_worst] - centre_mw
    tail_mw = centre_mw + about_mw * ((wanted_mw - centre_mw @ harm) / (about_mw @ harm))[:, None]
    chance = np.append(np.full(body, 1 / count), -np.diff(edges[:-1], append=0.0))
    return np.vstack([cases_mw[:body], tail_mw]), chance
