"""Redispatch that sets the transfer over some branches, or the output of some units."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from models.arrays import Bools, Floats
from models.errors import InputError
from models.grid.grid import BASE_MVA, Grid
from models.grid.loading import loading_at
from models.grid.snapshot import Snapshot
from models.network import admittances
from models.stability.prefault import NoPowerFlow, Prefault, prefault_state

_IDLING_MW = 1e-6
"""A dispatch of 0 would take a unit off the grid."""
_PROBES = 20
"""On each side of the present dispatch."""


class Transfer:
    """The sending units move together, and the receiving machines make up the difference."""

    def __init__(
        self,
        grid: Grid,
        snapshot: Snapshot,
        branches: Sequence[tuple[int, int | None]] = (),
        units: Sequence[int] = (),
    ) -> None:
        """Each branch comes with the end its flow is measured into; None for the way it flows now.

        Without `branches` the transfer is the output of `units`. Without `units`, the senders are
        the machines whose output adds most to the flow.
        """
        point = prefault_state(grid, snapshot)
        self.assumptions = point.assumptions
        self._within_reactive_limits = point.within_reactive_limits
        flow_mw = point.flow_mw()
        self._branches = [branch for branch, _ in branches]
        self._ends = [int(flow_mw[b].argmax()) if end is None else end for b, end in branches]
        for branch in self._branches:
            if not point.closed[branch]:
                raise InputError(f"{grid.branches.ids[branch]} is out of service")
        self._output_mw = point.output.real * BASE_MVA
        self._running = point.spinning | (point.output != 0)
        self._capacity_mw = np.maximum(loading_at(grid, snapshot).capacity_mw, self._output_mw)
        self._sending, self._receiving = self._sides(point, units)
        self.grid = replace(grid, generators=replace(grid.generators, p_mw=self._output_mw))
        """With the present dispatch as the case's, which is what the receivers start from."""
        self._snapshot = snapshot
        self.present_mw = self._measure(point)
        self._shifts, self._transfers = self._reach()

    @property
    def range_mw(self) -> tuple[float, float]:
        return float(self._transfers[0]), float(self._transfers[-1])

    def snapshot_at(self, transfer_mw: float) -> Snapshot:
        """The snapshot, redispatched for a transfer within the range."""

        def excess(shift: float) -> float:
            return self._measure(prefault_state(self.grid, self._shifted(shift))) - transfer_mw

        above = int(np.searchsorted(self._transfers, transfer_mw).clip(1, len(self._shifts) - 1))
        return self._shifted(brentq(excess, *self._shifts[above - 1 : above + 1], xtol=1e-6))

    def _sides(self, point: Prefault, units: Sequence[int]) -> tuple[Bools, Bools]:
        movable = point.spinning & (self._capacity_mw > 0)
        sending = np.isin(np.arange(len(movable)), units)
        for unit in np.flatnonzero(sending & ~self._running):
            raise InputError(f"{point.grid.generators.ids[unit]} is not running")
        if not sending.any() and movable.any():
            effect = self._sensitivity(point)[point.grid.generators.bus]
            sending = movable & (
                effect > (effect[movable].max() + effect[movable].min()) / 2 + 1e-4
            )
        if not (sending.any() and (movable & ~sending).any()):
            raise InputError("the transfer cannot be changed: it needs machines on both sides")
        return sending, movable & ~sending

    def _sensitivity(self, point: Prefault) -> Floats:
        """The transfer's change per MW injected at each bus, by DC flow and up to a constant.

        By reciprocity it is the angles that a unit of phase shift in each branch would set up.
        """
        branches, closed = point.grid.branches, point.closed
        across = np.zeros(len(closed))
        across[self._branches] = 1 - 2 * np.array(self._ends)
        weight = 1e4 / np.sqrt(abs(admittances.series_impedance(point.grid)))
        ends = branches.from_bus[closed], branches.to_bus[closed]
        return admittances.potentials(
            *ends, across[closed], weight[closed], np.zeros(len(point.voltage))
        )

    def _shifted(self, shift: float) -> Snapshot:
        """Senders run from idling at −1, through their present output, to capacity at 1."""
        room_mw = self._capacity_mw - self._output_mw if shift > 0 else self._output_mw.clip(0)
        output_mw = self._output_mw + shift * room_mw * self._sending
        output_mw[self._running & (output_mw == 0)] = _IDLING_MW
        ids = self.grid.generators.ids
        given = {ids[unit]: float(output_mw[unit]) for unit in np.flatnonzero(~self._receiving)}
        return replace(self._snapshot, dispatch_mw=given)

    def _measure(self, point: Prefault) -> float:
        if self._branches:
            return float(point.flow_mw()[self._branches, self._ends].sum())
        return float(BASE_MVA * point.output.real[self._sending].sum())

    def _reach(self) -> tuple[Floats, Floats]:
        """Shifts and their transfers, as far each way as there is a power flow and it responds."""
        reached = {0.0: self._measure(prefault_state(self.grid, self._shifted(0.0)))}
        for side in (-1, 1):
            shift, step = 0.0, side / _PROBES
            while abs(shift) < 1 and abs(step) > 1e-4:
                further = float(np.clip(shift + step, -1, 1))
                transfer_mw = self._attempt(further)
                if side * (transfer_mw - reached[shift]) > 1e-6:
                    reached[shift := further] = transfer_mw
                else:
                    step /= 2
        shifts, transfers = np.array(sorted(reached.items())).T
        if transfers[-1] - transfers[0] < 2:
            raise InputError("the transfer does not rise with the output of the sending units")
        return shifts, transfers

    def _attempt(self, shift: float) -> float:
        """The transfer, or NaN if the receivers or the network cannot follow."""
        snapshot = self._shifted(shift)
        try:
            point = prefault_state(self.grid, snapshot)
        except NoPowerFlow:
            return np.nan
        output_mw = point.output.real[~self._receiving] * BASE_MVA
        kept = np.allclose(output_mw, list(snapshot.dispatch_mw.values()), atol=0.01)
        as_sound = point.within_reactive_limits or not self._within_reactive_limits
        return self._measure(point) if kept and as_sound else np.nan
