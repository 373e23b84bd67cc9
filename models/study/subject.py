"""What a study is of: a grid in its steady state, at one load or through a series of hours."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.assessment.preparation import prepare
from models.errors import InputError
from models.grid.grid import HOURS_PER_YEAR, Grid, Groups, Links
from models.grid.loading import Loading, Series, loading_at
from models.grid.snapshot import Snapshot
from models.grid.state_distribution import StateDistribution, timeline
from models.grid.switching import switched
from models.sampling.engine import Engine

Network = Literal["none", "dc", "ac"]

_YEAR_HOURS = range(8736, 8785)
"""A load model this long is a year; any other is scaled to 8760 hours."""

_kept = threading.local()


@dataclass(frozen=True, eq=False)
class Subject:
    grid: Grid
    network: Literal["dc", "ac"]
    distribution: StateDistribution
    failure_per_hour: Floats
    repair_per_hour: Floats
    hourly_error: Floats
    """By hour, in order of time, the load error that stands for it. Just 0 at one load."""
    hourly_mw: Floats

    @property
    def engine(self) -> Engine:
        """Each thread keeps the last one it used. It starts no more: workers share the cores."""
        key = self.grid.fingerprint, self.network
        if getattr(_kept, "key", None) != key:
            _kept.engine, _kept.key = prepare(self.grid, self.network, threads=1), key
        return _kept.engine

    @property
    def hours_per_year(self) -> float:
        hours = len(self.hourly_mw)
        return float(hours) if hours in _YEAR_HOURS else HOURS_PER_YEAR

    @cached_property
    def daily_peak(self) -> Bools:
        days = -(-len(self.hourly_mw) // 24)
        padded = np.full(24 * days, -np.inf)
        padded[: len(self.hourly_mw)] = self.hourly_mw
        peaks = 24 * np.arange(days) + padded.reshape(days, 24).argmax(axis=1)
        return np.isin(np.arange(len(self.hourly_mw)), peaks)

    def hour_at(self, z: Floats) -> Ints:
        """The hours that the distribution's load scores stand for."""
        return np.argsort(self.hourly_error, kind="stable")[self.distribution.load_rank(z)]


def subject_of(
    grid: Grid, snapshot: Snapshot, network: Network, hours: Floats | Sequence[Snapshot] | None
) -> Subject:
    """`hours` are fractions of the snapshot's load, or else a snapshot for every hour.

    The snapshot's loads, capacities, ratings, rate factors and planned outages with no end hold
    throughout. Storage counts for nothing, as it cannot last.
    """
    grid.require_outage_data()
    grid = switched(grid, snapshot)
    if snapshot.load_sigma:
        raise InputError("a study takes no load_sigma; describe the load with --load-model")
    components = timeline(grid, snapshot)
    p = components.down_probability(np.inf)

    loading = loading_at(grid, replace(snapshot, forecast=()), np.inf)
    if hours is None:
        error, hourly_mw = np.zeros(1), np.array([loading.load_mw.sum()])
    elif isinstance(hours, np.ndarray):
        if not hours.max() > 0:
            raise InputError("the load model has no load")
        error, hourly_mw = hours / hours.max() - 1, hours * loading.load_mw.sum()
        loading = replace(loading, load_mw=loading.load_mw * hours.max())
    else:
        loading, error, hourly_mw = _series(grid, loading, hours)
    levels = 1 + np.sort(error) if len(error) > 1 else None

    kept = np.arange(len(p))
    if network == "none":
        grid, loading, kept = _one_bus(grid, loading)
    moving = ((p > 0) & (p < 1))[kept]
    return Subject(
        grid,
        "ac" if network == "ac" else "dc",
        StateDistribution(loading, p[kept], p[kept] == 1, load_levels=levels),
        components.failure_per_hour[kept] * moving,
        components.repair_per_hour[kept] * moving,
        error,
        hourly_mw,
    )


def _series(grid: Grid, base: Loading, hours: Sequence[Snapshot]) -> tuple[Loading, Floats, Floats]:
    """Each hour's load error is the one that would give the tightest hour that hour's margin."""
    loadings = [loading_at(grid, hour, np.inf) for hour in hours]
    load_mw = np.array([each.load_mw for each in loadings])
    capacity_mw = np.array([each.capacity_mw for each in loadings])
    margin_mw = capacity_mw.sum(axis=1) - load_mw.sum(axis=1)
    order = np.argsort(-margin_mw, kind="stable")
    tightest = order[-1]
    error = np.empty(len(order))
    error[order] = (margin_mw[tightest] - margin_mw[order]) / load_mw[tightest].sum()
    error[order] -= 1e-9 * np.arange(len(order))[::-1]
    series = Series(error[order], load_mw[order], capacity_mw[order])
    loading = replace(
        base, load_mw=load_mw[tightest], capacity_mw=capacity_mw[tightest], series=series
    )
    return loading, error, load_mw.sum(axis=1)


def _one_bus(grid: Grid, loading: Loading) -> tuple[Grid, Loading, Ints]:
    """The grid without its network, and the components that are left."""
    units = len(grid.generators.ids)
    members = [tuple(m for m in group if m < units) for group in grid.groups.members]
    groups = [number for number, group in enumerate(members) if group]
    kept = np.concatenate([np.arange(units), grid.link_slice.stop + np.array(groups, int)])

    def summed(by_bus: Floats) -> Floats:
        return by_bus.sum(axis=-1, keepdims=True)

    none = np.zeros(0)
    lumped = replace(
        grid,
        buses=replace(grid.buses.take(np.arange(1)), shunt_mw=summed(grid.buses.shunt_mw)),
        generators=replace(grid.generators, bus=np.zeros(units, np.int64)),
        branches=grid.branches.take(np.arange(0)),
        links=Links(),
        merger=None,
        groups=Groups(tuple(grid.groups.ids[g] for g in groups), tuple(members[g] for g in groups)),
        reliability=grid.reliability.take(kept),
    )
    series = loading.series and replace(loading.series, load_mw=summed(loading.series.load_mw))
    load_mw, fixed_mw = summed(loading.load_mw), summed(loading.fixed_mw)
    return (
        lumped,
        Loading(load_mw, loading.capacity_mw, none, none, none, fixed_mw, 0 * load_mw, series),
        kept,
    )
