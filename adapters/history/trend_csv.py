"""A trend as CSV, with a row for each point."""

import json
from typing import Any

from adapters.history.summaries import LISTS, LOLP
from adapters.history.trends import COLUMNS, thresholds_in
from adapters.text.writing import csv_lines


def as_csv(trend: dict[str, Any]) -> str:
    above = [(megawatts, name) for megawatts in thresholds_in(trend["points"]) for name in LOLP]

    def row(point: dict[str, Any]) -> list[object]:
        cells = point | {name: json.dumps(point[name], ensure_ascii=False) for name in LISTS}
        severities = (point["lolp_above"].get(mw, {}).get(name) for mw, name in above)
        return [trend["grid"], trend["horizon"], *(cells[name] for name in COLUMNS), *severities]

    header = ["grid", "horizon", *COLUMNS, *(f"{name}_above_{mw}" for mw, name in above)]
    return csv_lines(header, map(row, trend["points"]), "\r\n")
