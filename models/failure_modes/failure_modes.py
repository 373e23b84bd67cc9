"""The known ways of losing load.

The duals of one losing state give an inequality that holds for every state with the same branches
out: shed ≥ base + Σ weight·down + slope·load_error, summed over units and links. A *mode* is that
inequality with the branch outages it needs. It covers a cut set (no weights), a system capacity
deficit (no branches), and everything between, such as too many units out behind a lost tie.

Modes only steer the sampler. Every sampled state is evaluated, so a wrong one costs time alone.
"""

from typing import NamedTuple

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.compiled import inner, kernel
from models.curtailment.evaluator import States
from models.curtailment.solution import LOSS_MW


class FailureModes(NamedTuple):
    items: Ints
    """The components that can have a weight: those whose outage leaves the branches alone."""
    needs_start: Ints
    needs: Ints
    """Components that must be in a given condition."""
    needs_down: Bools
    trigger: Ints
    """By failure mode, one component that it needs down, or −1. Most states fail this one test."""
    weight_mw: Floats
    """Hazard by item."""
    base_mw: Floats
    slope_mw: Floats


class Lists(NamedTuple):
    """Room for `look_up` to list one state's failure modes and items."""

    modes: Ints
    items: Ints


def new_lists(modes: FailureModes) -> Lists:
    return Lists(np.empty_like(modes.trigger), np.empty_like(modes.items))


def no_failure_modes(items: Ints) -> FailureModes:
    none = np.zeros(0)
    start, weight_mw = np.zeros(1, np.int64), np.zeros((0, len(items)))
    return FailureModes(items, start, start[:0], none > 0, start[:0], weight_mw, none, none)


def extended(
    old: FailureModes,
    needed: Bools,
    down: Bools,
    weight_mw: Floats,
    base_mw: Floats,
    slope_mw: Floats,
) -> FailureModes:
    """With more failure modes, given as dense rows over all components."""
    ends = len(old.needs) + np.cumsum(np.count_nonzero(needed, axis=1))
    outages = needed & down
    return FailureModes(
        old.items,
        np.concatenate([old.needs_start, ends]),
        np.concatenate([old.needs, np.flatnonzero(needed) % needed.shape[1]]),
        np.concatenate([old.needs_down, down[needed]]),
        np.concatenate([old.trigger, np.where(outages.any(axis=1), outages.argmax(axis=1), -1)]),
        np.concatenate([old.weight_mw, weight_mw.take(old.items, axis=1)]),
        np.concatenate([old.base_mw, base_mw]),
        np.concatenate([old.slope_mw, slope_mw]),
    )


def explained_mw(modes: FailureModes, states: States) -> Floats:
    """By state, the summed shed of the failure modes it falls under."""
    return _sum_and_greatest_mw(modes, states)[0]


def greatest_mw(modes: FailureModes, states: States) -> Floats:
    """By state, the greatest shed of a failure mode it falls under."""
    return _sum_and_greatest_mw(modes, states)[1]


def _sum_and_greatest_mw(modes: FailureModes, states: States) -> Floats:
    found = np.zeros((2, len(states)))
    _explain(modes, states.down, states.load_error, new_lists(modes), found)
    return found


def fill(modes: FailureModes, states: States, extra: Ints) -> None:
    """Stress `states` in place, but stop short of every failure mode they were not yet under.

    Each keeps as much of its load error as it can, then takes out what it can of its row of
    `extra` items (−1 for none). If it then loses load, it does so in a way not yet known.
    The items taken are struck from `extra`.
    """
    room_mw = np.empty_like(modes.base_mw)
    _fill(modes, states.down, states.load_error, extra, new_lists(modes), room_mw)


@inner
def look_up(modes: FailureModes, down: Bools, lists: Lists) -> tuple[int, int]:
    """List the modes whose needs a state meets, and the items it has down, and count both."""
    met = 0
    for mode in range(len(modes.trigger)):
        if modes.trigger[mode] >= 0 and not down[np.uint64(modes.trigger[mode])]:
            continue
        unmet = False
        for k in range(modes.needs_start[mode], modes.needs_start[mode + 1]):
            unmet |= down[modes.needs[k]] != modes.needs_down[k]
        lists.modes[met] = mode
        met += not unmet
    out = 0
    for item in range(len(modes.items) if met else 0):
        lists.items[np.uint64(out)] = item
        out += down[np.uint64(modes.items[item])]
    return met, out


@inner
def _bound_mw(modes: FailureModes, mode: int, out: Ints) -> float:
    total = modes.base_mw[mode]
    for item in out:
        total += modes.weight_mw[mode, item]
    return total


@kernel
def _explain(
    modes: FailureModes, down: Bools, load_error: Floats, lists: Lists, found: Floats
) -> None:
    for state in range(len(down)):
        met, out = look_up(modes, down[state], lists)
        for mode in lists.modes[:met]:
            mw = _bound_mw(modes, mode, lists.items[:out])
            mw += modes.slope_mw[mode] * load_error[state]
            if mw > LOSS_MW:
                found[0, state] += mw
                found[1, state] = max(found[1, state], mw)


@kernel
def _fill(
    modes: FailureModes, down: Bools, load_error: Floats, extra: Ints, lists: Lists, room_mw: Floats
) -> None:
    near = lists.modes
    for state in range(len(down)):
        row, count = down[state], 0
        met, out = look_up(modes, row, lists)
        for mode in near[:met]:
            near[count] = mode
            room_mw[count] = LOSS_MW - _bound_mw(modes, mode, lists.items[:out])
            if room_mw[count] >= 0:
                if modes.slope_mw[mode] * load_error[state] > 0.99 * room_mw[count]:
                    load_error[state] = 0.99 * room_mw[count] / modes.slope_mw[mode]
                count += 1
        for k in range(count):
            room_mw[k] -= modes.slope_mw[near[k]] * load_error[state]

        for turn in range(extra.shape[1]):
            item = extra[state, turn]
            if item < 0 or row[modes.items[item]]:
                extra[state, turn] = -1
                continue
            for k in range(count):
                if modes.weight_mw[near[k], item] > room_mw[k]:
                    break
            else:
                row[modes.items[item]], extra[state, turn] = True, -1
                for k in range(count):
                    room_mw[k] -= modes.weight_mw[near[k], item]
