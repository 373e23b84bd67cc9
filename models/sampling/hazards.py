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
    needs_start: Ints
    needs: Ints
    """Components that must be in a given condition."""
    needs_down: Bools
    items_start: Ints
    items: Ints
    """Components that add to the shed when down, in rising order."""
    weight_mw: Floats
    base_mw: Floats
    slope_mw: Floats


def hazards_from(
    needed: Bools, down: Bools, weight_mw: Floats, base_mw: Floats, slope_mw: Floats
) -> Hazards:
    """From dense rows, hazard by component."""

    def starts(present: Bools) -> Ints:
        return np.concatenate([[0], np.cumsum(np.count_nonzero(present, axis=1))])

    weighted = weight_mw > 0
    needs, items = (np.flatnonzero(rows) % rows.shape[1] for rows in (needed, weighted))
    return Hazards(
        starts(needed), needs, down[needed],
        starts(weighted), items, weight_mw[weighted],
        base_mw, slope_mw,
    )  # fmt: skip


def no_hazards() -> Hazards:
    nothing = np.zeros((0, 1), bool)
    return hazards_from(nothing, nothing, np.zeros((0, 1)), np.zeros(0), np.zeros(0))


def joined(first: Hazards, second: Hazards) -> Hazards:
    second = second._replace(
        needs_start=second.needs_start[1:] + len(first.needs),
        items_start=second.items_start[1:] + len(first.items),
    )
    return Hazards(*map(np.concatenate, zip(first, second, strict=True)))  # type: ignore[arg-type]


def explained_mw(hazards: Hazards, states: States) -> Floats:
    """By state, the summed shed of the hazards it falls under."""
    return _sum_and_greatest_mw(hazards, states)[0]


def greatest_mw(hazards: Hazards, states: States) -> Floats:
    """By state, the greatest shed of a hazard it falls under."""
    return _sum_and_greatest_mw(hazards, states)[1]


def _sum_and_greatest_mw(hazards: Hazards, states: States) -> Floats:
    found = np.zeros((2, len(states)))
    _explain(hazards, states.down, states.load_error, found)
    return found


def fill(hazards: Hazards, states: States, extra: Ints) -> None:
    """Stress `states` in place, but stop short of every hazard they were not yet under.

    Each keeps as much of its load error as it can, then takes out what it can of its row of
    `extra` units (−1 for none). If it then loses load, it does so in a way not yet known.
    """
    count = len(hazards.base_mw)
    _fill(
        hazards, states.down, states.load_error, extra, np.empty(count, np.int64), np.empty(count)
    )


@inner
def applies(hazards: Hazards, hazard: int, down: Bools) -> bool:
    for k in range(hazards.needs_start[hazard], hazards.needs_start[hazard + 1]):
        if down[hazards.needs[k]] != hazards.needs_down[k]:
            return False
    return True


@inner
def _bound_mw(hazards: Hazards, hazard: int, down: Bools) -> float:
    total = hazards.base_mw[hazard]
    for k in range(hazards.items_start[hazard], hazards.items_start[hazard + 1]):
        if down[hazards.items[k]]:
            total += hazards.weight_mw[k]
    return total


@kernel
def _explain(hazards: Hazards, down: Bools, load_error: Floats, found: Floats) -> None:
    for state in range(len(down)):
        row = down[state]
        for hazard in range(len(hazards.base_mw)):
            if applies(hazards, hazard, row):
                mw = _bound_mw(hazards, hazard, row) + hazards.slope_mw[hazard] * load_error[state]
                if mw > LOSS_MW:
                    found[0, state] += mw
                    found[1, state] = max(found[1, state], mw)


@inner
def _weight_mw(hazards: Hazards, hazard: int, component: int) -> float:
    low, high = hazards.items_start[hazard], hazards.items_start[hazard + 1]
    while low < high:
        middle = (low + high) // 2
        if hazards.items[middle] == component:
            return hazards.weight_mw[middle]
        if hazards.items[middle] < component:
            low = middle + 1
        else:
            high = middle
    return 0.0


@kernel
def _fill(
    hazards: Hazards, down: Bools, load_error: Floats, extra: Ints, near: Ints, room_mw: Floats
) -> None:
    for state in range(len(down)):
        row, count = down[state], 0
        for hazard in range(len(hazards.base_mw)):
            if applies(hazards, hazard, row):
                near[count], room_mw[count] = hazard, LOSS_MW - _bound_mw(hazards, hazard, row)
                if room_mw[count] >= 0:
                    if hazards.slope_mw[hazard] * load_error[state] > 0.99 * room_mw[count]:
                        load_error[state] = 0.99 * room_mw[count] / hazards.slope_mw[hazard]
                    count += 1
        for k in range(count):
            room_mw[k] -= hazards.slope_mw[near[k]] * load_error[state]

        for unit in extra[state]:
            if unit < 0 or row[unit]:
                continue
            row[unit] = True
            for k in range(count):
                if _weight_mw(hazards, near[k], unit) > room_mw[k]:
                    row[unit] = False
                    break
            if row[unit]:
                for k in range(count):
                    room_mw[k] -= _weight_mw(hazards, near[k], unit)
