"""Quick work on outage states, which are rows of booleans with few of them true."""

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.compiled import inner, kernel


@inner
def list_down(down: Bools, found: Ints) -> int:
    """List and count the components that are down. Few are, so eight are looked at together."""
    whole, count = len(down) // 8 * 8, 0
    words = down[:whole].view(np.uint64)
    for word in range(len(words)):
        if words[word]:
            for component in range(8 * word, 8 * word + 8):
                found[np.uint64(count)] = component
                count += down[np.uint64(component)]
    for component in range(whole, len(down)):
        found[count] = component
        count += down[component]
    return count


def sum_over_down(down: Bools, by_component: Floats) -> Floats:
    """By state. `down @ by_component` would first copy the states at eight times their size."""
    return np.einsum("sc,c->s", down, by_component)


def first_alike(down: Bools) -> tuple[Ints, Ints]:
    """The first row with each set of outages, in order, and for every row which of those it has."""
    first, which = np.empty((2, len(down)), np.int64)
    slots = np.full(4 << len(down).bit_length(), -1)
    count = _group(down, slots, np.empty(down.shape[1] + 1, np.int64), first, which)
    return first[:count], which


@kernel
def _group(down: Bools, slots: Ints, listed: Ints, first: Ints, which: Ints) -> int:
    """By a hash table with open addressing, whose size is a power of two."""
    count = 0
    for row in range(len(down)):
        slot = 0
        for component in listed[: list_down(down[row], listed)]:
            slot = (slot + component + 1) * 1_000_003 % (1 << 31)
        slot &= len(slots) - 1
        while slots[slot] >= 0 and _differ(down[row], down[first[slots[slot]]]):
            slot = (slot + 1) & (len(slots) - 1)
        if slots[slot] < 0:
            slots[slot], first[count] = count, row
            count += 1
        which[row] = slots[slot]
    return count


@inner
def _differ(one: Bools, other: Bools) -> bool:
    differ = False
    for component in range(len(one)):
        differ |= one[component] != other[component]
    return differ
