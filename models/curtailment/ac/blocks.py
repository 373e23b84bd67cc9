"""Sparse symmetric equations with one 4×4 block for each bus and each pair of neighbours.

Outages never add a neighbour, so the order of elimination and its fill are found once per grid.
Pivoting inside each block copes with the zeros on the diagonal of optimality conditions.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from models.arrays import Floats, Ints
from models.network.ordering import filled_columns, minimum_degree


class Pattern(NamedTuple):
    """Block b is the diagonal of bus b; the blocks below the diagonal follow, by column."""

    order: Ints
    """Buses in order of elimination."""
    rank: Ints
    """The inverse of `order`."""
    start: Ints
    """Blocks `start[k]` to `start[k + 1]` lie below the k-th pivot."""
    row: Ints
    """The bus of each block's row."""
    target: Ints
    """The blocks that elimination updates, in the order it does so."""


def analyse(buses: int, near: Ints, far: Ints) -> tuple[Pattern, Ints]:
    """The pattern for the given pairs of neighbours, and the block that each pair falls in."""
    rank = minimum_degree(buses, near, far)
    order, (first, last) = np.argsort(rank), np.sort(rank[[near, far]], axis=0)
    pairs = zip(last.tolist(), first.tolist(), strict=True)
    columns = filled_columns(buses, first, last)
    entries = [(k, k) for k in rank.tolist()] + [(i, k) for k in range(buses) for i in columns[k]]
    block = {entry: index for index, entry in enumerate(entries)}
    target = [block[i, j] for rows in columns for n, i in enumerate(rows) for j in rows[: n + 1]]
    pattern = Pattern(
        order=order,
        rank=rank,
        start=np.cumsum([buses, *map(len, columns)]),
        row=order[[i for i, _ in entries]],
        target=np.array(target, np.int64),
    )
    return pattern, np.array([block[pair] for pair in pairs], np.int64)


@register_jitable(error_model="numpy")
def factorise(pattern: Pattern, blocks: Floats) -> None:
    """Overwrite the blocks with L and D⁻¹ of L·D·Lᵀ."""
    order, _, start, _, target = pattern
    work, scaled = np.zeros((4, 8)), np.zeros((4, 4))
    update = 0
    for k in range(len(order)):
        pivot = order[k]
        _invert(blocks, pivot, work)
        for i in range(start[k], start[k + 1]):
            for r in range(4):
                for c in range(4):
                    scaled[r, c] = blocks[i, r, c]
            for r in range(4):
                for c in range(4):
                    total = 0.0
                    for m in range(4):
                        total += scaled[r, m] * blocks[pivot, m, c]
                    blocks[i, r, c] = total
            for j in range(start[k], i + 1):
                changed = target[update]
                update += 1
                for r in range(4):
                    for c in range(4):
                        total = 0.0
                        for m in range(4):
                            total += scaled[r, m] * blocks[j, c, m]
                        blocks[changed, r, c] -= total


@register_jitable(error_model="numpy")
def substitute(pattern: Pattern, factors: Floats, x: Floats) -> None:
    """Overwrite the right-hand side, four numbers a bus, with the solution."""
    order, _, start, row, _ = pattern
    for k in range(len(order)):
        at = 4 * order[k]
        a, b, c, d = x[at], x[at + 1], x[at + 2], x[at + 3]
        for i in range(start[k], start[k + 1]):
            for r in range(4):
                x[4 * row[i] + r] -= _row_times(factors, i, r, a, b, c, d)
        for r in range(4):
            x[at + r] = _row_times(factors, order[k], r, a, b, c, d)
    for k in range(len(order) - 1, -1, -1):
        for i in range(start[k], start[k + 1]):
            for r in range(4):
                known = x[4 * row[i] + r]
                for m in range(4):
                    x[4 * order[k] + m] -= factors[i, r, m] * known


@register_jitable
def _row_times(blocks: Floats, i: int, r: int, a: float, b: float, c: float, d: float) -> float:
    return blocks[i, r, 0] * a + blocks[i, r, 1] * b + blocks[i, r, 2] * c + blocks[i, r, 3] * d


@register_jitable(error_model="numpy")
def _invert(blocks: Floats, i: int, work: Floats) -> None:
    """Gauss-Jordan with row exchanges. A singular block gives NaN, which ends the solve."""
    for r in range(4):
        for c in range(4):
            work[r, c], work[r, 4 + c] = blocks[i, r, c], r == c
    for k in range(4):
        best = k
        for r in range(k + 1, 4):
            if abs(work[r, k]) > abs(work[best, k]):
                best = r
        scale = 1 / work[best, k]
        for c in range(8):
            value = work[best, c] * scale
            work[best, c] = work[k, c]
            work[k, c] = value
        for r in range(4):
            if r != k:
                factor = work[r, k]
                for c in range(8):
                    work[r, c] -= factor * work[k, c]
    for r in range(4):
        for c in range(4):
            blocks[i, r, c] = (work[r, 4 + c] + work[c, 4 + r]) / 2
