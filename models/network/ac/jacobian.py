"""The power flow's Jacobian, factored in 2×2 blocks for several states at once, one in each lane.

With T_ij = V_i·conj(Y_ij·V_j) for each branch from bus i to bus j, and S_i the power injected at i:

    ∂S_i/∂θ_j = −j·T_ij        ∂S_i/∂ln V_j = T_ij
    ∂S_i/∂θ_i = j·Σ T_ij       ∂S_i/∂ln V_i = 2·S_i − Σ T_ij

A bus that holds its voltage has V²/2 in place of Q. The slack takes the place of the angle at the
island's last bus. A bus outside the island has the identity, so the pattern never changes.

A trip, or a unit that reaches its reactive limit, changes a row or two. That is a correction of low
rank, and it is made by eliminating again only those rows and the ones above them in the elimination
tree (Chan and Brandwajn, "Partial Matrix Refactorization").
"""

from typing import Any

import numpy as np

from models.arrays import Floats
from models.compiled import inline, inner
from models.network.ac.circuit import B_MAX, B_MIN, SHARE, V_SET, Circuit, Droops, Workspace
from models.network.lanes import in_lanes, spread, where

RESTORE, CHANGE = 1, 2
"""Why a row is stale: to undo what the last states did to it, or for the sake of these."""

Index = int | np.int64
Pair = tuple[Any, Any]
Block = tuple[Any, Any, Any, Any]
"""Row by row."""


@inline
def pair(array: Floats, at: Index) -> Pair:
    rows, first = in_lanes(array), 2 * np.int64(at)
    return rows[first], rows[first + 1]


@inline
def put_pair(array: Floats, at: Index, value: Pair) -> None:
    rows, first = in_lanes(array), 2 * np.int64(at)
    rows[first], rows[first + 1] = value


@inline
def times(a: Pair, b: Pair) -> Pair:
    """As complex numbers."""
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inline
def times_conjugate(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] + a[1] * b[1], a[1] * b[0] - a[0] * b[1]


@inline
def squared(a: Pair) -> Any:
    return a[0] * a[0] + a[1] * a[1]


@inline
def holds_voltage(w: Workspace, bus: int) -> Any:
    return (in_lanes(w.schedule[V_SET])[bus] > 0) * (in_lanes(w.at_limit)[bus] == 0)


@inline
def at_its_limit(w: Workspace, bus: int, least: int, most: int) -> Any:
    """One of two rows of the schedule, by the limit that the bus is at; or else 0."""
    side = in_lanes(w.at_limit)[bus]
    low, high = in_lanes(w.schedule[least])[bus], in_lanes(w.schedule[most])[bus]
    return where(side > 0, high, where(side < 0, low, 0.0))


@inline
def _block(array: Floats, at: Index) -> Block:
    rows, first = in_lanes(array), 4 * np.int64(at)
    return rows[first], rows[first + 1], rows[first + 2], rows[first + 3]


@inline
def _put_block(array: Floats, at: Index, value: Block) -> None:
    rows, first = in_lanes(array), 4 * np.int64(at)
    rows[first], rows[first + 1], rows[first + 2], rows[first + 3] = value


@inline
def _take_block(array: Floats, at: Index) -> Block:
    """It leaves zeros."""
    found, zero = _block(array, at), spread(0.0, array)
    _put_block(array, at, (zero, zero, zero, zero))
    return found


@inline
def _apply(a: Block, x: Pair) -> Pair:
    return a[0] * x[0] + a[1] * x[1], a[2] * x[0] + a[3] * x[1]


@inline
def _less(y: Pair, a: Block, x: Pair) -> Pair:
    """y − a·x."""
    return y[0] - a[0] * x[0] - a[1] * x[1], y[1] - a[2] * x[0] - a[3] * x[1]


@inner
def refactor(c: Circuit, droops: Droops, w: Workspace) -> None:
    """The stale rows and those above them, at the present voltages."""
    for bus in range(len(w.stale)):
        why = w.stale[bus]
        if why:
            _fill_row(c, droops, w, bus)
            _eliminate_row(c, w, bus)
            w.stale[c.parent[bus]] = max(w.stale[c.parent[bus]], why)
            w.stale[bus], w.changed[bus] = 0, why == CHANGE


