"""Each trip as a change of injections on the network as it stands, so that one set of factors
serves them all.

A branch in a loop is replaced by a transfer between its ends (the line outage distribution
factors). The other trips leave one or two parts of the grid out of balance, and each part's margins
make that up. Once the two sides of a bridge are balanced it carries nothing, as if it were open.
"""

from typing import NamedTuple

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.operating.balancing import TIERS, shares
from models.operating.operating_point import OperatingPoint


class Trips(NamedTuple):
    """A batch of trips, each as the branches it opens and the injections it changes."""

    component: Ints
    opened: Ints
    """The branch in a loop that it opens, or −1."""
    bus: Ints
    mw: Floats
    """Two injections for each trip; for a branch in a loop, a transfer of 1 MW."""
    ranks: Ints
    share: Floats
    """Two ranges of buses for each trip, and the share of each margin that is used in them."""


def loop_trips(point: OperatingPoint, with_links: bool = False) -> Trips:
    """Of the branches whose trip splits no island, and if asked of links that emulate one."""
    topology = point.topology
    branch = np.flatnonzero(_may_trip(point) & (topology.forest.beyond < 0))
    branch = branch if with_links else branch[branch < len(point.rating_mw)]
    return Trips(
        component=branch + point.grid.branch_slice.start,
        opened=branch,
        bus=np.column_stack([topology.from_bus[branch], topology.to_bus[branch]]),
        mw=np.tile([1.0, -1.0], (len(branch), 1)),
        ranks=np.zeros((len(branch), 2, 2), np.int64),
        share=np.zeros((len(branch), 2, 2, TIERS)),
    )


def single_trips(point: OperatingPoint) -> Trips:
    """Of every unit, branch and link whose trip would change a flow."""
    margins = _Margins(point)
    kinds = loop_trips(point, with_links=True), _bridges(point, margins), _units(point, margins)
    return Trips._make(map(np.concatenate, zip(*kinds, _links(point, margins), strict=True)))


def _may_trip(point: OperatingPoint) -> Bools:
    """By branch of the point's network."""
    grid, out = point.grid, point.topology.out
    return ~out & grid.trips_alone[grid.branch_slice.start :][: len(out)]


class _Margins:
    """Sums of the margins over ranges of buses."""

    def __init__(self, point: OperatingPoint) -> None:
        self._forest = forest = point.topology.forest
        by_rank = point.injections.margins_mw[:, :, np.argsort(forest.rank)]
        self._before = np.concatenate([np.zeros((2, TIERS, 1)), by_rank.cumsum(axis=2)], axis=2)

    def beyond(self, bus: Ints) -> tuple[Ints, Floats]:
        """The range of each bus with those reached through it, and the margins there."""
        start, stop = self._forest.rank[bus], self._forest.stop[bus]
        return np.column_stack([start, stop]), self._before[..., stop] - self._before[..., start]

    def island(self, bus: Ints) -> tuple[Ints, Floats]:
        return self.beyond(self._forest.root[bus])


def _bridges(point: OperatingPoint, margins: _Margins) -> Trips:
    topology = point.topology
    branch = np.flatnonzero(_may_trip(point) & (topology.forest.beyond >= 0))
    bus = topology.forest.beyond[branch]
    lost_mw = np.where(bus == topology.to_bus[branch], 1, -1) * point.network_flow_mw[branch]
    (island, island_mw), (far, far_mw) = margins.island(bus), margins.beyond(bus)
    near_share = shares(-lost_mw, island_mw - far_mw)
    return _unbalancing(
        branch + point.grid.branch_slice.start,
        (bus, 0 * lost_mw, island, near_share),
        (bus, 0 * lost_mw, far, shares(lost_mw, far_mw) - near_share),
    )


def _units(point: OperatingPoint, margins: _Margins) -> Trips:
    unit = np.flatnonzero(point.injections.output_mw)
    bus, lost_mw = point.injections.unit_bus[unit], point.injections.output_mw[unit]
    own_mw = point.injections.unit_margins_mw[:, unit]
    island, island_mw = margins.island(bus)
    island_mw[:, 0] -= own_mw
    share = shares(lost_mw, island_mw)
    # The shares apply to the whole island's margins, so the unit's own part is taken back.
    change_mw = -lost_mw - (share[:, 0] * own_mw).sum(axis=0)
    return _unbalancing(
        unit, (bus, change_mw, island, share), (bus, 0 * lost_mw, island, 0 * share)
    )


def _links(point: OperatingPoint, margins: _Margins) -> Trips:
    injections = point.injections
    bus, lost_mw = injections.link_bus.reshape(2, -1), injections.link_mw.reshape(2, -1)
    own_mw = injections.link_margins_mw.reshape(2, *bus.shape)
    together = np.equal(*point.topology.island[bus])
    ends = []
    for here, there in (0, 1), (1, 0):
        island, island_mw = margins.island(bus[here])
        island_mw[:, 2] -= own_mw[:, here] + together * own_mw[:, there]
        share = shares(lost_mw[here] + together * lost_mw[there], island_mw)
        change_mw = -lost_mw[here] - (share[:, 2] * own_mw[:, here]).sum(axis=0)
        ends.append((bus[here], change_mw, island, np.where(together, share / 2, share)))
    return _unbalancing(np.arange(bus.shape[1]) + point.grid.link_slice.start, *ends)


def _unbalancing(component: Ints, *parts: tuple[Ints, Floats, Ints, Floats]) -> Trips:
    """From two parts, each of a bus, its injection, a range and the shares used there."""
    bus, mw, ranks, share = zip(*parts, strict=True)
    return Trips(
        component,
        np.full(len(component), -1),
        np.column_stack(bus),
        np.column_stack(mw),
        np.stack(ranks, axis=1),
        np.array(share).transpose(3, 0, 1, 2),
    )
