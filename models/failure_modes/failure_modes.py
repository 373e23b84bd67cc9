"""The known ways of losing load, as they stand at one loading.

The duals of one losing state give an inequality that holds for every state with the same branches
out: shed ≥ base + Σ weight·down + slope·load_error, summed over units and links. A *failure mode*
is that inequality with the branch outages it needs. It covers a cut set (no weights), a system
capacity deficit (no branches), and everything between, such as too many units behind a lost tie.

Modes only steer the sampler. Every sampled state is evaluated, so a wrong one costs time alone.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from models.arrays import Bools, Floats, Ints
from models.compiled import inline, kernel
from models.curtailment.evaluator import States
from models.curtailment.solution import LOSS_MW
from models.grid.outage_rows import list_down


class FailureModes(NamedTuple):
    items: Ints
    """The components that can have a weight."""
    item_of: Ints
    """By component, its place among those, or −1."""
    needs_start: Ints
    needs: Ints
    """Components that must be in a given condition."""
    needs_down: Bools
    triggered_start: Ints
    triggered: Ints
    """By component, modes that need it down; and after the last, those that need nothing down."""
    weight_mw: Floats
    """Mode by item."""
    base_mw: Floats
    slope_mw: Floats


class Lists(NamedTuple):
    """Room for `look_up` to list one state's outages, failure modes and items."""

    down: Ints
    modes: Ints
    items: Ints


def new_lists(modes: FailureModes) -> Lists:
    sizes = len(modes.item_of), len(modes.base_mw), len(modes.items)
    return Lists(*(np.empty(size + 1, np.int64) for size in sizes))


def failure_modes(
    items: Ints, needs: sparse.csr_array, weight_mw: Floats, base_mw: Floats, slope_mw: Floats
) -> FailureModes:
    """`needs` is mode by component: 1 for down and −1 for up."""
    count, components = needs.shape
    start, needed = needs.indptr.astype(np.int64), needs.indices.astype(np.int64)
    down, item_of, trigger = needs.data > 0, np.full(components, -1), np.full(count, components)
    item_of[items] = np.arange(len(items))
    trigger[np.arange(count).repeat(np.diff(start))[down]] = needed[down]
    triggered = np.argsort(trigger, kind="stable")
    first = np.searchsorted(trigger[triggered], np.arange(components + 2))
    index = items, item_of, start, needed, down, first, triggered
    return FailureModes(*index, np.ascontiguousarray(weight_mw), base_mw, slope_mw)


def explained_mw(modes: FailureModes, states: States) -> Floats:
    """By state, the summed shed of the failure modes it falls under."""
    return _sum_and_greatest_mw(modes, states)[0]


def greatest_mw(modes: FailureModes, states: States) -> Floats:
    """By state, the greatest shed of a failure mode it falls under."""
    return _sum_and_greatest_mw(modes, states)[1]


def _sum_and_greatest_mw(modes: FailureModes, states: States) -> Floats:
    found = np.zeros((2, len(states)))
    _explain(modes, np.ascontiguousarray(states.down), states.load_error, new_lists(modes), found)
    return found


@inline
def look_up(modes: FailureModes, down: Bools, lists: Lists) -> tuple[int, int, int]:
    """List and count a state's outages, the modes whose needs it meets, and its items down."""
    outages, met, out = list_down(down, lists.down), 0, 0
    lists.down[outages] = len(down)
    for component in lists.down[: outages + 1]:
        for at in range(modes.triggered_start[component], modes.triggered_start[component + 1]):
            mode, unmet = modes.triggered[at], False
            for k in range(modes.needs_start[mode], modes.needs_start[mode + 1]):
                unmet |= down[modes.needs[k]] != modes.needs_down[k]
            lists.modes[met] = mode
            met += not unmet
    for component in lists.down[: outages if met else 0]:
        lists.items[out] = modes.item_of[component]
        out += modes.item_of[component] >= 0
    return outages, met, out


@inline
def bound_mw(modes: FailureModes, mode: int, out: Ints) -> float:
    """With the items `out`, and no load error."""
    total = modes.base_mw[mode]
    for item in out:
        total += modes.weight_mw[mode, item]
    return total


@inline
def sum_and_greatest_mw(
    modes: FailureModes, met: Ints, out: Ints, load_error: float
) -> tuple[float, float]:
    """The sheds of the modes whose needs a state has `met`, with the items `out`."""
    total, greatest = 0.0, 0.0
    for mode in met:
        mw = bound_mw(modes, mode, out) + modes.slope_mw[mode] * load_error
        if mw > LOSS_MW:
            total, greatest = total + mw, max(greatest, mw)
    return total, greatest


@kernel
def _explain(
    modes: FailureModes, down: Bools, load_error: Floats, lists: Lists, found: Floats
) -> None:
    for k in range(len(down)):
        _, met, out = look_up(modes, down[k], lists)
        under = lists.modes[:met], lists.items[:out]
        found[0, k], found[1, k] = sum_and_greatest_mw(modes, *under, load_error[k])
