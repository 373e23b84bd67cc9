"""How much a failure mode, or a contingency not yet tried, could matter."""

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.curtailment.solution import LOSS_MW
from models.failure_modes.catalogue import Catalogue
from models.failure_modes.coupling import Neighbourhood
from models.failure_modes.goal import Goal
from models.failure_modes.mode_probabilities import ModeProbabilities
from models.failure_modes.probes import Probes
from models.grid.outage_rows import sum_over_down
from models.statistics.loss_of_load import EDNS_TOLERANCE


class Significance:
    """A *contingency* is a row of component numbers that are out together, padded with −1."""

    def __init__(
        self, known: Catalogue, by_distribution: list[ModeProbabilities], goal: Goal
    ) -> None:
        self._known, self._by_distribution, self._goal = known, by_distribution, goal
        self.roles = known.roles
        self.log_probability = np.zeros((len(by_distribution), len(self.roles.fixed) + 1))
        """Distribution by component, and last a 0 for the padding."""
        self.log_probability[:, :-1] = np.log(self.roles.probability + 1e-300)
        load_mw = known.loading.load_mw
        self.typical_mw = load_mw.clip(0).sum() / max(np.count_nonzero(load_mw), 1) + LOSS_MW

    def shares(self) -> Floats:
        """By failure mode, its largest share of the known LOLP or EDNS of any distribution."""
        masses = self._masses()
        return (masses / (masses.sum(axis=2, keepdims=True) + 1e-300)).max(axis=(0, 1))

    def log_levels(self) -> Floats:
        """By distribution, the probability beside which a loss matters, to LOLP or else to EDNS."""
        level, mean_mw = self._masses().sum(axis=2).T
        if self._goal.edns:
            level = np.minimum(level, EDNS_TOLERANCE * mean_mw / self.typical_mw)
        return np.log(level.clip(self._goal.floor, 1))

    def log_shares(self, contingencies: Ints) -> Floats:
        """Distribution by contingency: the logarithm of its share of the risk, if it shed load."""
        return self._log_probabilities(contingencies) - self.log_levels()[:, None]

    def worth_trying(self, contingencies: Ints, most: int) -> Ints:
        """All but those which together would not matter even if every tenth one shed load."""
        return contingencies[self._that_matter(contingencies)[-most:]]

    def may_hide_more(self, contingencies: Ints, said_mw: Floats) -> Ints:
        """The rows of those whose known loss is so small that a usual one would matter to EDNS."""
        small = (said_mw < self.typical_mw / 4 * self._goal.edns) & (contingencies[:, 2] < 0)
        return np.sort(np.flatnonzero(small)[self._that_matter(contingencies[small])])

    def weighty(self, probes: Probes) -> Bools:
        """Whether to miss a loss in one of these would be half the error asked for, or more."""
        units = self.roles.failing & ~self.roles.switching & ~self.roles.volatile
        log_unit = self.log_probability[:, :-1][:, units].max(axis=1, initial=-np.inf).clip(-700)
        contingencies = probes.contingencies
        taken = probes.has_units * np.where(contingencies[:, 0] < 0, 2, 1)
        log_share = self.log_shares(contingencies) + log_unit[:, None] * taken
        return log_share.max(axis=0) > np.log(self._goal.cov / 2)

    def novelty(self, first: int) -> float:
        """The share of the risk that the failure modes from `first` on have added.

        A mode that needs many outages mostly overlaps others, and the sampler's tuned part reaches
        it anyway, so none counts for much more than its own example. One branch by itself does not
        count: all of those are tried, so it is no sign of others that were missed.
        """
        down = self._known.examples.down[first:] & self.roles.failing
        own = down & ~self.roles.topology
        lone_branch = (own.sum(axis=1) == 1) & (own & self.roles.switching).any(axis=1)
        log_share = np.array([sum_over_down(down, x[:-1]) for x in self.log_probability])
        log_share -= self.log_levels()[:, None]
        counted = np.minimum(self.shares()[first:], 10 * np.exp(log_share.max(axis=0)))
        return float(counted[~lone_branch].sum())

    def probability_of_two(self) -> Floats:
        """By distribution, that of two or more outages besides the background."""
        p = self._padded() * np.append(self.roles.failing, False)
        return (1 - np.prod(1 - p, axis=1) * (1 + (p / (1 - p)).sum(axis=1))).clip(0)

    def probability_beyond(self, singles: Ints, around: Neighbourhood) -> Floats:
        """By distribution, about that of one of these branches out with a neighbour of its."""
        p = self._padded()
        neighbours = np.hstack([around.partners, around.pockets[:, 0], around.pockets[:, 1]])
        another = p[:, neighbours].sum(axis=2).clip(max=1).max(axis=1, initial=0)
        return p[:, singles[:, 0]].sum(axis=1) * another

    def _that_matter(self, contingencies: Ints) -> Ints:
        """Their rows, the weightiest last."""
        if not len(contingencies):
            return np.zeros(0, np.int64)
        share, cov = np.exp(self.log_shares(contingencies).max(axis=0)), self._goal.cov
        order = np.argsort(share, kind="stable")
        return order[(np.cumsum(share[order]) > cov / 2) | (share[order] > cov / 50)]

    def _padded(self) -> Floats:
        return np.pad(self.roles.probability * ~self.roles.volatile, ((0, 0), (0, 1)))

    def _log_probabilities(self, contingencies: Ints) -> Floats:
        total = np.zeros((len(self.log_probability), len(contingencies)))
        for column in contingencies.T:
            if column.max(initial=-1) >= 0:
                total += self.log_probability.take(column, axis=1)
        return total

    def _masses(self) -> Floats:
        modes = self._known.modes
        for each in self._by_distribution:
            each.follow(modes)
        return np.array([each.masses for each in self._by_distribution])
