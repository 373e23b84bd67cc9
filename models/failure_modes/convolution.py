"""The probability that each failure mode sheds more than a level X, by convolution.

For a mode that needs the outages N, that is

    P(N) · P(base + Σᵢ weightᵢ·downᵢ + slope·error > X).

Weights are rounded up to whole *steps* of so many MW. The event is then one on a sum of independent
whole numbers, whose distribution is built up an item at a time, and it is a little wider than the
inequality. The error joins in as one more item, with a value for each of its cells.
"""

import math
from typing import NamedTuple

import numpy as np

from models.arrays import Floats, Ints
from models.compiled import inner, kernel
from models.curtailment.solution import LOSS_MW
from models.failure_modes.columns import Columns
from models.failure_modes.failure_modes import FailureModes
from models.grid.joint import joint_probability
from models.grid.state_distribution import StateDistribution

_FIRST_STEPS, _MOST_STEPS = 16, 8192
TABLE_SIZE = 1 << 20
"""Items times steps stay within this."""
UP, DOWN = 1 - 1e-6, 1e-6
"""Added before truncating, to round either way."""


class Convolution(NamedTuple):
    """The failure modes under one distribution and at one level. The last six are by mode."""

    p: Floats
    """By column, the probability of being down."""
    cell_tail: Floats
    items: int
    """How many of the items count. Radial branches do only at a threshold."""
    rise_mw: Floats
    """What each cell of the error adds to the bound, beyond the cell that adds least."""
    short_mw: Floats
    """How far the bound is below the level in that cell, with no item down."""
    steps_per_mw: Floats
    threshold: Ints
    """The least sum of steps that passes the level."""
    probability: Floats
    mean_mw: Floats
    """The expectation of the bound's excess over the level."""


class ModeProbabilities:
    """A `Convolution` that keeps up as failure modes are added."""

    def __init__(self, distribution: StateDistribution, level_mw: float = 0.0) -> None:
        self.distribution, self.level_mw = distribution, level_mw
        self.modes: FailureModes | None = None
        self.sums: Convolution
        self.columns: Columns

    def follow(self, modes: FailureModes) -> Convolution:
        if modes is self.modes:
            return self.sums
        last, uncertainty = self.modes, self.distribution.uncertainty
        items = len(modes.items) if self.level_mw else modes.first_radial
        # The first mode has the radial branches' weights. If they have changed, all is done again.
        same = last and all(
            np.array_equal(old[: self.sums.items], new[:items])
            for old, new in [(last.items, modes.items), (last.weight_mw[0], modes.weight_mw[0])]
        )
        first, causes = len(self.sums.threshold) if same else 0, self.distribution.causes
        if not same:
            radial = modes.items[modes.first_radial : items]
            self.columns = Columns.of(causes, radial[radial < causes.components])
        met = joint_probability(causes, modes.needs_start[first:], modes.needs, modes.needs_down)
        rise_mw = (
            modes.slope_mw[first:, : uncertainty.cell_error.shape[1]] @ uncertainty.cell_error.T
        )
        least_mw = rise_mw.min(axis=1)
        short_mw = self.level_mw + LOSS_MW - modes.base_mw[first:] - least_mw
        rise_mw, zeros = rise_mw - least_mw[:, None], np.zeros((3, len(short_mw)))
        by_mode = [rise_mw, short_mw, zeros[0], zeros[0].astype(np.int64), zeros[1], zeros[2]]
        if first:
            by_mode = [*map(np.concatenate, zip(self.sums[3:], by_mode, strict=True))]
        given = self.columns.p, uncertainty.cell_tail, items
        self.modes, self.sums = modes, Convolution._make((*given, *by_mode))
        scratch = np.empty(2 * _MOST_STEPS), np.empty(items + 1, np.int64)
        _measure(modes, self.sums, first, met, *scratch)
        return self.sums


@inner
def item_steps(
    modes: FailureModes, sums: Convolution, mode: int, item: int, rounding: float
) -> int:
    return int(modes.weight_mw[mode, item] * sums.steps_per_mw[mode] + rounding)


@inner
def cell_steps(sums: Convolution, mode: int, cell: int) -> int:
    return math.ceil(sums.rise_mw[mode, cell] * sums.steps_per_mw[mode])


@inner
def _round_step(at_most: float) -> float:
    """1, 2 or 5 times a power of ten, so that round capacities stay exact."""
    power = 10.0 ** math.floor(math.log10(at_most))
    return power * (5.0 if at_most >= 5 * power else 2.0 if at_most >= 2 * power else 1.0)


@kernel
def _measure(
    modes: FailureModes, sums: Convolution, first: int, met: Floats, scratch: Floats, listed: Ints
) -> None:
    """Fill in `sums` from mode `first` on, with finer steps only where the rounding matters.

    `met` has the probability of each of those modes' needs.
    """
    total = 0.0
    for mode in range(first):
        total += sums.probability[mode]
    for mode in range(first, len(modes.base_mw)):
        needs, count, short_mw = met[mode - first], 0, sums.short_mw[mode]
        mean_mw = np.inf if len(sums.cell_tail) > 2 else 0.0
        for item in range(sums.items if needs > 1e-6 * total else 0):
            listed[count], weight_mw = item, modes.weight_mw[mode, item]
            count, mean_mw = (
                count + (weight_mw > 0),
                mean_mw + weight_mw * sums.p[modes.items[item]],
            )
        # By Markov's inequality, this mode is too unlikely to be worth working out.
        if needs * (min(mean_mw / short_mw, 1) if short_mw > 0 else 1) <= 1e-6 * total:
            continue
        most_steps = min(_MOST_STEPS, TABLE_SIZE // (count + 1)) - 2
        step = _round_step(max(abs(short_mw), LOSS_MW) / _FIRST_STEPS)
        while True:
            sums.steps_per_mw[mode], sums.threshold[mode] = (
                1 / step,
                math.floor(short_mw / step) + 1,
            )
            most, beyond = _convolve(modes, sums, mode, listed[:count], UP, scratch)
            sums.probability[mode], sums.mean_mw[mode] = needs * most, needs * beyond * step
            least, step = most, _round_step(step / 3)
            if needs * most <= 0.001 * total or not 0 < short_mw / step < most_steps:
                break
            least, _ = _convolve(modes, sums, mode, listed[:count], DOWN, scratch)
            if needs * (most - 1.2 * least) <= 0.001 * total:
                break
        total += needs * least


@inner
def _convolve(
    modes: FailureModes, sums: Convolution, mode: int, items: Ints, rounding: float, scratch: Floats
) -> tuple[float, float]:
    """P(sum ≥ threshold), and the expectation of sum − threshold + 1 over that event."""
    threshold = sums.threshold[mode]
    size = max(threshold, 0)
    below, spare = scratch[:size], scratch[size : 2 * size]
    below[:] = 0.0
    reached, beyond = 0.0, 0.0
    for cell in range(len(sums.cell_tail) - 1):
        mass, start = sums.cell_tail[cell] - sums.cell_tail[cell + 1], cell_steps(sums, mode, cell)
        if start < threshold:
            below[start] += mass
        else:
            reached += mass
            beyond += mass * (start - threshold + 1)

    for item in items:
        steps, chance = item_steps(modes, sums, mode, item, rounding), sums.p[modes.items[item]]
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
