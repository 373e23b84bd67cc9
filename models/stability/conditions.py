"""The states a grid may be in before a fault: a snapshot, or sampled outages and load levels."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.cluster.vq import kmeans2

from models.arrays import Bools, Floats
from models.errors import InputError, unknown
from models.grid.grid import Grid
from models.grid.loading import loading_at
from models.grid.snapshot import Snapshot
from models.grid.state_distribution import down_now
from models.grid.timeline import timeline

_FORCED = 0.7


@dataclass(frozen=True, eq=False)
class Conditions:
    """The load levels and outages to draw pre-fault states from."""

    levels: tuple[Snapshot, ...]
    """The snapshot at each load level."""
    level_probability: Floats
    down_probability: Floats
    forcing: Floats
    """The share of draws that force each component out: rare outages can hold most of the risk."""

    @classmethod
    def of(
        cls,
        grid: Grid,
        snapshot: Snapshot,
        sample_outages: bool = False,
        load_curves: Mapping[str | None, Floats] | None = None,
        levels: int = 10,
    ) -> Self:
        """A curve scales the loads of its area, and the one under None those of all other areas."""
        down = down_now(grid, snapshot).astype(float)
        if sample_outages:
            grid.require_outage_data()
            down = timeline(grid, snapshot).down_probability(np.inf)
        forcing = ((down > 0) & (down < 0.5)).astype(float)
        forcing *= min(_FORCED / max(forcing.sum(), 1), 0.2)
        if not load_curves:
            return cls((snapshot,), np.ones(1), down, forcing)
        return cls(*_load_levels(grid, snapshot, load_curves, levels), down, forcing)

    @property
    def samples_outages(self) -> bool:
        return not np.isin(self.down_probability, (0, 1)).all()

    @property
    def certain(self) -> bool:
        return len(self.levels) == 1 and not self.samples_outages

    @property
    def usually_down(self) -> Bools:
        return self.down_probability > 0.5

    def draw(
        self, rng: np.random.Generator, level_risk: Floats, outage_risk: Floats
    ) -> tuple[int, Bools, float]:
        """A load level, an outage state and their weight, leaning to where risk has been found."""
        level_chance = leaning(self.level_probability, level_risk)
        blame = outage_risk - self.down_probability * level_risk.sum()
        forcing = leaning(self.forcing, blame.clip(0))
        level = int(rng.choice(len(self.levels), p=level_chance))
        down = rng.random(len(forcing)) < self.down_probability
        unforced = 1 - forcing.sum()
        down |= rng.multinomial(1, np.append(forcing, unforced))[:-1] > 0
        weight = 1 / (unforced + (forcing[down] / self.down_probability[down]).sum())
        return level, down, float(weight * self.level_probability[level] / level_chance[level])


def leaning(shares: Floats, risk: Floats) -> Floats:
    """The shares, with half of their total moved to where the risk is."""
    risk = risk * (shares > 0)
    return (shares + shares.sum() * risk / risk.sum()) / 2 if risk.any() else shares


def cluster(curves: Floats, levels: int) -> tuple[Floats, Floats]:
    """The k-means levels of hours × curves, and their probabilities.

    Clustering the curves together keeps their correlation. Levels start evenly spaced.
    """
    start = np.linspace(curves.min(axis=0), curves.max(axis=0), 2 * levels + 1)[1::2]
    with warnings.catch_warnings(action="ignore"):  # Of empty levels, which are dropped.
        means, level = kmeans2(curves, start, iter=100, minit="matrix")
    hours = np.bincount(level, minlength=levels)
    return means[hours > 0], hours[hours > 0] / len(curves)


def _load_levels(
    grid: Grid, snapshot: Snapshot, curves: Mapping[str | None, Floats], levels: int
) -> tuple[tuple[Snapshot, ...], Floats]:
    for area in curves:
        if area is not None and area not in grid.buses.area:
            raise InputError(unknown("area", area, grid.buses.area))
    if len(hours := {len(curve) for curve in curves.values()}) > 1:
        raise InputError(f"the load curves differ in length: {min(hours)} and {max(hours)} hours")
    means, probability = cluster(np.column_stack(list(curves.values())), levels)
    load_mw, snapshots = loading_at(grid, snapshot).load_mw, []
    for row in means:
        factors = dict(zip(curves, row, strict=True))
        scaled = load_mw * [factors.get(area, factors.get(None, 1.0)) for area in grid.buses.area]
        loads_mw = dict(zip(grid.buses.ids, scaled.tolist(), strict=True))
        snapshots.append(replace(snapshot, total_load_mw=None, loads_mw=loads_mw, area_loads_mw={}))
    return tuple(snapshots), probability
