"""Failure rates and repair times, in the three forms utilities keep them, or typical ones."""

import math

from adapters.cases.draft import Branch, Component, Draft, Generator, ThreeWindingTransformer
from adapters.text.tables import Row
from models.errors import InputError, listing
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

# RTS-79's units: size in MW, mean hours to failure, mean hours to repair.
_TYPICAL_UNITS = (
    (12, 2940, 60),
    (20, 450, 50),
    (50, 1980, 20),
    (76, 1960, 40),
    (100, 1200, 50),
    (155, 960, 40),
    (197, 950, 50),
    (350, 1150, 100),
    (400, 1100, 150),
)
# Failures a year and hours to repair: RTS-79's transformers, and a middling one of its lines.
_TYPICAL_TRANSFORMER = 0.02, 768.0
_TYPICAL_LINE = 0.4, 11.0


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


def assume_typical(draft: Draft) -> None:
    """Fill each gap in the outage data from RTS-79, and record that this was done."""
    base_kv = {bus.id: bus.base_kv for bus in draft.buses}
    assumed = []
    for component in draft.components:
        rate, hours = component.failure_rate_per_year, component.mean_repair_hours
        if component.in_service and rate != 0 and math.isnan(rate + hours):
            typical_rate, typical_hours = _typical(component, base_kv)
            component.failure_rate_per_year = typical_rate if math.isnan(rate) else rate
            component.mean_repair_hours = typical_hours if math.isnan(hours) else hours
            assumed.append(component.id)
    if assumed:
        draft.assumptions.append(
            "typical outage data, from RTS-79 by unit size and branch kind, for "
            + listing(assumed, 5)
        )


def _typical(component: Component, base_kv: dict[str, float]) -> tuple[float, float]:
    if isinstance(component, Generator):
        size_mw = min(component.p_max_mw, _TYPICAL_UNITS[-1][0])
        _, to_failure, to_repair = min(_TYPICAL_UNITS, key=lambda unit: abs(unit[0] - size_mw))
        return HOURS_PER_YEAR / to_failure, float(to_repair)
    if isinstance(component, Branch) and (
        component.tap_ratio not in (0, 1)
        or component.shift_deg
        or base_kv.get(component.from_bus) != base_kv.get(component.to_bus)
    ):
        return _TYPICAL_TRANSFORMER
    return _TYPICAL_TRANSFORMER if isinstance(component, ThreeWindingTransformer) else _TYPICAL_LINE
