"""Members as errors about what is expected: an ensemble's, or those of past forecasts.

An error has an entry for each area whose load varies, and one for each unit whose capacity does.
Each is in MW, and positive where the member is harder to serve than the mean.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from models.arrays import Bools, Floats, sum_by
from models.grid.demand import Stop, consumers_of, course, hours_until
from models.grid.forecast_errors import ForecastErrors
from models.grid.grid import Grid
from models.grid.loading import Drivers, Loading
from models.grid.snapshot import Ensemble, ForecastPoint, Snapshot
from models.grid.uncertainty import Uncertainty

_ROWS_WITH_SIGMA = 4000
"""Where members leave the load to `load_sigma`, they are crossed with its quantiles to so many."""

Swing = tuple[Floats, Floats]
"""By consumer, its share of a departure from the mean; and by member, that departure in MW."""


def ensembles_of(snapshot: Snapshot) -> list[Ensemble]:
    return list(filter(None, [snapshot.ensemble, *(x.ensemble for x in snapshot.forecast)]))


def with_members(
    grid: Grid, snapshot: Snapshot, hours: float, mean: Loading, sigma: float, out: Bools
) -> tuple[Loading, Uncertainty]:
    """Members that vary the load stand in for `sigma`. `out` is what is sure to be down."""
    area, by_area = np.unique(grid.buses.area, return_inverse=True)[1], []
    if swings := _load_swings(grid, snapshot, hours):
        shares = np.array([consumers_of(grid).by_bus(share) for share, _ in swings])
        by_member_mw = np.array([by_member for _, by_member in swings])
        by_area_mw = np.array([sum_by(area, share) for share in shares]).T @ by_member_mw
        pattern = by_member_mw.std(axis=1) @ shares
        by_area = [(pattern * (area == k), mw) for k, mw in enumerate(by_area_mw) if _varies(mw)]
    by_unit = [each for each in _capacity_swings(grid, snapshot, hours) if _varies(each[1])]
    if not (by_area or by_unit):
        return mean, Uncertainty(sigma)
    (loading, members), harder_mw = _driven(mean, by_area, by_unit, out), _harder_mw(snapshot)
    if sigma and not by_area:
        copies = -(-_ROWS_WITH_SIGMA // len(members))
        members, harder_mw = np.tile(members, (copies, 1)), np.tile(harder_mw, copies)
        members[:, 0] = (sigma * ndtri((np.arange(len(members)) + 0.5) / len(members))).clip(-1)
        harder_mw += members[:, 0] * mean.load_mw.sum()
    return loading, Uncertainty(members=members[np.argsort(harder_mw, kind="stable")])


def with_past_errors(
    grid: Grid,
    errors: ForecastErrors,
    lead_hours: float,
    hour_of_day: float,
    is_forecast: bool,
    mean: Loading,
    out: Bools,
) -> tuple[Loading, Uncertainty]:
    """A place that an export lacks has nothing expected of it, and so no error."""
    area = np.array(grid.buses.area)
    patterns = [mean.load_mw.clip(0) * (area == name) for name in errors.areas]
    units = np.array([grid.component_index.get(name, -1) for name in errors.units], np.int64)
    loads_mw, had_mw = [each.sum() for each in patterns], mean.capacity_mw[units] * (units >= 0)
    most_mw = np.maximum(had_mw, grid.generators.p_max_mw[units] * (units >= 0))
    most_mw = np.append(np.full(len(patterns), np.inf), most_mw)
    expected_mw = np.append(loads_mw, had_mw)
    above_mw, chance, beyond = errors.members(
        lead_hours, hour_of_day, expected_mw, most_mw, is_forecast
    )
    of_areas, of_units = np.split(above_mw.T, [len(patterns)])
    by_area = [each for each in zip(patterns, of_areas, strict=True) if each[0].any()]
    by_unit = [each for each in zip(units.tolist(), of_units, strict=True) if each[0] >= 0]
    if not (by_area or by_unit):
        return mean, Uncertainty()
    loading, members = _driven(mean, by_area, by_unit, out)
    return loading, Uncertainty(members=members, beyond_the_record=beyond, chance=chance)


def _driven(
    mean: Loading, by_area: list[Swing], by_unit: list[tuple[int, Floats]], out: Bools
) -> tuple[Loading, Floats]:
    """The loading with its drivers, and the members' errors.

    Each area comes with its pattern by bus, each unit with its number, and both with how far each
    member is above the mean. A unit that cannot run keeps its entry, so that the same errors can be
    tried once it can.
    """
    buses, units = len(mean.load_mw), len(mean.capacity_mw)
    entry, mw = np.zeros(buses + units, np.int64), np.zeros(buses + units)
    runs, highest_mw, columns = (mean.capacity_mw > 0) & ~out[:units], mean.capacity_mw.copy(), []
    for pattern, above_mw in by_area:
        columns.append(above_mw)
        entry[np.flatnonzero(pattern)] = len(columns)
        mw[:buses] += pattern / pattern.sum()
    for unit, above_mw in by_unit:
        columns.append(-above_mw)
        entry[buses + unit], mw[buses + unit] = len(columns), runs[unit]
        highest_mw[unit] += max(above_mw.max(), 0.0) * runs[unit]
    members = np.column_stack([np.zeros_like(columns[0]), *columns])
    return replace(mean, drivers=Drivers(entry, mw, highest_mw)), members


def _varies(above_mw: Floats) -> bool:
    return bool(np.abs(above_mw).max() > 1e-6)


def _harder_mw(snapshot: Snapshot) -> Floats:
    """By member. It is a mean over all times, so that a member has the same rank at each."""
    found = np.zeros((every := ensembles_of(snapshot))[0].size)
    for each in every:
        found += sum(each.area_loads_mw.values()) - sum(each.available_mw.values())
        found += 0.0 if each.total_load_mw is None else each.total_load_mw
    return found / len(every)


def _load_swings(grid: Grid, snapshot: Snapshot, hours: float) -> list[Swing]:
    stops = course(grid, snapshot, hours)
    return [
        (weight * share, by_member)
        for weight, last in _around([stop.hours for stop in stops], hours)
        for share, by_member in _swings_at(grid, snapshot, stops[: last + 1])
    ]


def _swings_at(grid: Grid, snapshot: Snapshot, stops: list[Stop]) -> Iterator[Swing]:
    """Those at the last stop. A stop without a total keeps what it does not give from before."""
    consumers = consumers_of(grid)
    kept = np.ones(len(consumers.case_mw), bool)
    for _, given, start_mw, mw in reversed(stops):
        ensemble, areas = given.ensemble or Ensemble(0), given.area_loads_mw
        for area, by_member in ensemble.area_loads_mw.items():
            more = replace(given, area_loads_mw={**areas, area: areas[area] + 1})
            yield kept * (consumers.reshaped(start_mw, more, snapshot.available_mw) - mw), by_member
        kept = kept & ~np.isin(consumers.areas, list(areas))
        if given.total_load_mw is not None:
            if ensemble.total_load_mw is not None:
                more = replace(given, total_load_mw=given.total_load_mw + 1)
                share = consumers.reshaped(start_mw, more, snapshot.available_mw) - mw
                yield kept * share, ensemble.total_load_mw
            return
        kept = kept & (mw == start_mw)


def _capacity_swings(grid: Grid, snapshot: Snapshot, hours: float) -> Iterator[tuple[int, Floats]]:
    """Each unit that varies, with how far each member has it above the mean."""
    ahead = [point for point in snapshot.forecast if point.timestamp > snapshot.timestamp]
    for name in dict.fromkeys(x for each in ensembles_of(snapshot) for x in each.available_mw):
        stops: list[Snapshot | ForecastPoint] = [snapshot]
        stops += [point for point in ahead if name in point.available_mw]
        above_mw = np.zeros(1)
        for weight, k in _around([hours_until(snapshot, x.timestamp) for x in stops], hours):
            if ensemble := stops[k].ensemble:
                above_mw = above_mw + weight * ensemble.available_mw.get(name, np.zeros(1))
        yield grid.component(name), above_mw


def _around(times: Sequence[float], hours: float) -> list[tuple[float, int]]:
    """The weights of linear interpolation, each with the number of its time."""
    before, part = divmod(float(np.interp(hours, times, np.arange(len(times)))), 1)
    return [(weight, int(before) + k) for k, weight in enumerate([1 - part, part]) if weight]
