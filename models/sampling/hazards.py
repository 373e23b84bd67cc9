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
    weight_mw: Floats
    """Hazard by item."""
    base_mw: Floats
    slope_mw: Floats


def no_hazards(items: Ints) -> Hazards:
    none = np.zeros(0)
    start, weight_mw = np.zeros(1, np.int64), np.zeros((0, len(items)))
    return Hazards(items, start, start[:0], none > 0, weight_mw, none, none)


def extended(
    old: Hazards, needed: Bools, down: Bools, weight_mw: Floats, base_mw: Floats, slope_mw: Floats
) -> Hazards:
    """With more hazards, given as dense rows over all components."""
    ends = len(old.needs) + np.cumsum(np.count_nonzero(needed, axis=1))
    return Hazards(
        old.items,
        np.concatenate([old.needs_start, ends]),
        np.concatenate([old.needs, np.flatnonzero(needed) % needed.shape[1]]),
        np.concatenate([old.needs_down, down[needed]]),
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
    _explain(hazards, states.down, states.load_error, np.empty_like(hazards.items), found)
    return found


def fill(hazards: Hazards, states: States, extra: Ints) -> None:
    """Stress `states` in place, but stop short of every hazard they were not yet under.

    Each keeps as much of its load error as it can, then takes out what it can of its row of
    `extra` items (−1 for none). If it then loses load, it does so in a way not yet known.
    The items taken are struck from `extra`.
    """
    count = len(hazards.base_mw)
    scratch = np.empty_like(hazards.items), np.empty(count, np.int64), np.empty(count)
    _fill(hazards, states.down, states.load_error, extra, *scratch)


@inner
def applies(hazards: Hazards, hazard: int, down: Bools) -> bool:
    for k in range(hazards.needs_start[hazard], hazards.needs_start[hazard + 1]):
        if down[hazards.needs[k]] != hazards.needs_down[k]:
            return False
    return True


@inner
def items_down(hazards: Hazards, down: Bools, scratch: Ints) -> int:
    count = 0
    for item in range(len(hazards.items)):
        scratch[count] = item
        count += down[np.uint64(hazards.items[item])]
    return count


@inner
def _bound_mw(hazards: Hazards, hazard: int, out: Ints) -> float:
    total = hazards.base_mw[hazard]
    for item in out:
        total += hazards.weight_mw[hazard, item]
    return total


@kernel
def _explain(
    hazards: Hazards, down: Bools, load_error: Floats, scratch: Ints, found: Floats
) -> None:
    for state in range(len(down)):
        row = down[state]
        out = scratch[: items_down(hazards, row, scratch)]
        for hazard in range(len(hazards.base_mw)):
            if applies(hazards, hazard, row):
                mw = _bound_mw(hazards, hazard, out) + hazards.slope_mw[hazard] * load_error[state]
                if mw > LOSS_MW:
                    found[0, state] += mw
                    found[1, state] = max(found[1, state], mw)


@kernel
def _fill(
    hazards: Hazards,
    down: Bools,
    load_error: Floats,
    extra: Ints,
    scratch: Ints,
    near: Ints,
    room_mw: Floats,
) -> None:
    for state in range(len(down)):
        row, count = down[state], 0
        out = scratch[: items_down(hazards, row, scratch)]
        for hazard in range(len(hazards.base_mw)):
            if applies(hazards, hazard, row):
                near[count], room_mw[count] = hazard, LOSS_MW - _bound_mw(hazards, hazard, out)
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
