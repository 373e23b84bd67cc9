"""A verification as tables, and as a section of the report."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from adapters.reports.html import element, table
from adapters.reports.reliability import reliability_diagram
from models.assessment.results import STATES
from models.verification.checks import Check, figure
from models.verification.forecasts import SHARES
from models.verification.verification import Verification

_VERDICTS = {"off": "clearly off", "holds": "holds", "undecided": "cannot tell"}
_SHOWN_SHARES = SHARES[:5]


class Table(NamedTuple):
    """Text, for a terminal or a page."""

    title: str
    headers: Sequence[str]
    rows: list[Sequence[str]]


def verification_html(found: Verification | str) -> Iterator[str]:
    if isinstance(found, str):
        yield element("p", f"Not worked out: {found}.")
        return
    yield element("p", found.says, "warning" if found.verdict == "off" else "")
    for title, headers, rows in tables_of(found):
        yield element("h3", title)
        yield table(rows, headers, "figures verified")
    if found.reliability:
        yield element("h3", "How often things happened, against the chance that they were given")
        yield reliability_diagram(found.reliability, "Reliability diagram")
    yield from (element("p", f"Note: {note}.", "note") for note in found.notes)


def tables_of(found: Verification) -> list[Table]:
    interval = f"{found.confidence:.0%} interval"
    of_checks = "", "Happened", "Expected", "Ratio", interval, "Verdict"
    tables = [
        Table("The outage data and forecast errors in use", of_checks, [*map(_row, found.checks)]),
        Table(
            "Each component's number of trips: log scores, where less is better",
            ("Kind", "Components", "Your data", "One rate for the kind"),
            [
                (
                    x.kind,
                    f"{x.components:,}",
                    f"{x.log_score:.3f}",
                    f"{x.log_score_of_one_rate:.3f}",
                )
                for x in found.trips
            ],
        ),
        Table(
            "How often each quantile of the forecast was passed, on the harder side",
            ("", "Forecasts", *map(_percent, _SHOWN_SHARES), "CRPS (MW)", "Mean error (MW)"),
            [
                (
                    f"{x.quantity} at {x.horizon}",
                    f"{x.cases:,}",
                    *(_percent(each.observed) for each in x.passed[: len(_SHOWN_SHARES)]),
                    *map(figure, (x.crps_mw, x.mean_error_mw)),
                )
                for x in found.forecasts
                if x.passed
            ],
        ),
        Table(
            "States that came, with those expected. For the scores, less is better",
            ("", *map(str.capitalize, STATES), "Brier score", "Of no change", "Log score"),
            [
                (
                    f"{x.model} at {x.horizon}",
                    *(f"{x.observed[state]:,} ({figure(x.expected[state])})" for state in STATES),
                    *(f"{y:.4f}" for y in (x.brier_score, x.brier_score_of_no_change, x.log_score)),
                )
                for x in found.states
            ],
        ),
        Table(
            "New losses of load, against the risk shown", of_checks, [*map(_row, found.loss_checks)]
        ),
    ]
    return [each for each in tables if each.rows]


def _row(check: Check) -> Sequence[str]:
    happened = figure(check.observed)
    if check.unexplained:
        happened += f" to {figure(check.observed + check.unexplained)}"
    ratio = interval = ""
    if check.low is not None and check.high is not None and check.ratio is not None:
        # With openings that have no cause, the count of known trips is no estimate.
        ratio = "" if check.unexplained > check.observed else figure(check.ratio)
        high = f"to {figure(check.high)}" if math.isfinite(check.high) else "or more"
        interval = f"{figure(check.low)} {high}"
    return check.name, happened, figure(check.expected), ratio, interval, _VERDICTS[check.verdict]


def _percent(share: float) -> str:
    return f"{figure(100 * share)}%"
