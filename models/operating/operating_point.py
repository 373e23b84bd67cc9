"""The operating point: the dispatch balanced, and its flows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from models.arrays import Floats
from models.grid.grid import Grid
from models.grid.loading import loading_at
from models.grid.snapshot import Snapshot
from models.grid.switching import switched
from models.network.admittances import reactive_load_mvar
from models.network.network import Network, analyse
from models.operating.ac_flow import AcFlow, Flows, solve_ac
from models.operating.balancing import Injections
from models.operating.dispatch import Dispatch
from models.operating.emulation import emulating, network_with_links
from models.operating.ratings import emergency_ratings_mw
from models.operating.topology import Topology

PowerFlow = Literal["dc", "ac"]

TOLERANCE_MW = 1e-3
"""A flow no further than this above its limit is at it."""


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """One snapshot's dispatch on its network, with the limits that apply."""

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
    power_flow: PowerFlow = "dc"
    """The model that is asked for. The DC flows are there under either."""
    threads: int = 1
    """The most that the AC screen may use."""
    near: AcFlow | None = None
    """The AC flow of a state that differs little, to start from."""

    @classmethod
    def of(
        cls,
        grid: Grid,
        network: Network,
        snapshot: Snapshot,
        minutes: float,
        power_flow: PowerFlow = "dc",
        threads: int = 1,
    ) -> Self:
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
            demand_mvar=reactive_load_mvar(grid, drawn_mw.sum(axis=0) - grid.buses.shunt_mw),
            infeed_mw=(-drawn_mw).clip(0).sum(axis=0),
            link_bus=np.concatenate([grid.links.from_bus, grid.links.to_bus]),
            link_mw=_delivered_mw(grid, set_mw),
        )
        limits_mw = loading.rating_mw, np.array([loading.link_min_mw, loading.link_max_mw])
        topology = Topology(network, out)
        point = cls(
            grid, snapshot, dispatch, topology, given, *limits_mw, minutes, power_flow, threads
        )
        return point._with_links_in_range()

    def at(self, snapshot: Snapshot) -> Self:
        """Of another snapshot that is switched alike."""
        asked = self.minutes, self.power_flow, self.threads
        return self.of(self.grid, self.topology.network, snapshot, *asked)

    def switched_to(self, snapshot: Snapshot) -> Self:
        """Of another snapshot that may be switched otherwise, in the model of this one's flows."""
        return self.on(switched(self.grid, snapshot), snapshot)

    def on(self, grid: Grid, snapshot: Snapshot) -> Self:
        """The same, given the grid as that snapshot has it switched."""
        network = self.topology.network if grid is self.grid else analyse(grid)
        return self.of(grid, network, snapshot, self.minutes, self.model, self.threads)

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
        """By the DC model."""
        return self.network_flow_mw[: len(self.rating_mw)]

    @cached_property
    def ac(self) -> AcFlow | None:
        """None unless it is asked for and has a solution."""
        return solve_ac(self) if self.power_flow == "ac" else None

    @cached_property
    def flows(self) -> Flows:
        """By the AC model if there is `ac`, and otherwise by the DC model."""
        return self.ac.flows if self.ac else Flows(self.flow_mw, np.abs(self.flow_mw))

    @property
    def model(self) -> PowerFlow:
        """The one that `flows` is by."""
        return "ac" if self.ac else "dc"

    @property
    def held(self) -> Injections:
        """Balanced by that model."""
        return self.ac.injections if self.ac else self.injections

    @property
    def lacks_solution(self) -> bool:
        return self.power_flow == "ac" and not self.ac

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

    def after(self, trip: int) -> Self:
        """Once this component has tripped from the balanced state, in the model of that state."""
        return replace(self, power_flow=self.model, near=self.ac).tripped(trip, self.held)

    def tripped(self, trip: int, held: Injections) -> Self:
        """From these injections, once the protection schemes for the trip have acted."""
        grid, schemes = self.grid, self.grid.schemes
        lost = np.arange(len(grid.component_ids)) == trip
        for row in (k for k, name in enumerate(schemes.trip) if name == grid.component_ids[trip]):
            if opened := schemes.open[row]:
                lost[grid.component(opened)] = True
            if (place := schemes.drop_at[row]) in grid.generators.ids:
                held = held.with_output_dropped(grid.component(place), schemes.drop_mw[row])
            elif place and (bus := grid.bus_of_node[grid.detailed.bus_index[place]]) >= 0:
                held = held.with_load_dropped(bus, schemes.drop_mw[row])
        lost, was_out = grid.with_members_down(lost), self.topology.out
        units, links = lost[grid.generator_slice], lost[grid.link_slice]
        dispatch = replace(
            self.dispatch,
            down=self.dispatch.down | lost,
            running=self.dispatch.running & ~units,
            half_open=self.dispatch.half_open & ~lost[grid.branch_slice],
        )
        out = was_out | lost[grid.branch_slice.start :][: len(was_out)]
        topology, given = Topology(self.topology.network, out), held.without(units, links)
        return replace(
            self, dispatch=dispatch, topology=topology, given=given
        )._with_links_in_range()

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
