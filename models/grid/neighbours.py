"""Which branches are neighbours: those that end at the same substation."""

import numpy as np
from scipy import sparse

from models.arrays import Ints
from models.grid.grid import Grid
from models.grid.islands import islands


def neighbour_pairs(grid: Grid) -> Ints:
    """Pair by its two components, the lower first, whether or not they are in service.

    A three-winding transformer counts once, as its group. DC links have no neighbours.
    """
    whole = grid.detailed
    if "neighbours" not in whole.cache:
        component = np.arange(whole.branch_slice.start, whole.branch_slice.stop)
        for winding, transformer in transformer_of_winding(whole).items():
            component[winding - whole.branch_slice.start] = transformer
        ends = _sites(whole)[np.append(whole.branches.from_bus, whole.branches.to_bus)]
        at_site = sparse.csr_array(
            (np.ones(len(ends)), (np.tile(component, 2), ends)),
            shape=(len(whole.component_ids), len(whole.buses.ids)),
        )
        together = sparse.triu(at_site @ at_site.T, 1, format="csr").sorted_indices()
        whole.cache["neighbours"] = np.column_stack(together.nonzero()).astype(np.int64)
    pairs, ties = whole.cache["neighbours"], len(grid.branches.ids) - len(whole.branches.ids)
    return pairs + ties * (pairs >= whole.branch_slice.stop)


def transformer_of_winding(grid: Grid) -> dict[int, int]:
    """The group that stands for a three-winding transformer, by each of its windings."""
    windings = set(np.flatnonzero(grid.branches.winding) + grid.branch_slice.start)
    groups = enumerate(grid.groups.members, grid.link_slice.stop)
    return {
        member: group
        for group, members in groups
        if len(members) == 3 and windings.issuperset(members)
        for member in members
    }


def _sites(detailed: Grid) -> Ints:
    """By node, the first of its substation. Nodes with a switch between them are always in one."""
    first: dict[str, int] = {}
    names, switches = detailed.buses.substation, detailed.switches
    head = [first.setdefault(name, node) if name else node for node, name in enumerate(names)]
    ends = np.append(switches.from_bus, np.arange(len(head))), np.append(switches.to_bus, head)
    return islands(len(head), *ends)
