"""The probability that some components are all down, and others up, when neighbours trip together.

Call a pair a *link* if both its members are to be down. Given which links have failed, the
components that none of them covers are independent: each needs one of its other causes, which has
the probability aᵢ. With T(k, S) the probability of the outcome when the links before the k-th cover
the set S,

    T(last, S) = Π aᵢ over the components outside S,
    T(k, S) = (1 − pₖ)·T(k + 1, S) + pₖ·T(k + 1, S with the members of link k).

T(0, ∅) is exact. Its terms are all positive, so it stays accurate however small it is.
"""

from typing import NamedTuple

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.compiled import inner, kernel
from models.grid.causes import Causes

MOST_LINKED = 12
"""A set with more linked components than this is given the probability 0."""
_MOST_LINKS = MOST_LINKED * (MOST_LINKED - 1) // 2
FREE, UP, DOWN = -1, -2, -3
"""What is asked of a component. One that is to be down and has a link gets a bit's number."""


class Tableau(NamedTuple):
    """Room to work out one set."""

    role: Ints
    """By component, and `FREE` for −1."""
    links: Ints
    """Link by its cause and its members' bits."""
    alone: Floats
    """aᵢ by bit."""
    table: Floats


def new_tableau(causes: Causes) -> Tableau:
    table = np.empty((_MOST_LINKS + 1) << MOST_LINKED if len(causes.pairs) else 1)
    links = np.empty((_MOST_LINKS, 2), np.int64)
    return Tableau(np.full(causes.components + 1, FREE), links, np.empty(MOST_LINKED), table)


def joint_probability(causes: Causes, start: Ints, members: Ints, down: Bools) -> Floats:
    """By set k, that `members[start[k] : start[k + 1]]` are each down or up as `down` says."""
    found = np.empty(len(start) - 1)
    _each_set(causes, start, members, down, new_tableau(causes), found)
    return found


def all_down_probability(causes: Causes, down: Bools) -> Floats:
    """By row, that all of its outages are down, whatever the others are."""
    row, members = np.divmod(np.flatnonzero(down), down.shape[1])
    start = row.searchsorted(np.arange(len(down) + 1))
    return joint_probability(causes, start, members, np.ones(len(members), bool))


@kernel
def _each_set(
    causes: Causes, start: Ints, members: Ints, down: Bools, work: Tableau, found: Floats
) -> None:
    for k in range(len(found)):
        if not len(causes.pairs):
            found[k] = 1.0
            for at in range(start[k], start[k + 1]):
                found[k] *= causes.p[members[at]] if down[at] else 1 - causes.p[members[at]]
            continue
        part = slice(start[k], start[k + 1])
        found[k] = tabulate(causes, members[part], down[part], work)[0]
        for component in members[part]:
            work.role[component] = FREE


@inner
def tabulate(causes: Causes, members: Ints, down: Bools, work: Tableau) -> tuple[float, int, int]:
    """The set's probability, and its numbers of links and of bits. The caller frees the roles."""
    role, unlinked, links, bits = work.role, 1.0, 0, 0
    for at, component in enumerate(members):
        role[component] = DOWN if down[at] else UP
    for at, component in enumerate(members):
        alone, linked = 0.0, False
        for k in range(causes.start[component], causes.start[component + 1]):
            other, p = role[causes.other[k]], causes.p[causes.touching[k]]
            if not down[at]:
                unlinked *= 1.0 if other == UP and causes.other[k] < component else 1 - p
            elif other == FREE:
                alone += (1 - alone) * p
            elif other != UP:
                if bits == MOST_LINKED:
                    return 0.0, 0, 0
                linked = True
                if other >= 0:
                    work.links[links, 0] = causes.touching[k]
                    work.links[links, 1], links = 1 << other | 1 << bits, links + 1
        if linked:
            role[component], work.alone[bits], bits = bits, alone, bits + 1
        elif down[at]:
            unlinked *= alone
    last = work.table[links << bits :]
    last[0] = 1.0
    for bit in range(bits):
        for covered in range(1 << bit):
            last[covered | 1 << bit] = last[covered]
            last[covered] *= work.alone[bit]
    for link in range(links - 1, -1, -1):
        row, later = work.table[link << bits :], work.table[link + 1 << bits :]
        p, both = causes.p[work.links[link, 0]], work.links[link, 1]
        for covered in range(1 << bits):
            row[covered] = (1 - p) * later[covered] + p * later[covered | both]
    return unlinked * work.table[0], links, bits
