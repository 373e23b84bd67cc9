"""The known ways of losing load.

The duals of one losing state give an inequality that holds for every state with the same branches
out: shed ≥ base + Σ weight·down + slope·load_error, summed over units and links. A *hazard* is that
inequality with the branch outages it needs. It covers a cut set (no weights), a system capacity
deficit (no branches), and everything between, such as too many units out behind a lost tie.

Hazards only steer the sampler. Every sampled state is evaluated, so a wrong one costs time alone.
"""

from typing import NamedTuple

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.compiled import inner, kernel
from models.curtailment.evaluator import States
from models.curtailment.solution import LOSS_MW


class Hazards(NamedTuple):
    items: Ints
    """The components that can have a weight: those whose outage leaves the branches alone."""
    needs_start: Ints
    needs: Ints
    """Components that must be in a given condition."""
    needs_down: Bools
    trigger: Ints
    """By hazard, one component that it needs down, or −1. Most states fail this one test."""
    weight_mw: Floats
    """Hazard by item."""
    base_mw: Floats
    slope_mw: Floats


class Lists(NamedTuple):
    """Room for `look_up` to list one state's hazards and items."""

    hazards: Ints
    items: Ints


def new_lists(hazards: Hazards) -> Lists:
    return Lists(np.empty_like(hazards.trigger), np.empty_like(hazards.items))


def no_hazards(items: Ints) -> Hazards:
    none = np.zeros(0)
    start, weight_mw = np.zeros(1, np.int64), np.zeros((0, len(items)))
    return Hazards(items, start, start[:0], none > 0, start[:0], weight_mw, none, none)


def extended(
    old: Hazards, needed: Bools, down: Bools, weight_mw: Floats, base_mw: Floats, slope_mw: Floats
) -> Hazards:
    """With more hazards, given as dense rows over all components."""
    ends = len(old.needs) + np.cumsum(np.count_nonzero(needed, axis=1))
    outages = needed & down
    return Hazards(
        old.items,
        np.concatenate([old.needs_start, ends]),
        np.concatenate([old.needs, np.flatnonzero(needed) % needed.shape[1]]),
        np.concatenate([old.needs_down, down[needed]]),
        np.concatenate([old.trigger, np.where(outages.any(axis=1), outages.argmax(axis=1), -1)]),
        np.concatenate([old.weight_mw, weight_mw.take(old.items, axis=1)]),
        np.concatenate([old.base_mw, base_mw]),
        np.concatenate([old.slope_mw, slope_mw]),
    )


def explained_mw(hazards: Hazards, states: States) -> Floats:
    """By state, the summed shed of the hazards it falls under."""
    return _sum_and_greatest_mw(hazards, states)[0]


def greatest_mw(hazards: Hazards, states: States) -> Floats:
    """By state, the greatest shed of a hazard it falls under."""
    return _sum_and_greatest_mw(hazards, states)[1]


def _sum_and_greatest_mw(hazards: Hazards, states: States) -> Floats:
    found = np.zeros((2, len(states)))
    _explain(hazards, states.down, states.load_error, new_lists(hazards), found)
    return found


def fill(hazards: Hazards, states: States, extra: Ints) -> None:
    """Stress `states` in place, but stop short of every hazard they were not yet under.

    Each keeps as much of its load error as it can, then takes out what it can of its row of
    `extra` items (−1 for none). If it then loses load, it does so in a way not yet known.
    The items taken are struck from `extra`.
    """
    room_mw = np.empty_like(hazards.base_mw)
    _fill(hazards, states.down, states.load_error, extra, new_lists(hazards), room_mw)


@inner
def look_up(hazards: Hazards, down: Bools, lists: Lists) -> tuple[int, int]:
    """List the hazards whose needs a state meets, and the items it has down, and count both."""
    met = 0
    for hazard in range(len(hazards.trigger)):
        if hazards.trigger[hazard] >= 0 and not down[np.uint64(hazards.trigger[hazard])]:
            continue
        unmet = False
        for k in range(hazards.needs_start[hazard], hazards.needs_start[hazard + 1]):
            unmet |= down[hazards.needs[k]] != hazards.needs_down[k]
        lists.hazards[met] = hazard
        met += not unmet
    out = 0
    for item in range(len(hazards.items) if met else 0):
        lists.items[np.uint64(out)] = item
        out += down[np.uint64(hazards.items[item])]
    return met, out


@inner
def _bound_mw(hazards: Hazards, hazard: int, out: Ints) -> float:
    total = hazards.base_mw[hazard]
    for item in out:
        total += hazards.weight_mw[hazard, item]
    return total


@kernel
def _explain(
    hazards: Hazards, down: Bools, load_error: Floats, lists: Lists, found: Floats
) -> None:
    for state in range(len(down)):
        met, out = look_up(hazards, down[state], lists)
        for hazard in lists.hazards[:met]:
            mw = _bound_mw(hazards, hazard, lists.items[:out])
            mw += hazards.slope_mw[hazard] * load_error[state]
            if mw > LOSS_MW:
                found[0, state] += mw
                found[1, state] = max(found[1, state], mw)


@kernel
def _fill(
    hazards: Hazards, down: Bools, load_error: Floats, extra: Ints, lists: Lists, room_mw: Floats
) -> None:
    near = lists.hazards
    for state in range(len(down)):
        row, count = down[state], 0
        met, out = look_up(hazards, row, lists)
        for hazard in near[:met]:
            near[count] = hazard
            room_mw[count] = LOSS_MW - _bound_mw(hazards, hazard, lists.items[:out])
            if room_mw[count] >= 0:
                if hazards.slope_mw[hazard] * load_error[state] > 0.99 * room_mw[count]:
                    load_error[state] = 0.99 * room_mw[count] / hazards.slope_mw[hazard]
                count += 1
        for k in range(count):
            room_mw[k] -= hazards.slope_mw[near[k]] * load_error[state]

        for turn in range(extra.shape[1]):
            item = extra[state, turn]
            if item < 0 or row[hazards.items[item]]:
                extra[state, turn] = -1
                continue
            for k in range(count):
                if hazards.weight_mw[near[k], item] > room_mw[k]:
                    break
            else:
                row[hazards.items[item]], extra[state, turn] = True, -1
                for k in range(count):
                    room_mw[k] -= hazards.weight_mw[near[k], item]
