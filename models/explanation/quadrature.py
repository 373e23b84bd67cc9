"""The times at which risk is sampled to integrate it, with their weights by Simpson's rule."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from models.arrays import Floats
from models.grid.demand import hours_until
from models.grid.snapshot import Snapshot

_LONGEST_RATIO = 2.6
"""Of a piece's end to its start: risk grows as a power of time."""
_MOST_RAMP_PIECES = 24
_INSTANT_HOURS = 1e-7


@dataclass(frozen=True)
class Node:
    """A time at which risk is sampled."""

    hours: float
    before: float
    after: float
    """Its weights in the rules of the pieces that end and that start at it, in hours."""


def nodes_up_to(snapshot: Snapshot, ends: list[float], hold_changes: Floats) -> list[Node]:
    """Pieces end at each of the rising `ends`, and wherever a hold or the forecast changes."""
    last = ends[-1]
    jumps = np.unique(hold_changes[(hold_changes > 0) & (hold_changes <= last)]).tolist()
    kinks = [hours_until(snapshot, point.timestamp) for point in snapshot.forecast]
    if kinks and kinks[-1] > 0:
        ramp = min(kinks[-1], last)
        kinks += np.linspace(0, ramp, min(int(np.ceil(2 * ramp)), _MOST_RAMP_PIECES) + 1).tolist()
    marks = {0.0, min(ends[0], 1.0) / 2, *ends, *jumps}
    for kink in kinks:
        if 0 < kink < last and min(abs(kink - mark) for mark in marks) > 1e-3:
            marks.add(kink)

    edges = [0.0]
    for start, end in pairwise(sorted(marks)):
        pieces = int(np.ceil(np.log(end / start) / np.log(_LONGEST_RATIO))) if start else 1
        edges += [end * (start / end) ** (k / pieces) for k in range(pieces - 1, 0, -1)] + [end]
    before, after = dict[float, float](), dict[float, float]()
    for start, end in pairwise(edges):
        sixth = (end - start) / 6
        after[start] = sixth
        before[(start + end) / 2] = 4 * sixth
        before[end - min(_INSTANT_HOURS, sixth) * (end in jumps)] = sixth
        before.setdefault(end, 0.0)
    return [Node(t, before.get(t, 0.0), after.get(t, 0.0)) for t in sorted(before | after)]
