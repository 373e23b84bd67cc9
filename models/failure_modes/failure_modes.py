"""The known ways of losing load, as a table that compiled loops can read.

The dual prices of one losing state give an inequality that holds in every state with the same
branches out:

    shed ≥ base + Σᵢ weightᵢ·downᵢ + slope·error.

The sum is over *items*, which are the units and DC links, and `error` is how the loading turns out.
A *failure mode* is such an inequality, with the outages that it *needs*. A cut set has no weights,
a shortage of generation has no needs, and too many units lost behind a tripped tie has both.

A branch that sheds load by itself is called *radial*. Such sheds are in different places, and add
up. So where a threshold is to be passed, radial branches are items of every mode too.
`columns.py` says how they stay independent when neighbours trip together.

Modes only steer the sampler. A sampled state's shed comes from solving it, or from a prediction
that is corrected by random solves. So a wrong mode costs time and adds no bias.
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
    """The modes at one loading. Mode m needs `needs[needs_start[m] : needs_start[m + 1]]`."""

    items: Ints
    """The columns that can have a weight: units and links, radial branches, and pairs of those."""
    first_radial: int
    item_of: Ints
    """By column, its place among the items, or −1."""
    needs_start: Ints
    needs: Ints
    needs_down: Bools
    """For each need, whether the component must be down or up."""
    listed_start: Ints
    listed: Ints
    """Each mode is listed under one outage that it needs, or else after the last component."""
    weight_mw: Floats
    """Mode by item."""
    base_mw: Floats
    slope_mw: Floats
    """Mode by entry of the error."""


class Lists(NamedTuple):
    """Room to list one state's outages, the modes whose needs it meets, and its items down."""

    outages: Ints
    modes: Ints
    items: Ints


def new_lists(modes: FailureModes) -> Lists:
    sizes = len(modes.item_of), len(modes.base_mw), len(modes.items)
    return Lists(*(np.empty(size + 16, np.int64) for size in sizes))


def failure_modes(items: Ints, radial: int, needs: sparse.csr_array, *mw: Floats) -> FailureModes:
    """`needs` is mode by component, 1 for down and −1 for up. `mw` has the last three fields."""
    count, components = needs.shape
    start, needed = needs.indptr.astype(np.int64), needs.indices.astype(np.int64)
    down, under = needs.data > 0, np.full(count, components)
    item_of = np.full(max(components, items.max(initial=0) + 1), -1)
    item_of[items] = np.arange(len(items))
    under[np.arange(count).repeat(np.diff(start))[down]] = needed[down]
    listed = np.argsort(under, kind="stable")
    listed_start = np.searchsorted(under[listed], np.arange(components + 2))
    index = items, len(items) - radial, item_of, start, needed, down, listed_start, listed
    return FailureModes._make((*index, *map(np.ascontiguousarray, mw)))


def known_shed_mw(modes: FailureModes, states: States) -> Floats:
    """Two rows, by state: the sum of the sheds that the modes give it, and the greatest of them.

    Only the greatest counts radial branches as items. The sum has their own modes in it.
    """
    found, down = np.zeros((2, len(states))), np.ascontiguousarray(states.down)
    _know(modes, down, np.ascontiguousarray(states.error), new_lists(modes), found)
    return found


@inline
def look_up(modes: FailureModes, down: Bools, outages: int, lists: Lists) -> tuple[Ints, Ints]:
    """The modes whose needs a state meets, and its items down. Its `outages` are in `lists`."""
    met = 0
    lists.outages[outages] = len(down)
    for component in lists.outages[: outages + 1]:
        for at in range(modes.listed_start[component], modes.listed_start[component + 1]):
            mode, unmet = modes.listed[at], False
            for k in range(modes.needs_start[mode], modes.needs_start[mode + 1]):
                unmet |= down[modes.needs[k]] != modes.needs_down[k]
            lists.modes[met] = mode
            met += not unmet
    return lists.modes[:met], lists.items[: list_items(modes, outages, lists)]


@inline
def list_items(modes: FailureModes, outages: int, lists: Lists) -> int:
    """List and count the items among the `outages` that are in `lists`."""
    out = 0
    for column in lists.outages[:outages]:
        lists.items[out] = modes.item_of[column]
        out += modes.item_of[column] >= 0
    return out


@inline
def bound_mw(modes: FailureModes, mode: int, out: Ints, items: int) -> float:
    """A mode's shed with no error. Of the items that are `out`, only the first `items` count."""
    total = modes.base_mw[mode]
    for item in out:
        total += modes.weight_mw[mode, item] * (item < items)
    return total


@kernel
def _know(modes: FailureModes, down: Bools, error: Floats, lists: Lists, found: Floats) -> None:
    for state in range(len(down)):
        met, out = look_up(modes, down[state], list_down(down[state], lists.outages), lists)
        for mode in met:
            rise_mw = 0.0
            for entry in range(error.shape[1]):
                rise_mw += modes.slope_mw[mode, entry] * error[state, entry]
            own_mw = bound_mw(modes, mode, out, modes.first_radial) + rise_mw
            found[0, state] += own_mw * (own_mw > LOSS_MW)
            with_radial_mw = bound_mw(modes, mode, out, len(modes.items)) + rise_mw
            found[1, state] = max(found[1, state], with_radial_mw)
