"""Who takes up an island's shortfall or surplus, and in what order."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from models.arrays import Bools, Floats, Ints, sum_by

TIERS = 3
"""Units, then loads or infeeds, and last the ends of DC links. Each has a margin either way."""


@dataclass(frozen=True, eq=False)
class Injections:
    """What units, loads and DC links put into the network or take from it."""

    unit_bus: Ints
    output_mw: Floats
    available_mw: Floats
    """By unit. Both are 0 for one that is not running."""
    demand_mw: Floats
    demand_mvar: Floats
    """By bus: loads and exports."""
    infeed_mw: Floats
    link_bus: Ints
    link_mw: Floats
    """What links deliver: first at their from ends, then at their to ends."""

    @property
    def net_mw(self) -> Floats:
        supply_mw = self._at(self.unit_bus, self.output_mw) + self._at(self.link_bus, self.link_mw)
        return supply_mw + self.infeed_mw - self.demand_mw

    @property
    def unit_margins_mw(self) -> Floats:
        """How far each unit can rise, and how far it can fall."""
        return np.array([self.available_mw - self.output_mw, self.output_mw]).clip(0)

    @property
    def link_margins_mw(self) -> Floats:
        return np.array([-self.link_mw, self.link_mw]).clip(0)

    @property
    def margins_mw(self) -> Floats:
        """By way (up, down), tier and bus: how far the injection can move."""
        ways = zip(
            self.unit_margins_mw,
            (self.demand_mw, self.infeed_mw),
            self.link_margins_mw,
            strict=True,
        )
        return np.array(
            [
                [self._at(self.unit_bus, units), buses, self._at(self.link_bus, links)]
                for units, buses, links in ways
            ]
        )

    def balanced(self, island: Ints, losses_mw: Floats | float = 0.0) -> Self:
        """So that each island's injections sum to its losses. `island` numbers them, by bus."""
        totals = [[np.bincount(island, tier) for tier in way] for way in self.margins_mw]
        taken = shares(losses_mw - sum_by(island, self.net_mw), np.array(totals))[:, :, island]
        by_units = (taken[:, 0, self.unit_bus] * self.unit_margins_mw).sum(axis=0)
        by_links = (taken[:, 2, self.link_bus] * self.link_margins_mw).sum(axis=0)
        return replace(
            self,
            output_mw=self.output_mw + by_units,
            demand_mw=self.demand_mw * (1 - taken[0, 1]),
            demand_mvar=self.demand_mvar * (1 - taken[0, 1] * (self.demand_mw > 0)),
            infeed_mw=self.infeed_mw * (1 + taken[1, 1]),
            link_mw=self.link_mw + by_links,
        )

    def without(self, units: Bools, links: Bools) -> Self:
        return replace(
            self,
            output_mw=self.output_mw * ~units,
            available_mw=self.available_mw * ~units,
            link_mw=self.link_mw * np.tile(~links, 2),
        )

    def with_output_dropped(self, unit: int, mw: float) -> Self:
        """The unit does not take any of it up again."""
        output_mw, available_mw = self.output_mw.copy(), self.available_mw.copy()
        output_mw[unit] -= np.clip(output_mw[unit], 0, mw)
        available_mw[unit] = output_mw[unit]
        return replace(self, output_mw=output_mw, available_mw=available_mw)

    def with_load_dropped(self, bus: int, mw: float) -> Self:
        kept = np.ones(len(self.demand_mw))
        kept[bus] -= mw / max(self.demand_mw[bus], mw)
        return replace(self, demand_mw=self.demand_mw * kept, demand_mvar=self.demand_mvar * kept)

    def _at(self, bus: Ints, mw: Floats) -> Floats:
        return sum_by(bus, mw, len(self.demand_mw))


def shares(shortfall_mw: Floats, margins_mw: Floats) -> Floats:
    """The share of each margin that makes up each shortfall; negative for a margin downward.

    `margins_mw` is by way, tier and shortfall. A tier moves only once those before it are spent.
    """
    wanted_mw = np.array([shortfall_mw, -shortfall_mw])[:, None]
    left_mw = wanted_mw - (margins_mw.cumsum(axis=1) - margins_mw)
    used = np.divide(left_mw, margins_mw, out=np.zeros(left_mw.shape), where=margins_mw > 0)
    return used.clip(0, 1) * np.array([1, -1])[:, None, None]
