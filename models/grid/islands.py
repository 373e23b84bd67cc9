"""Which buses are joined to which."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from models.arrays import Ints


def islands(buses: int, from_bus: Ints, to_bus: Ints) -> Ints:
    """For each bus, the lowest-numbered bus that the given connections join it to."""
    order = np.argsort(from_bus)
    starts = np.searchsorted(from_bus[order], np.arange(buses + 1))
    graph = sparse.csr_array((np.ones(len(order)), to_bus[order], starts), shape=(buses, buses))
    label = connected_components(graph, directed=False)[1]
    return np.unique(label, return_index=True)[1][label]
