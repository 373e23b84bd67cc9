"""What part each component plays in a search, given how likely it is to be down."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Roles:
    """The components' roles, shared by several distributions.

    These must agree on which outages are certain, and on which are likelier than not.
    """

    probability: Floats
    """Of being down, distribution by component."""
    switching: Bools
    """By component, whether its outage takes a branch out."""

    @cached_property
    def highest(self) -> Floats:
        return self.probability.max(axis=0)

    @cached_property
    def fixed(self) -> Bools:
        return self.probability[0] == 1

    @cached_property
    def failing(self) -> Bools:
        return (self.highest > 0) & ~self.fixed

    @cached_property
    def background(self) -> Bools:
        """What is down in the likeliest state, such as a line under repair."""
        return self.probability[0] >= 0.5

    @cached_property
    def change_probability(self) -> Floats:
        """Of differing from the background. A unit's return does no harm, so it counts as 0."""
        return np.where(self.background, (1 - self.probability) * self.switching, self.probability)
