"""Loads, capacities and ratings at a horizon: all that the shed depends on besides outages."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

import numpy as np

from models.arrays import Floats, Ints
from models.errors import InputError
from models.grid.grid import Grid
from models.grid.snapshot import ForecastPoint, Snapshot


@dataclass(frozen=True, eq=False)
class Series:
    """Hours that differ in more than total load. A state's load error picks one of them."""

    load_error: Floats
    """By hour, rising."""
    load_mw: Floats
    capacity_mw: Floats

    def hour_of(self, load_error: Floats) -> Ints:
        return np.searchsorted(self.load_error[:-1], load_error - 1e-12)


@dataclass(frozen=True, eq=False)
class Loading:
    load_mw: Floats
    """By bus, without shunts."""
    capacity_mw: Floats
    """By generator, when it is up."""
    rating_mw: Floats
    """By branch; infinite where unlimited."""
    link_min_mw: Floats
    link_max_mw: Floats
    series: Series | None = None

    @cached_property
    def key(self) -> bytes:
        """Equal for equal loadings."""
        parts = self.load_mw, self.capacity_mw, self.rating_mw, self.link_min_mw, self.link_max_mw
        hours = [self.series.load_error] if self.series else []
        return np.concatenate([*parts, *hours]).tobytes()

    def with_error(self, load_error: float) -> "Loading":
        """As it turns out with this relative error in total load."""
        if not self.series:
            return replace(self, load_mw=self.load_mw * (1 + load_error))
        (hour,) = self.series.hour_of(np.array([load_error]))
        load_mw, capacity_mw = self.series.load_mw[hour], self.series.capacity_mw[hour]
        return replace(self, load_mw=load_mw, capacity_mw=capacity_mw, series=None)


def loading_at(grid: Grid, snapshot: Snapshot, hours: float = 0.0) -> Loading:
    """The loading `hours` after the snapshot."""
    limit_mw = np.concatenate([grid.branches.rating_mw, np.full(len(grid.links.ids), np.nan)])
    limit_mw = _override(limit_mw, snapshot.ratings_mw, grid.component_index, grid.branch_slice)
    rating_mw, link_mw = np.split(limit_mw, [len(grid.branches.ids)])
    return Loading(
        load_mw=_load_mw(grid, snapshot, hours),
        capacity_mw=_capacity_mw(grid, snapshot, hours),
        rating_mw=np.where(rating_mw > 0, rating_mw, np.inf),
        link_min_mw=np.where(
            np.isnan(link_mw), grid.links.min_mw, -link_mw * (grid.links.min_mw < 0)
        ),
        link_max_mw=np.where(
            np.isnan(link_mw), grid.links.max_mw, link_mw * (grid.links.max_mw > 0)
        ),
    )


def hours_until(snapshot: Snapshot, time: datetime) -> float:
    return (time - snapshot.timestamp).total_seconds() / 3600


def _load_mw(grid: Grid, snapshot: Snapshot, hours: float) -> Floats:
    """A forecast total keeps the pattern of the present loads."""
    now = _reshaped(grid, grid.buses.load_mw, snapshot)
    pattern = now if now.sum() > 0 else grid.buses.load_mw
    load_mw, since = now, 0.0
    for point in snapshot.forecast:
        at = hours_until(snapshot, point.timestamp)
        if at <= since or (point.total_load_mw is None and not point.loads_mw):
            continue
        target = _reshaped(grid, load_mw if point.total_load_mw is None else pattern, point)
        if hours < at:
            return load_mw + (target - load_mw) * (hours - since) / (at - since)
        load_mw, since = target, at
    return load_mw


def _reshaped(grid: Grid, load_mw: Floats, change: Snapshot | ForecastPoint) -> Floats:
    if change.total_load_mw is not None:
        if load_mw.sum() > 0:
            load_mw = load_mw * (change.total_load_mw / load_mw.sum())
            if np.abs(load_mw).sum() > 1000 * max(change.total_load_mw, 1.0):
                raise InputError("total_load_mw: the loads to scale all but cancel each other")
        elif change.total_load_mw != load_mw.sum():
            raise InputError("total_load_mw: the case has no load to scale; give loads_mw instead")
    return _override(load_mw, change.loads_mw, grid.bus_index)


def _capacity_mw(grid: Grid, snapshot: Snapshot, hours: float) -> Floats:
    index = grid.component_index
    capacity_mw = _override(grid.generators.p_max_mw, snapshot.available_mw, index)

    curves: dict[str, list[tuple[float, float]]] = {}
    for point in snapshot.forecast:
        if (at := hours_until(snapshot, point.timestamp)) > 0:
            for name, mw in point.available_mw.items():
                curves.setdefault(name, [(0.0, capacity_mw[index[name]])]).append((at, mw))
    for name, curve in curves.items():
        capacity_mw[index[name]] = np.interp(hours, *np.array(curve).T)

    for unit in snapshot.standby:
        if hours < unit.start_minutes / 60:
            capacity_mw[index[unit.id]] = 0.0

    # A storage unit counts for the power it can keep up from now to the horizon.
    stored_mwh = _override(grid.generators.stored_mwh, snapshot.stored_mwh, index)
    storage = np.isfinite(stored_mwh)
    capacity_mw[storage] = np.minimum(capacity_mw[storage], stored_mwh[storage] / max(hours, 1e-9))
    return capacity_mw


def _override(
    values: Floats, by_id: Mapping[str, float], index: Mapping[str, int], part: slice = slice(0, 0)
) -> Floats:
    changed = values.astype(float)
    for name, value in by_id.items():
        changed[index[name] - part.start] = value
    return changed
