"""What the daemon learns from its own history, and where that may be put to use."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from models.errors import listing
from models.fitting.events import sustained_trips
from models.fitting.outages import OutageFit
from models.fitting.watch import Watch
from models.grid.export import REFITTED
from models.grid.forecast_errors import ForecastErrors
from models.grid.grid import Grid
from models.grid.switching import merged
from models.grid.typical import with_typical_outage_data

_IN_PLACE = ", in place of what was given"
_FEWEST_EVENTS = 10
_LEAST_SHARE_KNOWN = 0.85
"""Of a kind's outages: that the feed sees them, and that it says which were forced."""


@dataclass(frozen=True)
class Refit:
    """Only what the history is good for."""

    made_at: datetime
    first: datetime
    last: datetime
    """The history's first and last snapshots."""
    outage_data: dict[str, tuple[float, float]]
    """By id, failures a year and hours to repair."""
    dependent_trip_share: float | None
    errors: ForecastErrors | None
    notes: list[str]
    """What was not fitted, and why."""


def trusted(fit: OutageFit, seen: Watch) -> tuple[dict[str, tuple[float, float]], list[str]]:
    """The outage data that is fit to be used with nobody looking, and why the rest is not."""
    kinds = np.array([each.kind for each in fit.components])
    events = np.array([each.events for each in fit.components])
    repair_hours = np.array([each.mean_repair_hours for each in fit.components])
    share_seen = seen.share_seen(repair_hours)
    openings = [each.component for each in sustained_trips(seen.case, seen.openings)]
    data, notes = dict[str, tuple[float, float]](), []
    for kind in dict.fromkeys(each for each in kinds.tolist() if each != "winding"):
        like = kinds == kind
        count, unexplained = events[like].sum(), seen.case.with_members_down(like)[openings].sum()
        if count < _FEWEST_EVENTS:
            cause = f"{count:.3g} trips, where {_FEWEST_EVENTS} are needed"
        elif count / (count + unexplained) < _LEAST_SHARE_KNOWN:
            cause = f"{unexplained} openings have no cause, beside {count:.0f} trips"
        elif seen.feed.sure_share * share_seen[like].mean() < _LEAST_SHARE_KNOWN:
            cause = "the feed may have missed too many of their outages"
        elif np.isnan(repair_hours[like]).any():
            cause = "none has been repaired yet"
        else:
            fitted = (each for each in fit.components if each.kind == kind)
            data |= {x.id: (x.failure_rate_per_year, x.mean_repair_hours) for x in fitted}
            continue
        notes.append(f"{kind}s are not refitted: {cause}")
    return data, notes


def case_in_use(given: Grid, refit: Refit | None, replaces: bool, typical: bool) -> Grid:
    """The refit fills the gaps in what the user gave, or else `replaces` it too.

    `typical` values fill what is still missing.
    """
    detailed, errors = given.detailed, given.forecast_errors
    if refit:
        source = f"from the history of {refit.first:%Y-%m-%d} to {refit.last:%Y-%m-%d}"
        detailed = _with_outage_data(detailed, refit, replaces, source)
        if refit.errors and (replaces or not errors):
            said = f"{REFITTED} forecast errors, {source}" + _IN_PLACE * bool(errors)
            detailed = replace(detailed, assumptions=(*detailed.assumptions, said))
            errors = refit.errors
    grid = merged(with_typical_outage_data(detailed) if typical else detailed)
    return replace(grid, forecast_errors=errors) if errors else grid


def refitted_in(grid: Grid) -> list[str]:
    """What results say of the refit that is in use."""
    return [text for text in grid.assumptions if text.startswith(REFITTED)]


def _with_outage_data(grid: Grid, refit: Refit, replaces: bool, source: str) -> Grid:
    data = grid.reliability
    given = np.column_stack([data.failure_rate_per_year, data.mean_repair_hours])
    fitted = np.array([refit.outage_data.get(x, (np.nan, np.nan)) for x in grid.component_ids])
    taken = ~np.isnan(fitted) & (np.isnan(given) | replaces)
    if not taken.any():
        return grid
    rate, hours = np.where(taken, fitted, given).T.copy()
    names = listing([grid.component_ids[at] for at in np.flatnonzero(taken.any(axis=1))], 5)
    said = f"{REFITTED} outage data, {source}, for {names}"
    return replace(
        grid,
        reliability=replace(data, failure_rate_per_year=rate, mean_repair_hours=hours),
        assumptions=(*grid.assumptions, said + _IN_PLACE * (not np.isnan(given[taken]).all())),
    )
