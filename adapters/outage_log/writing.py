"""Fitted outage data as the table that `--outage-data` reads."""

import math
from collections.abc import Sequence

from adapters.text.writing import csv_text
from models.fitting.outages import FittedComponent
from models.grid.grid import Grid

_HEADER = "id", "failure_rate_per_year", "mean_repair_hours", "members", "note"


def outage_table(grid: Grid, components: Sequence[FittedComponent], confidence: float) -> str:
    members = [""] * grid.link_slice.stop
    members += ["".join(f"{name};" for name in group) for group in grid.member_ids]
    rows = []
    for each, its_members in zip(components, members, strict=True):
        figures = each.failure_rate_per_year, each.mean_repair_hours
        cells = ["" if math.isnan(figure) else f"{figure:.6g}" for figure in figures]
        note = f"{each.kind}: not fitted"
        if each.fitted:
            note = (
                f"{each.kind}: {each.events:.4g} events in {each.years_in_service:.3g} years; "
                f"{confidence:.0%} interval {each.rate_low:.3g} to {each.rate_high:.3g}"
            )
        rows.append((each.id, *cells, its_members, note))
    return csv_text(_HEADER, rows)
