"""A study's results as a table, an HTML page that needs nothing else, and a file of counts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from adapters import svg
from adapters.reports.html import element, page, table
from models.arrays import Floats
from models.assessment.results import STATES
from models.statistics.estimate import Estimate
from models.study.indices import Indices
from models.study.study import Progress

_INDICES = (
    ("lolp", "Loss of load probability", ""),
    ("edns_mw", "Expected demand not supplied", "MW"),
    ("eens_mwh_per_year", "Expected energy not supplied", "MWh/yr"),
    ("lole_hours_per_year", "Loss of load expectation", "h/yr"),
    ("lole_days_per_year", "Loss of load expectation at daily peaks", "d/yr"),
    ("lolf_per_year", "Frequency", "/yr"),
    ("mean_duration_hours", "Mean duration", "h"),
    ("mean_shed_mw", "Mean shed", "MW"),
    ("largest_shed_mw", "Largest shed met", "MW"),
    ("severity_system_minutes", "Severity", "system-min/yr"),
    ("bpii_mw_per_mw_year", "Bulk power interruption index", "MW/MW·yr"),
    ("bpeci_mwh_per_mw_year", "Bulk power energy curtailment index", "MWh/MW·yr"),
)
_WIDTH, _HEIGHT = 760, 280
_LEFT, _RIGHT, _TOP, _BOTTOM = 90, 720, 40, 230
_MOST_POINTS = 300


def index_rows(indices: Indices) -> list[tuple[str, str, str]]:
    rows = []
    for field, name, unit in _INDICES:
        value = getattr(indices, field)
        shown = f"{value.mean:.6g}" if field == "largest_shed_mw" else str(value or "no loss met")
        rows.append((name, shown, unit))
    if unresolved := indices.unresolved_probability:
        rows.append(("Unresolved, and counted as loss", f"{unresolved:.2g}", ""))
    return rows


def counts_csv(counts: Floats) -> str:
    rows = [[state, *map(str, row.astype(int))] for state, row in zip(STATES, counts, strict=True)]
    return "".join(",".join(row) + "\n" for row in [["from", *STATES], *rows])


def study_html(about: Mapping[str, Any], history: Sequence[Progress]) -> str:
    last = history[-1]
    facts = [(k.replace("_", " "), v) for k, v in about.items() if isinstance(v, str | int | float)]
    warnings = [f"Assumed: {each}" for each in about["assumptions"]]
    if not last.converged:
        warnings.append("The study ran out of time before it reached the error asked for.")
    parts = [element("p", each, "warning") for each in warnings]
    parts += ["<h2>Indices, with 95% intervals</h2>", table(index_rows(last.indices))]
    if "states" in last.details:
        kept = np.unique(np.linspace(0, len(history) - 1, _MOST_POINTS).astype(int))
        states = [history[step].details["states"] for step in kept]
        parts.append("<h2>Convergence</h2>")
        for field, name in ("lolp", "LOLP"), ("edns_mw", "EDNS (MW)"):
            parts.append(_plot(name, states, [getattr(history[k].indices, field) for k in kept]))
    parts += [
        "<h2>The run</h2>",
        table((k, f"{v:.7g}" if isinstance(v, float) else v) for k, v in facts),
    ]
    return page(f"Reliability of {about['grid']}", parts, _WIDTH)


def _plot(name: str, states: Sequence[float], estimates: Sequence[Estimate]) -> str:
    """The running mean within its interval. Wide early intervals are cut off at the frame."""
    final = estimates[-1]
    reach = 5 * (final.high - final.low) / 2 or final.mean or 1.0
    low, high = max(final.mean - reach, 0.0), final.mean + reach

    def x(count: float) -> float:
        return _LEFT + (_RIGHT - _LEFT) * count / states[-1]

    def y(value: float) -> float:
        return float(np.interp(value, [low, high], [_BOTTOM, _TOP]))

    parts = [svg.text(_LEFT, 22, name, "title"), svg.text(x(states[-1] / 2), 272, "states sampled")]
    for value, count in np.linspace((low, 0), (high, states[-1]), 5):
        parts.append(svg.line(_LEFT, y(value), _RIGHT, y(value)))
        parts.append(svg.text(_LEFT - 8, y(value) + 4, f"{value:.4g}", "end"))
        parts.append(svg.text(x(count), _BOTTOM + 20, f"{count:,.0f}"))
    points = [(x(count), each) for count, each in zip(states, estimates, strict=True)]
    band = [(at, y(each.high)) for at, each in points] + [(at, y(e.low)) for at, e in points[::-1]]
    parts += svg.polyline(band, "band"), svg.polyline((at, y(each.mean)) for at, each in points)
    parts.append(svg.line(_RIGHT, y(final.low), _RIGHT, y(final.high), "curve"))
    return svg.image(_WIDTH, _HEIGHT, name, parts, ".band { fill: #1a5fb4; opacity: .18 }")
