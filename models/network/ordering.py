"""An order of elimination that keeps the factors of a network's matrix sparse."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from models.arrays import Ints


def minimum_degree(buses: int, from_bus: Ints, to_bus: Ints) -> Ints:
    """Each bus's position in the order, as SuperLU finds it for a matrix of this pattern."""
    joined = sparse.coo_array((np.ones(len(from_bus)), (from_bus, to_bus)), shape=(buses, buses))
    dominant = sparse.eye_array(buses) * (2 * len(from_bus) + 1) - joined - joined.T
    options = {"SymmetricMode": True}
    return splu(dominant.tocsc(), "MMD_AT_PLUS_A", 0.0, options=options).perm_c.astype(np.int64)


def filled_columns(buses: int, first: Ints, last: Ints) -> list[list[int]]:
    """By position, the rows below the diagonal of the factor, given neighbours first ≤ last."""
    later: list[set[int]] = [set() for _ in range(buses)]
    for bus, neighbour in zip(first.tolist(), last.tolist(), strict=True):
        if bus != neighbour:
            later[bus].add(neighbour)
    for neighbours in later:
        if neighbours:
            parent = min(neighbours)
            later[parent] |= neighbours - {parent}
    return [sorted(rows) for rows in later]
