"""Loads, capacities and ratings at a horizon: all that the shed depends on besides outages."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from models.arrays import Floats, Ints
from models.grid.demand import demands_at, hours_until
from models.grid.grid import Grid
from models.grid.snapshot import Snapshot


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
    """By bus: the load that follows the total. Shunts are apart."""
    capacity_mw: Floats
    """By generator, when it is up."""
    rating_mw: Floats
    """By branch; infinite where unlimited."""
    link_min_mw: Floats
    link_max_mw: Floats
    fixed_mw: Floats
    """By bus, what does not follow it: imports, negative, and the rest of an unsupplied load."""
    export_mw: Floats
    """By bus. It is cut before any load, and that is no loss."""
    series: Series | None = None
    unsupplied_mw: float = 0.0

    @property
    def total_load_mw(self) -> float:
        """Without exchanges, shunts and unsupplied load."""
        return float(self.load_mw.sum() + self.fixed_mw.clip(0).sum())

    def net_mw(self, grid: Grid) -> Floats:
        """By bus, all that must be served, less what may be infed."""
        return self.load_mw + self.fixed_mw + grid.buses.shunt_mw

    @cached_property
    def key(self) -> bytes:
        """Equal for equal loadings."""
        parts = self.load_mw, self.capacity_mw, self.rating_mw, self.link_min_mw, self.link_max_mw
        hours = [self.series.load_error] if self.series else []
        return np.concatenate([*parts, self.fixed_mw, self.export_mw, *hours]).tobytes()

    def with_error(self, load_error: float) -> "Loading":
        """As it turns out with this relative error in total load."""
        if not self.series:
            return replace(self, load_mw=self.load_mw * (1 + load_error))
        (hour,) = self.series.hour_of(np.array([load_error]))
        load_mw, capacity_mw = self.series.load_mw[hour], self.series.capacity_mw[hour]
        return replace(self, load_mw=load_mw, capacity_mw=capacity_mw, series=None)


def loading_at(grid: Grid, snapshot: Snapshot, hours: float = 0.0) -> Loading:
    """The loading `hours` after the snapshot, of a grid that is switched as it says."""
    return loadings_at(grid, snapshot, [hours])[0]


def loadings_at(
    grid: Grid, snapshot: Snapshot, times: Sequence[float], lasting_hours: float | None = None
) -> list[Loading]:
    """Storage counts for the power it can keep up for `lasting_hours`, or else until then."""
    index, links = grid.component_index, grid.links
    limit_mw = np.concatenate([grid.branches.rating_mw, np.full(len(links.ids), np.nan)])
    limit_mw = _override(limit_mw, snapshot.ratings_mw, index, grid.branch_slice)
    rating_mw, link_mw = limit_mw[: len(grid.branches.ids)], limit_mw[len(grid.branches.ids) :]
    limits = (
        np.where(rating_mw > 0, rating_mw, np.inf),
        np.where(np.isnan(link_mw), links.min_mw, -link_mw * (links.min_mw < 0)),
        np.where(np.isnan(link_mw), links.max_mw, link_mw * (links.max_mw > 0)),
    )
    stored_mwh = _override(grid.generators.stored_mwh, snapshot.stored_mwh, index)
    storage, found = np.isfinite(stored_mwh), []
    changing = demands_at(grid, snapshot, times), _available_mw(grid, snapshot, times)
    for hours, demand, capacity_mw in zip(times, *changing, strict=True):
        lasting_mw = stored_mwh[storage] / max(lasting_hours or hours, 1e-9)
        capacity_mw[storage] = np.minimum(capacity_mw[storage], lasting_mw)
        load_mw, fixed_mw, export_mw, unsupplied_mw = demand
        found.append(
            Loading(load_mw, capacity_mw, *limits, fixed_mw, export_mw, None, unsupplied_mw)
        )
    return found


def _available_mw(grid: Grid, snapshot: Snapshot, times: Sequence[float]) -> Floats:
    """Time by unit."""
    index = grid.component_index
    now_mw = _override(grid.generators.p_max_mw, snapshot.available_mw, index)
    curves: dict[int, list[tuple[float, float]]] = {}
    for point in snapshot.forecast:
        if (at := hours_until(snapshot, point.timestamp)) > 0:
            for name, mw in point.available_mw.items():
                curves.setdefault(index[name], [(0.0, now_mw[index[name]])]).append((at, mw))
    found = np.tile(now_mw, (len(times), 1))
    for unit, curve in curves.items():
        found[:, unit] = np.interp(times, *np.array(curve).T)
    start_hours = np.zeros(len(now_mw))
    for waiting in snapshot.standby:
        start_hours[index[waiting.id]] = waiting.start_minutes / 60
    return found * (np.array(times)[:, None] >= start_hours)


def _override(
    values: Floats, by_id: Mapping[str, float], index: Mapping[str, int], part: slice = slice(0, 0)
) -> Floats:
    changed = values.astype(float)
    for name, value in by_id.items():
        changed[index[name] - part.start] = value
    return changed
