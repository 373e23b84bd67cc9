"""The indices of a study, from the means of a few terms and their covariance."""

from dataclasses import dataclass, replace

import numpy as np

from models.statistics.estimate import Estimate
from models.statistics.loss_of_load import LOST, SHED, UNRESOLVED, LossOfLoad
from models.statistics.moments import Means, Moments
from models.study.subject import Subject

ONSETS, INTERRUPTED, AT_PEAK, TERMS = range(3, 7)
"""After those of `loss_of_load`, the other terms, each a mean over time: losses begun an hour; the
shed of each outage state entered, in MW an hour; and the loss indicator in days' peak hours."""


@dataclass(frozen=True)
class Indices:
    """The long-run reliability indices of a grid."""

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
    unseen = moments.unseen if moments.hits < 10 else 0.0
    return indices_from(subject, moments.means, moments.largest_mw, unseen)


def indices_from(subject: Subject, means: Means, largest_mw: float, unseen: float = 0.0) -> Indices:
    """`unseen` is a probability of loss that may have been missed."""
    hours, peak_mw = subject.hours_per_year, max(float(subject.hourly_mw.max()), 1e-9)
    fastest = subject.repair_per_hour.max(initial=0) + (len(subject.hourly_mw) > 1) / 2
    per_unseen = {ONSETS: fastest, INTERRUPTED: peak_mw * fastest, AT_PEAK: 1}

    def term(number: int, most: float = np.inf) -> Estimate:
        found = means.estimate(number, most)
        return found.raised(min(unseen * per_unseen[number], most - found.high))

    loss = LossOfLoad.of(means, peak_mw, unseen)
    lolp, edns_mw = loss.lolp, loss.edns_mw
    largest = Estimate.exact(largest_mw)
    peak_share = float(np.mean(subject.daily_peak))
    return Indices(
        lolp=lolp,
        edns_mw=edns_mw,
        eens_mwh_per_year=edns_mw.scaled(hours),
        lole_hours_per_year=lolp.scaled(hours),
        lole_days_per_year=term(AT_PEAK, peak_share).scaled(hours / 24 / peak_share),
        lolf_per_year=term(ONSETS).scaled(hours),
        mean_duration_hours=means.ratio(LOST, ONSETS),
        mean_shed_mw=means.ratio(SHED, LOST, less=UNRESOLVED),
        largest_shed_mw=replace(largest, high=max(peak_mw, largest_mw))
        if means.covariance.any() or unseen
        else largest,
        severity_system_minutes=edns_mw.scaled(60 * hours / peak_mw),
        bpii_mw_per_mw_year=term(INTERRUPTED).scaled(hours / peak_mw),
        bpeci_mwh_per_mw_year=edns_mw.scaled(hours / peak_mw),
        unresolved_probability=loss.unresolved_probability,
    )
