"""Exact draws from within each failure mode, and their density.

Drawing from each mode in proportion to its probability bounds the importance weights (Owen, Maximov
and Chertkov, "Importance sampling the union of rare events").
"""

import math
from typing import NamedTuple

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.compiled import inline, inner, kernel
from models.failure_modes.convolution import (
    CELL_TAIL,
    CELL_TOP,
    UP,
    Convolution,
    cell_steps,
    item_steps,
    needs_probability,
)
from models.failure_modes.failure_modes import FailureModes

_EDNS_EMPHASIS = 0.3
"""The share of failure mode draws made in proportion to the shed rather than to the probability."""
_NEGLIGIBLE, _UNDERFLOW = 1e-6, 1e-290


class Scores(NamedTuple):
    """By failure mode: what it adds to the density, flat and per MW, and its share of the draws."""

    per_loss: Floats
    per_mw: Floats
    share: Floats


@kernel
def rate(masses: Floats, hit_rate: Floats, evenly: bool, scores: Scores) -> float:
    """Fill in the scores from each mode's probability and mean MW. Returns the summed probability.

    To draw `evenly` is to give the lesser failure modes more than their due.
    """
    probability, mean_mw, total = 0.0, 0.0, 0.0
    for mode in range(len(hit_rate)):
        probability, mean_mw = probability + masses[0, mode], mean_mw + masses[1, mode]
    if min(probability, mean_mw) > _UNDERFLOW:
        per_loss, per_mw = (1 - _EDNS_EMPHASIS) / probability, _EDNS_EMPHASIS / mean_mw
        for mode in range(len(hit_rate)):
            mass = per_loss * masses[0, mode] + per_mw * masses[1, mode]
            favour = (mass > _NEGLIGIBLE) / (math.sqrt(mass + _NEGLIGIBLE) if evenly else 1.0)
            scores.per_loss[mode] = per_loss * favour * hit_rate[mode]
            scores.per_mw[mode] = per_mw * favour * hit_rate[mode]
            scores.share[mode] = mass * favour
            total += mass * favour
        for column in scores:
            for mode in range(len(hit_rate)):
                column[mode] /= total
    return probability if total else 0.0


@inline
def _worth(table: Floats, threshold: int, per_step: float, row: int, s: int) -> float:
    """The expected score with the sum at `s` and `row` items still to be drawn.

    Each row of the table ends with the worth at the threshold, past which worth is linear.
    """
    size = max(threshold, 0)
    return table[np.uint64(row * (size + 1) + min(s, size))] + per_step * max(s - threshold, 0)


@inner
def _tabulate(
    modes: FailureModes,
    sums: Convolution,
    mode: int,
    per_loss: float,
    per_step: float,
    table: Floats,
    weighted: Ints,
) -> int:
    """Fill the table for `_worth`. List and count the components with a weight, and their steps."""
    size, count = max(sums.threshold[mode], 0), 0
    table[:size] = 0.0
    table[size] = per_loss + per_step
    for item in range(len(modes.items)):
        steps = item_steps(modes, sums, mode, item, UP)
        if steps > 0:
            weighted[count, 0], weighted[count, 1] = modes.items[item], steps
            count += 1
            chance = sums.p[modes.items[item]]
            row, later = table[count * (size + 1) :], table[(count - 1) * (size + 1) :]
            shifted = later[steps:]
            for s in range(size - steps):
                row[s] = (1 - chance) * later[s] + chance * shifted[s]
            for s in range(max(size - steps, 0), size + 1):
                past = later[size] + per_step * (s + steps - size)
                row[s] = (1 - chance) * later[s] + chance * past
    return count


@inner
def choose(share: Floats, rng: np.random.Generator, chosen: Ints) -> None:
    """A mode for each state, in order, so that each gets its share to within one."""
    tooth, state, edge, last = rng.random(), 0, 0.0, 0
    for mode in range(len(share)):
        edge, last = edge + share[mode] * len(chosen), mode if share[mode] else last
        while state < len(chosen) and state + tooth < edge:
            chosen[state], state = mode, state + 1
    chosen[state:] = last


@inner
def draw(
    modes: FailureModes,
    sums: Convolution,
    scores: Scores,
    chosen: Ints,
    rng: np.random.Generator,
    stratum: Ints,
    strata: Floats,
    down: Bools,
    cell: Ints,
    table: Floats,
    weighted: Ints,
) -> None:
    """Redraw each state of `down` within its `chosen` mode, with density ∝ true density × score.

    A component with a `stratum` other than −1 takes its random numbers from that row of `strata`.
    The cell of the load error stays −1 if load is certain.
    """
    count = 0
    for state, mode in enumerate(chosen):
        per_loss, per_mw = scores.per_loss[mode], scores.per_mw[mode]
        threshold, per_step = sums.threshold[mode], per_mw / sums.steps_per_mw[mode]
        if state == 0 or mode != chosen[state - 1]:
            count = _tabulate(modes, sums, mode, per_loss, per_step, table, weighted)

        s = 0
        if sums.cell_error[-1] > sums.cell_error[0]:
            left = per_loss * sums.probability[mode] + per_mw * sums.mean_mw[mode]
            left *= rng.random() / needs_probability(modes, sums, mode)
            for c in range(len(CELL_TOP)):
                cell[state], s = c, cell_steps(modes, sums, mode, c)
                mass = CELL_TAIL[c] - CELL_TAIL[c + 1]
                left -= mass * _worth(table, threshold, per_step, count, s)
                if left < 0:
                    break

        for k in range(modes.needs_start[mode], modes.needs_start[mode + 1]):
            down[state, modes.needs[k]] = modes.needs_down[k]
        # One random number picks the next outage, as that which brings `left` below zero.
        left, none_yet = rng.random() * _worth(table, threshold, per_step, count, s), 1.0
        for row in range(count - 1, -1, -1):
            component, steps = np.uint64(weighted[row, 0]), weighted[row, 1]
            if_down = sums.p[component] * _worth(table, threshold, per_step, row, s + steps)
            if stratum[component] >= 0:
                either = _worth(table, threshold, per_step, row + 1, s)
                left, none_yet = strata[stratum[component], state] * either, 1.0
            left, none_yet = left - none_yet * if_down, none_yet * (1 - sums.p[component])
            down[state, component] = left < 0
            if left < 0 or stratum[component] >= 0:
                s += steps * (left < 0)
                left, none_yet = rng.random() * _worth(table, threshold, per_step, row, s), 1.0


@inline
def density(
    modes: FailureModes, sums: Convolution, scores: Scores, met: Ints, out: Ints, cell: int
) -> float:
    """Of a state that has `met` these modes' needs, with the items `out`, over the true one."""
    total = 0.0
    for mode in met:
        if scores.share[mode]:
            s = cell_steps(modes, sums, mode, cell) - sums.threshold[mode] + 1
            for item in out:
                s += item_steps(modes, sums, mode, item, UP)
            if s > 0:
                total += scores.per_loss[mode] + scores.per_mw[mode] * s / sums.steps_per_mw[mode]
    return total
