"""The queue of probes, which are the states that a search tries.

A probe is a *contingency*, which is up to eight changes to the background, and perhaps a list of
units to take out on top of it. With the branches fixed, fewer units out never shed more, so one
probe with a dozen units out clears every combination of them.
"""

from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from models.arrays import Bools, Floats, Ints

DEEPEST, MOST_UNITS = 8, 24
"""The most changes in a contingency, and the most units taken out on top of one."""


class Status(IntEnum):
    """Where a probe stands at the present loading."""

    UNLIKELY = 0
    """It is too unlikely to matter at any level that the known modes do not take it past."""
    WAITING = 1
    CLEAR = 2
    """It sheds no more than its aim."""
    LOSING = 3
    """It shed more than its aim, and has been traced."""


class Probes(NamedTuple):
    """Columns with a row for each probe. Rows are only added, so each keeps its number."""

    outages: NDArray[np.int32]
    """The contingency, and after `DEEPEST` columns the units. Both are padded with −1."""
    least_aim_mw: Floats
    """Levels below this are left to other probes."""
    turns: Ints
    """How many more times the units that this probe leaves in service may go to a new probe."""
    followed: Floats
    """The contingency's share of the tolerance when branches were last added to it."""
    unit_depth: Floats
    """How many unit outages on top of it were last planned for: for any loss, and for thresholds.
    It is infinite, as `followed` is, for a probe that is never followed."""
    pack: Ints
    """On a large grid, the probes with the same number here are solved as one state."""
    dispatch: Ints
    """Where the memory keeps the dispatch that served it last, or 0."""

    status: Ints
    aim_mw: Floats
    """The lowest level at which a loss would be new and would matter."""
    known_mw: Floats
    """The shed that the known modes give its contingency."""
    taken: Ints
    """One bit for each unit that it takes out."""
    trimmed: Bools
    """Whether a known mode keeps any of its own units in service."""
    stress: Floats
    """Its error in the loading, in standard deviations."""
    alone: Bools
    """Whether it must be solved apart from its pack."""
    unknown_mw: Floats
    """How far its shed may exceed what the known modes give, judging by its last solve."""

    @classmethod
    def of(cls, outages: np.ndarray, followed: bool = True) -> Self:
        """From contingencies, or whole rows of `outages`. They are not yet in packs."""
        count = len(outages)
        rows = np.full((count, DEEPEST + MOST_UNITS), -1, np.int32)
        rows[:, : outages.shape[1]] = outages
        never = 0.0 if followed else np.inf
        start = {"followed": never, "status": Status.WAITING.value, "unknown_mw": np.inf}
        start |= dict.fromkeys(["least_aim_mw", "aim_mw", "known_mw", "stress"], 0.0)
        start |= {
            "turns": 0,
            "pack": 0,
            "dispatch": 0,
            "taken": 0,
            "alone": False,
            "trimmed": False,
        }
        columns = {name: np.full(count, value) for name, value in start.items()}
        return cls(outages=rows, unit_depth=np.full((count, 2), never), **columns)

    @property
    def size(self) -> int:
        return len(self.status)

    @property
    def contingencies(self) -> NDArray[np.int32]:
        return self.outages[:, :DEEPEST]

    def copy(self) -> "Probes":
        """The outages never change, so they are shared."""
        return Probes._make((self.outages, *(column.copy() for column in self[1:])))

    def plus(self, more: "Probes") -> "Probes":
        return Probes._make(np.concatenate([self[k], more[k]]) for k in range(len(self)))
