"""The exact probability of each hazard, and exact draws from within it.

Weights are rounded up to whole steps, which makes a hazard a knapsack event that convolution can
handle, and a little wider than the inequality. The load error joins in as one more item, in cells.
Drawing from each hazard in proportion to its probability bounds the importance weights (Owen,
Maximov and Chertkov, "Importance sampling the union of rare events").
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from models.arrays import Bools, Floats, Ints
from models.compiled import inner, kernel
from models.curtailment.solution import LOSS_MW
from models.sampling.hazards import Hazards, applies

_FIRST_STEPS, _MOST_STEPS = 24, 8192
TABLE_SIZE = 1 << 20
"""Items times steps stay within this."""

CELL_TOP = np.linspace(-5, 7, 97)
"""Upper edges, in standard deviations. The first and last cells are open-ended."""
CELL_TAIL = np.concatenate([[1.0], ndtr(-CELL_TOP[:-1]), [0.0]])
"""The probability above each cell's lower edge."""


class Knapsacks(NamedTuple):
    """The hazards as seen at one horizon."""

    step_mw: Floats
    threshold: Ints
    """The least sum of steps that counts."""
    cell_steps: Floats
    """Steps of shed per unit of load error."""
    probability: Floats
    mean_mw: Floats
    """The expectation of the shed by the inequality, zero outside the hazard."""
    steps: Ints
    """By item."""
    cell_error: Floats
    """The load error at the top of each cell."""


@inner
def _cell_offset(sacks: Knapsacks, hazard: int, cell: int) -> int:
    return math.ceil(sacks.cell_steps[hazard] * (sacks.cell_error[cell] - sacks.cell_error[0]))


@inner
def _round_step(at_most: float) -> float:
    """1, 2 or 5 times a power of ten, so that round capacities stay exact."""
    power = 10.0 ** math.floor(math.log10(at_most))
    return power * (5.0 if at_most >= 5 * power else 2.0 if at_most >= 2 * power else 1.0)


