"""The AC power flow of one island by Newton's method, for several states at once.

The unknowns are θ and ln V at each bus, and one slack s for the island. With S = V·conj(Y·V):

    Re S = p + s·share
    Im S = q + what voltage control gives

Voltage control holds V at its set point while that takes no more than its reactive range. Beyond
that it stays at the end of the range, until V passes the set point again.

All states start from one set of voltages and factors. A row of the Jacobian is brought up to date
only where a state differs, or where the last step left a large mismatch. So a mild trip costs a few
substitutions, and a severe one gets Newton's method in full.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from models.arrays import Bools, Complexes, Floats, Ints
from models.compiled import inline, inner, kernel
from models.network.ac.circuit import (
    B_MAX,
    B_MIN,
    LANES,
    Q_MAX,
    Q_MIN,
    SHARE,
    V_SET,
    Circuit,
    Droops,
    P,
    Q,
    Workspace,
)
from models.network.ac.jacobian import (
    CHANGE,
    RESTORE,
    Index,
    Pair,
    at_its_limit,
    holds_voltage,
    pair,
    put_pair,
    refactor,
    squared,
    substitute,
    times,
    times_conjugate,
)
from models.network.lanes import anywhere, in_lanes, spread, where

_MOST_STEP = 0.25
"""In ln V. An angle may move four times as far."""
_DIVERGED_PU = 1e7
_LEAST_PU, _MOST_PU = 0.5, 1.5
"""A solution with a voltage outside these is not one that a grid can run at."""
_CLOSING_BY_STAGES = 1e-3, 1e-2, 1e-1, 1.0
"""Closed all at once across an angle, a coupler would draw thousands of per unit."""
_VOLTAGE_WEIGHT = 100.0
"""An error in a voltage that is held counts as a mismatch of so many times as much power."""


class Effort(NamedTuple):
    """How closely and how cautiously to solve."""

    tolerance_pu: float
    limits_from_pu: float
    """Reactive limits are applied once no mismatch is larger."""
    stale_share: float
    """A row is factored again if its mismatch is over this share of the worst before the step."""
    most_iterations: int


class Start(NamedTuple):
    """The state that variants depart from. Buses are in the order of elimination."""

    schedule: Floats
    closed: Bools
    live: Bools
    voltage: Complexes
    at_limit: Floats
    controlled: Ints
    """The buses with voltage control."""


class Variants(NamedTuple):
    """States that differ a little from the start, a row for each. Buses are the grid's."""

    switched: Ints
    """Some branches that open if they were closed, and close if they were open; then −1."""
    span: Ints
    """Where its buses begin and end in `cut_off`."""
    bus: Ints
    schedule: Floats
    """One bus or −1, and the schedule that it has instead."""
    cut_off: Ints
    """The buses that each variant leaves dead, one variant after another."""


class Outcomes(NamedTuple):
    """A row for each variant, in per unit. All is 0 outside the island."""

    slack: Floats
    """NaN where no solution was found."""
    flow: Floats
    """The active power into each branch at its from end."""
    current: Floats
    """The greater of each branch's two."""
    voltage: Floats
    """By the grid's bus."""


@kernel
def solve_variants(
    c: Circuit,
    droops: Droops,
    start: Start,
    variants: Variants,
    effort: Effort,
    w: Workspace,
    found: Outcomes,
) -> None:
    """A workspace serves one start. It is left with the last variants in its lanes."""
    for first in range(0, len(variants.bus), LANES):
        _begin(start, w)
        for lane in range(LANES):
            _vary(c, start, variants, min(first + lane, len(variants.bus) - 1), w, lane)
        for share in _CLOSING_BY_STAGES:
            if _close(c, start, variants.switched[first : first + LANES], w, share) or share == 1:
                most = effort.most_iterations if share == 1 else 1
                _converge(c, droops, start.controlled, effort, most, w)
        _record(c, w, found, first, min(LANES, len(variants.bus) - first))


@inner
def _begin(start: Start, w: Workspace) -> None:
    for field in range(len(start.schedule)):
        row = in_lanes(w.schedule[field])
        for bus in range(len(w.stale)):
            if w.changed[bus]:
                row[bus] = start.schedule[field, bus]
    for bus in range(len(w.stale)):
        if w.changed[bus]:
            in_lanes(w.live)[bus], in_lanes(w.reference)[bus] = start.live[bus], 0.0
            in_lanes(w.at_limit)[bus] = start.at_limit[bus]
        w.stale[bus] = RESTORE * w.changed[bus]
        put_pair(w.voltage, bus, (start.voltage[bus].real, start.voltage[bus].imag))
    for branch in range(len(start.closed)):
        in_lanes(w.closed)[branch] = start.closed[branch]
    in_lanes(w.slack)[0] = 0.0


@inline
def _mark(w: Workspace, bus: int) -> None:
    w.stale[bus], w.changed[bus] = CHANGE, True


