"""What one search leaves for the next."""

from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.failure_modes.coupling import Coupling
from models.failure_modes.inequalities import BranchLimits, Inequalities
from models.failure_modes.probe_log import ProbeLog

_MOST_USES = 200
_MOST_GROWTH = 2.0
"""After so many searches, or grown this much, the log is dropped for a fresh and tidy one."""
_KEPT_DEPTHS = 48
_DEPTH_TOLERANCE = np.log(2)
"""A plan serves until contingencies have become twice as significant as it took them to be."""


@dataclass(frozen=True, eq=False)
class Plan:
    """How far the probes of a log were planned."""

    background: Bools
    """All that has been in the background of the present topology."""
    topology: Bools
    log_probability: Floats
    log_level: Floats
    """Of each distribution that it was planned for. See `Significance`."""
    labels: Ints
    units: Floats
    """By contingency followed, in order of label, how many units could matter on top of it."""

    def covers(self, other: "Plan", failing: Bools) -> bool:
        """Whether no contingency of up to three outages matters much more to the other."""
        if (other.background & ~self.background).any() or (other.topology != self.topology).any():
            return False
        moving = failing & ~other.background
        rise = other.log_probability[:, None, moving] - self.log_probability[:, moving]
        rise = rise.max(axis=2, initial=-np.inf)
        more = np.maximum(rise, 3 * rise) + self.log_level - other.log_level[:, None]
        return bool((more.min(axis=1) <= _DEPTH_TOLERANCE).all())

    def units_of(self, labels: Ints) -> Floats:
        """−1 for a contingency that has not been followed."""
        if not len(self.labels):
            return np.full(len(labels), -1.0)
        at = np.searchsorted(self.labels, labels).clip(max=len(self.labels) - 1)
        return np.where(self.labels[at] == labels, self.units[at], -1.0)

    def having_seen(self, labels: Ints) -> "Plan":
        """With contingencies that need no second look, though no units were taken out on them."""
        every = np.union1d(self.labels, labels)
        return replace(self, labels=every, units=self.units_of(every).clip(0))

    def after(self, earlier: "Plan") -> "Plan":
        """With what an earlier plan covered."""
        labels, first = np.unique(np.append(self.labels, earlier.labels), return_index=True)
        units = np.append(self.units, earlier.units)[first]
        if (self.topology != earlier.topology).any():
            depths = self.log_probability, self.log_level
            return Plan(self.background, self.topology, *depths, labels, units)
        return Plan(
            self.background | earlier.background,
            self.topology,
            np.vstack([self.log_probability, earlier.log_probability])[:_KEPT_DEPTHS],
            np.append(self.log_level, earlier.log_level)[:_KEPT_DEPTHS],
            labels,
            units,
        )


@dataclass(frozen=True, eq=False)
class SearchRecord:
    coupling: Coupling
    """That of the buses and branches which it is of."""
    inequalities: Inequalities
    limits: BranchLimits
    inherited: int
    """How many of them came from the search for any loss, in that for a severe one."""
    probed: tuple[ProbeLog, Plan] | None
    """None if no search on its subject has been completed."""
    fresh_size: int
    uses: int

    @property
    def worn(self) -> bool:
        size = len(self.probed[0]) if self.probed else 0
        return self.uses >= _MOST_USES or size > _MOST_GROWTH * self.fresh_size + 1000
