"""The exact probability of each failure mode, by convolution.

Weights are rounded up to whole steps, which makes a mode an event on a sum of whole numbers, and a
little wider than its inequality. The load error joins in as one more item, in cells.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from models.arrays import Floats, Ints
from models.compiled import inner, kernel
from models.curtailment.solution import LOSS_MW
from models.failure_modes.failure_modes import FailureModes

_FIRST_STEPS = 16
MOST_STEPS = 8192
TABLE_SIZE = 1 << 20
"""Items times steps stay within this."""
UP, DOWN = 1 - 1e-6, 1e-6
"""Added before truncating, to round either way."""

CELL_TOP = np.linspace(-5, 7, 97)
"""Upper edges, in standard deviations. The first and last cells are open-ended."""
CELL_TAIL = np.concatenate([[1.0], ndtr(-CELL_TOP[:-1]), [0.0]])
"""The probability above each cell's lower edge."""


class Convolution(NamedTuple):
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
def item_steps(
    modes: FailureModes, sums: Convolution, mode: int, item: int, rounding: float
) -> int:
    return int(modes.weight_mw[mode, item] * sums.steps_per_mw[mode] + rounding)


@inner
def cell_steps(modes: FailureModes, sums: Convolution, mode: int, cell: int) -> int:
    rise_mw = modes.slope_mw[mode] * (sums.cell_error[cell] - sums.cell_error[0])
    return math.ceil(rise_mw * sums.steps_per_mw[mode])


@inner
def needs_probability(modes: FailureModes, sums: Convolution, mode: int) -> float:
    probability = 1.0
    for k in range(modes.needs_start[mode], modes.needs_start[mode + 1]):
        p = sums.p[modes.needs[k]]
        probability *= p if modes.needs_down[k] else 1 - p
    return probability


@inner
def _round_step(at_most: float) -> float:
    """1, 2 or 5 times a power of ten, so that round capacities stay exact."""
    power = 10.0 ** math.floor(math.log10(at_most))
    return power * (5.0 if at_most >= 5 * power else 2.0 if at_most >= 2 * power else 1.0)


@kernel
def measure(modes: FailureModes, sums: Convolution, first: int, scratch: Floats) -> None:
    """Fill in `sums` from mode `first` on, with finer steps only where rounding matters."""
    total = 0.0
    for mode in range(first):
        total += sums.probability[mode]
    for mode in range(first, len(modes.base_mw)):
        items = 0
        for weight_mw in modes.weight_mw[mode]:
            items += weight_mw > 0
        most_steps = min(MOST_STEPS, TABLE_SIZE // (items + 1)) - 2
        needed_mw = LOSS_MW - modes.base_mw[mode]
        needed_mw -= modes.slope_mw[mode] * sums.cell_error[0]
        step = _round_step(max(abs(needed_mw), LOSS_MW) / _FIRST_STEPS)
        needs = needs_probability(modes, sums, mode)
        while True:
            sums.steps_per_mw[mode] = 1 / step
            sums.threshold[mode] = math.floor(needed_mw / step) + 1
            most, beyond = _convolve(modes, sums, mode, UP, scratch)
            sums.probability[mode], sums.mean_mw[mode] = needs * most, needs * beyond * step
            least, step = most, _round_step(step / 3)
            if needs * most <= 0.001 * total or not 0 < needed_mw / step < most_steps:
                break
            least, _ = _convolve(modes, sums, mode, DOWN, scratch)
            if needs * (most - 1.2 * least) <= 0.001 * total:
                break
        total += needs * least


@inner
def _convolve(
    modes: FailureModes, sums: Convolution, mode: int, rounding: float, scratch: Floats
) -> tuple[float, float]:
    """P(sum ≥ threshold), and the expectation of sum − threshold + 1 over that event."""
    threshold = sums.threshold[mode]
    size = max(threshold, 0)
    below, spare = scratch[:size], scratch[size : 2 * size]
    below[:] = 0.0
    reached, beyond = 0.0, 0.0
    varies = sums.cell_error[-1] > sums.cell_error[0]
    for cell in range(len(CELL_TOP) if varies else 1):
        mass = CELL_TAIL[cell] - CELL_TAIL[cell + 1] if varies else 1.0
        start = cell_steps(modes, sums, mode, cell)
        if start < threshold:
            below[start] += mass
        else:
            reached += mass
            beyond += mass * (start - threshold + 1)

    for item in range(len(modes.items)):
        steps = item_steps(modes, sums, mode, item, rounding)
        if steps == 0:
            continue
        chance = sums.p[modes.items[item]]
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
