"""The commands `assess`, `flows`, `outlook` and `history` as functions."""

import time
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path
from typing import Any, Literal, cast

from adapters.cores import assessment_threads
from adapters.history.database import Database, parse_url
from adapters.history.entry import StorageError
from adapters.history.trends import Query, Trend, trend
from adapters.messages.values import at
from adapters.messages.what_if import changed
from models.assessment.assessor import Assessor
from models.assessment.method import Method
from models.errors import InputError
from models.explanation.explainer import Explainer
from models.grid.switching import switched
from models.operating.assumptions import dispatch_assumptions
from models.operating.overloads import find_overloads
from models.outlook.outlook import Outlook
from models.steps import finish
from monitor.api.answers import Flows, Result
from monitor.api.inputs import (
    Case,
    Condition,
    exports_of,
    read_periods,
    read_present,
    read_zone,
    texts,
)
from monitor.commands.flows import operating_point, present_state, with_out
from monitor.commands.options import outage_ids, stored_grid
from monitor.commands.outlook import plan
from monitor.settings.schema import GridSettings, readers


def assess(
    case: Case,
    snapshot: Condition | None = None,
    *,
    horizons: str | Sequence[str] = Method.horizons,
    cov: float = Method.cov,
    budget_seconds: float = 60.0,
    seed: int | None = None,
    above: float | str | Sequence[float | str] = (),
    threshold_mw: float = Method.threshold_mw,
    dependent_trip_share: float = Method.dependent_trip_share,
    explain: bool = False,
    what_if: str | Sequence[str] = (),
    timezone: str | None = None,
) -> Result:
    """The risk of a case, or of what `load_case` gave, in the condition of a snapshot.

    The snapshot is a file, or has the fields of the MQTT message; their timestamp defaults to now.
    `above` holds the thresholds in MW of `lolp_above`. `what_if` holds changes that are made
    together, such as "trip G23". The result, its explanation and its what-if each get the budget.
    Bad input raises InputError.
    """
    method = Method(texts(horizons), cov, seed, above=texts(above), threshold_mw=threshold_mw)
    method = replace(method, dependent_trip_share=dependent_trip_share)
    grid, present = read_present(case, snapshot, timezone)
    imagined, changes = present, texts(what_if)
    for change in changes:
        with at(f"what_if {change!r}"):
            imagined = changed(imagined, grid, change)
    assessor = Assessor(grid, method, time.perf_counter, assessment_threads())
    assessment = assessor.begin(present)
    result = assessment.run(budget_seconds)
    why = Explainer(assessment).run(budget_seconds) if explain else None
    other = Result(**vars(assessor.what_if(imagined).run(budget_seconds))) if changes else None
    return Result(**vars(result), explanation=why, what_if=other)


def flows(
    case: Case,
    snapshot: Condition | None = None,
    *,
    out: str | Sequence[str] = (),
    power_flow: Literal["dc", "ac"] = "dc",
    overload_from: float = Method.overload_from,
    timezone: str | None = None,
) -> Flows:
    """The flows at held dispatch, and the overloads now and after each trip.

    `out` holds the ids of components or busbars that are out besides the snapshot's. Overloads
    are listed from the loading `overload_from`.
    """
    settings = _settings(power_flow=power_flow, overload_from=overload_from)
    loaded, given = read_present(case, snapshot, timezone)
    with at("out"):
        present = with_out(given, outage_ids(switched(loaded, given), texts(out), True))
    point = operating_point(switched(loaded, present), present, settings)
    return Flows(
        **vars(finish(find_overloads(point, settings.overload_from))),
        **present_state(point),
        timestamp=present.timestamp,
        assumptions=point.grid.assumptions + dispatch_assumptions(point),
    )


def outlook(
    case: Case,
    snapshot: Condition | None = None,
    *,
    schedule: Condition | Iterable[Condition],
    request: str | Sequence[str] = (),
    cov: float = Method.cov,
    budget_seconds: float = 3600.0,
    seed: int | None = None,
    above: float | str | Sequence[float | str] = (),
    threshold_mw: float = Method.threshold_mw,
    dependent_trip_share: float = Method.dependent_trip_share,
    explain: bool = False,
    timezone: str | None = None,
) -> Outlook:
    """The risk in each period of a schedule, as seen from the snapshot.

    The schedule is a file, a folder or a list of periods. `request` holds outages whose possible
    starts are ranked, such as "L11 8h". If the budget runs out, `complete` is false.
    """
    settings = _settings(
        cov=cov,
        seed=seed,
        above=list(texts(above)),
        threshold_mw=threshold_mw,
        timezone=timezone,
        dependent_trip_share=dependent_trip_share,
    )
    grid, live = read_present(case, snapshot, timezone)
    periods = list(read_periods(schedule))
    exports = exports_of(grid, *periods)
    return plan(settings, exports, live, periods, texts(request), explain).run(budget_seconds)


def history(
    db: str | Path,
    grid: str | None = None,
    *,
    start: date | str | None = None,
    end: date | str | None = None,
    step: str | None = None,
    horizon: str | None = None,
    mode: str | None = None,
    measure: str | None = None,
    timezone: str | None = None,
) -> Trend:
    """The stored results from `start` to `end`, both included, in a SQLite file or at a URL.

    `grid` may be left out if only one is stored. Each point is the worst of its `step`, such as
    "1h"; with none, a step is chosen that gives at most about 2000 points.
    """
    first, last = (each.isoformat() if isinstance(each, date) else each for each in (start, end))
    asked = {"from": first, "to": last, "step": step, "horizon": horizon, "mode": mode}
    query = Query.read(asked | {"measure": measure}, read_zone(timezone))
    with at("db"):
        url = parse_url(str(db))
    try:
        with closing(Database(url)) as database:
            database.require_history()
            answer = trend(database, stored_grid(database, _settings(grid=grid)).grid, query)
    except StorageError as error:
        raise InputError(str(error)) from None
    # The worst periods are the same objects as the points, so they get their times too.
    for point in answer["points"]:
        point["timestamp"] = datetime.fromisoformat(point["timestamp"])
    ends = {key: answer[key] and datetime.fromisoformat(answer[key]) for key in ("from", "to")}
    return cast(Trend, answer | ends)


def _settings(**given: Any) -> GridSettings:
    """Each is checked as its flag is. None stands for the default."""
    read, checked = readers(GridSettings), {}
    for name, value in given.items():
        if value is not None:
            with at(name):
                checked[name] = read[name](value)
    return GridSettings(**checked)
