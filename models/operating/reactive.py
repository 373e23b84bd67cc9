"""What the running units and the compensators do with reactive power, summed by bus."""

import numpy as np

from models.arrays import Bools, Floats, sum_by
from models.grid.grid import BASE_MVA, Grid
from models.network.ac.circuit import Schedule

_UNLIMITED_MVAR = 1e5
_LEAST_RANGE_MVAR = 1e-6
"""With less than this between its limits, a unit has nothing to control voltage with."""


def reactive_range_mvar(grid: Grid, output_mw: Floats) -> Floats:
    """The least and the most by unit. A capability curve goes on level beyond its ends."""
    units, curves = grid.generators, grid.curves
    found = np.array([units.q_min_mvar, units.q_max_mvar], float)
    if len(curves.unit):
        unit, first, count = np.unique(curves.unit, return_index=True, return_counts=True)
        # The curves are laid end to end, so that one interpolation serves them all.
        span_mw = np.ptp(curves.p_mw) + 1
        at_mw = output_mw[unit].clip(curves.p_mw[first], curves.p_mw[first + count - 1])
        for side, mvar in enumerate((curves.q_min_mvar, curves.q_max_mvar)):
            along_mw = curves.p_mw + span_mw * curves.unit
            found[side, unit] = np.interp(at_mw + span_mw * unit, along_mw, mvar)
    return np.sort(found.clip(-_UNLIMITED_MVAR, _UNLIMITED_MVAR), axis=0)


class ReactiveSources:
    """The units and then the compensators. Each row of `parts` is by source, in per unit."""

    def __init__(
        self,
        grid: Grid,
        output_mw: Floats,
        running: Bools,
        down: Bools,
        unlimited: Bools | None = None,
    ) -> None:
        """`down` is by component. Units that are `unlimited` control voltage whatever it takes."""
        units, others = grid.generators, grid.compensators
        bus = np.append(units.bus, grid.bus_of_node[others.bus])
        lost = [name in grid.component_index and down[grid.component(name)] for name in others.link]
        on = np.append(running, others.in_service & ~np.array(lost, bool)) & (bus >= 0)
        own_mvar = np.clip(
            [others.q_min_mvar, others.q_max_mvar], -_UNLIMITED_MVAR, _UNLIMITED_MVAR
        )
        q_range = np.hstack([reactive_range_mvar(grid, output_mw), own_mvar])
        b_range = np.pad([others.b_min_mvar, others.b_max_mvar], ((0, 0), (len(running), 0)))
        held_mvar = np.append(units.q_set_mvar, others.q_set_mvar)
        if unlimited is not None:
            free = np.flatnonzero(unlimited)
            q_range[:, free], held_mvar[free] = [[-_UNLIMITED_MVAR], [_UNLIMITED_MVAR]], np.nan
        room = np.diff(q_range + b_range, axis=0)[0]
        controls = on & np.isnan(held_mvar) & ((room > _LEAST_RANGE_MVAR) | b_range.any(axis=0))
        held_mvar = np.where(np.isnan(held_mvar), q_range[0], held_mvar) * (on & ~controls)
        local_pu = np.where(np.isnan(units.v_local_pu), units.v_set_pu, units.v_local_pu)
        weight = np.maximum(room, _LEAST_RANGE_MVAR) * controls
        weighted_pu = weight * np.append(local_pu, others.v_set_pu)
        ranges = np.vstack([q_range, b_range]) * controls
        self.bus, self.controls = bus.clip(0), controls
        self.parts = np.vstack([held_mvar, weighted_pu, weight, ranges]) / BASE_MVA
        self.totals = np.array([sum_by(self.bus, row, len(grid.buses.ids)) for row in self.parts])

    def schedule(self, p: Floats, q: Floats, share: Floats) -> Schedule:
        """With the buses' other injections, and their shares of the slack."""
        return schedule_of(self.totals, p, q, share)

    def shared_out(self, by_bus: Floats) -> Floats:
        """By source, of what they give by bus. Those on a bus are as far into their ranges."""
        held, _, room, q_min, _, b_min, _ = self.parts
        least = held + q_min + b_min
        share = np.divide(room, self.totals[2, self.bus], out=np.zeros(len(room)), where=room > 0)
        return least + share * (by_bus - sum_by(self.bus, least, len(by_bus)))[self.bus]


def schedule_of(totals: Floats, p: Floats, q: Floats, share: Floats) -> Schedule:
    """Where set points on a bus differ, their mean is held, weighted by reactive range."""
    held, weighted_pu, weight, *ranges = totals
    has_control = weight > 0.5 * _LEAST_RANGE_MVAR / BASE_MVA
    v_set = np.divide(weighted_pu, weight, out=np.zeros(len(weight)), where=has_control)
    return Schedule(p, q + held, share, v_set, *ranges)
