"""How often load rose above each quantile of its forecast, and wind and solar fell below theirs."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtri

from models.arrays import Floats, Ints, sum_by
from models.assessment.method import Method, horizon_hours
from models.fitting.feed import Feed, Fetch
from models.fitting.powers import Powers
from models.grid.grid import Grid
from models.grid.snapshot import Snapshot
from models.grid.state_distribution import distribution_at
from models.grid.switching import switched
from models.verification.checks import Check, check
from models.verification.reliability import Chances, Curve, curve

SHARES = 0.002, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95
"""Each quantile, by the share of outturns that should be harder to serve than it."""
_CHECKED_SHARE = 0.05
_MOST_FORECASTS = 1000
"""For each horizon."""
_BLOCK_HOURS = 7 * 24
_NORMAL_SCORES = ndtri((np.arange(2000) + 0.5) / 2000)
_TIE_MW = 1e-3

Quantity = Literal["load", "wind and solar"]
_PASSES: dict[Quantity, str] = {
    "load": "load rises above",
    "wind and solar": "wind and solar fall below",
}


@dataclass(frozen=True)
class Passed:
    """How often the outturn was harder to serve than one quantile of its forecast."""

    share: float
    """The quantile. Where members are equal, as at no wind, less than this is `expected`."""
    expected: float
    observed: float


@dataclass(frozen=True)
class ForecastScore:
    """How well a total was forecast at one horizon."""

    quantity: Quantity
    horizon: str
    cases: int
    crps_mw: float
    """The continuous ranked probability score. Less is better."""
    mean_error_mw: float
    """The mean absolute error of the expected value, which is its CRPS with no spread."""
    passed: list[Passed]
    """Empty if the forecasts had no spread."""


class Forecasts(NamedTuple):
    """The part of a verification that is about load, wind and solar."""

    checks: list[Check]
    scores: list[ForecastScore]
    curves: list[Curve]


class _Forecast(NamedTuple):
    """Of a sum over places, with the sign that makes more harder to serve."""

    quantity: Quantity
    horizon: str
    weights: Floats
    expected_mw: float
    members_mw: Floats
    chance: Floats | None = None
    """By member, unless they are equally likely."""


class _Case(NamedTuple):
    hour: float
    crps_mw: float
    error_mw: float
    chance: Floats
    """By quantile, as is the next."""
    passed: Floats


def verify_forecasts(case: Grid, method: Method, feed: Feed, fetch: Fetch) -> Forecasts:
    """Each forecast is the snapshot's, with the errors that the case has now."""
    ahead: dict[int, list[tuple[str, int]]] = defaultdict(list)
    for name in method.horizons:
        if np.isfinite(hours := horizon_hours(name)):
            pairs = feed.nearest_after(feed.spaced(max(hours, 1.0), _MOST_FORECASTS), hours)
            for row, later in np.transpose(pairs).tolist():
                ahead[row].append((name, later))
    powers, due = Powers(case), defaultdict[int, list[_Forecast]](list)
    cases: dict[tuple[Quantity, str], list[_Case]] = defaultdict(list)
    rows = set(ahead).union(later for each in ahead.values() for _, later in each)
    for row, snapshot in fetch(sorted(rows)):
        waiting = due.pop(row, [])
        if snapshot is None or feed.uncertain[row]:
            continue
        came_mw = np.nan_to_num(powers.expected_mw(snapshot, [0.0])[0])
        for each in waiting:
            cases[each[:2]].append(_judged(each, each.weights @ came_mw, feed.watched_hours[row]))
        snapshot = replace(snapshot, forecast_errors=case.forecast_errors)
        for name, later in ahead.get(row, ()):
            hours = (feed.seconds[later] - feed.seconds[row]) / 3600
            due[later] += _forecasts(powers, snapshot, name, hours, method.load_sigma_cap)
    return _summary(cases, method)


