"""Markov chain Monte Carlo by the Gibbs sampler.

After Shi, Bie and Wang, "Applications of Markov Chain Monte Carlo in Large-scale System Reliability
Evaluation". Each sweep redraws every component given the rest. For an independent component that
is a fresh draw, so only members of common-mode groups give the chain a memory. Pairs of
neighbours are drawn afresh too.
"""

from dataclasses import dataclass

import numpy as np

from models.arrays import Bools, Floats
from models.statistics.loss_of_load import LOST
from models.statistics.moments import Moments
from models.study.batches import Batch, states_per_batch
from models.study.indices import TERMS
from models.study.subject import Subject
from models.study.terms import exactly, state_terms

_BURN_IN = 100
_SWEEPS_PER_MEAN = 50
_MEANS_PER_CHAIN = 4
_REFRESH = 0.2
"""How often a sweep redraws all groups at once. One member at a time, a chain could never leave a
group outage whose members have no failures of their own."""


@dataclass(frozen=True)
class Gibbs:
    """Draws batches of Markov chains of states."""

    subject: Subject

    @property
    def _own_probability(self) -> Floats:
        causes = self.subject.distribution.causes
        return causes.p[: causes.components]

    def batch(self, rng: np.random.Generator) -> Batch:
        """New chains, each started with nothing out or with half of everything out."""
        subject, p = self.subject, self._own_probability
        sweeps = _SWEEPS_PER_MEAN * _MEANS_PER_CHAIN
        chains = max(states_per_batch(subject) // sweeps, 4)
        down = rng.random((chains, len(p))) < 0.5 * (np.arange(chains) % 2)[:, None]
        down = subject.grid.with_members_down(down & (p > 0) | (p == 1))
        kept = np.empty((chains, sweeps, len(p)), bool)
        for sweep in range(-_BURN_IN, sweeps):
            down = self._sweep(down, rng)
            kept[:, max(sweep, 0)] = down

        states = self._with_own_failures(kept.reshape(-1, len(p)), rng)
        hour = rng.integers(len(subject.hourly_error), size=len(states))
        failures = subject.distribution.causes.with_pairs_drawn(states, rng)
        terms, largest_mw = state_terms(subject, failures, hour, exactly(subject))
        means = terms.reshape(-1, _SWEEPS_PER_MEAN, TERMS).mean(axis=1)
        lost = terms[:, LOST].reshape(2 * chains, -1)
        half_means = lost.mean(axis=1)
        halves = [
            len(lost),
            half_means.sum(),
            half_means @ half_means,
            lost.var(axis=1, ddof=1).sum(),
        ]
        moments = Moments.of(means, largest_mw, len(states) * _REFRESH)
        return Batch(moments, {"states": len(states), "chains": chains, "halves": np.array(halves)})

    def _sweep(self, down: Bools, rng: np.random.Generator) -> Bools:
        """`down` marks what is out for any cause, and the groups that have failed."""
        grid, p = self.subject.grid, self._own_probability
        fresh = grid.with_members_down(rng.random(down.shape) < p)
        groups = dict(enumerate(grid.groups.members, grid.link_slice.stop))
        tied = [*groups, *{member for members in groups.values() for member in members}]
        down = down.copy()
        for group, members in groups.items():
            for member in members:
                down[:, group] = False
                covered = grid.with_members_down(down & (np.arange(len(p)) >= grid.link_slice.stop))
                others = [other for other in members if other != member]
                own = np.where(covered[:, others], 1.0, p[others]).prod(axis=1)
                # The group can have failed only if all its other members are out.
                chance = p[group] / (p[group] + (1 - p[group]) * own + 1e-300)
                down[:, group] = down[:, others].all(axis=1) & (rng.random(len(down)) < chance)
                alone = rng.random(len(down)) < p[member]
                down[:, member] = down[:, group] | covered[:, member] | alone
        stay = (rng.random((len(down), 1)) >= _REFRESH) & np.isin(np.arange(len(p)), tied)
        fresh[stay] = down[stay]
        return fresh

    def _with_own_failures(self, down: Bools, rng: np.random.Generator) -> Bools:
        """The frequency needs to know whether a member of a failed group has failed itself too."""
        grid, p = self.subject.grid, self._own_probability
        groups = np.arange(len(p)) >= grid.link_slice.stop
        rows, columns = np.nonzero(grid.with_members_down(down & groups) & ~groups)
        down[rows, columns] = rng.random(len(rows)) < p[columns]
        return down


def r_hat(halves: Floats) -> float | None:
    """Split R-hat of the loss indicator (Gelman and Rubin), or None if it never varied."""
    count, total, squares, variances = halves
    length, within = _SWEEPS_PER_MEAN * _MEANS_PER_CHAIN / 2, variances / count
    between = (squares - total**2 / count) / (count - 1)
    return float(np.sqrt((length - 1) / length + between / within)) if within > 0 else None
