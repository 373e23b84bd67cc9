"""`gridrisk fit errors`: the errors of load, wind and solar, from their record."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

from adapters.forecast_errors import read_series, write_errors
from models.errors import InputError, listing
from models.fitting.errors import fit_errors, lead_band
from models.grid.forecast_errors import ForecastErrors
from monitor.commands import options
from monitor.output import print_json, print_table, say
from monitor.settings.sources import add_flags

_QUANTILES = 0.05, 0.5, 0.95, 0.99, 1.0


def configure(parser: ArgumentParser) -> None:
    options.add_case(parser, required=False)
    add_flags(parser, "grid", "timezone")
    add = parser.add_argument
    add(
        "--outturns",
        type=Path,
        required=True,
        metavar="TABLE",
        help="a time, and MW under the id of each area or generator",
    )
    add(
        "--forecasts",
        type=Path,
        metavar="TABLE",
        help="the same, after the time of issue and the time that it is for",
    )
    add("--output", type=Path, required=True, metavar="FILE", help="for --forecast-errors")
    options.add_json(parser)


def run(args: Namespace) -> None:
    settings = options.settings_from(args)
    if args.output.resolve() in [
        path.resolve() for path in (args.outturns, args.forecasts) if path
    ]:
        raise InputError(f"--output: {args.output} is one of the inputs; name another file")
    grid, zone = options.case_from(settings), settings.timezone
    outturns, places, ignored = read_series(args.outturns, grid, zone)
    forecasts = None
    if args.forecasts:
        forecasts, _, unused = read_series(args.forecasts, grid, zone, places)
        ignored = list(dict.fromkeys(ignored + unused))
    errors = fit_errors(*places, outturns, forecasts)
    write_errors(errors, args.output)
    leads = _by_lead(errors)
    if args.json:
        print_json({"areas": places[0], "units": places[1], "ignored": ignored, "leads": leads})
        return
    rows = [
        [
            " to ".join(dict.fromkeys(f"{hours:.3g}" for hours in each["hours"])),
            each["cases"],
            *(f"{mw:+.0f}" for mw in each["margin_used_mw"].values()),
        ]
        for each in leads
    ]
    headers = ["lead (h)", "cases", *(f"{share:.0%}" for share in _QUANTILES)]
    print_table(headers, rows, "MW of margin that errors used up, by quantile")
    say(f"Wrote {args.output}, for {len(places[0])} areas and {len(places[1])} generators.")
    if ignored:
        say(f"Columns not used: {listing(ignored)}.")


def _by_lead(errors: ForecastErrors) -> list[dict]:
    harm = np.repeat([1, -1], [len(errors.areas), len(errors.units)])
    used_mw, found = (errors.outturn_mw - errors.expected_mw) @ harm, []
    band = lead_band(errors.lead_hours)
    for rows in (band == each for each in np.unique(band)):
        hours, quantiles = errors.lead_hours[rows], np.quantile(used_mw[rows], _QUANTILES).round(1)
        found.append(
            {
                "hours": [float(hours.min()), float(hours.max())],
                "cases": int(rows.sum()),
                "margin_used_mw": dict(zip(map(str, _QUANTILES), quantiles.tolist(), strict=True)),
            }
        )
    return found
