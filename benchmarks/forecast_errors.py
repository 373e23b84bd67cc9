"""Whether errors fitted to one stretch of a record foretell the next, beside a normal curve's.

For each later hour, one unit covers the expected net load and a margin. The margins are those that
the later errors used up in 5%, 1% and 0.2% of hours, so the mean LOLP should be those shares.
It also draws docs/forecast-errors.svg.
"""

import csv
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from scipy.stats import norm

from adapters.forecast_errors import read_series
from adapters.reports.reliability import reliability_diagram
from benchmarks.grids import data
from benchmarks.tables import heading, row
from models.fitting.errors import Series, fit_errors
from models.grid.snapshot import Snapshot
from models.verification.reliability import Curve, Point
from tests.random_grids import assessor, make_grid

SHARES = 0.05, 0.01, 0.002
_HOURS_TRIED = 500
_DIAGRAM = Path(__file__).parents[1] / "docs" / "forecast-errors.svg"


def one_node(areas, wind_mw=()):
    """A bus for each area, joined without limits, with a firm unit and then the wind farms."""
    lines = [(0, bus, 0.1, 0) for bus in range(1, len(areas))]
    grid = make_grid([1e4] * len(areas), [(0, mw) for mw in (1e6, *wind_mw)], lines, 0, 1)
    return replace(grid, buses=replace(grid.buses, area=areas))


def ercot(day_ahead=True):
    """The grid, the places, the outturns, the forecasts, and where the record is split."""
    areas = tuple(data("data/ercot/load_actual.csv").read_text().split("\n")[0].split(",")[1:])
    grid = one_node(areas)
    outturns, places, _ = read_series(data("data/ercot/load_actual.csv"), grid, None)
    forecasts = read_series(data("data/ercot/load_day_ahead.csv"), grid, None, places)[0]
    split = datetime(2018, 1, 1, tzinfo=UTC).timestamp()
    return grid, places, outturns, forecasts if day_ahead else None, split


def _gmlc(name, step_seconds=3600):
    path = data("data/rts-gmlc/timeseries_data_files", name)
    mw = np.array(list(csv.reader(path.read_text().splitlines()))[1:], float)[:, 4:]
    start = int(datetime(2020, 1, 1, tzinfo=UTC).timestamp())
    return Series(start + step_seconds * np.arange(len(mw)), mw)


def _of_gmlc(outturns, forecasts=None, areas=()):
    grid = one_node(areas) if areas else one_node(("1",), outturns.mw.max(axis=0))
    split = datetime(2020, 7, 1, tzinfo=UTC).timestamp()
    return grid, (areas, grid.generators.ids[1:]), outturns, forecasts, split


def gmlc_wind(day_ahead):
    forecasts = _gmlc("WIND/DAY_AHEAD_wind.csv")
    forecasts = forecasts._replace(issued=forecasts.seconds - 86_400) if day_ahead else None
    return _of_gmlc(_gmlc("WIND/REAL_TIME_wind.csv", 300), forecasts)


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

    def used_mw(errors):
        rows = np.flatnonzero((errors.lead_hours == hours) | bool(forecasts))
        return rows, errors.margin_used_mw[rows]

    (_, past_mw), (rows, later_mw) = used_mw(before), used_mw(after)
    engine = assessor(replace(grid, forecast_errors=before), f"{60 * hours:g}m", cov=0.1)
    for share in SHARES:
        margin_mw, lolp = np.quantile(later_mw, 1 - share), []
        for case in np.random.default_rng(0).choice(rows, trials, replace=False):
            time = datetime.fromtimestamp(split + 3600 * (after.hour_of_day[case] - hours), UTC)
            mw = dict(
                zip(
                    (*places[0], *places[1]),
                    after.powers_mw[after.expected_row[case]].tolist(),
                    strict=True,
                )
            )
            loads, wind = (mw, {}) if places[0] else ({"1": 1e4}, mw)
            firm_mw = sum(loads.values()) - sum(wind.values()) + margin_mw
            snapshot = Snapshot(time, area_loads_mw=loads, available_mw={"G1": firm_mw, **wind})
            lolp += [each.lolp.mean for each in engine.assess(snapshot).horizons.values()]
        yield np.mean(lolp), norm.sf(margin_mw, past_mw.mean(), past_mw.std())


def main():
    solar, load = _gmlc("PV/DAY_AHEAD_pv.csv"), _gmlc("Load/DAY_AHEAD_regional_Load.csv")
    ours, normal = [], []
    heading("Series", *(f"{x:.1%}: ours, normal" for x in SHARES))
    for title, record, hours in (
        ("ERCOT's load, forecast a day ahead", ercot(), 24),
        ("RTS-GMLC's wind, forecast a day ahead", gmlc_wind(True), 24),
        ("RTS-GMLC's wind, an hour on", gmlc_wind(False), 1),
        ("RTS-GMLC's wind, 15 minutes on", gmlc_wind(False), 0.25),
        ("RTS-GMLC's solar, an hour on", _of_gmlc(solar), 1),
        ("RTS-GMLC's load, an hour on", _of_gmlc(load, areas=("1", "2", "3")), 1),
        ("ERCOT's load, an hour on", ercot(False), 1),
        ("ERCOT's load, a day on", ercot(False), 24),
    ):
        found = np.array([*foretold(record, hours, _HOURS_TRIED)])
        row(title, *(f"{mean:.2%}, {of_normal:.3%}" for mean, of_normal in found))
        for curves, name, lolps in (ours, title, found[:, 0]), (normal, "Normal", found[:, 1]):
            points = zip(lolps, SHARES, strict=True)
            curves.append(Curve(name, [Point(p, x, x, x, _HOURS_TRIED) for p, x in points]))
    title = "How often margins were used up, against the mean LOLP that they were given"
    _DIAGRAM.write_text(reliability_diagram(ours[:6], title, normal))


if __name__ == "__main__":
    main()
