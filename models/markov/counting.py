"""Transitions on a fixed step, from snapshots that come when they like."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.arrays import Ints
from models.assessment.results import STATES, State


class Observation(NamedTuple):
    """The system's state and operating mode at one time."""

    seconds: float
    """Since 1970."""
    mode: str
    state: State


@dataclass(frozen=True)
class Counting:
    """How observations are turned into counts of transitions."""

    step_seconds: int = 60
    max_gap_seconds: int = 900
    """Between two snapshots further apart than this, the state is unknown."""

    @property
    def reach_seconds(self) -> int:
        """A transition depends on no observation further than this from its end."""
        return self.step_seconds + self.max_gap_seconds

    def count(
        self, observations: Sequence[Observation], after: float = 0.0, until: float = math.inf
    ) -> dict[str, Ints]:
        """By the mode they start in, the 3×3 counts of steps that end in (after, until].

        Ticks fall on whole multiples of the step, and each takes the state of the last
        observation at or before it. `observations` are in order of time.
        """
        if len(observations) < 2:
            return {}
        times = np.array([each.seconds for each in observations])
        step = self.step_seconds
        followed = np.append(np.diff(times) <= self.max_gap_seconds, False)
        # Each observation speaks for the ticks from its own time to just before the next one.
        first = np.ceil(times / step)
        stop = np.where(followed, np.roll(first, -1), np.floor(times / step) + 1)
        source = np.repeat(np.arange(len(times)), (stop - first).astype(int))
        ticks = first[source] + np.arange(len(source)) - np.searchsorted(source, source)

        end = ticks[1:] * step
        counted = (np.diff(ticks) == 1) & (after < end) & (end <= until)
        counts: dict[str, Ints] = {}
        for start, finish in zip(source[:-1][counted], source[1:][counted], strict=True):
            _, mode, state = observations[start]
            if mode not in counts:
                counts[mode] = np.zeros((3, 3), np.int64)
            counts[mode][STATES.index(state), STATES.index(observations[finish].state)] += 1
        return counts
