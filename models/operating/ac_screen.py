"""Trips as variants of the AC flow, so that one ordering and one set of factors serve them all.

What a trip leaves out of balance becomes the slack, shared by headroom or by output as under DC.
A trip that the units cannot make up, or that leaves a second island running, is no such variant.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from models.arrays import Bools, Floats, Ints, sum_by
from models.grid.grid import BASE_MVA
from models.grid.islands import islands
from models.network.ac.circuit import Schedule
from models.network.ac.newton import Outcomes, Variants
from models.operating.ac_flow import AcFlow
from models.operating.reactive import schedule_of

_UP, _DOWN = 0, 1
_SURPLUS_FROM_MW = 1.0
"""A smaller surplus may be outweighed by the losses that the trip adds."""


class _Trips(NamedTuple):
    """A row for each."""

    component: Ints
    bus: Ints
    """One of its island. For a unit, its own."""
    opened: Ints
    """Its branches, and then −1."""
    cut_off: sparse.csr_array
    """By bus: 1 for those that it leaves dead."""

    def take(self, rows: Ints) -> "_Trips":
        return _Trips._make(column[rows] for column in self)


def ac_trips(ac: AcFlow, wanted: Bools, threads: int) -> Iterator[tuple[Ints, Outcomes]]:
    """Some of the `wanted` components at a time, with their outcomes.

    It leaves out any that it cannot solve as a variant.
    """
    for trips in _units(ac, wanted), _branches(ac, wanted), *_groups(ac, wanted):
        trips = trips.take(np.flatnonzero(ac.whole.live[trips.bus] & _leaves_one_island(ac, trips)))
        lost_mw = trips.cut_off @ ac.injections.net_mw + _of_unit(trips, ac.injections.output_mw)
        way, root = np.where(lost_mw < -_SURPLUS_FROM_MW, _DOWN, _UP), ac.forest.root[trips.bus]
        # Trips of a size take as many steps, so they wait least for each other in a batch.
        size_mw = np.append(ac.flows.size_mw, 0)[trips.opened].sum(axis=1) + np.abs(lost_mw)
        for bus, each_way in np.unique(np.column_stack([root, way]), axis=0):
            rows = np.flatnonzero((root == bus) & (way == each_way))
            by_size = trips.take(rows[size_mw[rows].argsort(kind="stable")])
            yield from _solved(ac, by_size, each_way, threads)


def _solved(ac: AcFlow, trips: _Trips, way: int, threads: int) -> Iterator[tuple[Ints, Outcomes]]:
    """They are in one island, and its units all move one way."""
    island = ac.island_of(trips.bus[0])
    margin_mw = ac.injections.margins_mw[way, 0] * island.live
    if (total_mw := margin_mw.sum()) < _SURPLUS_FROM_MW:
        return
    schedule = ac.schedule(margin_mw / total_mw)
    variants = _variants(ac, trips, schedule, ac.injections.unit_margins_mw[way] / total_mw)
    for rows, found in island.vary(schedule, ac.state, variants, threads):
        # At a slack of the total, each unit that is left has used all of its margin.
        kept = BASE_MVA * np.abs(found.slack) <= total_mw
        found = found if kept.all() else Outcomes._make(column[kept] for column in found)
        yield trips.component[rows][kept], found


def _units(ac: AcFlow, wanted: Bools) -> _Trips:
    unit = np.flatnonzero(wanted[ac.grid.generator_slice])
    nothing = sparse.csr_array((len(unit), len(ac.forest.rank)))
    return _Trips(unit, ac.injections.unit_bus[unit], np.full((len(unit), 1), -1), nothing)


def _branches(ac: AcFlow, wanted: Bools) -> _Trips:
    """The buses beyond a bridge have consecutive ranks."""
    grid, forest = ac.grid, ac.forest
    branch = np.flatnonzero(wanted[grid.branch_slice])
    far = forest.beyond[branch]
    counts = (forest.stop[far] - forest.rank[far]) * (far >= 0)
    starts = np.append(0, counts.cumsum())
    ranks = np.arange(starts[-1]) + np.repeat(forest.rank[far] - starts[:-1], counts)
    cut_off = sparse.csr_array(
        (np.ones(len(ranks)), np.argsort(forest.rank)[ranks], starts),
        (len(branch), len(forest.rank)),
    )
    component = branch + grid.branch_slice.start
    return _Trips(component, grid.branches.from_bus[branch], branch[:, None], cut_off)


def _groups(ac: AcFlow, wanted: Bools) -> Iterator[_Trips]:
    """Those of branches in one island. All but the largest part that they leave is cut off.

    A group may have units too if they are in what is cut off, as those of a busbar are.
    """
    grid, root, rows = ac.grid, ac.forest.root, []
    start, end = grid.branches.from_bus, grid.branches.to_bus
    for group, members in enumerate(grid.groups.members, grid.link_slice.stop):
        branch = np.array(members, np.int64) - grid.branch_slice.start
        if not wanted[group] or len(ac.whole.droops.slope) or (branch >= len(start)).any():
            continue
        unit_bus, branch = grid.generators.bus[branch[branch < 0]], branch[branch >= 0]
        branch, closed = branch[ac.whole.closed[branch]], ac.whole.closed.copy()
        if len(set(root[start[branch]])) == 1:
            closed[branch], inside = False, root == root[start[branch[0]]]
            part = islands(len(root), start[closed], end[closed])
            dead = np.flatnonzero(inside & (part != np.bincount(part[inside]).argmax()))
            if np.isin(unit_bus, dead).all():
                rows.append((group, start[branch[0]], branch, dead))
    if rows:
        groups, buses, branches, deads = zip(*rows, strict=True)
        width, starts = max(map(len, branches)), np.cumsum([0, *map(len, deads)])
        opened = [np.pad(each, (0, width - len(each)), constant_values=-1) for each in branches]
        parts = np.ones(starts[-1]), np.concatenate(deads), starts
        cut_off = sparse.csr_array(parts, (len(rows), len(root)))
        yield _Trips(np.array(groups), np.array(buses), np.array(opened), cut_off)


def _of_unit(trips: _Trips, by_unit: Floats) -> Floats:
    """By trip; 0 for that of anything else."""
    return np.append(by_unit, 0)[trips.component.clip(max=len(by_unit))]


def _leaves_one_island(ac: AcFlow, trips: _Trips) -> Bools:
    """In which a unit still controls voltage, and with no flow in what is cut off."""
    injections, cut_off, root = ac.injections, trips.cut_off, ac.forest.root
    unit_bus, margins_mw = injections.unit_bus, injections.margins_mw
    controls = 1.0 * ac.sources.controls[: len(unit_bus)]
    controlling = sum_by(unit_bus, controls, len(root))
    left = sum_by(root, controlling)[root[trips.bus]] - cut_off @ controlling
    pumping = sum_by(unit_bus, -injections.output_mw.clip(max=0), len(root))
    gives = cut_off @ (margins_mw[_UP, 0] + margins_mw[_DOWN].sum(axis=0)) > 0
    takes = cut_off @ (margins_mw[_UP, 1:].sum(axis=0) + pumping) > 0
    runs_on = gives & takes & (np.diff(cut_off.indptr) > 1)
    return (left > _of_unit(trips, controls)) & ~runs_on


def _variants(ac: AcFlow, trips: _Trips, schedule: Schedule, unit_share: Floats) -> Variants:
    """A unit's bus has its schedule without that unit."""
    rows = np.flatnonzero(trips.component < len(unit_share))
    unit, bus = trips.component[rows], trips.bus[rows]
    left = schedule_of(
        ac.sources.totals[:, bus] - ac.sources.parts[:, unit],
        schedule.p[bus] - ac.injections.output_mw[unit] / BASE_MVA,
        -ac.injections.demand_mvar[bus] / BASE_MVA,
        schedule.share[bus] - unit_share[unit],
    )
    buses, schedules = np.full(len(trips.bus), -1), np.zeros((len(trips.bus), len(left)))
    buses[rows], schedules[rows] = bus, np.column_stack(left)
    starts, cut_off = trips.cut_off.indptr.astype(np.int64), trips.cut_off.indices.astype(np.int64)
    spans = np.column_stack([starts[:-1], starts[1:]])
    return Variants(trips.opened, spans, buses, schedules, cut_off)
