"""Quick work on outage states, which are rows of booleans with few of them true."""

from functools import cache

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.compiled import inner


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


def draw_outages(p: Floats, size: int, rng: np.random.Generator) -> Bools:
    """States in which each component is down with its probability `p`, at one draw an outage.

    A component is down in a state that a Poisson process of rate −ln(1 − p) strikes at least once.
    """
    down, certain = np.zeros((size, len(p)), bool), p >= 1
    struck = np.arange(len(p)).repeat(rng.poisson(-size * np.log1p(-p * ~certain)))
    down[rng.integers(size, size=len(struck)), struck] = True
    down[:, certain] = True
    return down


def sum_over_down(down: Bools, by_component: Floats) -> Floats:
    """By state. `down @ by_component` would first copy the states at eight times their size."""
    return np.einsum("sc,c->s", down, by_component)


def first_alike(down: Bools) -> tuple[Ints, Ints]:
    """The first row with each set of outages, in order, and for every row which of those it has."""
    packed = np.packbits(down, axis=1)
    # Two different rows get the same 64-bit label less than once in 10¹⁶.
    _, first, which = np.unique(
        packed @ _labels(packed.shape[1]), return_index=True, return_inverse=True
    )
    order = np.argsort(first)
    return first[order], np.argsort(order)[which]


@cache
def _labels(count: int) -> np.ndarray:
    return np.random.default_rng(0).integers(1 << 64, size=count, dtype=np.uint64)
