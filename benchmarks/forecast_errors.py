"""Whether errors fitted to one stretch of a record foretell the next, beside a normal curve's.

For each later hour, one unit covers the expected net load and a margin. The margins are those that
the later errors used up in 5%, 1% and 0.2% of hours, so the mean LOLP should be those shares.
"""

import csv
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
from scipy.stats import norm

from adapters.forecast_errors import read_series
from benchmarks.grids import data
from benchmarks.tables import heading, row
from models.fitting.errors import Series, fit_errors
from models.grid.snapshot import Snapshot
from tests.random_grids import assessor, make_grid

SHARES = 0.05, 0.01, 0.002


def one_node(areas, wind_mw=()):
    """A bus for each area, joined without limits, with a firm unit and then the wind farms."""
    lines = [(0, bus, 0.1, 0) for bus in range(1, len(areas))]
    grid = make_grid([1e4] * len(areas), [(0, mw) for mw in (1e6, *wind_mw)], lines, 0, 1)
    return replace(grid, buses=replace(grid.buses, area=areas))


def ercot():
    """The grid, the places, the outturns, the forecasts, and where the record is split."""
    areas = tuple(data("data/ercot/load_actual.csv").read_text().split("\n")[0].split(",")[1:])
    grid = one_node(areas)
    outturns, places, _ = read_series(data("data/ercot/load_actual.csv"), grid, None)
    forecasts = read_series(data("data/ercot/load_day_ahead.csv"), grid, None, places)[0]
    return grid, places, outturns, forecasts, datetime(2018, 1, 1, tzinfo=UTC).timestamp()


def _wind(name, step_seconds):
    path = data("data/rts-gmlc/timeseries_data_files/WIND", name)
    mw = np.array(list(csv.reader(path.read_text().splitlines()))[1:], float)[:, 4:]
    start = int(datetime(2020, 1, 1, tzinfo=UTC).timestamp())
    return Series(start + step_seconds * np.arange(len(mw)), mw)


def gmlc_wind(day_ahead):
    outturns, forecasts = _wind("REAL_TIME_wind.csv", 300), _wind("DAY_AHEAD_wind.csv", 3600)
    forecasts = forecasts._replace(issued=forecasts.seconds - 86_400) if day_ahead else None
    grid, split = one_node(("1",), outturns.mw.max(axis=0)), datetime(2020, 7, 1, tzinfo=UTC)
    return grid, ((), grid.generators.ids[1:]), outturns, forecasts, split.timestamp()


def _part(series, later, split):
    rows = (series.seconds >= split) == later
    return Series(*(None if column is None else column[rows] for column in series))


def foretold(record, hours, trials):
    """For each of the shares: the mean LOLP, and that of a normal curve fitted alike."""
    grid, places, outturns, forecasts, split = record
    before, after = (
        fit_errors(*places, _part(outturns, x, split), forecasts and _part(forecasts, x, split))
        for x in (False, True)
    )
    sign = 1 if places[0] else -1

    def used_mw(errors):
        rows = np.flatnonzero((errors.lead_hours == hours) | bool(forecasts))
        return rows, sign * (errors.outturn_mw - errors.expected_mw)[rows].sum(axis=1)

    (_, past_mw), (rows, later_mw) = used_mw(before), used_mw(after)
    engine = assessor(replace(grid, forecast_errors=before), f"{hours:g}h", cov=0.1)
    for share in SHARES:
        margin_mw, lolp = np.quantile(later_mw, 1 - share), []
        for case in np.random.default_rng(0).choice(rows, trials, replace=False):
            time = datetime.fromtimestamp(split + 3600 * (after.hour_of_day[case] - hours), UTC)
            mw = dict(zip((*places[0], *places[1]), after.expected_mw[case].tolist(), strict=True))
            loads, wind = (mw, {}) if places[0] else ({"1": 1e4}, mw)
            firm_mw = sum(loads.values()) - sum(wind.values()) + margin_mw
            snapshot = Snapshot(time, area_loads_mw=loads, available_mw={"G1": firm_mw, **wind})
            lolp += [each.lolp.mean for each in engine.assess(snapshot).horizons.values()]
        yield np.mean(lolp), norm.sf(margin_mw, past_mw.mean(), past_mw.std())


def main():
    heading("Fitted, then tried", *(f"{x:.1%}: ours, normal" for x in SHARES))
    for title, record, hours in (
        ("ERCOT's load a day ahead: 2017, then 2018", ercot(), 24),
        ("RTS-GMLC's wind a day ahead: January to June, then the rest", gmlc_wind(True), 24),
        ("The same wind, an hour on from its present value", gmlc_wind(False), 1),
    ):
        row(title, *(f"{ours:.2%}, {normal:.3%}" for ours, normal in foretold(record, hours, 300)))


if __name__ == "__main__":
    main()
