"""The exact probability of each failure mode, and exact draws from within it.

Weights are rounded up to whole steps, which makes a mode a knapsack event that convolution can
handle, and a little wider than the inequality. The load error joins in as one more item, in cells.
Drawing from each failure mode in proportion to its probability bounds the importance weights (Owen,
Maximov and Chertkov, "Importance sampling the union of rare events").
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from models.arrays import Bools, Floats, Ints
from models.compiled import inner, kernel
from models.curtailment.solution import LOSS_MW
from models.failure_modes.failure_modes import FailureModes, Lists, look_up

_FIRST_STEPS = 16
MOST_STEPS = 8192
TABLE_SIZE = 1 << 20
"""Items times steps stay within this."""
_UP, _DOWN = 1 - 1e-6, 1e-6
"""Added before truncating, to round either way."""

CELL_TOP = np.linspace(-5, 7, 97)
"""Upper edges, in standard deviations. The first and last cells are open-ended."""
CELL_TAIL = np.concatenate([[1.0], ndtr(-CELL_TOP[:-1]), [0.0]])
"""The probability above each cell's lower edge."""


class Knapsacks(NamedTuple):
    """The failure modes as seen at one horizon."""

    p: Floats
    """By component, the probability of being down."""
    cell_error: Floats
    """The load error at the top of each cell."""
    steps_per_mw: Floats
    threshold: Ints
    """The least sum of steps that counts."""
    probability: Floats
    mean_mw: Floats
    """The expectation of the shed by the inequality, zero outside the failure mode."""


@inner
def _steps(modes: FailureModes, sacks: Knapsacks, mode: int, item: int, rounding: float) -> int:
    return int(modes.weight_mw[mode, item] * sacks.steps_per_mw[mode] + rounding)


@inner
def _cell_steps(modes: FailureModes, sacks: Knapsacks, mode: int, cell: int) -> int:
    rise_mw = modes.slope_mw[mode] * (sacks.cell_error[cell] - sacks.cell_error[0])
    return math.ceil(rise_mw * sacks.steps_per_mw[mode])


@inner
def _needs_probability(modes: FailureModes, sacks: Knapsacks, mode: int) -> float:
    probability = 1.0
    for k in range(modes.needs_start[mode], modes.needs_start[mode + 1]):
        p = sacks.p[modes.needs[k]]
        probability *= p if modes.needs_down[k] else 1 - p
    return probability


@inner
def _round_step(at_most: float) -> float:
    """1, 2 or 5 times a power of ten, so that round capacities stay exact."""
    power = 10.0 ** math.floor(math.log10(at_most))
    return power * (5.0 if at_most >= 5 * power else 2.0 if at_most >= 2 * power else 1.0)


