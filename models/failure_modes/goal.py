"""What a search and its sample are for."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from models.arrays import Floats
from models.statistics.loss_of_load import EDNS_TOLERANCE

Subject = Literal["horizons", "response", "headroom"]

OUT_OF_REACH = 1e-12
"""A severe loss less likely than this is not searched for, so it is only known to be below it."""


@dataclass(frozen=True)
class Goal:
    """Which figures are wanted, and how closely. Its *levels* are 0 MW and then the thresholds."""

    cov: float
    """The relative standard error for LOLP. The others may have `EDNS_TOLERANCE` times as much."""
    thresholds_mw: tuple[float, ...] = ()
    """Sheds whose probability of being exceeded is wanted, in rising order."""
    lolp: bool = True
    edns: bool = True
    floor: float = 1e-30
    """A probability below this need not be estimated closely. It is enough to know it is below."""
    side_only: bool = False
    """Whether it is enough to know which side of the floor the last level's probability is on."""
    subject: Subject = "horizons"
    """Subjects differ so much in their loading that each has a memory of its own."""
    near_trips: bool = False
    """Whether to look only around what has tripped since the last search."""

    @property
    def levels_mw(self) -> tuple[float, ...]:
        return 0.0, *self.thresholds_mw

    @property
    def covs(self) -> Floats:
        """By level. Where LOLP is not wanted, the thresholds get its precision."""
        first, others = (1, EDNS_TOLERANCE) if self.lolp else (np.inf, 1)
        return self.cov * np.array([first] + [others] * len(self.thresholds_mw))

    @property
    def floors(self) -> Floats:
        return np.array([self.floor] + [max(self.floor, OUT_OF_REACH)] * len(self.thresholds_mw))
