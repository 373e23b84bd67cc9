"""How much a failure mode, or a combination of outages not yet tried, could matter."""

import numpy as np

from models.arrays import Floats, Ints
from models.curtailment.solution import LOSS_MW
from models.failure_modes.catalogue import Catalogue
from models.failure_modes.mode_probabilities import ModeProbabilities
from models.statistics.loss_of_load import EDNS_TOLERANCE


class Significance:
    """A *contingency* is a row of component numbers that are out together, padded with −1."""

    def __init__(self, known: Catalogue, by_distribution: list[ModeProbabilities]) -> None:
        self._known, self._by_distribution = known, by_distribution
        self._log_probability = np.pad(np.log(known.probability + 1e-300), ((0, 0), (0, 1)))
        load_mw = known.loading.load_mw
        self.typical_mw = load_mw.clip(0).sum() / max(np.count_nonzero(load_mw), 1) + LOSS_MW

    def shares(self) -> Floats:
        """By failure mode, its largest share of the known LOLP or EDNS of any distribution."""
        masses = self._masses()
        return (masses / (masses.sum(axis=2, keepdims=True) + 1e-300)).max(axis=(0, 1))

    def log_shares(self, contingencies: Ints) -> Floats:
        """Distribution by contingency: the logarithm of its share of the risk, if it shed load."""
        return self._log_probability[:, contingencies].sum(axis=2) - self._log_levels()

    def novelty(self, first: int) -> float:
        """The share of the risk that the failure modes from `first` on have added.

        A failure mode that needs many outages mostly overlaps others, and the sampler's tuned part
        reaches it anyway, so none counts for much more than its own example.
        """
        down = self._known.examples.down[first:]
        log_share = self._log_probability[:, :-1] @ down.T - self._log_levels()
        return float(np.minimum(self.shares()[first:], 10 * np.exp(log_share.max(axis=0))).sum())

    def _masses(self) -> Floats:
        for each in self._by_distribution:
            each.follow(self._known.modes)
        return np.array([each.masses() for each in self._by_distribution])

    def _log_levels(self) -> Floats:
        """By distribution, the probability beside which a loss matters, to LOLP or else to EDNS."""
        probability, mean_mw = self._masses().sum(axis=2).T
        level = np.minimum(probability, EDNS_TOLERANCE * mean_mw / self.typical_mw)
        return np.log(level.clip(1e-30, 1))[:, None]
