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
from models.grid.grid import HOURS_PER_YEAR, Grid
from models.grid.loading import Drivers, Loading, loading_at
from models.grid.snapshot import Snapshot
from models.grid.state_distribution import StateDistribution
from models.grid.switching import switched
from models.grid.tables import Groups, Links
from models.grid.timeline import timeline, timeline_by_cause
from models.grid.uncertainty import Uncertainty
from models.sampling.engine import Engine

Network = Literal["none", "dc", "ac"]

_YEAR_HOURS = range(8736, 8785)
"""A load model this long is a year; any other is scaled to 8760 hours."""

_kept = threading.local()


@dataclass(frozen=True, eq=False)
class Subject:
    """A grid with its long-run outage probabilities, and the hours that it goes through."""

    grid: Grid
    network: Literal["dc", "ac"]
    distribution: StateDistribution
    failure_per_hour: Floats
    repair_per_hour: Floats
    """These two go by cause."""
    hourly_error: Floats
    """By hour, in order of time, its error from the loading. There is one hour at one load."""
    hour_of_member: Ints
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

    def hour_at(self, score: Floats) -> Ints:
        """The hours that these scores of the distribution's uncertainty stand for."""
        return self.hour_of_member[self.distribution.uncertainty.cell(score)]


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
    each = timeline(grid, snapshot) if network == "none" else timeline_by_cause(grid, snapshot)
    p = each.down_probability(np.inf)

    loading = loading_at(grid, replace(snapshot, forecast=()), np.inf)
    hourly = [] if hours is None or isinstance(hours, np.ndarray) else hours
    loadings, kept = [loading_at(grid, hour, np.inf) for hour in hourly], np.arange(len(p))
    if network == "none":
        loading, *loadings = map(_summed, [loading, *loadings])
        grid, kept = _one_bus(grid)
    if loadings:
        loading, error, hourly_mw, margin_mw = _series(loading, loadings)
    else:
        shares = hours if isinstance(hours, np.ndarray) else np.ones(1)
        if not shares.max() > 0:
            raise InputError("the load model has no load")
        error, hourly_mw = shares[:, None] / shares.max() - 1, shares * loading.load_mw.sum()
        loading, margin_mw = replace(loading, load_mw=loading.load_mw * shares.max()), -shares
    order = np.argsort(-margin_mw, kind="stable")
    uncertainty = Uncertainty(members=error[order] if len(error) > 1 else None)
    causes = each.causes(p[kept])
    moving = (causes.p > 0) & (causes.p < 1)
    return Subject(
        grid,
        "ac" if network == "ac" else "dc",
        StateDistribution(loading, causes, causes.down_probability == 1, uncertainty),
        each.failure_per_hour[kept] * moving,
        each.repair_per_hour[kept] * moving,
        error,
        order,
        hourly_mw,
    )


def _series(base: Loading, hours: list[Loading]) -> tuple[Loading, Floats, Floats, Floats]:
    """The tightest hour's loading; and by hour the error from that, the load and the margin."""
    load_mw = np.array([each.load_mw for each in hours])
    capacity_mw = np.array([each.capacity_mw for each in hours])
    margin_mw = capacity_mw.sum(axis=1) - load_mw.sum(axis=1)
    at = margin_mw.argmin()
    harder_mw = np.hstack([load_mw - load_mw[at], capacity_mw[at] - capacity_mw])
    varies = np.abs(harder_mw).max(axis=0) > 0
    drivers = Drivers(
        np.where(varies, np.cumsum(varies), 0), varies.astype(float), capacity_mw.max(0)
    )
    loading = replace(base, load_mw=load_mw[at], capacity_mw=capacity_mw[at], drivers=drivers)
    return loading, np.pad(harder_mw[:, varies], ((0, 0), (1, 0))), load_mw.sum(axis=1), margin_mw


def _summed(loading: Loading) -> Loading:
    """On one bus."""
    load_mw, fixed_mw = loading.load_mw.sum(keepdims=True), loading.fixed_mw.sum(keepdims=True)
    none = np.zeros(0)
    return Loading(load_mw, loading.capacity_mw, none, none, none, fixed_mw, 0 * load_mw)


def _one_bus(grid: Grid) -> tuple[Grid, Ints]:
    """The grid without its network, and the components that are left."""
    units = len(grid.generators.ids)
    members = [tuple(m for m in group if m < units) for group in grid.groups.members]
    groups = [number for number, group in enumerate(members) if group]
    kept = np.concatenate([np.arange(units), grid.link_slice.stop + np.array(groups, int)])
    lumped = replace(
        grid,
        buses=replace(
            grid.buses.take(np.arange(1)), shunt_mw=grid.buses.shunt_mw.sum(keepdims=True)
        ),
        generators=replace(grid.generators, bus=np.zeros(units, np.int64)),
        branches=grid.branches.take(np.arange(0)),
        links=Links(),
        merger=None,
        groups=Groups(tuple(grid.groups.ids[g] for g in groups), tuple(members[g] for g in groups)),
        reliability=grid.reliability.take(kept),
    )
    return lumped, kept
