"""Draws faults by importance, with weights that leave every average unbiased.

A fault that turns unstable z standard deviations above the mean clearing time does so with
probability Φ(−z). Faults are drawn in proportion to that, and cleared later than z. A share of the
draws ignores the clearing map, so whatever it missed is still found and correctly weighted.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from models.arrays import Floats
from models.stability.clearing_map import QUANTILES, ClearingMap
from models.stability.conditions import leaning
from models.stability.fault_table import FaultTable
from models.stability.faults import Faults

_BINS = 16
"""Along each line, of equal probability."""
_NATURAL = 0.15
"""The share of draws that take their cell by its true probability."""
_BY_TYPE = np.array([1.0, 2.0, 4.0, 8.0])
"""Unguided draws favour the worse types."""
_UNMAPPED = 3.0


class Trust(NamedTuple):
    """How far the clearing map is followed."""

    guided: float
    """The share of draws that take their cell by its mapped risk."""
    floors: tuple[float, ...]
    """The shares that are cleared later than z, z − ½, z − 1½, z/2, and at any time."""


SAME_STATE = Trust(0.7, (0.45, 0.2, 0.1, 0.1, 0.15))
OTHER_STATE = Trust(0.25, (0.15, 0.1, 0.2, 0.25, 0.3))


class FaultSampler:
    """Without a clearing map, this is plain Monte Carlo."""

    def __init__(
        self, fault_table: FaultTable, clearing_map: ClearingMap | None, trust: Trust, found: Floats
    ) -> None:
        """`found` is the risk that sampling has met so far, by site and type."""
        self._fault_table, self._floor_shares = fault_table, np.array(trust.floors)
        self._shape = (*fault_table.share.shape, _BINS)
        self._natural = fault_table.share.repeat(_BINS) / _BINS
        self._chance, self._critical = self._natural, np.full(len(self._natural), -np.inf)
        if clearing_map is not None:
            self._follow(clearing_map, trust.guided, found)
        self._below = np.cumsum(self._chance)

    @cached_property
    def largest_weight(self) -> float:
        drawn = self._natural > 0
        tilted = np.isfinite(self._critical[drawn])
        ratio = self._natural[drawn] / self._chance[drawn]
        return float((ratio / np.where(tilted, self._floor_shares[-1], 1.0)).max())

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Faults, Floats]:
        """Faults, and for each its true density over the density it was drawn with."""
        cell = np.searchsorted(self._below, rng.random(count) * self._below[-1], "right")
        site, kind, reclosing, part = np.unravel_index(cell, self._shape)
        z = self._critical[cell]
        floors = np.array([z, z - 0.5, z - 1.5, np.minimum(z / 2, z - 2), np.full(count, -np.inf)])
        above = ndtr(-floors)
        chosen = above[rng.choice(len(floors), count, p=self._floor_shares), np.arange(count)]
        deviation = -ndtri(chosen * rng.uniform(1e-300, 1, count))
        tilt = self._floor_shares @ ((deviation >= floors) / above)
        quantile = (part + rng.random(count)) / _BINS
        faults = self._fault_table.faults(site, quantile, kind, reclosing, deviation)
        return faults, self._natural[cell] / self._chance[cell] / tilt

    def _follow(self, clearing_map: ClearingMap, guided: float, found: Floats) -> None:
        edges = np.linspace(0, 1, _BINS + 1)
        spread = np.array([np.interp(edges, QUANTILES, row) for row in np.eye(len(QUANTILES))])
        beyond = clearing_map.longest + 1
        at_edges = np.minimum(clearing_map.critical, beyond) @ spread
        critical = np.minimum(at_edges[..., 1:], at_edges[..., :-1]).ravel()
        mapped = critical < beyond - 1e-9
        self._critical = np.where(mapped, critical, min(_UNMAPPED, clearing_map.longest - 1))
        # The root keeps cells in play whose risk the coarse clearing map has understated.
        guide = self._natural * mapped * ndtr(-critical) ** 0.8
        guide = guide / guide.sum() if guide.any() else self._natural
        possible = self._fault_table.share > 0
        blind = leaning(possible * _BY_TYPE[:, None], found[..., None]).repeat(_BINS)
        self._chance = guided * guide + _NATURAL * self._natural
        self._chance += (1 - guided - _NATURAL) * blind / blind.sum()
