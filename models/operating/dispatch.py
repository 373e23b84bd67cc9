"""What a snapshot says that units and links are doing, and what is wrong with that."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from models.arrays import Bools, Floats
from models.grid.grid import Grid
from models.grid.snapshot import Snapshot
from models.grid.state_distribution import down_now


def gives_dispatch(snapshot: Snapshot) -> bool:
    """In `dispatch_mw`, or in an export that has outputs."""
    exported = snapshot.network and np.nan_to_num(snapshot.network.generators.p_mw).any()
    return bool(snapshot.dispatch_mw or exported)


def already_load(grid: Grid, mw: Floats) -> Bools:
    """By component: the units that draw power, where the case has that as a load of their id."""
    found = np.zeros(len(mw), bool)
    for unit in np.flatnonzero((mw[grid.generator_slice] < 0) & (grid.generators.p_max_mw == 0)):
        found[unit] = grid.generators.ids[unit] in grid.detailed.loads.ids
    return found


@dataclass(frozen=True, eq=False)
class Dispatch:
    """Which units are running, their outputs, and the links' set points."""

    down: Bools
    """By component, with the members of groups that are down."""
    running: Bools
    """By unit."""
    output_mw: Floats
    """By unit, before balancing; 0 unless it is running."""
    link_mw: Floats
    half_open: Bools
    """By branch: down only by the state of the switches, so that one end may still be live."""

    @classmethod
    def of(cls, grid: Grid, snapshot: Snapshot) -> Self:
        """What the snapshot omits is the case's, and 0 where the case has none."""
        down = grid.with_members_down(down_now(grid, snapshot))
        idle = down.copy()
        idle[[grid.component(unit.id) for unit in snapshot.standby]] = True
        mw = np.zeros(len(down))
        mw[grid.generator_slice], mw[grid.link_slice] = grid.generators.p_mw, grid.links.p_mw
        mw[[grid.component(name) for name in snapshot.dispatch_mw]] = [
            *snapshot.dispatch_mw.values()
        ]
        mw = np.where(idle | already_load(grid, mw), 0.0, np.nan_to_num(mw))
        reported = np.zeros(len(down), bool)
        reported[[grid.component(outage.id) for outage in snapshot.outages]] = True
        half_open = ~(grid.reliability.in_service | grid.with_members_down(reported))[
            grid.branch_slice
        ]
        flagged = grid.detailed.reliability.in_service[grid.detailed.branch_slice]
        half_open &= np.pad(flagged, (0, len(half_open) - len(flagged)))
        half_open &= grid.branches.from_bus != grid.branches.to_bus
        units = grid.generator_slice
        return cls(down, ~idle[units], mw[units], mw[grid.link_slice], half_open)
