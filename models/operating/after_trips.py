"""What is beyond a limit after each trip, under either model.

Most trips go through the model's screen. Those that it cannot take, and those with a protection
scheme, each get a power flow of their own.
"""

from typing import NamedTuple, Self, TypeVar

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.grid.grid import BASE_MVA
from models.operating.ac_flow import AcFlow
from models.operating.ac_screen import ac_trips
from models.operating.operating_point import OperatingPoint
from models.operating.screen import dc_trips
from models.steps import Steps

T = TypeVar("T", "HighFlows", "BadVoltages")


class HighFlows(NamedTuple):
    """A row for each pair of a trip and a branch."""

    trip: Ints
    branch: Ints
    flow_mw: Floats
    size_mw: Floats


class BadVoltages(NamedTuple):
    """A row for each pair of a trip and a bus."""

    trip: Ints
    bus: Ints
    voltage_pu: Floats


class Findings(NamedTuple):
    """After some trips."""

    flows: HighFlows
    voltages: BadVoltages
    unsolved: Ints
    """The trips with no solution."""

    @classmethod
    def of(cls, parts: list[Self]) -> Self:
        flows, voltages, unsolved = zip(_NOTHING, *parts, strict=True)
        return cls(_by_trip(flows), _by_trip(voltages), np.sort(np.concatenate(unsolved)))


_NO_ROWS = np.zeros(0, np.int64)
_NOTHING = Findings(
    HighFlows(_NO_ROWS, _NO_ROWS, *np.zeros((2, 0))),
    BadVoltages(_NO_ROWS, _NO_ROWS, np.zeros(0)),
    _NO_ROWS,
)


class Limits(NamedTuple):
    """What is worth finding."""

    size_mw: Floats
    """By branch."""
    voltage_pu: Floats | None = None
    """The least and the most, by bus."""

    def passed(
        self,
        trips: Ints,
        flow: Floats,
        size: Floats,
        voltage_pu: Floats | None,
        unit_mw: float = 1.0,
    ) -> Findings:
        """Each array has a row for each trip. Flows are in so many MW, and dead buses at 0 pu."""
        row, branch = np.divmod(np.flatnonzero(size > self.size_mw / unit_mw), size.shape[1] or 1)
        high = HighFlows(
            trips[row], branch, unit_mw * flow[row, branch], unit_mw * size[row, branch]
        )
        if voltage_pu is None or self.voltage_pu is None:
            return _NOTHING._replace(flows=high)
        least, most = self.voltage_pu
        outside = (voltage_pu > most) | (voltage_pu < least) & (voltage_pu > 0)
        row, bus = np.divmod(np.flatnonzero(outside), len(least))
        return Findings(high, BadVoltages(trips[row], bus, voltage_pu[row, bus]), _NO_ROWS)

    def passed_at(self, trip: int, after: OperatingPoint) -> Findings:
        trips = np.array([trip])
        if after.lacks_solution:
            return _NOTHING._replace(unsolved=trips)
        voltage_pu = after.ac.voltage_pu[None] if after.ac else None
        return self.passed(trips, after.flows.flow_mw[None], after.flows.size_mw[None], voltage_pu)


def every_trip(
    point: OperatingPoint, limits: Limits, among: Bools | None = None
) -> Steps[Findings]:
    """Of any one running unit, or branch, link or group in service; or of those `among` them."""
    grid = point.grid
    apart = np.zeros(len(grid.component_ids), bool)
    apart[list(map(grid.component, grid.schemes.trip))] = True
    may_trip = ~point.dispatch.down & (grid.trips_alone if among is None else among)
    may_trip[grid.generator_slice] &= point.dispatch.running
    if point.ac:
        parts, apart = yield from _ac(point, point.ac, limits, may_trip, apart)
    else:
        parts, apart = yield from _dc(point, limits, may_trip, apart)
    for trip in np.flatnonzero(apart & may_trip).tolist():
        parts.append(limits.passed_at(trip, point.after(trip)))
        yield
    return Findings.of(parts)


def _dc(
    point: OperatingPoint, limits: Limits, may_trip: Bools, apart: Bools
) -> Steps[tuple[list[Findings], Bools]]:
    """Gives what the screen finds, and the trips that are left to solve."""
    pairs, beyond_range = yield from dc_trips(point, limits.size_mw)
    apart[beyond_range] = apart[point.grid.link_slice.stop :] = True
    found = HighFlows(pairs.trip, pairs.branch, pairs.flow_mw, np.abs(pairs.flow_mw))
    kept = HighFlows._make(column[(may_trip & ~apart)[pairs.trip]] for column in found)
    return [_NOTHING._replace(flows=kept)], apart


def _ac(
    point: OperatingPoint, ac: AcFlow, limits: Limits, may_trip: Bools, apart: Bools
) -> Steps[tuple[list[Findings], Bools]]:
    left, units = may_trip.copy(), point.grid.generator_slice
    # The trip of a unit that gives nothing, and has nothing to control voltage with, is no change.
    left[units] &= (
        apart[units] | (ac.injections.output_mw != 0) | ac.sources.parts[:, units].any(axis=0)
    )
    parts = []
    for trips, found in ac_trips(ac, left & ~apart, point.threads):
        parts.append(limits.passed(trips, found.flow, found.current, found.voltage, BASE_MVA))
        left[trips] = False
        yield
    return parts, left


def _by_trip(parts: tuple[T, ...]) -> T:
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    return type(parts[0])(*(column[order] for column in columns))
