"""How often faults strike each line and bus, what they are like, and what protection does."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Bools, Floats, Ints
from models.errors import InputError, listing
from models.grid.grid import Grid
from models.grid.snapshot import Snapshot
from models.grid.weather import rate_factors

TYPES = "line_to_ground", "line_to_line", "double_line_to_ground", "three_phase"
"""From mildest to worst."""
THREE_PHASE = TYPES.index("three_phase")
RECLOSINGS = "none", "successful", "failed"
NOT_RECLOSED, SUCCESSFUL, FAILED = range(3)


@dataclass(frozen=True)
class Cause:
    """One cause of faults: its share of them, and how often reclosing fails after it."""

    share: float
    reclosing_failure: float


@dataclass(frozen=True)
class Site:
    """The faults of one branch or bus. Shares are relative: counts from the records will do."""

    faults_per_year: float | None = None
    """By default `faults_per_outage` times a branch's failure rate, and 0 for a bus."""
    faults_per_outage: float = 1.0
    segments: tuple[float, ...] = (1.0,)
    """The shares of equal lengths of the line, from its from bus. Faults are uniform in each."""
    types: tuple[float, ...] = (0.70, 0.15, 0.10, 0.05)
    causes: tuple[Cause, ...] = (Cause(0.5, 0.1), Cause(0.5, 0.5))
    """Lightning, and everything else."""
    clearing_mean_seconds: float = 0.1
    clearing_sd_seconds: float = 0.02
    reclosing: bool = True
    dead_seconds: float = 0.5
    zero_sequence_ratio: float = 1.0
    """Z₀/Z₁ seen from the fault. Z₂ is taken to equal Z₁."""
    trip: tuple[str, ...] = ()
    """Units to reject and other branches to open, `action_delay_seconds` after clearing."""
    shed_mw: Mapping[str, float] = field(default_factory=dict)
    action_delay_seconds: float = 0.05
    instability_cost_per_mw: float = 10_000.0
    """Of the whole grid's load."""
    rejection_cost_per_mw: float = 100.0
    shedding_cost_per_mw: float = 5_000.0
    position: float | None = None
    """Puts every fault at this fraction of the line's length."""

    @property
    def reclosing_failure(self) -> float:
        """Σ P(failure | cause)·P(cause)."""
        failing = sum(cause.share * cause.reclosing_failure for cause in self.causes)
        return failing / sum(cause.share for cause in self.causes)

    def position_at(self, quantile: Floats) -> Floats:
        if self.position is not None:
            return np.full(len(quantile), self.position)
        below = np.cumsum([0, *self.segments]) / sum(self.segments)
        quantile = np.clip(quantile, 1e-12, 1 - 1e-12)
        return np.interp(quantile, below, np.linspace(0, 1, len(below)))


@dataclass(frozen=True)
class FaultModel:
    """The faults of every line and bus, with the exceptions for named ones."""

    every_branch: Site = field(default_factory=Site)
    every_bus: Site = field(default_factory=Site)
    branches: Mapping[str, Site] = field(default_factory=dict)
    buses: Mapping[str, Site] = field(default_factory=dict)
    duration_seconds: float = 3.0
    """How long after the fault's start synchronism must hold."""
    assumptions: tuple[str, ...] = ("clearing times are typical ones, not this grid's",)

    def sites(self, grid: Grid) -> list[Site]:
        """Sites are numbered branches first, then buses."""
        on_branches = [self.branches.get(name, self.every_branch) for name in grid.branches.ids]
        return on_branches + [self.buses.get(name, self.every_bus) for name in grid.buses.ids]

    def narrowed(self, grid: Grid, site: int, position: float | None, kind: str | None) -> Self:
        """With the position and type of one site's faults fixed, where they are given."""
        own = replace(self.sites(grid)[site], position=position)
        if kind is not None:
            own = replace(own, types=tuple(float(each == kind) for each in TYPES))
        branch, bus = site_names(grid, site)
        if branch is not None:
            return replace(self, branches={**self.branches, branch: own})
        return replace(self, buses={**self.buses, str(bus): own})


class Faults(NamedTuple):
    """A batch of faults, one entry each."""

    site: Ints
    position: Floats
    """As a fraction of the branch's length, from its from bus."""
    type: Ints
    reclosing: Ints
    clearing_seconds: Floats

    @classmethod
    def of(cls, *columns: ArrayLike) -> Self:
        """From arrays or single values, broadcast together."""
        arrays = np.broadcast_arrays(*columns)
        kinds = np.int64, float, np.int64, np.int64, float
        return cls._make(a.astype(kind).ravel() for a, kind in zip(arrays, kinds, strict=True))

    def take(self, chosen: Ints | Bools) -> Self:
        return self.of(*(column[chosen] for column in self))


def site_names(grid: Grid, site: int) -> tuple[str | None, str | None]:
    """The site's branch and bus, of which one is None."""
    bus = site - len(grid.branches.ids)
    return (grid.branches.ids[site], None) if bus < 0 else (None, grid.buses.ids[bus])


def can_reclose(grid: Grid, sites: list[Site]) -> Bools:
    """Lines can, unless told otherwise. Transformers and buses cannot."""
    branches, kv = grid.branches, np.nan_to_num(grid.buses.base_kv)
    line = (branches.tap_ratio == 1) & (branches.shift_deg == 0)
    line &= np.isclose(kv[branches.from_bus], kv[branches.to_bus], rtol=0.1)
    return np.append(line, np.zeros(len(kv), bool)) & np.array([site.reclosing for site in sites])


def faults_per_year(grid: Grid, snapshot: Snapshot, sites: list[Site]) -> Floats:
    """At each site, while it is in service."""
    ids, buses = grid.branches.ids, np.zeros(len(grid.buses.ids))
    outages = np.append(grid.reliability.failure_rate_per_year[grid.branch_slice], buses)
    rates = np.array(
        [
            site.faults_per_outage * rate if site.faults_per_year is None else site.faults_per_year
            for site, rate in zip(sites, outages, strict=True)
        ]
    )
    rates[: len(ids)][~grid.reliability.in_service[grid.branch_slice]] = 0.0
    if missing := [ids[branch] for branch in np.flatnonzero(np.isnan(rates))]:
        raise InputError(
            f"{grid.name}: no fault rate for {listing(missing)}. Give --outage-data FILE, "
            "--typical-outage-data, or faults_per_year in the fault model"
        )
    rates[: len(ids)] *= rate_factors(grid, snapshot)[grid.branch_slice]
    return rates


def shunt_ratio(fault_type: Ints, zero_sequence_ratio: Floats) -> Floats:
    """The impedance that stands for a fault in the positive-sequence network, over Z₁.

    It is Z₂ + Z₀ from line to ground, Z₂ between lines, Z₂ ∥ Z₀ from two lines to ground, and 0
    for three phases (Kundur, Power System Stability and Control, chapter 13).
    """
    z0 = zero_sequence_ratio
    return np.choose(fault_type, [1 + z0, 1.0, z0 / (1 + z0), 0.0])
