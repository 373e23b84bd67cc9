"""Response risk: the grid at the response time, with each unit cut to what it can reach by then.

After Billinton and Allan, "Reliability Evaluation of Power Systems", with the network added.
"""

from dataclasses import replace

import numpy as np

from models.arrays import Floats
from models.grid.grid import Grid
from models.grid.loading import loading_at
from models.grid.snapshot import Snapshot
from models.grid.state_distribution import StateDistribution, distribution_at
from models.grid.timeline import timeline
from models.operating.dispatch import Dispatch, gives_dispatch

MOST_LOSSES = 0.05
"""Of the demand."""


def response_distribution(
    grid: Grid, snapshot: Snapshot, minutes: float, sigma_cap: float = 0.1
) -> StateDistribution | None:
    """None unless the snapshot gives a dispatch and some unit has a ramp rate."""
    if not gives_dispatch(snapshot) or np.isnan(ramp_rates(grid, snapshot)).all():
        return None
    at = distribution_at(grid, snapshot, minutes / 60, sigma_cap)
    reach_mw = np.fmin(at.loading.capacity_mw, _ramped_mw(grid, snapshot, minutes).clip(0))
    loads_mw = at.loading.load_mw.clip(0)
    losses_mw = _losses_mw(grid, snapshot) * loads_mw / (loads_mw.sum() or 1.0)
    load_mw = at.loading.load_mw + losses_mw
    return replace(at, loading=replace(at.loading, load_mw=load_mw, capacity_mw=reach_mw))


def reserve_mw(grid: Grid, response: StateDistribution) -> float:
    """The reach of the units that are expected to be up, less the load that imports leave."""
    loading = response.loading
    up = ~grid.with_members_down(response.down_probability > 0.5)[grid.generator_slice]
    return round(float(loading.capacity_mw @ up - loading.net_mw(grid).sum()), 6)


def ramp_rates(grid: Grid, snapshot: Snapshot) -> Floats:
    """In MW a minute, by unit: the snapshot's, or else the case's. NaN where neither has one."""
    rates, given = grid.generators.ramp_mw_per_minute.copy(), snapshot.ramps_mw_per_minute
    rates[[grid.component(name) for name in given]] = [*given.values()]
    return rates


def _losses_mw(grid: Grid, snapshot: Snapshot) -> float:
    """What the dispatch has beyond the demand, as far as losses can explain it."""
    now = loading_at(grid, snapshot)
    drawn_mw = np.array([now.net_mw(grid), now.export_mw])
    surplus_mw = Dispatch.of(grid, snapshot).output_mw.sum() - drawn_mw.sum()
    return float(np.clip(surplus_mw, 0, MOST_LOSSES * drawn_mw.clip(0).sum()))


def _ramped_mw(grid: Grid, snapshot: Snapshot, minutes: float) -> Floats:
    """NaN with no ramp rate. A unit on standby, or due back, ramps from 0 once it is released."""
    each = timeline(grid, snapshot)
    held_minutes = 60 * np.where(each.held(0.0), each.held_until, 0.0)[grid.generator_slice]
    ramping_minutes = (minutes - held_minutes).clip(0)
    ramp_mw = ramp_rates(grid, snapshot) * ramping_minutes
    return Dispatch.of(grid, snapshot).output_mw + ramp_mw
