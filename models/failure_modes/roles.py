"""What part each component plays in a search, given how likely it is to be down."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.grid.causes import Causes
from models.grid.joint import all_down_probability


@dataclass(frozen=True, eq=False)
class Roles:
    """The components' roles, shared by several distributions.

    These must agree on which outages are certain, and on which are likelier than not.
    """

    causes: list[Causes]
    """By distribution. They have the same pairs."""
    switching: Bools
    """By component, whether its outage takes a branch out."""

    @cached_property
    def probability(self) -> Floats:
        """Of being down, distribution by component."""
        return np.stack([each.down_probability for each in self.causes])

    @property
    def pairs(self) -> Ints:
        return self.causes[0].pairs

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

    @cached_property
    def next_branch_probability(self) -> Floats:
        """By distribution, that one of the likelier branches goes out on top of a contingency.

        A neighbour of a branch that is out may well have gone with it.
        """
        found = np.sort(self.change_probability * self.switching, axis=1)[:, -9:].mean(axis=1)
        for number, causes in enumerate(self.causes if len(self.pairs) else ()):
            either = self.probability[number, self.pairs].max(axis=1) + 1e-300
            found[number] += np.mean(causes.p[causes.components :] / either)
        return found

    def all_down(self, down: Bools) -> Floats:
        """Distribution by state: that all of its outages beyond the background are down."""
        changes = down & self.failing & ~self.background
        return np.array([all_down_probability(each, changes) for each in self.causes])
