"""Remedies: the fewest switching operations that clear the overloads after a trip, or now.

The search works on the sectioned grid. What it finds is then confirmed as a user would check it: by
a full power flow of the snapshot with the remedy's update.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from models.arrays import Bools, Floats
from models.grid.snapshot import Snapshot
from models.grid.updates import update_between
from models.operating.after_trips import Limits, every_trip
from models.operating.balancing import Injections
from models.operating.operating import Remedy
from models.operating.operating_point import TOLERANCE_MW, OperatingPoint
from models.operating.overloads import LEAST_RISE
from models.operating.sections import Operation, Sections, sections_of
from models.operating.switching_factors import SwitchingFactors
from models.operating.switching_search import Plan, Search
from models.steps import Steps

_CONFIRMED = 3
"""The most plans of each length that get a full power flow."""
_WORTH_AN_OPERATION = 0.8
"""Where nothing clears, a longer plan must leave less than this share of a shorter one's excess."""
_VOLTAGE_CHANGE_PU = 0.03
"""Of the plans that clear, those that move no voltage further than this come first."""


class _Aim(NamedTuple):
    """What a remedy must reach, by branch."""

    limit_mw: Floats
    counted: Bools
    """Whether its loading says anything of the remedy while it is within its limit."""

    @classmethod
    def of(cls, point: OperatingPoint, limit_mw: Floats, counted: Bools) -> Self:
        """Without the ties of busbars, which come and go with the switching."""
        own = slice(len(point.grid.detailed.branches.ids))
        return cls(limit_mw[own], counted[own])

    def flows_of(self, state: OperatingPoint) -> tuple[Floats, Floats]:
        """The sizes and the ratings of these branches."""
        return state.flows.size_mw[: len(self.counted)], state.rating_mw[: len(self.counted)]


def find_remedies(
    point: OperatingPoint, share: float, locked: Collection[str] = ()
) -> Steps[tuple[Remedy, ...]]:
    """For each trip that takes a branch above this share of its rating, the worst first."""
    size_mw, limit_mw = point.flows.size_mw, _limits_before_mw(point, share)
    within = size_mw <= share * point.rating_mw
    found = yield from every_trip(point, Limits(np.where(within, limit_mw + TOLERANCE_MW, np.inf)))
    worst_first = np.argsort(
        -found.flows.size_mw / point.rating_mw[found.flows.branch], kind="stable"
    )
    trips = [point.grid.component_ids[k] for k in dict.fromkeys(found.flows.trip[worst_first])]
    return (yield from remedies_for(point, trips, share, locked))


def remedies_for(
    point: OperatingPoint,
    trips: Sequence[str],
    share: float,
    locked: Collection[str] = (),
    most: int | None = None,
) -> Steps[tuple[Remedy, ...]]:
    """For those of the `trips` that need one, or the first so many."""
    size_mw, rating_mw = point.flows.size_mw, point.rating_mw
    found: list[Remedy] = []
    within, switchboard = size_mw <= share * rating_mw, None
    for trip in trips:
        if len(found) == most:
            break
        after = point.after(point.grid.component(trip))
        yield
        above_mw = np.maximum(size_mw, after.flows.size_mw) + LEAST_RISE * rating_mw
        aim = _Aim.of(point, np.where(within, _limits_before_mw(point, share), above_mw), within)
        if not after.lacks_solution and _excess(after, aim) > 0:
            switchboard = switchboard or (yield from _Switchboard.of(point, locked))
            operations, result = yield from switchboard.best(trip, after, aim)
            found.append(_remedy(trip, operations, point.snapshot, result, aim))
    return tuple(found)


def switching_now(point: OperatingPoint, locked: Collection[str] = ()) -> Steps[list[Operation]]:
    """What brings every branch within its rating, or else nearest to that. It may be nothing."""
    aim = _Aim.of(point, point.rating_mw, np.isfinite(point.rating_mw))
    if not _excess(point, aim):
        return []
    switchboard = yield from _Switchboard.of(point, locked)
    return (yield from switchboard.best(None, point, aim))[0]


def _carried_out(operations: Sequence[Operation], snapshot: Snapshot) -> Snapshot:
    for operation in operations:
        snapshot = operation.apply(snapshot)
    return snapshot