@inner
def _vary(c: Circuit, start: Start, variants: Variants, at: int, w: Workspace, lane: int) -> None:
    for branch in variants.switched[at]:
        if branch >= 0:
            w.closed[branch, lane] = not start.closed[branch]
            _mark(w, c.end_bus[2 * branch])
            _mark(w, c.end_bus[2 * branch + 1])
    if variants.bus[at] >= 0:
        bus = c.position[variants.bus[at]]
        for field in range(len(start.schedule)):
            w.schedule[field, bus, lane] = variants.schedule[at, field]
        if variants.schedule[at, V_SET] == 0:
            w.at_limit[bus, lane] = 0.0
        _mark(w, bus)
    for dead in variants.cut_off[variants.span[at, 0] : variants.span[at, 1]]:
        w.live[c.position[dead], lane] = 0.0
        _mark(w, c.position[dead])
    last = len(w.stale) - 1
    while last > 0 and not w.live[last, lane]:
        last -= 1
    w.reference[last, lane] = 1.0
    _mark(w, last)


@inner
def _close(c: Circuit, start: Start, switched: Ints, w: Workspace, share: float) -> bool:
    """Give each branch that closes this share of its admittance. Says whether there are any."""
    any_closes = False
    for lane in range(LANES):
        for branch in switched[min(lane, len(switched) - 1)]:
            if branch >= 0 and not start.closed[branch]:
                w.closed[branch, lane], any_closes = share, True
                _mark(w, c.end_bus[2 * branch])
                _mark(w, c.end_bus[2 * branch + 1])
    return any_closes


@inner
def _converge(
    c: Circuit, droops: Droops, controlled: Ints, effort: Effort, most: int, w: Workspace
) -> None:
    going, solved = spread(1.0, w.slack), spread(0.0, w.slack)
    stale_from = spread(np.inf, w.slack)
    for iteration in range(most):
        _find_power(c, droops, w)
        worst = _find_mismatches(c, droops, w, stale_from)
        # Releases stop after a while, or two buses could take turns for ever.
        may_release = 1.0 * (2 * iteration < effort.most_iterations)
        settled = going * (worst < effort.limits_from_pu)
        worst = max(worst, _apply_limits(controlled, w, settled, may_release, effort.tolerance_pu))
        solved += going * (worst < effort.tolerance_pu)
        going = going * (1 - solved) * (worst < _DIVERGED_PU)
        # The first factors are always made, since the next variants count on them.
        if iteration == 0 or anywhere(going):
            refactor(c, droops, w)
        if not anywhere(going):
            break
        slack, largest = substitute(c, w)
        _take_step(w, slack, going, min(_MOST_STEP / largest, 1.0))
        stale_from = where(going, max(effort.stale_share * worst, effort.tolerance_pu), np.inf)
    in_lanes(w.solved)[0] = solved


@inline
def _current(c: Circuit, end: Index, here: Pair, there: Pair) -> Pair:
    y = c.admittance
    own, mutual = times((y[end, 0], y[end, 1]), here), times((y[end, 2], y[end, 3]), there)
    return own[0] + mutual[0], own[1] + mutual[1]


@inner
def _find_power(c: Circuit, droops: Droops, w: Workspace) -> None:
    for bus in range(len(w.stale)):
        here = pair(w.voltage, bus)
        total = times((c.shunt[bus, 0], c.shunt[bus, 1]), here)
        for k in range(c.end_start[bus], c.end_start[bus + 1]):
            end = np.int64(c.bus_ends[k])
            current = _current(c, end, here, pair(w.voltage, c.end_bus[end ^ 1]))
            closed = in_lanes(w.closed)[end >> 1]
            total = total[0] + closed * current[0], total[1] + closed * current[1]
        put_pair(w.power, bus, times_conjugate(here, total))
    for link in range(len(droops.slope)):
        one, two = c.position[droops.from_bus[link]], c.position[droops.to_bus[link]]
        for lane in range(LANES):
            real, imaginary = times_conjugate(
                (w.voltage[2 * one, lane], w.voltage[2 * one + 1, lane]),
                (w.voltage[2 * two, lane], w.voltage[2 * two + 1, lane]),
            )
            wanted = droops.at_no_angle[link] + droops.slope[link] * math.atan2(imaginary, real)
            allowed = min(max(wanted, droops.least[link]), droops.most[link])
            w.droop_flow[link, lane] = allowed
            w.droop_slope[link, lane] = droops.slope[link] * (allowed == wanted)


@inline
def _reactive_mismatch(w: Workspace, bus: int) -> Pair:
    """With what it counts for."""
    size, v_set = squared(pair(w.voltage, bus)), in_lanes(w.schedule[V_SET])[bus]
    control = at_its_limit(w, bus, Q_MIN, Q_MAX) + size * at_its_limit(w, bus, B_MIN, B_MAX)
    lack = in_lanes(w.schedule[Q])[bus] + control - pair(w.power, bus)[1]
    holding = holds_voltage(w, bus)
    mismatch = in_lanes(w.live)[bus] * where(holding, 0.5 * (v_set * v_set - size), lack)
    return mismatch, abs(mismatch) * where(holding, _VOLTAGE_WEIGHT, 1.0)


