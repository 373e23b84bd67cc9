"""Exact draws from within each failure mode, and their density.

Drawing from each mode in proportion to its probability bounds the importance weights (Owen, Maximov
and Chertkov, "Importance sampling the union of rare events").
"""

from models.arrays import Bools, Floats, Ints
from models.compiled import inner, kernel
from models.failure_modes.convolution import (
    CELL_TAIL,
    CELL_TOP,
    UP,
    Convolution,
    cell_steps,
    item_steps,
    needs_probability,
)
from models.failure_modes.failure_modes import FailureModes, Lists, look_up
from models.grid.outage_rows import list_down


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
    sums: Convolution,
    mode: int,
    per_loss: float,
    per_step: float,
    table: Floats,
    weighted: Ints,
) -> int:
    """Fill the table for `_worth`, list the items that have a weight, and count them."""
    size, count = max(sums.threshold[mode], 0), 0
    table[:size] = 0.0
    table[size] = per_loss + per_step
    for item in range(len(modes.items)):
        steps = item_steps(modes, sums, mode, item, UP)
        if steps > 0:
            weighted[count] = item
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


@kernel
def draw(
    modes: FailureModes,
    sums: Convolution,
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
        threshold, per_step = sums.threshold[mode], per_mw[mode] / sums.steps_per_mw[mode]
        if state == 0 or mode != chosen[state - 1]:
            count = _tabulate(modes, sums, mode, per_loss[mode], per_step, table, weighted)

        s = 0
        if sums.cell_error[-1] > sums.cell_error[0]:
            left = per_loss[mode] * sums.probability[mode]
            left += per_mw[mode] * sums.mean_mw[mode]
            left *= uniform[state, -1] / needs_probability(modes, sums, mode)
            for c in range(len(CELL_TOP)):
                cell[state], s = c, cell_steps(modes, sums, mode, c)
                mass = CELL_TAIL[c] - CELL_TAIL[c + 1]
                left -= mass * _worth(table, threshold, per_step, count, s)
                if left < 0:
                    break

        for k in range(modes.needs_start[mode], modes.needs_start[mode + 1]):
            down[state, modes.needs[k]] = modes.needs_down[k]
        for row in range(count - 1, -1, -1):
            component = modes.items[weighted[row]]
            steps, p = item_steps(modes, sums, mode, weighted[row], UP), sums.p[component]
            if_down = p * _worth(table, threshold, per_step, row, s + steps)
            if_up = (1 - p) * _worth(table, threshold, per_step, row, s)
            down[state, component] = uniform[state, weighted[row]] * (if_down + if_up) < if_down
            if down[state, component]:
                s += steps


@kernel
def score(
    modes: FailureModes,
    sums: Convolution,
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
            s = cell_steps(modes, sums, mode, cell[state]) - sums.threshold[mode] + 1
            for item in lists.items[:out]:
                s += item_steps(modes, sums, mode, item, UP)
            if s > 0:
                total[state] += per_loss[mode] + per_mw[mode] * s / sums.steps_per_mw[mode]


@kernel
def sum_over_down(down: Bools, by_component: Floats, listed: Ints, total: Floats) -> None:
    """total += down @ by_component, for states with few components down."""
    for state in range(len(down)):
        for component in listed[: list_down(down[state], listed)]:
            for column in range(by_component.shape[1]):
                total[state, column] += by_component[component, column]


@kernel
def sum_over_states(down: Bools, by_state: Floats, listed: Ints, total: Floats) -> None:
    """total += by_state @ down, likewise."""
    for state in range(len(down)):
        if by_state[state]:
            for component in listed[: list_down(down[state], listed)]:
                total[component] += by_state[state]
