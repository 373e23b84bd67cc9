"""LOLP and EDNS from sampled terms, with the rules for their intervals."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

from models.statistics.estimate import Estimate
from models.statistics.moments import Means

LOST, SHED, UNRESOLVED = range(3)
"""The first terms of a sample: 1 for a loss of load or an unresolved state, the shed in MW of a
resolved one, and 1 for an unresolved one."""

EDNS_TOLERANCE = 2.5
"""EDNS is asked to reach this many times LOLP's relative error, as the size of a loss varies too.
The search and the ELM divide by it when they weigh what matters to EDNS."""


@dataclass(frozen=True)
class SevereLolp(Estimate):
    """The probability that more than some threshold is shed."""

    converged: bool
    provisional: bool = False
    """Whether the mean rests on an unfinished search, so that only the upper end can be used."""


@dataclass(frozen=True)
class LossOfLoad:
    """The probability of a loss of load at an instant, and the expected shed then."""

    lolp: Estimate
    edns_mw: Estimate
    unresolved_probability: float
    lolp_above: dict[float, Estimate] = field(default_factory=dict)
    """By threshold in MW."""

    @classmethod
    def of(cls, means: Means, load_mw: float, unseen: float = 0.0, most: float = 1.0) -> Self:
        """`load_mw` is all there is to shed, and `most` a known bound on LOLP.

        An unresolved state counts as a loss of the usual size. The lower ends count it as none, and
        EDNS's upper end as the whole load. The upper ends also make room for a loss of the whole
        load with the probability `unseen`.
        """
        lolp, edns_mw = means.estimate(LOST, most), means.estimate(SHED)
        unresolved = means.estimate(UNRESOLVED, 1.0)
        if unresolved.high > 0:
            usual_mw = means.ratio(SHED, LOST, less=UNRESOLVED)
            if usual_mw is None or not 0 < usual_mw.mean < load_mw:
                usual_mw = Estimate.exact(load_mw)
            guess_mw = unresolved.times(usual_mw)
            lolp = replace(lolp, low=max(lolp.low - unresolved.mean, 0.0))
            edns_mw = replace(
                edns_mw,
                mean=edns_mw.mean + guess_mw.mean,
                stderr=math.hypot(edns_mw.stderr, guess_mw.stderr),
                high=edns_mw.high + unresolved.high * load_mw,
            )
        unseen = min(unseen, most - lolp.high)
        return cls(lolp.raised(unseen), edns_mw.raised(unseen * max(load_mw, 1.0)), unresolved.mean)
