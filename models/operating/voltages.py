"""Voltages outside their limits, now and where a trip causes them."""

import numpy as np

from models.arrays import Floats
from models.grid.grid import Grid
from models.operating.after_trips import BadVoltages
from models.operating.operating import VoltageViolation
from models.operating.operating_point import OperatingPoint

_TOLERANCE_PU = 1e-4
"""A voltage that is held at its limit is not outside it."""
_LEAST_CHANGE_PU = 0.005
"""A bus that is at or outside its limits already is not listed again for every distant trip."""


def limits_after_a_trip_pu(point: OperatingPoint) -> Floats | None:
    """The least and the most, by bus. None under DC."""
    if not point.ac:
        return None
    (least, most), now = _limits_pu(point.grid), point.ac.voltage_pu
    return np.array(
        [np.minimum(least, now - _LEAST_CHANGE_PU), np.maximum(most, now + _LEAST_CHANGE_PU)]
    )


def voltage_violations(
    point: OperatingPoint, after: BadVoltages
) -> tuple[list[VoltageViolation], list[VoltageViolation]]:
    """Those now and those after a trip, each with the furthest outside first."""
    assert point.ac
    grid, now_pu = point.grid, point.ac.voltage_pu
    bus = np.flatnonzero((now_pu > 0) & (now_pu.clip(*_limits_pu(grid)) != now_pu))
    return _listed(grid, BadVoltages(np.full(len(bus), -1), bus, now_pu[bus])), _listed(grid, after)


def _limits_pu(grid: Grid) -> Floats:
    """Only busbars have any: not the open end of a line, or the far end of one at a border."""
    buses = grid.buses
    limits = np.array([buses.v_min_pu - _TOLERANCE_PU, buses.v_max_pu + _TOLERANCE_PU])
    watched = buses.busbar & ~buses.border & (buses.v_max_pu > buses.v_min_pu)
    return np.where(watched, limits, [[0.0], [np.inf]])


def _listed(grid: Grid, found: BadVoltages) -> list[VoltageViolation]:
    limit_pu = found.voltage_pu.clip(grid.buses.v_min_pu[found.bus], grid.buses.v_max_pu[found.bus])
    order = np.argsort(-np.abs(found.voltage_pu - limit_pu).round(6), kind="stable")
    columns = found.trip, found.bus, found.voltage_pu.round(5), limit_pu.round(5)
    return [
        VoltageViolation(grid.component_ids[trip] if trip >= 0 else None, grid.buses.ids[bus], *pu)
        for trip, bus, *pu in zip(*(column[order].tolist() for column in columns), strict=True)
    ]
