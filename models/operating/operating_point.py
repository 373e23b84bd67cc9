"""The operating point: the dispatch balanced, and its flows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from models.arrays import Floats
from models.grid.grid import Grid
from models.grid.loading import loading_at
from models.grid.snapshot import Snapshot
from models.network.network import Network
from models.operating.balancing import Injections
from models.operating.dispatch import Dispatch
from models.operating.ratings import emergency_ratings_mw
from models.operating.topology import Topology

TOLERANCE_MW = 1e-3
"""A flow no further than this above its limit is at it."""


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    grid: Grid
    snapshot: Snapshot
    dispatch: Dispatch
    topology: Topology
    given: Injections
    """Before balancing."""
    rating_mw: Floats
    minutes: float
    """The response time."""

    @classmethod
    def of(cls, grid: Grid, network: Network, snapshot: Snapshot, minutes: float) -> Self:
        """`grid` is as the snapshot has it switched."""
        loading, dispatch = loading_at(grid, snapshot), Dispatch.of(grid, snapshot)
        drawn_mw = np.array([loading.net_mw(grid), loading.export_mw])
        sent_mw = np.array([-dispatch.link_mw, dispatch.link_mw])
        given = Injections(
            unit_bus=grid.generators.bus,
            output_mw=dispatch.output_mw,
            available_mw=loading.capacity_mw * dispatch.running,
            demand_mw=drawn_mw.clip(0).sum(axis=0),
            infeed_mw=(-drawn_mw).clip(0).sum(axis=0),
            link_bus=np.concatenate([grid.links.from_bus, grid.links.to_bus]),
            link_mw=(sent_mw - sent_mw.clip(0) * grid.links.loss_share).ravel(),
        )
        topology = Topology(network, dispatch.down[grid.branch_slice])
        return cls(grid, snapshot, dispatch, topology, given, loading.rating_mw, minutes)

    def at(self, snapshot: Snapshot) -> Self:
        """Of another snapshot that is switched alike."""
        return self.of(self.grid, self.topology.network, snapshot, self.minutes)

    @cached_property
    def emergency_mw(self) -> Floats:
        return emergency_ratings_mw(self.grid, self.snapshot, self.rating_mw, self.minutes)

    @cached_property
    def injections(self) -> Injections:
        return self.given.balanced(self.topology.island)

    @cached_property
    def flow_mw(self) -> Floats:
        return self.topology.flows_mw(self.injections.net_mw)

    @property
    def imbalance_mw(self) -> float:
        """Supply less demand, before balancing."""
        return round(float(self.given.net_mw.sum()), 6) + 0.0

    def redispatched(self, output_mw: Floats) -> Self:
        return replace(self, given=replace(self.injections, output_mw=output_mw))

    def outputs_unlike(self, other_mw: Floats) -> dict[str, float]:
        """As a `dispatch_mw` that would turn the other outputs into these."""
        output_mw, ids = self.given.output_mw, self.grid.generators.ids
        changed = np.flatnonzero(np.abs(output_mw - other_mw) > 1e-7)
        return {ids[unit]: round(float(output_mw[unit]), 7) + 0.0 for unit in changed}

    def flows_after_mw(self, trip: int) -> Floats:
        """By a power flow of its own."""
        grid, before = self.grid, self.injections
        lost = grid.with_members_down(np.arange(len(grid.component_ids)) == trip)
        left = replace(
            before,
            output_mw=before.output_mw * ~lost[grid.generator_slice],
            available_mw=before.available_mw * ~lost[grid.generator_slice],
            link_mw=before.link_mw * np.tile(~lost[grid.link_slice], 2),
        )
        topology = Topology(self.topology.network, self.topology.out | lost[grid.branch_slice])
        return topology.flows_mw(left.balanced(topology.island).net_mw)
