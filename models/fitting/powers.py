"""The loads and outputs in a feed's snapshots: as they were expected, and as they came."""

from dataclasses import replace

import numpy as np

from models.arrays import Floats, sum_by
from models.errors import InputError
from models.fitting.errors import LEAD_MINUTES, Series, fit_errors
from models.fitting.feed import Feed, Fetch
from models.grid.forecast_errors import ForecastErrors
from models.grid.grid import Grid
from models.grid.loading import loadings_at
from models.grid.snapshot import Snapshot
from models.grid.switching import switched

_FEWEST_FORECASTS, _MOST_FORECASTS = 500, 5000
_MOST_VALUES = 2_000_000
"""For each lead time. A grid of many units gets fewer forecasts."""
_LEAST_SHARE_VARYING = 0.2
"""A unit whose capacity changes in fewer of the hours is only derated now and then."""


class Powers:
    """Reads a snapshot's *places*: the load of each of the case's areas, and then its units."""

    def __init__(self, case: Grid) -> None:
        self.case, self.areas = case, tuple(dict.fromkeys(case.buses.area))

    def expected_mw(self, snapshot: Snapshot, times: list[float]) -> Floats:
        """Time by place. A unit has its available power, whether or not it runs."""
        grid = switched(self.case, snapshot)
        area, units = self._places_in(grid)
        running = replace(snapshot, standby=(), stored_mwh={})
        rows = []
        for loading in loadings_at(grid, running, times, lasting_hours=1e-9):
            loads_mw = sum_by(area + 1, loading.load_mw.clip(0), len(self.areas) + 1)[1:]
            rows.append(np.append(loads_mw, np.append(loading.capacity_mw, np.nan)[units]))
        return np.array(rows)

    def _places_in(self, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        """By bus its area, and by unit of the case its number in this grid. −1 is none."""
        if (key := ("places", self.areas, self.case.generators.ids)) not in grid.cache:
            areas = {name: at for at, name in enumerate(self.areas)}
            units = {name: at for at, name in enumerate(grid.generators.ids)}
            grid.cache[key] = (
                np.array([areas.get(name, -1) for name in grid.buses.area], np.int64),
                np.array([units.get(name, -1) for name in self.case.generators.ids], np.int64),
            )
        return grid.cache[key]


def errors_in_feed(case: Grid, feed: Feed, fetch: Fetch) -> ForecastErrors:
    """Of what the snapshots expected, for the areas and units that vary.

    If most snapshots have a forecast, only those are used, and otherwise only the others.
    """
    most = np.clip(_MOST_VALUES // len(case.generators.ids), _FEWEST_FORECASTS, _MOST_FORECASTS)
    issues, powers = feed.spaced(min(feed.usual_hours, 1.0), most), Powers(case)
    ahead: dict[int, list[tuple[int, int]]] = {row: [] for row in issues.tolist()}
    for minutes in LEAD_MINUTES:
        for row, later in np.transpose(feed.nearest_after(issues, minutes / 60)).tolist():
            ahead[row].append((later, 60 * minutes))
    came_mw, forecasts = {}, {True: list[tuple](), False: list[tuple]()}
    for row, snapshot in fetch(sorted({*ahead, *(x for each in ahead.values() for x, _ in each)})):
        if snapshot and not feed.uncertain[row]:
            due = ahead.get(row, [])
            hours = [(feed.seconds[later] - feed.seconds[row]) / 3600 for later, _ in due]
            came_mw[row], *then_mw = powers.expected_mw(snapshot, [0.0, *hours])
            forecasts[bool(snapshot.forecast)] += (
                (*each, mw) for each, mw in zip(due, then_mw, strict=True)
            )
    has_forecasts = len(forecasts[True]) > len(forecasts[False])
    if not forecasts[has_forecasts]:
        raise InputError("no snapshot has another 5 minutes to 2 days after it")
    due_rows, lead_seconds, expected_mw = map(np.array, zip(*forecasts[has_forecasts], strict=True))
    rows, outturn_mw = np.array(list(came_mw)), np.array(list(came_mw.values()))

    hourly_mw = outturn_mw[np.unique(feed.seconds[rows] // 3600, return_index=True)[1]]
    changes = np.abs(np.diff(hourly_mw, axis=0)) > 1e-3
    is_area = np.arange(outturn_mw.shape[1]) < len(powers.areas)
    varies = changes.sum(axis=0) > np.where(is_area, 0, _LEAST_SHARE_VARYING * len(changes))
    if not varies.any():
        raise InputError("no load or available power varies from one snapshot to the next")
    names = np.array([*powers.areas, *case.generators.ids], object)
    seconds = feed.seconds.round().astype(np.int64)
    return fit_errors(
        tuple(names[varies & is_area]),
        tuple(names[varies & ~is_area]),
        Series(seconds[rows], outturn_mw[:, varies]),
        Series(seconds[due_rows], expected_mw[:, varies], seconds[due_rows] - lead_seconds),
        are_present_values=not has_forecasts,
    )
