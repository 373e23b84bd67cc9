"""Running sums of weighted samples, and the estimates they give."""

from dataclasses import dataclass, field

import numpy as np

from models.arrays import Bools, Floats
from models.sampling.mixture import Sample
from models.sampling.surrogate import Evaluated
from models.statistics.estimate import Estimate

_LOST, _SAFE, _SHED, _UNRESOLVED = range(4)


@dataclass(frozen=True)
class Indices:
    lolp: Estimate
    edns_mw: Estimate
    unresolved_probability: float


@dataclass(frozen=True, eq=False)
class Accumulator:
    """Errors are those of independent draws, which overstates them since the draws are stratified.

    The slack is room for ways of losing load that are too rare to have been met.
    """

    count: int = 0
    true_draws: int = 0
    sums: Floats = field(default_factory=lambda: np.zeros(4))
    squares: Floats = field(default_factory=lambda: np.zeros(4))

    @classmethod
    def of(cls, sample: Sample, found: Evaluated, among: Bools | bool = True) -> "Accumulator":
        terms = np.stack([found.lost, 1 - found.lost, found.shed_mw, found.unresolved])
        terms *= sample.weight * among
        return cls(
            len(sample.weight), sample.true_draws, terms.sum(axis=1), np.square(terms).sum(axis=1)
        )

    def __add__(self, other: "Accumulator") -> "Accumulator":
        return Accumulator(
            self.count + other.count,
            self.true_draws + other.true_draws,
            self.sums + other.sums,
            self.squares + other.squares,
        )

    @property
    def lolp(self) -> float:
        return self.sums[_LOST] / self.count

    @property
    def any_loss(self) -> bool:
        return bool(self.squares[_LOST])

    def noise_share(self, part: "Accumulator") -> float:
        """The larger share, of LOLP's sum of squares and of EDNS's, that is due to `part`."""
        return float((part.squares / (self.squares + 1e-300))[[_LOST, _SHED]].max())

    def shortfall(self, cov: float) -> float:
        """How many times the present sample it would take to reach `cov`, and 2.5 × it for EDNS."""
        mean, stderr = self._moments()
        if mean[_LOST] <= 0:
            return np.inf
        edns_cov = stderr[_SHED] / mean[_SHED] if mean[_SHED] > 0 else 0.0
        return (max(stderr[_LOST] / mean[_LOST], edns_cov / 2.5) / cov) ** 2

    def indices(self, load_mw: float, searched: bool, most: float = 1.0) -> Indices:
        """`load_mw` is all there is to shed, and `most` a known bound on LOLP.

        Until the modes have been `searched` for, or while no loss has been seen, only the draws
        from the true distribution limit what may have been missed, by the rule of three.
        """
        mean, stderr = self._moments()
        unresolved = Estimate.normal(mean[_UNRESOLVED], stderr[_UNRESOLVED], 1.0)
        usual_mw = None
        if (resolved := mean[_LOST] - unresolved.mean) > 0:
            usual_mw = Estimate.normal(1, stderr[_LOST] / resolved).scaled(mean[_SHED] / resolved)
        lolp = Estimate.normal(mean[_LOST], stderr[_LOST], most).with_unresolved(unresolved.mean)
        edns_mw = Estimate.normal(mean[_SHED], stderr[_SHED])
        edns_mw = edns_mw.with_unresolved_shed(unresolved, usual_mw, load_mw)
        if not searched or lolp.mean == 0:
            unseen = min(3 / max(self.true_draws, 1), most - lolp.high)
            lolp, edns_mw = lolp.raised(unseen), edns_mw.raised(unseen * max(load_mw, 1.0))
        return Indices(lolp, edns_mw, unresolved.mean)

    def _moments(self) -> tuple[Floats, Floats]:
        mean = self.sums / self.count
        stderr = np.sqrt((self.squares / self.count - mean**2).clip(0) / max(self.count - 1, 1))
        if mean[_LOST] > 0.5:
            # Near certainty it is the safe states that are rare. One more may be just unseen.
            mean[_LOST] = 1 - mean[_SAFE]
            stderr[_LOST] = np.hypot(stderr[_SAFE], 1.5 / max(self.true_draws, 1))
        return mean, stderr
