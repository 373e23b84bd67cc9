"""Trips against those that the outage data expects, by kind, and how many took a neighbour too."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import gammaln, xlogy

from models.arrays import Floats, sum_by
from models.fitting.events import MINUTE_HOURS, LoggedOutage, events_in, sustained_trips
from models.fitting.likeness import kinds_and_traits, neighbours_of
from models.fitting.watch import Watch
from models.grid.grid import HOURS_PER_YEAR
from models.verification.checks import Check, check
from models.verification.reliability import Chances, Curve, binned

_LEAST_EXPECTED = 1e-6
"""In the log score, so that one trip of something that is said never to fail leaves it finite."""


@dataclass(frozen=True)
class TripScore:
    """How well the rates of one kind foretold each component's number of trips. Less is better."""

    kind: str
    components: int
    log_score: float
    """The mean of −ln P(that number), by the Poisson distribution."""
    log_score_of_one_rate: float
    """The same for one rate for the whole kind, chosen with hindsight."""


class Trips(NamedTuple):
    """The part of a verification that is about the outage data."""

    checks: list[Check]
    scores: list[TripScore]
    curve: Curve


def verify_trips(seen: Watch, dependent_share: float) -> Trips:
    """An event of several branches counts once, shared equally among them, as it is in a fit."""
    case, neighbours = seen.case, neighbours_of(seen.case)
    kinds = np.array(kinds_and_traits(case, {})[0])
    events = events_in(case, sustained_trips(case, seen.trips), neighbours)
    openings = [each.component for each in sustained_trips(case, seen.openings)]
    expected = _expected(seen, neighbours, dependent_share)
    observed = np.zeros_like(expected)
    for event in events:
        for trip in event:
            observed[int(trip.start // 24), trip.component] += 1 / len(event)

    checks, scores, judged = [], [], np.zeros(len(kinds), bool)
    for kind in dict.fromkeys(kinds.tolist()):
        like = kinds == kind
        came, due, years = (each[:, like] for each in (observed, expected, seen.exposure_years))
        if not (came.any() or due.any()):
            continue
        # A group's failure shows as that of its members.
        shows_in = case.with_members_down(like)
        unexplained = int(shows_in[openings].sum())
        doubt = "" if seen.ever_out[shows_in].any() else "the feed has never shown one out"
        wording, by_day = (f"{kind}s trip", "your data says"), (came.sum(axis=1), due.sum(axis=1))
        limits = unexplained, seen.feed.sure_share
        checks.append(check(f"{kind} trips", wording, *by_day, *limits, doubt=doubt))
        if not doubt and unexplained <= came.sum():
            scores.append(_score(kind, came, due, years))
            judged |= like
    if branch_events := [event for event in events if neighbours.get(event[0].component)]:
        unexplained = sum(component in neighbours for component in openings)
        checks.append(_double_trips(seen, branch_events, dependent_share, unexplained))
    # A trip cuts its day short, so each day's chance is taken for a whole day at risk.
    day, _ = at = np.nonzero(expected * judged)
    chances = Chances(
        expected[at] / seen.days_at_risk[at], observed[at], day, seen.days_at_risk[at]
    )
    return Trips(checks, scores, binned("A component trips within a day", chances))


def _expected(seen: Watch, neighbours: dict[int, set[int]], dependent_share: float) -> Floats:
    """By day and component. Half of each dependent trip goes to the neighbour that it took out."""
    data = seen.case.reliability
    faults = seen.exposure_years * np.nan_to_num(data.failure_rate_per_year)
    if dependent_share and (pairs := [(x, y) for x, near in neighbours.items() for y in near]):
        adjacent = sparse.csr_array(
            (np.ones(len(pairs)), np.array(pairs).T), (faults.shape[1],) * 2
        )
        in_service = (seen.exposure_years > 0).astype(float)
        near = in_service @ adjacent
        passed_on = dependent_share / 2 * faults * (near > 0)
        faults = faults - passed_on + in_service * ((passed_on / near.clip(1)) @ adjacent)
    return faults * seen.share_seen(np.nan_to_num(data.mean_repair_hours))


def _score(kind: str, observed: Floats, expected: Floats, exposure_years: Floats) -> TripScore:
    at_risk = exposure_years.any(axis=0)
    count, mean, years = (x.sum(axis=0)[at_risk] for x in (observed, expected, exposure_years))

    def log_score(means: Floats) -> float:
        means = means.clip(_LEAST_EXPECTED)
        return float((means - xlogy(count, means) + gammaln(count + 1)).sum() / max(len(count), 1))

    one_rate = count.sum() / (years.sum() or 1.0)
    return TripScore(kind, len(count), log_score(mean), log_score(one_rate * years))


def _double_trips(
    seen: Watch, events: Sequence[Sequence[LoggedOutage]], share: float, unexplained: int
) -> Check:
    """Besides the share, a neighbour may trip by chance before the feed can part the two."""
    feed, starts = seen.feed, np.array([event[0].start for event in events])
    waited_hours = feed.interval_hours[feed.watched_hours.searchsorted(starts) - 1]
    window_hours = np.maximum(waited_hours / 2 * seen.is_sampled, MINUTE_HOURS)
    rates = np.array([seen.neighbours_rates.get(event[0][:2], 0.0) for event in events])
    chance = share - (1 - share) * np.expm1(-rates * window_hours / HOURS_PER_YEAR)
    day, double = (starts // 24).astype(int), np.array([len(event) > 1 for event in events], float)
    return check(
        "double trips",
        ("a trip takes out a neighbour", f"a dependent_trip_share of {share:g} gives"),
        sum_by(day, double),
        sum_by(day, chance),
        min(unexplained, len(events)),
    )
