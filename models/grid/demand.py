"""What each bus draws at a horizon, from a snapshot's totals, bus loads and named loads."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

import numpy as np

from models.arrays import Floats, sum_by
from models.errors import InputError
from models.grid.grid import Grid
from models.grid.snapshot import ForecastPoint, Snapshot
from models.grid.unsupplied import unsupplied_mw


class Demand(NamedTuple):
    """See the fields of `Loading`."""

    load_mw: Floats
    fixed_mw: Floats
    export_mw: Floats
    unsupplied_mw: float


class Stop(NamedTuple):
    """A time at which loads are given: now, or a forecast point."""

    hours: float
    given: Snapshot | ForecastPoint
    start_mw: Floats
    """By consumer, what `given` was applied to."""
    mw: Floats


def demands_at(grid: Grid, snapshot: Snapshot, times: Sequence[float]) -> list[Demand]:
    consumers, stops = consumers_of(grid), course(grid, snapshot, max(times))
    places = np.interp(times, [stop.hours for stop in stops], np.arange(len(stops))).tolist()
    found = {}
    for place in set(places):
        before, after = stops[int(place)].mw, stops[min(int(place) + 1, len(stops) - 1)].mw
        then_mw = before + (after - before) * (place % 1)
        found[place] = consumers.demand(stops[0].mw, then_mw, snapshot.available_mw)
    return [found[place] for place in places]


def course(grid: Grid, snapshot: Snapshot, last_hours: float) -> list[Stop]:
    """As far as that time needs. A forecast total keeps the pattern of the present loads."""
    consumers, available_mw = consumers_of(grid), snapshot.available_mw
    now = consumers.reshaped(consumers.case_mw, snapshot, available_mw)
    pattern = now if now.sum() > 0 else consumers.case_mw
    stops = [Stop(0.0, snapshot, consumers.case_mw, now)]
    for point in snapshot.forecast:
        at, has_total = hours_until(snapshot, point.timestamp), point.total_load_mw is not None
        if at > stops[-1].hours < last_hours and (
            has_total or point.loads_mw or point.area_loads_mw
        ):
            start = pattern if has_total else stops[-1].mw
            stops.append(Stop(at, point, start, consumers.reshaped(start, point, available_mw)))
    return stops


def consumers_of(grid: Grid) -> "Consumers":
    if "consumers" not in grid.cache:
        grid.cache["consumers"] = Consumers(grid)
    return grid.cache["consumers"]


def hours_until(snapshot: Snapshot, time: datetime) -> float:
    return (time - snapshot.timestamp).total_seconds() / 3600


class Consumers:
    """Each node's unnamed load, followed by the named loads. Arrays in MW are in that order."""

    def __init__(self, grid: Grid) -> None:
        nodes, loads = grid.detailed.buses, grid.detailed.loads
        self._grid, self._nodes = grid, nodes
        self._node = np.append(np.arange(len(nodes.ids)), loads.bus)
        self._border = nodes.border[self._node]
        named_mw = sum_by(loads.bus, loads.load_mw * loads.in_service, len(nodes.ids))
        unnamed_mw = nodes.load_mw - named_mw
        unnamed_mw[(named_mw != 0) & (np.abs(unnamed_mw) < 1e-9)] = 0.0
        in_service = grid.merger.load_in_service if grid.merger else loads.in_service
        self.case_mw = np.append(unnamed_mw, loads.load_mw * in_service)

    def reshaped(
        self, mw: Floats, change: Snapshot | ForecastPoint, available_mw: Mapping[str, float]
    ) -> Floats:
        if change.total_load_mw is not None:
            mw = self._scaled(mw, change.total_load_mw, available_mw)
        if change.loads_mw:
            mw = self._overridden(mw, change.loads_mw)
        for area, total_mw in change.area_loads_mw.items():
            mw = self._scaled(mw, total_mw, available_mw, area)
        return mw

    @cached_property
    def areas(self) -> np.ndarray:
        """By consumer."""
        return np.array(self._nodes.area)[self._node]

    def bus_of(self, name: str) -> int:
        """Of a bus, node or named load. It is -1 for a node that is switched to nothing."""
        return int(self._grid.bus_of_node[self._node[self._index[name]]])

    def by_bus(self, mw: Floats) -> Floats:
        return sum_by(self._grid.bus_of_node[self._node] + 1, mw, len(self._grid.buses.ids) + 1)[1:]

    def demand(self, now_mw: Floats, then_mw: Floats, available_mw: Mapping[str, float]) -> Demand:
        """Islands that lack supply keep what is left of their load now, at every horizon."""
        border, stray_mw = self._nodes.border, self._stray_mw(now_mw, available_mw)
        now_mw, then_mw = self._by_node(now_mw), self._by_node(then_mw)
        stray = stray_mw > 0
        fixed_mw = np.where(stray, now_mw - stray_mw, then_mw.clip(max=0) * border)
        parts = then_mw * ~(border | stray), fixed_mw, then_mw.clip(0) * border
        bus, buses = self._grid.bus_of_node + 1, len(self._grid.buses.ids)
        load_mw, fixed_mw, export_mw = (sum_by(bus, x, buses + 1)[1:] for x in parts)
        return Demand(load_mw, fixed_mw, export_mw, float(stray_mw.sum()))

    def _by_node(self, mw: Floats) -> Floats:
        return sum_by(self._node, mw)

    def _stray_mw(self, mw: Floats, available_mw: Mapping[str, float]) -> Floats:
        mw = self._by_node(np.where(self._border, mw.clip(max=0), mw))
        return unsupplied_mw(self._grid, mw + self._nodes.shunt_mw, available_mw)

    def _scaled(
        self,
        mw: Floats,
        total_mw: float,
        available_mw: Mapping[str, float],
        area: str | None = None,
    ) -> Floats:
        """Exchanges and unsupplied load are no part of the total, and stay as they are."""
        stray_mw = self._stray_mw(mw, available_mw)
        stray = stray_mw > 0
        follows, field = ~self._border & ~stray[self._node], "total_load_mw"
        if area is not None:
            follows, field = follows & (self.areas == area), f"area_loads_mw[{area!r}]"
            stray &= self.areas[: len(stray)] == area
        total_mw = max(total_mw - (self._by_node(mw) - stray_mw)[stray].clip(0).sum(), 0.0)
        if (mw * follows).sum() <= 0:
            # Infeeds outweigh the loads, so the total can only mean the loads.
            follows &= self._by_node(mw)[self._node] > 0
        if (present_mw := (mw * follows).sum()) <= 0:
            if total_mw != 0:
                raise InputError(f"{field}: the case has no load to scale; give loads_mw instead")
            return mw
        mw = np.where(follows, mw * (total_mw / present_mw), mw)
        if np.abs(mw[follows]).sum() > 1000 * max(total_mw, 1.0):
            raise InputError(f"{field}: the loads to scale all but cancel each other")
        return mw

    def _overridden(self, mw: Floats, by_id: Mapping[str, float]) -> Floats:
        """A bus's figure is shared by its loads as they stand. A load's own comes after that."""
        at = np.fromiter(map(self._index.__getitem__, by_id), np.int64, len(by_id))
        given = np.full(len(mw), np.nan)
        given[at] = list(by_id.values())
        nodes = len(self._nodes.ids)
        owner = self._owners(at[at < nodes])[self._node]
        covered, whole_mw = ~np.isnan(given[owner]), sum_by(owner, mw, nodes)[owner]
        # Loads that cancel, or change sign, are no guide to the shares.
        size_mw = sum_by(owner, np.abs(mw), nodes)[owner]
        guide = (whole_mw * given[owner] > 0) & (np.abs(whole_mw) > 0.01 * size_mw)
        share = np.where(guide, mw / np.where(guide, whole_mw, 1), owner == np.arange(len(mw)))
        mw = np.where(covered, given[owner] * share, mw)
        mw[at[at >= nodes]] = given[at[at >= nodes]]
        return mw

    def _owners(self, named: np.ndarray) -> np.ndarray:
        """By node, the node whose figure covers it: one switched to it, or else its `part_of`."""
        head, together = self._parts
        nearest = np.full(len(head), -1)
        nearest[together[named[::-1]]] = named[::-1]
        owner = np.where(nearest[together] >= 0, nearest[together], head)
        owner[named] = named
        return owner

    @cached_property
    def _parts(self) -> tuple[np.ndarray, np.ndarray]:
        """By node, its `part_of`, and a label shared by those of that which are still one bus."""
        index = self._grid.detailed.bus_index
        head = np.array([index.get(x, k) for k, x in enumerate(self._nodes.part_of)], np.int64)
        bus = self._grid.merger.whole_bus_of_node if self._grid.merger else self._grid.bus_of_node
        pairs = head * (len(head) + 1) + bus
        return head, np.unique(pairs, return_inverse=True)[1]

    @cached_property
    def _index(self) -> dict[str, int]:
        """Where a load has the id of a bus, the bus is meant."""
        detailed = self._grid.detailed
        loads = {name: k for k, name in enumerate(detailed.loads.ids, len(self._nodes.ids))}
        return loads | detailed.bus_index