@inline
def _fill_row(c: Circuit, droops: Droops, w: Workspace, bus: int) -> None:
    row, live, holding = in_lanes(w.row), in_lanes(w.live)[bus], holds_voltage(w, bus)
    here, free = pair(w.voltage, bus), 1 - holding
    real = imaginary = spread(0.0, w.row)
    for k in range(c.end_start[bus], c.end_start[bus + 1]):
        end = np.int64(c.bus_ends[k])
        other, counts = np.int64(c.end_bus[end ^ 1]), in_lanes(w.closed)[end >> 1] * live
        mutual = counts * c.admittance[end, 2], counts * c.admittance[end, 3]
        p, q = times_conjugate(here, times(mutual, pair(w.voltage, other)))
        a = _block(w.row, other)
        _put_block(w.row, other, (a[0] + q, a[1] + p, a[2] - free * p, a[3] + free * q))
        real, imaginary = real + p, imaginary + q
    for link in range(len(droops.slope)):
        one, two = c.position[droops.from_bus[link]], c.position[droops.to_bus[link]]
        if bus in (one, two):
            slope = in_lanes(w.droop_slope)[link] * live
            row[4 * bus] += slope
            row[4 * (one + two - bus)] -= slope
    (p, q), size = pair(w.power, bus), squared(here)
    by_size = 2 * q - imaginary - 2 * size * at_its_limit(w, bus, B_MIN, B_MAX)
    row[4 * bus] += where(live, 0 - imaginary, 1.0)
    row[4 * bus + 1] += live * (2 * p - real)
    row[4 * bus + 2] += free * real
    row[4 * bus + 3] += where(live, where(holding, size, by_size), 1.0)


@inline
def _eliminate_row(c: Circuit, w: Workspace, bus: int) -> None:
    share = in_lanes(w.schedule[SHARE])[bus] * in_lanes(w.live)[bus], spread(0.0, w.row)
    for k in range(c.row_start[bus], c.row_start[bus + 1]):
        earlier = np.int64(c.row_columns[k])
        lower = _take_block(w.row, earlier)
        _put_block(w.lower, k, lower)
        share = _less(share, lower, pair(w.slack_step, earlier))
        for entry in range(c.column_start[earlier], c.column_start[earlier + 1]):
            upper, a = _block(w.upper, entry), _block(w.row, c.entry_row[entry])
            left = _less((a[0], a[2]), lower, (upper[0], upper[2]))
            right = _less((a[1], a[3]), lower, (upper[1], upper[3]))
            _put_block(w.row, c.entry_row[entry], (left[0], right[0], left[1], right[1]))

    a, last = _take_block(w.row, bus), in_lanes(w.reference)[bus]
    a = where(last, 0 - share[0], a[0]), a[1], where(last, 0 - share[1], a[2]), a[3]
    scale = 1 / (a[0] * a[3] - a[1] * a[2])
    inverse = a[3] * scale, 0 - a[1] * scale, 0 - a[2] * scale, a[0] * scale
    _put_block(w.inverse_pivot, bus, inverse)
    put_pair(w.slack_step, bus, _apply(inverse, (share[0] * (1 - last), share[1] * (1 - last))))
    for entry in range(c.column_start[bus], c.column_start[bus + 1]):
        a = _take_block(w.row, c.entry_row[entry])
        left, right = _apply(inverse, (a[0], a[2])), _apply(inverse, (a[1], a[3]))
        _put_block(w.upper, entry, (left[0], right[0], left[1], right[1]))


@inner
def substitute(c: Circuit, w: Workspace) -> Pair:
    """Turn the mismatches into Newton's step. Gives that of the slack, and the largest of ln V."""
    buses = len(w.stale)
    for bus in range(buses):
        y = pair(w.step, bus)
        for k in range(c.row_start[bus], c.row_start[bus + 1]):
            y = _less(y, _block(w.lower, k), pair(w.step, c.row_columns[k]))
        put_pair(w.step, bus, _apply(_block(w.inverse_pivot, bus), y))
    slack = largest = spread(0.0, w.step)
    for bus in range(buses - 1, -1, -1):
        x, by_slack, last = pair(w.step, bus), pair(w.slack_step, bus), in_lanes(w.reference)[bus]
        x = x[0] + slack * by_slack[0], x[1] + slack * by_slack[1]
        for entry in range(c.column_start[bus], c.column_start[bus + 1]):
            x = _less(x, _block(w.upper, entry), pair(w.step, c.entry_row[entry]))
        slack, angle = where(last, x[0], slack), where(last, 0.0, x[0])
        put_pair(w.step, bus, (angle, x[1]))
        largest = max(largest, max(abs(x[1]), 0.25 * abs(angle)))
    return slack, largest
