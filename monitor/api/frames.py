"""Answers as pandas DataFrames."""

from collections.abc import Mapping, Sequence
from dataclasses import is_dataclass, replace
from typing import TYPE_CHECKING, Any

from adapters.extras import require
from adapters.history.trends import COLUMNS, Point, Trend
from models.errors import InputError
from models.outlook.outlook import Outlook, Period
from models.statistics.estimate import Estimate
from monitor.api.answers import Flows, Result

if TYPE_CHECKING:
    from pandas import DataFrame

Row = dict[str, Any]


def to_frame(answer: Result | Flows | Outlook | Trend | Sequence[object]) -> "DataFrame":
    """A row for each horizon, branch, period or point of history; or for each of a list of records.

    An estimate such as `lolp` becomes its mean, with `lolp_stderr`, `lolp_low` and `lolp_high`.
    """
    frame = require("pandas", "pandas", "to_frame").DataFrame
    if isinstance(answer, Result):
        rows = [{"horizon": name} | _row(risk) for name, risk in answer.horizons.items()]
        return frame(rows).set_index("horizon")
    if isinstance(answer, Flows):
        columns = {"flow_mw": answer.flows_mw, "loading": answer.loadings}
        columns |= {"current_a": answer.currents_a} if answer.power_flow == "ac" else {}
        return frame(columns, dtype=float).rename_axis("branch")
    if isinstance(answer, Outlook):
        periods = list(map(_period, answer.periods))
        return frame(periods or {"timestamp": []}).set_index("timestamp")
    if isinstance(answer, Mapping) and "points" in answer:
        points = list(map(_point, answer["points"]))
        return frame(points or {name: [] for name in COLUMNS}).set_index("timestamp")
    if isinstance(answer, list | tuple) and all(map(is_dataclass, answer)):
        return frame(list(map(_row, answer)))
    raise InputError(
        "to_frame: expected what assess, flows, outlook or history gave, or a list of records "
        f"from one, not {type(answer).__name__}"
    )


def _period(period: Period) -> Row:
    """Loadings by branch are left out, since each branch would be a column."""
    operating = period.operating and replace(period.operating, loaded_branches={})
    row = _row(replace(period, operating=operating))
    return {x: row[x] for x in row if x != "operating" and not x.startswith("explanation")}


def _point(point: Point) -> Row:
    row: Row = {name: value for name, value in point.items() if name != "lolp_above"}
    for megawatts, severity in point["lolp_above"].items():
        for name, value in severity.items():
            suffix = f"_{name}".removeprefix("_lolp")
            row[f"lolp_above_{megawatts}{suffix}"] = value
    return row


def _row(record: object, prefix: str = "") -> Row:
    """What is nested gets the names that lead to it, joined by underscores."""
    row: Row = {}
    for key, value in (record if isinstance(record, Mapping) else vars(record)).items():
        if isinstance(record, Estimate) and key == "mean" and prefix:
            row[prefix.removesuffix("_")] = value
        elif is_dataclass(value) or (isinstance(value, Mapping) and key != "update"):
            row |= _row(value, f"{prefix}{key}_")
        else:
            row[f"{prefix}{key}"] = value
    return row
