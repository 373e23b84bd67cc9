"""Neighbours that trip together more often than the grid's dependent share explains."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import pdtrc

from models.arrays import Floats
from models.fitting.events import LoggedOutage

_FALSE_DISCOVERY_RATE = 0.05


@dataclass(frozen=True)
class Pair:
    """Two branches that deserve a common-mode group, with the figures for it."""

    members: tuple[str, str]
    events: int
    expected_events: float
    failure_rate_per_year: float
    mean_repair_hours: float
    """Until the first of the two was back. NaN if neither has been."""


def pairs_for_groups(
    ids: Sequence[str],
    events: Sequence[Sequence[LoggedOutage]],
    neighbours: Mapping[int, set[int]],
    rates: Floats,
    years: float,
) -> list[Pair]:
    """Most surprising first.

    Joint trips are expected in proportion to λᵢ/nᵢ + λⱼ/nⱼ, where n counts a branch's neighbours.
    Each pair's Poisson tail is tested by Benjamini and Hochberg's rule, among all neighbours.
    """
    joint: dict[tuple[int, int], list[float]] = defaultdict(list)
    for event in events:
        hours = {trip.component: trip.hours or np.inf for trip in event}
        for first, second in combinations(sorted(hours), 2):
            if second in neighbours.get(first, ()):
                joint[first, second].append(min(hours[first], hours[second]))
    if not joint:
        return []
    total_rate = np.nansum([rates[branch] for branch, near in neighbours.items() if near])
    per_rate = sum(map(len, joint.values())) / total_rate
    expected = {x: per_rate * sum(rates[at] / len(neighbours[at]) for at in x) for x in joint}
    tail = {pair: pdtrc(len(joint[pair]) - 1, expected[pair]) for pair in joint}
    ranked = sorted((pair for pair in joint if len(joint[pair]) > 1), key=tail.__getitem__)
    step = _FALSE_DISCOVERY_RATE / (sum(map(len, neighbours.values())) / 2)
    passed = max((n for n, pair in enumerate(ranked, 1) if tail[pair] <= n * step), default=0)
    pairs = []
    for pair in ranked[:passed]:
        count, finished = len(joint[pair]), [hours for hours in joint[pair] if hours < np.inf]
        repair_hours = sum(finished) / len(finished) if finished else np.nan
        members = ids[pair[0]], ids[pair[1]]
        pairs.append(Pair(members, count, expected[pair], count / years, repair_hours))
    return pairs
