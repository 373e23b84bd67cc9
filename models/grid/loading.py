"""Loads, capacities and ratings at a horizon: all that the shed depends on besides outages."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from models.arrays import Floats, Ints
from models.grid.demand import consumers_of, demands_at, hours_until
from models.grid.grid import Grid
from models.grid.snapshot import Snapshot


class Drivers(NamedTuple):
    """Which entry of an error moves each bus's load and then each unit's capacity, and how far."""

    entry: Ints
    mw: Floats
    """For an entry of 1, the rise in the load or the fall in the capacity."""
    highest_mw: Floats
    """By unit, its greatest capacity in any member."""


@dataclass(frozen=True, eq=False)
class Loading:
    """What the grid must serve at one time, and what it has to serve it with."""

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
    drivers: Drivers | None = None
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
        every = np.concatenate([*parts, self.fixed_mw, self.export_mw, *(self.drivers or ())])
        return hashlib.sha256(every.data).digest()

    def capacities_mw(self, errors: Floats) -> Floats:
        """Error by unit. An error beyond any member's can take them below 0."""
        if not self.drivers or errors.shape[1] == 1:
            return np.tile(self.capacity_mw, (len(errors), 1))
        units = slice(len(self.load_mw), None)
        return self.capacity_mw - self.drivers.mw[units] * errors[:, self.drivers.entry[units]]

    def with_error(self, error: Floats) -> "Loading":
        """As it turns out with this error. See `Uncertainty`."""
        load_mw, buses = self.load_mw * (1 + error[0]), slice(len(self.load_mw))
        if self.drivers and len(error) > 1:
            load_mw = load_mw + self.drivers.mw[buses] * error[self.drivers.entry[buses]]
        capacity_mw = self.capacities_mw(error[None])[0].clip(0)
        return replace(self, load_mw=load_mw, capacity_mw=capacity_mw, drivers=None)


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


def with_offers(grid: Grid, snapshot: Snapshot, hours: float, loading: Loading) -> Loading:
    """Once its notice has run, interruptible load is like an export, and help like an import."""
    offered_mw = np.zeros((2, len(loading.load_mw) + 1))
    for kind, offers in enumerate([snapshot.interruptible, snapshot.emergency_help]):
        for offer in offers:
            if offer.notice_minutes <= 60 * hours + 1e-9:
                offered_mw[kind, consumers_of(grid).bus_of(offer.id)] += offer.mw
    cut_mw = np.minimum(offered_mw[0, :-1], loading.load_mw.clip(0))
    return replace(
        loading,
        load_mw=loading.load_mw - cut_mw,
        export_mw=loading.export_mw + cut_mw,
        fixed_mw=loading.fixed_mw - offered_mw[1, :-1],
    )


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