@inner
def _find_mismatches(c: Circuit, droops: Droops, w: Workspace, stale_from: Any) -> Any:
    """Gives the worst, and marks the rows that have one above `stale_from`."""
    slack, step = in_lanes(w.slack)[0], in_lanes(w.step)
    for bus in range(len(w.stale)):
        given = in_lanes(w.schedule[P])[bus] + slack * in_lanes(w.schedule[SHARE])[bus]
        step[2 * bus] = given - pair(w.power, bus)[0]
    for link in range(len(droops.slope)):
        step[2 * c.position[droops.from_bus[link]]] -= in_lanes(w.droop_flow)[link]
        step[2 * c.position[droops.to_bus[link]]] += in_lanes(w.droop_flow)[link]
    worst = total = spread(0.0, w.step)
    for bus in range(len(w.stale)):
        live = in_lanes(w.live)[bus]
        if anywhere(in_lanes(w.schedule[V_SET])[bus]):
            reactive, size = _reactive_mismatch(w, bus)
        else:
            reactive = live * (in_lanes(w.schedule[Q])[bus] - pair(w.power, bus)[1])
            size = abs(reactive)
        active = live * step[2 * bus]
        put_pair(w.step, bus, (active, reactive))
        size = max(size, abs(active))
        if anywhere(size > stale_from):
            _mark(w, bus)
        worst, total = max(worst, size), total + size
    # The total carries any NaN. It also counts, since many small mismatches add up to a flow.
    return max(0.1 * total, worst)


@inner
def _apply_limits(
    controlled: Ints, w: Workspace, settled: Any, may_release: float, tolerance_pu: float
) -> Any:
    """In the lanes that are `settled`. Gives the worst mismatch that this brings."""
    worst = spread(0.0, w.step)
    for bus in controlled[: len(controlled) if anywhere(settled) else 0]:
        size, v_set = squared(pair(w.voltage, bus)), in_lanes(w.schedule[V_SET])[bus]
        needed = pair(w.power, bus)[1] - in_lanes(w.schedule[Q])[bus]
        least = in_lanes(w.schedule[Q_MIN])[bus] + size * in_lanes(w.schedule[B_MIN])[bus]
        most = in_lanes(w.schedule[Q_MAX])[bus] + size * in_lanes(w.schedule[B_MAX])[bus]
        beyond = (needed > most + tolerance_pu) - (needed < least - tolerance_pu)
        before = in_lanes(w.at_limit)[bus]
        passed = 0.5 * _VOLTAGE_WEIGHT * before * (size - v_set * v_set) > tolerance_pu
        change = holds_voltage(w, bus) * beyond - before * passed * may_release
        change = change * settled * in_lanes(w.live)[bus]
        if anywhere(change):
            in_lanes(w.at_limit)[bus] = before + change
            in_lanes(w.step)[2 * bus + 1], mismatch = _reactive_mismatch(w, bus)
            worst = max(worst, abs(change) * mismatch)
            _mark(w, bus)
    return worst


@inner
def _take_step(w: Workspace, slack: Any, going: Any, length: Any) -> None:
    """(1 + jt)/(1 − jt) turns a voltage by very nearly 2t, and needs no sine or cosine."""
    in_lanes(w.slack)[0] += where(going, length * slack, 0.0)
    for bus in range(len(w.stale)):
        angle, size = pair(w.step, bus)
        half, size = where(going, 0.5 * length * angle, 0.0), where(going, length * size, 0.0)
        scale = (1 + size) / (1 + half * half)
        turn = scale * (1 - half * half), 2 * scale * half
        put_pair(w.voltage, bus, times(pair(w.voltage, bus), turn))


@inner
def _record(c: Circuit, w: Workspace, found: Outcomes, first: int, lanes: int) -> None:
    """The steps are spent, so their first rows serve to take lanes apart."""
    scratch, solved = in_lanes(w.step), in_lanes(w.solved)[0]
    for bus in range(len(c.position)):
        live, size = in_lanes(w.live)[c.position[bus]], squared(pair(w.voltage, c.position[bus]))
        solved = solved * (1 - live * ((size < _LEAST_PU**2) + (size > _MOST_PU**2)))
        scratch[0] = live * size
        for lane in range(lanes):
            found.voltage[first + lane, bus] = math.sqrt(w.step[0, lane])
    for branch in range(len(w.closed)):
        one, two = c.end_bus[2 * branch], c.end_bus[2 * branch + 1]
        here, there = pair(w.voltage, one), pair(w.voltage, two)
        near, far = _current(c, 2 * branch, here, there), _current(c, 2 * branch + 1, there, here)
        counts = in_lanes(w.closed)[branch] * in_lanes(w.live)[one]
        scratch[0] = counts * times_conjugate(here, near)[0]
        scratch[1] = counts * max(squared(near), squared(far))
        for lane in range(lanes):
            found.flow[first + lane, branch] = w.step[0, lane]
            found.current[first + lane, branch] = math.sqrt(w.step[1, lane])
    scratch[0] = where(solved, in_lanes(w.slack)[0], np.nan)
    for lane in range(lanes):
        found.slack[first + lane] = w.step[0, lane]
