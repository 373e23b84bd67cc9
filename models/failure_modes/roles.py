"""What part each component plays in a search, given how likely it is to be down."""

from dataclasses import dataclass
from functools import cached_property

from models.arrays import Bools, Floats

_VOLATILE = 0.3
"""A component this likely to be down, such as one under repair, is down in every probe."""


@dataclass(frozen=True, eq=False)
class Roles:
    probability: Floats
    """Of being down, distribution by component."""
    switching: Bools
    """Whether its outage changes the network's equations."""
    ever: Floats
    """Its highest probability in any distribution that shares the failure modes."""

    @cached_property
    def highest(self) -> Floats:
        return self.probability.max(axis=0)

    @cached_property
    def fixed(self) -> Bools:
        return self.probability.min(axis=0) == 1

    @cached_property
    def failing(self) -> Bools:
        return (self.highest > 0) & ~self.fixed

    @cached_property
    def volatile(self) -> Bools:
        return self.failing & (self.ever >= _VOLATILE)

    @cached_property
    def topology(self) -> Bools:
        """The branch outages that inequalities are found with, and hold for."""
        return (self.fixed | self.volatile) & self.switching
