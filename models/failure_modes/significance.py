"""How likely a loss must be to matter beside the risk that is already known.

The *tolerance* at a level of shed is the standard error asked for there: the relative error, times
the summed probability of the known modes. A loss far less likely than that need not be found. EDNS
gets a level of its own, a quarter of a typical bus's load, since a small known loss can hide a
larger one that LOLP is blind to.
"""

import numpy as np

from models.arrays import Floats
from models.curtailment.solution import LOSS_MW
from models.failure_modes.catalogue import Catalogue
from models.failure_modes.convolution import ModeProbabilities
from models.failure_modes.goal import Goal
from models.grid.state_distribution import StateDistribution
from models.statistics.loss_of_load import EDNS_TOLERANCE

COMMON = 0.3
"""A loss this likely is not searched for. True draws find all of it that matters."""


class Significance:
    """The tolerances of some distributions that share a catalogue."""

    def __init__(
        self, known: Catalogue, distributions: list[StateDistribution], goal: Goal
    ) -> None:
        self._known, self.goal, self.distributions = known, goal, distributions
        self.measured = [[ModeProbabilities(x, mw) for mw in goal.levels_mw] for x in distributions]
        """By distribution and level."""
        self.like_probes = max(200, int(known.roles.failing.sum()))
        """A probe matters if this many like it would add up to the tolerance."""
        load_mw = known.loading.load_mw
        self._typical_mw = load_mw.clip(0).sum() / max(np.count_nonzero(load_mw), 1) + LOSS_MW
        self._least = np.tile(np.append(goal.floors, goal.floor), (len(distributions), 1))
        self._measured_with = 0
        """How many modes there were when the masses and tolerances were last worked out."""

    def levels(self) -> tuple[Floats, Floats]:
        """The search's levels in rising MW, and by distribution the tolerance at each.

        The lowest is what the likeliest state sheds. A tolerance is infinite where none is needed.
        """
        self._update()
        order = np.argsort(self._levels_mw, kind="stable")
        order = order[self._levels_mw[order] >= self._levels_mw[0]]
        return self._levels_mw[order], self._tolerance.take(order, axis=1)

    def wanted_mw(self) -> list[float]:
        """The goal's levels at which some distribution needs more modes. EDNS counts with LOLP."""
        self._update()
        needed = np.isfinite(self._tolerance.min(axis=0))
        needed[0] |= needed[-1]
        return [mw for mw, wanted in zip(self.goal.levels_mw, needed, strict=False) if wanted]

    def observe(self, number: int, shed_mw: Floats) -> None:
        """Put a floor under the risk of distribution `number`, from the sheds of true draws.

        The three largest sheds are left out, so that a chance hit does not loosen the tolerance.
        """
        rest_mw = np.sort(shed_mw)[:-3] * (np.sort(shed_mw)[:-3] > LOSS_MW)
        seen = [
            *((rest_mw > mw).sum() for mw in self.goal.levels_mw),
            EDNS_TOLERANCE * rest_mw.sum() / self._typical_mw,
        ]
        self._least[number] = np.maximum(self._least[number], np.array(seen) / len(shed_mw))
        self._measured_with = 0

    def shares(self) -> Floats:
        """By mode, its probability over the tolerance, wherever that is greatest."""
        self._update()
        return (self._masses / self._tolerance[:, :, None]).max(axis=(0, 1))

    def novelty(self, first: int) -> float:
        """The risk added by the modes from `first` on, as a multiple of the tolerance.

        A large value suggests that more modes remain to be found. A mode that needs many outages
        mostly overlaps others, so each counts for at most 10 times the probability of its example's
        outages. A mode whose example is a single branch does not count, since every single branch
        is tried anyway.
        """
        if first == len(self._known):
            return 0.0
        self._update()
        roles = self._known.roles
        down = self._known.inequalities.examples.down[first:] & roles.failing & ~roles.background
        lone_branch = (down.sum(axis=1) == 1) & (down & roles.switching).any(axis=1)
        example = roles.all_down(down)
        counted = np.minimum(self._masses[:, :, first:], 10 * example[:, None]) * ~lone_branch
        return float((counted.sum(axis=2) / self._tolerance).max())

    def _update(self) -> None:
        """Arrays go by distribution, by the goal's levels and then that of EDNS, and by mode."""
        known, goal = self._known, self.goal
        if self._measured_with == len(known):
            return
        sums = [[each.follow(known.modes) for each in by_level] for by_level in self.measured]
        # EDNS counts as the probability of a loss of typical size.
        per_mw = EDNS_TOLERANCE / self._typical_mw
        self._masses = np.array(
            [[*(x.probability for x in row), per_mw * row[0].mean_mw] for row in sums]
        )
        total = np.maximum(self._masses.sum(axis=2), self._least)
        needed = total < np.append(np.full(len(goal.floors), COMMON), goal.edns)
        self._tolerance = np.where(needed, np.append(goal.covs, goal.cov) * total, np.inf)
        least_mw, self._measured_with = known.background_mw, len(known)
        self._levels_mw = np.array([least_mw, *goal.thresholds_mw, least_mw + self._typical_mw / 4])
