"""DC links that emulate an AC line: P = P₀ + k (θ_from − θ_to), within the link's range.

That is the flow of a branch with reactance 1/k and phase shift −P₀/k. So in a grid that has such a
link, the operating point's network has a further branch for each link, numbered as its component
is. That branch is out while its link holds a set point, or has reached the end of its range.
"""

from dataclasses import replace

import numpy as np

from models.arrays import Bools
from models.grid.grid import BASE_MVA, Grid
from models.grid.islands import islands
from models.grid.snapshot import Snapshot
from models.grid.tables import Branches
from models.network.network import Network, analyse


def emulating(grid: Grid, snapshot: Snapshot, down: Bools) -> Bools:
    """By link. One that the snapshot dispatches holds that, as does one between two AC islands."""
    links, branches, live = grid.links, grid.branches, ~down[grid.branch_slice]
    island = islands(len(grid.buses.ids), branches.from_bus[live], branches.to_bus[live])
    free = np.array([name not in snapshot.dispatch_mw for name in links.ids])
    in_step = island[links.from_bus] == island[links.to_bus]
    return (links.mw_per_degree > 0) & ~down[grid.link_slice] & free & in_step


def network_with_links(grid: Grid) -> Network:
    """The grid's branches, followed by one for each link."""
    if "network with links" not in grid.cache:
        links, own, zeros = grid.links, grid.branches, np.zeros(len(grid.links.ids))
        slope = np.where(links.mw_per_degree > 0, links.mw_per_degree, 1.0)
        branches = Branches(
            ids=own.ids + links.ids,
            from_bus=np.append(own.from_bus, links.from_bus),
            to_bus=np.append(own.to_bus, links.to_bus),
            r_pu=np.append(own.r_pu, zeros),
            x_pu=np.append(own.x_pu, BASE_MVA * np.radians(1 / slope)),
            b_pu=np.append(own.b_pu, zeros),
            tap_ratio=np.append(own.tap_ratio, zeros + 1),
            shift_deg=np.append(own.shift_deg, -links.mw_at_no_angle / slope),
            rating_mw=np.append(own.rating_mw, zeros),
        )
        grid.cache["network with links"] = analyse(replace(grid, branches=branches))
    return grid.cache["network with links"]
