"""Failure rates and repair times, in the three forms utilities keep them."""

import math

from adapters.cases.draft import Component
from adapters.text.tables import Row
from models.errors import InputError
from models.grid.grid import HOURS_PER_YEAR

RATE_COLUMNS = (
    "failure_rate_per_year",
    "mttf_hours",
    "forced_outage_rate",
    "forced_outage_rate_percent",
)
OUTAGE_COLUMNS = (*RATE_COLUMNS, "mean_repair_hours")
OUTAGE_ALIASES = {
    "failures_per_year": "failure_rate_per_year",
    "outages_per_year": "failure_rate_per_year",
    "failure_rate_1/yr": "failure_rate_per_year",
    "failure_rate_1/year": "failure_rate_per_year",
    "failure_rate_per_yr": "failure_rate_per_year",
    "repair_hours": "mean_repair_hours",
    "repair_time_hours": "mean_repair_hours",
    "repair_time_h": "mean_repair_hours",
    **{f"mttf{unit}": "mttf_hours" for unit in ("", "_h", "_hr", "_hrs")},
    **{f"mttr{unit}": "mean_repair_hours" for unit in ("", "_h", "_hr", "_hrs", "_hours")},
    "for": "forced_outage_rate",
    "for_percent": "forced_outage_rate_percent",
    "for_pct": "forced_outage_rate_percent",
}


def read_outage_columns(row: Row, component: Component) -> None:
    """Give `component` whatever outage data the row holds."""
    if row.has("mean_repair_hours"):
        component.mean_repair_hours = row.number("mean_repair_hours")
    rates = {
        column: _rate_per_year(row, column, component.mean_repair_hours)
        for column in RATE_COLUMNS
        if row.has(column)
    }
    if not rates:
        return
    (first, rate), *others = rates.items()
    for column, other in others:
        # Published forced outage rates are rounded, often to one digit.
        if not math.isclose(rate, other, rel_tol=0.25):
            raise InputError(
                f"{row.place}: {first} means {rate:.3g} failures a year but {column} means "
                f"{other:.3g}; correct or remove one"
            )
    component.failure_rate_per_year = rate


def _rate_per_year(row: Row, column: str, repair_hours: float) -> float:
    """λ = 8760/MTTF, and FOR = MTTR/(MTTF + MTTR). An MTTF of 0 means it never fails."""
    if column == "failure_rate_per_year":
        return row.number(column)
    if column == "mttf_hours":
        if (hours := row.number(column)) < 0:
            raise InputError(f"{row.place}: {column} is negative")
        return HOURS_PER_YEAR / hours if hours else 0.0
    share = row.fraction(column, in_percent=column.endswith("percent"))
    if not 0 <= share < 1:
        raise InputError(
            f"{row.place}: {column} {row.text(column)} is not a share between 0 and 1; "
            "for percentages write 2%, or head the column forced_outage_rate_percent"
        )
    if share and not repair_hours > 0:
        raise InputError(f"{row.place}: {column} needs a mean_repair_hours (MTTR) above 0")
    return share / (1 - share) * HOURS_PER_YEAR / repair_hours if share else 0.0