class _Switchboard(NamedTuple):
    """What the searches from one operating point share."""

    point: OperatingPoint
    sections: Sections
    factors: SwitchingFactors

    @classmethod
    def of(cls, point: OperatingPoint, locked: Collection[str]) -> Steps[Self]:
        sections = sections_of(point, locked)
        return cls(point, sections, (yield from SwitchingFactors.of(sections.point.topology)))

    def best(
        self, trip: str | None, after: OperatingPoint, aim: _Aim
    ) -> Steps[tuple[list[Operation], OperatingPoint]]:
        """With the state that they lead to. `after` is that with the trip alone."""
        search, start_pu = self._search(trip, after, aim)
        nearest: list[Plan] = []
        for plans in search.plans():
            yield
            clearing = [plan for plan in plans if plan.excess == 0]
            clearing.sort(key=lambda plan: _preference(plan, aim, after, start_pu))
            for plan in clearing[:_CONFIRMED]:
                operations, result = self._confirmed(plan, trip, after)
                if result and not _excess(result, aim):
                    return operations, result
                yield
            least = nearest[-1].excess if nearest else _excess(after, aim)
            nearest += [plan for plan in plans[:1] if plan.excess < _WORTH_AN_OPERATION * least]
        for plan in reversed(nearest):
            operations, result = self._confirmed(plan, trip, after)
            if result and _excess(result, aim) < _excess(after, aim):
                return operations, result
        return [], after

    def _search(
        self, trip: str | None, after: OperatingPoint, aim: _Aim
    ) -> tuple[Search, Floats | None]:
        """With the voltages that it starts from."""
        before, factors = self.sections.point, self.factors
        state = before.after(before.grid.component(trip)) if trip else before
        allowed = np.zeros(len(factors.closed), bool)
        allowed[list(self.sections.operations)] = True
        for branch in np.flatnonzero(state.topology.out & factors.closed).tolist():
            factors, allowed[branch] = factors.switched(branch), False
        # Couplers have no limit. The others allow for the slight errors of the sectioned grid.
        limit_mw, rating_mw = np.full((2, len(allowed)), np.inf)
        own = slice(len(aim.limit_mw))
        after_mw, rating_mw[own] = aim.flows_of(after)
        limit_mw[own] = aim.limit_mw + state.flows.size_mw[own] - after_mw
        return Search(
            state, factors, allowed, limit_mw, rating_mw
        ), state.ac.voltage_pu if state.ac else None

    def _confirmed(
        self, plan: Plan, trip: str | None, after: OperatingPoint
    ) -> tuple[list[Operation], OperatingPoint | None]:
        """The state is None if it has no solution, or if it cuts off load or generation."""
        point, operations = self.point, [self.sections.operations[k] for k in plan.switched]
        result = point.switched_to(_carried_out(operations, point.snapshot))
        given = result.given
        if trip:
            held = replace(given, output_mw=point.held.output_mw)
            result = result.tripped(point.grid.component(trip), held)
        if result.lacks_solution or _parts(given, result) > _parts(point.given, after):
            return operations, None
        return operations, result


def _limits_before_mw(point: OperatingPoint, share: float) -> Floats:
    """For the branches that are within this share of their rating before the trip."""
    return np.maximum(share * point.rating_mw, point.flows.size_mw + LEAST_RISE * point.rating_mw)


def _excess(state: OperatingPoint, aim: _Aim) -> float:
    size_mw, rating_mw = aim.flows_of(state)
    over = (over_mw := size_mw - aim.limit_mw) > TOLERANCE_MW
    return float((over_mw[over] / rating_mw[over]).sum())


def _parts(given: Injections, state: OperatingPoint) -> int:
    """The islands of this state that have some of the given load or generation."""
    island = state.topology.island
    loaded = island[given.demand_mw + given.infeed_mw > 0]
    return len(np.union1d(loaded, island[given.unit_bus[given.output_mw != 0]]))


def _preference(
    plan: Plan, aim: _Aim, after: OperatingPoint, start_pu: Floats | None
) -> tuple[bool, float]:
    """Steady voltages, and then the most room on the branches that were over."""
    after_mw, rating_mw = aim.flows_of(after)
    size_mw, rated = plan.size_mw[: len(aim.limit_mw)], np.isfinite(rating_mw)
    room = (aim.limit_mw[rated] - size_mw[rated]) / rating_mw[rated]
    was_over = (after_mw > aim.limit_mw)[rated]
    unsteady = False
    if plan.voltage_pu is not None and start_pu is not None:
        unsteady = bool(
            np.abs(plan.voltage_pu - start_pu)[plan.voltage_pu > 0].max() > _VOLTAGE_CHANGE_PU
        )
    # Some room everywhere matters most, and beyond that more room where it was lacking.
    return unsteady, -min(room.min(), 0.5 * LEAST_RISE) - 0.01 * room[was_over].min()


def _remedy(
    trip: str, operations: list[Operation], present: Snapshot, result: OperatingPoint, aim: _Aim
) -> Remedy:
    size_mw, rating_mw = aim.flows_of(result)
    counted = aim.counted | (size_mw > aim.limit_mw + TOLERANCE_MW)
    return Remedy(
        trip=trip,
        update=update_between(present, result.snapshot),
        operations=len(operations),
        clears=not _excess(result, aim),
        worst_loading=round(float((size_mw / rating_mw)[counted].max()), 6),
        steps=tuple(map(str, operations)),
    )
