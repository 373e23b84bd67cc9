"""An ensemble's members as errors about their mean.

An error has an entry for each area whose load varies, and one for each unit whose capacity does.
Each is in MW, and positive where the member is harder to serve than the mean.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from models.arrays import Bools, Floats, sum_by
from models.grid.demand import Stop, consumers_of, course, hours_until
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
    buses, columns = len(mean.load_mw), [np.zeros(ensembles_of(snapshot)[0].size)]
    entry, mw = np.zeros(buses + len(mean.capacity_mw), np.int64), np.zeros(buses)
    area = np.unique(grid.buses.area, return_inverse=True)[1]
    if swings := _load_swings(grid, snapshot, hours):
        shares = np.array([consumers_of(grid).by_bus(share) for share, _ in swings])
        by_member_mw = np.array([by_member for _, by_member in swings])
        by_area_mw = np.array([sum_by(area, share) for share in shares]).T @ by_member_mw
        pattern = by_member_mw.std(axis=1) @ shares
        for number in np.flatnonzero(np.abs(by_area_mw).max(axis=1) > 1e-6):
            here, sigma = area == number, 0.0
            entry[:buses][here], mw[here] = len(columns), pattern[here] / pattern[here].sum()
            columns.append(by_area_mw[number])
    # A unit that cannot run keeps its entry, so that errors mean the same once it can.
    runs, highest_mw = (mean.capacity_mw > 0) & ~out[grid.generator_slice], mean.capacity_mw.copy()
    for unit, above_mw in _capacity_swings(grid, snapshot, hours):
        if np.abs(above_mw).max() > 1e-6:
            entry[buses + unit] = len(columns)
            highest_mw[unit] += above_mw.max() * runs[unit]
            columns.append(-above_mw)
    if len(columns) == 1:
        return mean, Uncertainty(sigma)
    members, harder_mw = np.column_stack(columns), _harder_mw(snapshot)
    if sigma:
        copies = -(-_ROWS_WITH_SIGMA // len(members))
        members, harder_mw = np.tile(members, (copies, 1)), np.tile(harder_mw, copies)
        members[:, 0] = (sigma * ndtri((np.arange(len(members)) + 0.5) / len(members))).clip(-1)
        harder_mw += members[:, 0] * mean.load_mw.sum()
    drivers = Drivers(entry, np.append(mw, runs & (entry[buses:] > 0)), highest_mw)
    in_order = members[np.argsort(harder_mw, kind="stable")]
    return replace(mean, drivers=drivers), Uncertainty(members=in_order)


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
