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
from models.operating.emulation import emulating, network_with_links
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
    link_range_mw: Floats
    """The least and the most, by link."""
    minutes: float
    """The response time."""

    @classmethod
    def of(cls, grid: Grid, network: Network, snapshot: Snapshot, minutes: float) -> Self:
        """`grid` is as the snapshot has it switched."""
        loading, dispatch = loading_at(grid, snapshot), Dispatch.of(grid, snapshot)
        drawn_mw = np.array([loading.net_mw(grid), loading.export_mw])
        out, set_mw = dispatch.down[grid.branch_slice], dispatch.link_mw
        if grid.links.mw_per_degree.any():
            held = ~emulating(grid, snapshot, dispatch.down)
            network, out, set_mw = network_with_links(grid), np.append(out, held), set_mw * held
        given = Injections(
            unit_bus=grid.generators.bus,
            output_mw=dispatch.output_mw,
            available_mw=loading.capacity_mw * dispatch.running,
            demand_mw=drawn_mw.clip(0).sum(axis=0),
            infeed_mw=(-drawn_mw).clip(0).sum(axis=0),
            link_bus=np.concatenate([grid.links.from_bus, grid.links.to_bus]),
            link_mw=_delivered_mw(grid, set_mw),
        )
        limits_mw = loading.rating_mw, np.array([loading.link_min_mw, loading.link_max_mw])
        point = cls(grid, snapshot, dispatch, Topology(network, out), given, *limits_mw, minutes)
        return point._with_links_in_range()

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
    def network_flow_mw(self) -> Floats:
        """By branch, and then by link if any emulates a line."""
        return self.topology.flows_mw(self.injections.net_mw)

    @property
    def flow_mw(self) -> Floats:
        return self.network_flow_mw[: len(self.rating_mw)]

    @property
    def imbalance_mw(self) -> float:
        """Supply less demand, before balancing."""
        return round(float(self.given.net_mw.sum()), 6) + 0.0

    def redispatched(self, output_mw: Floats) -> Self:
        return replace(
            self, given=replace(self.injections, output_mw=output_mw)
        )._with_links_in_range()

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
        was_out = self.topology.out
        out = was_out | lost[grid.branch_slice.start :][: len(was_out)]
        after = replace(self, topology=Topology(self.topology.network, out), given=left)
        return after._with_links_in_range().flow_mw

    def _with_links_in_range(self) -> Self:
        """A link that emulates a line, and would pass the end of its range, is held there."""
        branches, out = len(self.rating_mw), self.topology.out.copy()
        if out[branches:].all():
            return self
        wanted_mw = self.network_flow_mw[branches:]
        allowed_mw = wanted_mw.clip(*self.link_range_mw)
        beyond_mw = np.abs(wanted_mw - allowed_mw)
        if beyond_mw.max() <= TOLERANCE_MW:
            return self
        link = beyond_mw.argmax()
        out[branches + link] = True
        held_mw = _delivered_mw(self.grid, allowed_mw * (np.arange(len(allowed_mw)) == link))
        given = replace(self.given, link_mw=self.given.link_mw + held_mw)
        topology = Topology(self.topology.network, out)
        return replace(self, topology=topology, given=given)._with_links_in_range()


def _delivered_mw(grid: Grid, set_mw: Floats) -> Floats:
    """At the links' from ends, and then at their to ends."""
    sent_mw = np.array([-set_mw, set_mw])
    return (sent_mw - sent_mw.clip(0) * grid.links.loss_share).ravel()