@kernel
def measure(hazards: Hazards, sacks: Knapsacks, first: int, p: Floats, scratch: Floats) -> None:
    """Fill in `sacks` from hazard `first` on, with finer steps only where rounding matters."""
    varies, total = sacks.cell_error[-1] > sacks.cell_error[0], 0.0
    for hazard in range(first):
        total += sacks.probability[hazard]
    for hazard in range(first, len(hazards.base_mw)):
        items = hazards.items_start[hazard + 1] - hazards.items_start[hazard]
        most_steps = min(_MOST_STEPS, TABLE_SIZE // (items + 1) - 1)
        slope_mw = hazards.slope_mw[hazard]
        needed_mw = LOSS_MW - hazards.base_mw[hazard] - slope_mw * sacks.cell_error[0]
        step = _round_step(max(abs(needed_mw), LOSS_MW) / _FIRST_STEPS)
        needs = 1.0
        for k in range(hazards.needs_start[hazard], hazards.needs_start[hazard + 1]):
            needs *= p[hazards.needs[k]] if hazards.needs_down[k] else 1 - p[hazards.needs[k]]

        rounding, least = 1 - 1e-6, 0.0
        while True:
            sacks.step_mw[hazard], sacks.cell_steps[hazard] = step, varies * slope_mw / step
            sacks.threshold[hazard] = math.floor(needed_mw / step) + 1
            for k in range(hazards.items_start[hazard], hazards.items_start[hazard + 1]):
                sacks.steps[k] = int(hazards.weight_mw[k] / step + rounding)
            probability, mean_steps = _convolve(hazards, sacks, hazard, p, scratch)
            probability *= needs
            if rounding < 0.5:
                # That was rounded down, to see how much rounding up overstates.
                rounding, least = 1 - 1e-6, probability
                finer = _round_step(step / 3)
                overstated = sacks.probability[hazard] - least > 0.1 * least + 0.003 * total
                if overstated and needed_mw / finer < most_steps - 1:
                    step = finer
                else:
                    break
            else:
                sacks.probability[hazard] = probability
                sacks.mean_mw[hazard] = needs * mean_steps * step
                if probability <= 0.003 * total or needed_mw < 0:
                    least = probability
                    break
                rounding = 1e-6
        for k in range(hazards.items_start[hazard], hazards.items_start[hazard + 1]):
            sacks.steps[k] = int(hazards.weight_mw[k] / step + rounding)
        total += least


@inner
def _convolve(
    hazards: Hazards, sacks: Knapsacks, hazard: int, p: Floats, scratch: Floats
) -> tuple[float, float]:
    """P(sum ≥ threshold), and the expectation of sum − threshold + 1 over that event."""
    threshold = sacks.threshold[hazard]
    size = max(threshold, 0)
    below, spare = scratch[:size], scratch[size : 2 * size]
    below[:] = 0.0
    reached, beyond = 0.0, 0.0
    uncertain = sacks.cell_steps[hazard] > 0
    for cell in range(len(CELL_TOP) if uncertain else 1):
        mass = CELL_TAIL[cell] - CELL_TAIL[cell + 1] if uncertain else 1.0
        start = _cell_offset(sacks, hazard, cell)
        if start < threshold:
            below[start] += mass
        else:
            reached += mass
            beyond += mass * (start - threshold + 1)

    for k in range(hazards.items_start[hazard], hazards.items_start[hazard + 1]):
        chance, steps = p[hazards.items[k]], sacks.steps[k]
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
def _worth(table: Floats, size: int, threshold: int, per_step: float, i: int, s: int) -> float:
    """The expected score with the sum at `s` and the items from `i` on still to be drawn.

    Each row of the table ends with the worth at the threshold, past which worth is linear.
    """
    if s < threshold:
        return table[i * (size + 1) + s]
    return table[i * (size + 1) + size] + per_step * (s - threshold)


@kernel
def draw(
    hazards: Hazards,
    sacks: Knapsacks,
    per_loss: Floats,
    per_mw: Floats,
    p: Floats,
    chosen: Ints,
    uniform: Floats,
    down: Bools,
    cell: Ints,
    table: Floats,
) -> None:
    """Redraw each state of `down` within its `chosen` hazard, with density ∝ true density × score.

    `uniform` has a column per component and one for the cell, which stays −1 if it plays no part.
    """
    for state in range(len(chosen)):
        hazard = chosen[state]
        first, threshold = hazards.items_start[hazard], sacks.threshold[hazard]
        count, size = hazards.items_start[hazard + 1] - first, max(threshold, 0)
        per_step = per_mw[hazard] * sacks.step_mw[hazard]
        if state == 0 or hazard != chosen[state - 1]:
            table[count * (size + 1) : (count + 1) * (size + 1)] = 0.0
            table[count * (size + 1) + size] = per_loss[hazard] + per_step
            for i in range(count - 1, -1, -1):
                chance, steps = p[hazards.items[first + i]], sacks.steps[first + i]
                row, later = table[i * (size + 1) :], table[(i + 1) * (size + 1) :]
                shifted = later[steps:]
                for s in range(size - steps):
                    row[s] = (1 - chance) * later[s] + chance * shifted[s]
                for s in range(max(size - steps, 0), size + 1):
                    past = later[size] + per_step * (s + steps - size)
                    row[s] = (1 - chance) * later[s] + chance * past

        s = 0
        if sacks.cell_steps[hazard] > 0:
            left = uniform[state, -1] * (
                per_loss[hazard] * sacks.probability[hazard]
                + per_mw[hazard] * sacks.mean_mw[hazard]
            )
            for k in range(hazards.needs_start[hazard], hazards.needs_start[hazard + 1]):
                left /= p[hazards.needs[k]] if hazards.needs_down[k] else 1 - p[hazards.needs[k]]
            for c in range(len(CELL_TOP)):
                cell[state], s = c, _cell_offset(sacks, hazard, c)
                mass = CELL_TAIL[c] - CELL_TAIL[c + 1]
                left -= mass * _worth(table, size, threshold, per_step, 0, s)
                if left < 0:
                    break

        for k in range(hazards.needs_start[hazard], hazards.needs_start[hazard + 1]):
            down[state, hazards.needs[k]] = hazards.needs_down[k]
        for i in range(count):
            item, steps = hazards.items[first + i], sacks.steps[first + i]
            if_down = p[item] * _worth(table, size, threshold, per_step, i + 1, s + steps)
            if_up = (1 - p[item]) * _worth(table, size, threshold, per_step, i + 1, s)
            down[state, item] = uniform[state, item] * (if_down + if_up) < if_down
            if down[state, item]:
                s += steps


@kernel
def score(
    hazards: Hazards,
    sacks: Knapsacks,
    per_loss: Floats,
    per_mw: Floats,
    live: Ints,
    down: Bools,
    cell: Ints,
    total: Floats,
) -> None:
    """Sum per_loss + per_mw × shed over the `live` hazards that each state falls under."""
    for state in range(len(down)):
        row = down[state]
        for hazard in live:
            if applies(hazards, hazard, row):
                s = _cell_offset(sacks, hazard, cell[state]) - sacks.threshold[hazard]
                for k in range(hazards.items_start[hazard], hazards.items_start[hazard + 1]):
                    if row[hazards.items[k]]:
                        s += sacks.steps[k]
                if s >= 0:
                    total[state] += per_loss[hazard]
                    total[state] += per_mw[hazard] * sacks.step_mw[hazard] * (s + 1)