@kernel
def measure(modes: FailureModes, sacks: Knapsacks, first: int, scratch: Floats) -> None:
    """Fill in `sacks` from mode `first` on, with finer steps only where rounding matters."""
    total = 0.0
    for mode in range(first):
        total += sacks.probability[mode]
    for mode in range(first, len(modes.base_mw)):
        items = 0
        for weight_mw in modes.weight_mw[mode]:
            items += weight_mw > 0
        most_steps = min(MOST_STEPS, TABLE_SIZE // (items + 1)) - 2
        needed_mw = LOSS_MW - modes.base_mw[mode]
        needed_mw -= modes.slope_mw[mode] * sacks.cell_error[0]
        step = _round_step(max(abs(needed_mw), LOSS_MW) / _FIRST_STEPS)
        needs = _needs_probability(modes, sacks, mode)
        while True:
            sacks.steps_per_mw[mode] = 1 / step
            sacks.threshold[mode] = math.floor(needed_mw / step) + 1
            most, beyond = _convolve(modes, sacks, mode, _UP, scratch)
            sacks.probability[mode], sacks.mean_mw[mode] = needs * most, needs * beyond * step
            least, step = most, _round_step(step / 3)
            if needs * most <= 0.001 * total or not 0 < needed_mw / step < most_steps:
                break
            least, _ = _convolve(modes, sacks, mode, _DOWN, scratch)
            if needs * (most - 1.2 * least) <= 0.001 * total:
                break
        total += needs * least


@inner
def _convolve(
    modes: FailureModes, sacks: Knapsacks, mode: int, rounding: float, scratch: Floats
) -> tuple[float, float]:
    """P(sum ≥ threshold), and the expectation of sum − threshold + 1 over that event."""
    threshold = sacks.threshold[mode]
    size = max(threshold, 0)
    below, spare = scratch[:size], scratch[size : 2 * size]
    below[:] = 0.0
    reached, beyond = 0.0, 0.0
    varies = sacks.cell_error[-1] > sacks.cell_error[0]
    for cell in range(len(CELL_TOP) if varies else 1):
        mass = CELL_TAIL[cell] - CELL_TAIL[cell + 1] if varies else 1.0
        start = _cell_steps(modes, sacks, mode, cell)
        if start < threshold:
            below[start] += mass
        else:
            reached += mass
            beyond += mass * (start - threshold + 1)

    for item in range(len(modes.items)):
        steps = _steps(modes, sacks, mode, item, rounding)
        if steps == 0:
            continue
        chance = sacks.p[modes.items[item]]
        beyond += reached * chance * steps
        for s in range(max(size - steps, 0), size):
            reached += chance * below[s]
            beyond += chance * below[s] * (s + steps - threshold + 1)
        for s in range(size):
            spare[s] = (1 - chance) * below[s]
        shifted = spare[steps:]
        for s in range(len(shifted)):
            shifted[s] += chance * below[s]
        below, spare = spare, below
    return reached, beyond


@inner
def _worth(table: Floats, threshold: int, per_step: float, row: int, s: int) -> float:
    """The expected score with the sum at `s` and `row` items still to be drawn.

    Each row of the table ends with the worth at the threshold, past which worth is linear.
    """
    size = max(threshold, 0)
    if s < threshold:
        return table[row * (size + 1) + s]
    return table[row * (size + 1) + size] + per_step * (s - threshold)


@inner
def _tabulate(
    modes: FailureModes,
    sacks: Knapsacks,
    mode: int,
    per_loss: float,
    per_step: float,
    table: Floats,
    weighted: Ints,
) -> int:
    """Fill the table for `_worth`, list the items that have a weight, and count them."""
    size, count = max(sacks.threshold[mode], 0), 0
    table[:size] = 0.0
    table[size] = per_loss + per_step
    for item in range(len(modes.items)):
        steps = _steps(modes, sacks, mode, item, _UP)
        if steps > 0:
            weighted[count] = item
            count += 1
            chance = sacks.p[modes.items[item]]
            row, later = table[count * (size + 1) :], table[(count - 1) * (size + 1) :]
            shifted = later[steps:]
            for s in range(size - steps):
                row[s] = (1 - chance) * later[s] + chance * shifted[s]
            for s in range(max(size - steps, 0), size + 1):
                past = later[size] + per_step * (s + steps - size)
                row[s] = (1 - chance) * later[s] + chance * past
    return count


@kernel
def draw(
    modes: FailureModes,
    sacks: Knapsacks,
    per_loss: Floats,
    per_mw: Floats,
    chosen: Ints,
    uniform: Floats,
    down: Bools,
    cell: Ints,
    table: Floats,
    weighted: Ints,
) -> None:
    """Redraw each state of `down` within its `chosen` mode, with density ∝ true density × score.

    `uniform` has a column per item and one for the cell, which stays −1 if load is certain.
    """
    count = 0
    for state in range(len(chosen)):
        mode = chosen[state]
        threshold, per_step = sacks.threshold[mode], per_mw[mode] / sacks.steps_per_mw[mode]
        if state == 0 or mode != chosen[state - 1]:
            count = _tabulate(modes, sacks, mode, per_loss[mode], per_step, table, weighted)

        s = 0
        if sacks.cell_error[-1] > sacks.cell_error[0]:
            left = per_loss[mode] * sacks.probability[mode]
            left += per_mw[mode] * sacks.mean_mw[mode]
            left *= uniform[state, -1] / _needs_probability(modes, sacks, mode)
            for c in range(len(CELL_TOP)):
                cell[state], s = c, _cell_steps(modes, sacks, mode, c)
                mass = CELL_TAIL[c] - CELL_TAIL[c + 1]
                left -= mass * _worth(table, threshold, per_step, count, s)
                if left < 0:
                    break

        for k in range(modes.needs_start[mode], modes.needs_start[mode + 1]):
            down[state, modes.needs[k]] = modes.needs_down[k]
        for row in range(count - 1, -1, -1):
            component = modes.items[weighted[row]]
            steps, p = _steps(modes, sacks, mode, weighted[row], _UP), sacks.p[component]
            if_down = p * _worth(table, threshold, per_step, row, s + steps)
            if_up = (1 - p) * _worth(table, threshold, per_step, row, s)
            down[state, component] = uniform[state, weighted[row]] * (if_down + if_up) < if_down
            if down[state, component]:
                s += steps


@kernel
def score(
    modes: FailureModes,
    sacks: Knapsacks,
    per_loss: Floats,
    per_mw: Floats,
    down: Bools,
    cell: Ints,
    lists: Lists,
    total: Floats,
) -> None:
    """Sum per_loss + per_mw × shed over the failure modes that each state falls under."""
    for state in range(len(down)):
        met, out = look_up(modes, down[state], lists)
        for mode in lists.modes[:met]:
            s = _cell_steps(modes, sacks, mode, cell[state]) - sacks.threshold[mode] + 1
            for item in lists.items[:out]:
                s += _steps(modes, sacks, mode, item, _UP)
            if s > 0:
                total[state] += per_loss[mode] + per_mw[mode] * s / sacks.steps_per_mw[mode]


@kernel
def sum_over_down(down: Bools, by_component: Floats, total: Floats) -> None:
    """total += down @ by_component, for states with few components down."""
    for state in range(len(down)):
        for component in range(down.shape[1]):
            if down[state, component]:
                for column in range(by_component.shape[1]):
                    total[state, column] += by_component[component, column]