def _forecasts(
    powers: Powers, snapshot: Snapshot, horizon: str, hours: float, sigma_cap: float
) -> Iterator[_Forecast]:
    """Of the total load, and of the units whose power is uncertain, if there are any."""
    grid, expected_mw = switched(powers.case, snapshot), powers.expected_mw(snapshot, [hours])[0]
    is_area, expected_mw = (
        np.arange(len(expected_mw)) < len(powers.areas),
        np.nan_to_num(expected_mw),
    )
    then = distribution_at(grid, snapshot, hours, sigma_cap)
    load_mw, drivers, errors = expected_mw @ is_area, then.loading.drivers, then.uncertainty.members
    if drivers is None or errors is None:
        members_mw = load_mw * (1 + then.uncertainty.sigma * _NORMAL_SCORES)
        yield _Forecast("load", horizon, is_area.astype(float), load_mw, members_mw)
        return

    def harder_mw(part: slice) -> Floats:
        return errors @ sum_by(drivers.entry[part], drivers.mw[part], errors.shape[1])

    buses, chance = len(grid.buses.ids), then.uncertainty.chance
    members_mw = load_mw * (1 + errors[:, 0]) + harder_mw(slice(buses))
    yield _Forecast("load", horizon, is_area.astype(float), load_mw, members_mw, chance)
    if driven := {grid.generators.ids[unit] for unit in np.flatnonzero(drivers.mw[buses:])}:
        is_driven = [name in driven for name in powers.case.generators.ids]
        weights = np.append(np.zeros(len(powers.areas)), -1.0 * np.array(is_driven))
        members_mw = weights @ expected_mw + harder_mw(slice(buses, None))
        yield _Forecast(
            "wind and solar", horizon, weights, weights @ expected_mw, members_mw, chance
        )


def _judged(forecast: _Forecast, came_mw: float, hour: float) -> _Case:
    """CRPS = E|X − x| − E|X − X′|/2, where X and X′ are members and x is what came."""
    order = np.argsort(forecast.members_mw)
    members_mw, count = forecast.members_mw[order], len(order)
    weight = np.full(count, 1 / count) if forecast.chance is None else forecast.chance[order]
    up_to = np.cumsum(weight)
    crps_mw = weight @ (np.abs(members_mw - came_mw) - (2 * up_to - weight - 1) * members_mw)
    rank = up_to.searchsorted(1 - np.array(SHARES) - 1e-9)
    quantiles_mw = members_mw[rank] + _TIE_MW
    last = members_mw.searchsorted(quantiles_mw) - 1
    chance = (1 - up_to[last]).clip(0)
    if forecast.chance is None:
        # The outturn is one more draw, so it passes even the highest of n members once in n + 1.
        chance = (count * chance + 1) / (count + 1)
    chance *= members_mw[-1] > members_mw[0] + _TIE_MW
    error_mw = abs(came_mw - forecast.expected_mw)
    return _Case(hour, crps_mw, error_mw, chance, 1.0 * (came_mw > quantiles_mw) * chance.any())


def _summary(cases: dict[tuple[Quantity, str], list[_Case]], method: Method) -> Forecasts:
    found = Forecasts([], [], [])
    for quantity in _PASSES:
        pooled = []
        for horizon in method.horizons:
            if not (own := cases.get((quantity, horizon))):
                continue
            hour, crps_mw, error_mw, chance, passed = map(np.array, zip(*own, strict=True))
            spread, shares = chance.any(axis=1), []
            if spread.any():
                hour, chance, passed = hour[spread], chance[spread], passed[spread]
                pooled.append((chance, passed, _block(hour)))
                found.checks.append(_check(quantity, horizon, hour, chance, passed))
                shares = list(map(Passed, SHARES, chance.mean(axis=0), passed.mean(axis=0)))
            means_mw = crps_mw.mean(), error_mw.mean()
            found.scores.append(ForecastScore(quantity, horizon, len(own), *means_mw, shares))
        if pooled:
            chance, passed, block = map(np.concatenate, zip(*pooled, strict=True))
            groups = [Chances(x, y, block) for x, y in zip(chance.T, passed.T, strict=True)]
            found.curves.append(curve(f"{_PASSES[quantity].capitalize()} a quantile", groups))
    return found


def _check(quantity: Quantity, horizon: str, hour: Floats, chance: Floats, passed: Floats) -> Check:
    """Errors last for hours, so a day's forecasts may all pass together."""
    at, block = SHARES.index(_CHECKED_SHARE), _block(hour)
    return check(
        f"{quantity} at {horizon}",
        (
            f"at {horizon}, {_PASSES[quantity]} the 1-in-{1 / _CHECKED_SHARE:.0f} quantile",
            "forecast",
        ),
        sum_by(block, passed[:, at]),
        sum_by(block, chance[:, at]),
        bunch=len(hour) / len(np.unique(hour // 24)),
    )


def _block(hour: Floats) -> Ints:
    return (hour // _BLOCK_HOURS).astype(np.int64)
