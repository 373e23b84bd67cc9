"""The verdict on a stretch of history. Field names are those of `gridrisk verify --json`."""

from dataclasses import dataclass
from datetime import datetime

from models.fitting.watch import Watch
from models.verification.checks import CONFIDENCE, Check, Verdict
from models.verification.forecasts import Forecasts, ForecastScore
from models.verification.reliability import Curve
from models.verification.states import States, StateScore
from models.verification.trips import Trips, TripScore

_LEAST_ERROR_MW = 0.01


@dataclass(frozen=True)
class Verification:
    """What was forecast beside what happened."""

    grid: str
    first: datetime
    last: datetime
    """The times of the first and the last snapshot that were judged."""
    snapshots: int
    hours_watched: float
    verdict: Verdict
    """`off` if any of `checks` is; else `holds` if any of them does."""
    says: str
    confidence: float
    """Of each interval."""
    checks: list[Check]
    """Of the outage data and the forecast errors that are in use now."""
    loss_checks: list[Check]
    """Of the risk that was shown. Operators act on it, so these have no part in the verdict."""
    trips: list[TripScore]
    forecasts: list[ForecastScore]
    states: list[StateScore]
    reliability: list[Curve]
    notes: list[str]
    """What the history could not tell."""


def verification(
    grid: str, seen: Watch, trips: Trips, forecasts: Forecasts, states: States, notes: list[str]
) -> Verification:
    feed, checks = seen.feed, trips.checks + forecasts.checks
    verdict, says = _verdict(checks)
    return Verification(
        grid,
        *feed.span,
        len(feed.seconds),
        float(feed.watched_hours[-1]),
        verdict,
        says,
        CONFIDENCE,
        checks,
        states.checks,
        trips.scores,
        forecasts.scores,
        states.scores,
        [each for each in (trips.curve, *forecasts.curves, *states.curves) if each.points],
        [*notes, *_notes_on_forecasts(forecasts)],
    )


def _verdict(checks: list[Check]) -> tuple[Verdict, str]:
    off, held, undecided = (
        [each for each in checks if each.verdict == verdict]
        for verdict in ("off", "holds", "undecided")
    )
    if off:
        return "off", f"The model is clearly off: {'. Also, '.join(each.says for each in off)}."
    if not held:
        return "undecided", "This history cannot yet tell whether the model holds."
    says = f"Nothing is clearly off. The model holds for {', '.join(each.name for each in held)}."
    if undecided:
        says += f" The history cannot tell for {', '.join(each.name for each in undecided)}."
    return "holds", says


def _notes_on_forecasts(forecasts: Forecasts) -> list[str]:
    if not forecasts.scores:
        return ["load, wind and solar are not judged: no snapshot has another a horizon after it"]
    certain = [x for x in forecasts.scores if not x.passed and x.mean_error_mw > _LEAST_ERROR_MW]
    errors = ", ".join(f"{each.mean_error_mw:,.3g} MW at {each.horizon}" for each in certain)
    note = f"load is taken as certain, but its mean error was {errors}; see `gridrisk fit errors`"
    return [note] if certain else []
