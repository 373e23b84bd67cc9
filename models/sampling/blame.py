"""Draws the causes behind a state that was drawn within a failure mode.

The mode says which columns are down, and which branches it needs. A branch may be down by itself or
with a neighbour, and which it is gets drawn from the true distribution, given that much.
"""

import numpy as np

from models.arrays import Bools, Ints
from models.compiled import compiled
from models.failure_modes.columns import Columns
from models.failure_modes.failure_modes import FailureModes
from models.grid.causes import Causes, Failures
from models.grid.joint import FREE, Tableau, new_tableau, tabulate


def blamed(
    causes: Causes,
    columns: Columns,
    modes: FailureModes,
    source: Ints,
    drawn: Failures,
    wanted: Bools,
    rng: np.random.Generator,
) -> Failures:
    """True draws, changed so that their columns are as `wanted` and the `source` modes are met."""
    state, column = np.divmod(np.flatnonzero(wanted != columns.down(drawn)), wanted.shape[1])
    changes = state.searchsorted(np.arange(len(source) + 1)), column
    needs = modes.needs_start, modes.needs, modes.needs_down
    given = causes, columns.of_cause, needs, source, changes, wanted
    found = _blame(*given, drawn, new_tableau(causes), rng)
    return Failures.of(drawn.own, *found.T)


@compiled(nogil=True, error_model="numpy")
def _blame(
    causes: Causes,
    column_of: Ints,
    needs: tuple[Ints, Ints, Bools],
    source: Ints,
    changes: tuple[Ints, Ints],
    wanted: Bools,
    drawn: Failures,
    work: Tableau,
    rng: np.random.Generator,
) -> Ints:
    """Changes `drawn.own`, and gives the state and the cause of each pair that has failed."""
    components, found = drawn.own.shape[1], [0][:0]
    failed, listed = np.zeros(len(causes.p), np.bool_), np.empty(len(causes.p), np.int64)
    of_column = np.zeros(wanted.shape[1], np.int64)
    for cause in range(components, len(column_of)):
        if column_of[cause] >= components:
            of_column[column_of[cause]] = cause
    for state, mode in enumerate(source):
        touched = [cause for cause in drawn.pairs[state] if cause >= 0]
        for cause in touched:
            failed[cause] = True
        for column in changes[1][changes[0][state] : changes[0][state + 1]]:
            listed[0], count = of_column[column], int(column >= components)
            for cause in _touching(causes, column):
                listed[count], count = cause, count + (column_of[cause] == column)
            for cause in listed[:count]:
                failed[cause] = False
                touched.append(cause)
            if wanted[state, column]:
                _draw_causes(causes, listed[:count], True, failed, rng)

        part = slice(needs[0][mode], needs[0][mode + 1])
        for component in needs[1][part]:
            touched.extend([cause for cause in _touching(causes, component)])  # noqa: C416
        _draw_needs(causes, needs[1][part], needs[2][part], work, listed, failed, rng)

        for cause in touched:
            if cause < components:
                drawn.own[state, cause] = failed[cause]
            elif failed[cause]:
                found.extend([state, cause])
        for cause in touched:
            failed[cause] = False
    return np.array(found).reshape(-1, 2)


@compiled()
def _touching(causes: Causes, column: int) -> Ints:
    last = len(causes.start) - 1
    return causes.touching[causes.start[min(column, last)] : causes.start[min(column + 1, last)]]


@compiled(error_model="numpy")
def _draw_needs(
    causes: Causes,
    members: Ints,
    down: Bools,
    work: Tableau,
    listed: Ints,
    failed: Bools,
    rng: np.random.Generator,
) -> None:
    """Redraw every cause that touches these components: first the links, then the others."""
    for component in members:
        for cause in _touching(causes, component):
            failed[cause] = False
    _, links, bits = tabulate(causes, members, down, work)
    covered = 0
    for link in range(links):
        cause, both = work.links[link, 0], covered | work.links[link, 1]
        with_it = causes.p[cause] * work.table[(link + 1 << bits) + both]
        if rng.random() * work.table[(link << bits) + covered] < with_it:
            failed[cause], covered = True, both
    for component in members[down]:
        count, bit = 0, work.role[component]
        for k in range(causes.start[component], causes.start[component + 1]):
            listed[count], count = causes.touching[k], count + (work.role[causes.other[k]] == FREE)
        _draw_causes(causes, listed[:count], bit < 0 or not covered >> bit & 1, failed, rng)
    for component in members:
        work.role[component] = FREE


@compiled(error_model="numpy")
def _draw_causes(
    causes: Causes, listed: Ints, at_least_one: bool, failed: Bools, rng: np.random.Generator
) -> None:
    """For `at_least_one`, the first to fail is chosen, and those after it are left to chance."""
    some = 0.0
    for cause in listed:
        some += (1 - some) * causes.p[cause]
    mark, so_far = rng.random() * some, 0.0
    for cause in listed:
        so_far += (1 - so_far) * causes.p[cause]
        failed[cause] = mark < so_far if at_least_one else rng.random() < causes.p[cause]
        at_least_one &= not failed[cause]
