"""The indices of a study, from the means of a few terms and their covariance."""

from dataclasses import dataclass, field, replace

import numpy as np

from models.arrays import Floats
from models.statistics.estimate import Estimate
from models.study.subject import Subject

LOST, SHED, ONSETS, INTERRUPTED, AT_PEAK, UNRESOLVED = range(6)
"""The terms, each a mean over time: the loss indicator; the shed in MW; losses begun an hour; the
shed of each outage state entered, in MW an hour; the loss indicator in days' peak hours; and the
unresolved indicator."""
TERMS = 6


@dataclass(frozen=True, eq=False)
class Moments:
    """Of independent replicates of the terms: states, years or batches of a chain."""

    count: int = 0
    sums: Floats = field(default_factory=lambda: np.zeros(TERMS))
    products: Floats = field(default_factory=lambda: np.zeros((TERMS, TERMS)))
    largest_mw: float = 0.0
    losing: int = 0
    """How many replicates saw a loss."""
    true_draws: float = 0.0
    """How many independent, unweighted states they are worth at least."""

    @classmethod
    def of(cls, terms: Floats, largest_mw: float, true_draws: float) -> "Moments":
        """`terms` is replicate by term."""
        losing = int(np.count_nonzero(terms[:, LOST]))
        return cls(len(terms), terms.sum(axis=0), terms.T @ terms, largest_mw, losing, true_draws)

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(
            self.count + other.count,
            self.sums + other.sums,
            self.products + other.products,
            max(self.largest_mw, other.largest_mw),
            self.losing + other.losing,
            self.true_draws + other.true_draws,
        )


@dataclass(frozen=True)
class Indices:
    lolp: Estimate
    edns_mw: Estimate
    eens_mwh_per_year: Estimate
    lole_hours_per_year: Estimate
    lole_days_per_year: Estimate
    lolf_per_year: Estimate
    mean_duration_hours: Estimate | None
    mean_shed_mw: Estimate | None
    largest_shed_mw: Estimate
    """The largest met. The true one lies between that and the peak load."""
    severity_system_minutes: Estimate
    bpii_mw_per_mw_year: Estimate
    bpeci_mwh_per_mw_year: Estimate
    unresolved_probability: float


def sampled_indices(subject: Subject, moments: Moments) -> Indices:
    mean = moments.sums / moments.count
    covariance = (moments.products / moments.count - np.outer(mean, mean)) / max(
        moments.count - 1, 1
    )
    unseen = min(3 / max(moments.true_draws, 1), 1.0) if moments.losing < 10 else 0.0
    return indices_from(subject, mean, covariance, moments.largest_mw, unseen)


def indices_from(
    subject: Subject, mean: Floats, covariance: Floats, largest_mw: float, unseen: float = 0.0
) -> Indices:
    """`covariance` is that of the means, and `unseen` a probability of loss that may be missed.

    Unresolved states count as losses, of the mean size in EDNS, of none in its low end and of the
    whole load in its high end.
    """
    hours, peak_mw = subject.hours_per_year, max(float(subject.hourly_mw.max()), 1e-9)
    stderr, unresolved = np.sqrt(np.diag(covariance).clip(0)), max(float(mean[UNRESOLVED]), 0.0)
    fastest = subject.repair_per_hour.max(initial=0) + (len(subject.hourly_mw) > 1) / 2
    unseen_by_term = unseen * np.array([1, peak_mw, fastest, peak_mw * fastest, 1, 0])

    def term(number: int, most: float = np.inf) -> Estimate:
        found = Estimate.normal(mean[number], stderr[number], most)
        return found.raised(min(unseen_by_term[number], most - found.high))

    def ratio(top: int, bottom: Floats) -> Estimate | None:
        if (whole := bottom @ mean) <= 0:
            return None
        slope = (np.eye(TERMS)[top] - mean[top] / whole * bottom) / whole
        return Estimate.normal(mean[top] / whole, np.sqrt(max(slope @ covariance @ slope, 0)))

    unit = np.eye(TERMS)
    mean_shed_mw = ratio(SHED, unit[LOST] - unit[UNRESOLVED])
    lolp = term(LOST, 1.0).with_unresolved(unresolved)
    edns_mw = term(SHED).with_unresolved_shed(term(UNRESOLVED, 1.0), mean_shed_mw, peak_mw)
    largest = Estimate.exact(largest_mw)
    peak_share = float(np.mean(subject.daily_peak))
    return Indices(
        lolp=lolp,
        edns_mw=edns_mw,
        eens_mwh_per_year=edns_mw.scaled(hours),
        lole_hours_per_year=lolp.scaled(hours),
        lole_days_per_year=term(AT_PEAK, peak_share).scaled(hours / 24 / peak_share),
        lolf_per_year=term(ONSETS).scaled(hours),
        mean_duration_hours=ratio(LOST, unit[ONSETS]),
        mean_shed_mw=mean_shed_mw,
        largest_shed_mw=replace(largest, high=max(peak_mw, largest_mw))
        if covariance.any() or unseen
        else largest,
        severity_system_minutes=edns_mw.scaled(60 * hours / peak_mw),
        bpii_mw_per_mw_year=term(INTERRUPTED).scaled(hours / peak_mw),
        bpeci_mwh_per_mw_year=edns_mw.scaled(hours / peak_mw),
        unresolved_probability=unresolved,
    )
