"""`gridrisk fit errors`: the errors of load, wind and solar, from their record."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

from adapters.forecast_errors import read_series, write_errors
from adapters.text.dates import DATE_ORDERS
from models.errors import InputError, listing
from models.fitting.errors import fit_errors, lead_band
from models.grid.forecast_errors import ForecastErrors
from monitor.commands import options
from monitor.hindsight import for_fitting
from monitor.output import print_json, print_table, say
from monitor.settings.sources import add_flags

_QUANTILES = 0.05, 0.5, 0.95, 0.99, 1.0


def configure(parser: ArgumentParser) -> None:
    options.add_case(parser, required=False)
    add_flags(parser, "db", "grid", "timezone")
    options.add_range(parser)
    add = parser.add_argument
    add(
        "--outturns",
        type=Path,
        metavar="TABLE",
        help="a time, and MW under the id of each area or generator; by default, the history",
    )
    add(
        "--forecasts",
        type=Path,
        metavar="TABLE",
        help="the same, after the time of issue and the time that it is for",
    )
    add("--date-order", choices=DATE_ORDERS, help="of dates such as 01/02/2024")
    add("--output", type=Path, required=True, metavar="FILE", help="for --forecast-errors")
    options.add_json(parser)


def run(args: Namespace) -> None:
    if args.output.resolve() in [
        path.resolve() for path in (args.outturns, args.forecasts) if path
    ]:
        raise InputError(f"--output: {args.output} is one of the inputs; name another file")
    errors, ignored = _from_tables(args) if args.outturns else (_from_history(args), [])
    write_errors(errors, args.output)
    leads = _by_lead(errors)
    if args.json:
        places = {"areas": errors.areas, "units": errors.units, "ignored": ignored}
        print_json(places | {"of_forecasts": errors.of_forecasts, "leads": leads})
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
    say(f"Wrote {args.output}, for {len(errors.areas)} areas and {len(errors.units)} generators.")
    if ignored:
        say(f"Columns not used: {listing(ignored)}.")


def _from_tables(args: Namespace) -> tuple[ForecastErrors, list[str]]:
    """With the headings that are not used."""
    settings = options.settings_from(args)
    grid, zone = options.case_from(settings), settings.timezone
    outturns, places, ignored = read_series(args.outturns, grid, zone, None, args.date_order)
    forecasts = None
    if args.forecasts:
        forecasts, _, unused = read_series(args.forecasts, grid, zone, places, args.date_order)
        ignored = list(dict.fromkeys(ignored + unused))
    start, end = options.range_from(args, settings)
    seconds = start.timestamp() if start else -np.inf, end.timestamp() if end else np.inf
    return fit_errors(*places, outturns.between(*seconds), forecasts), ignored


def _from_history(args: Namespace) -> ForecastErrors:
    if args.forecasts:
        raise InputError("--forecasts needs --outturns")
    with options.history_from(args) as (database, settings):
        case, span = options.case_from(settings), options.range_from(args, settings)
        return for_fitting(database, settings, case, *span).fit_errors()


def _by_lead(errors: ForecastErrors) -> list[dict]:
    used_mw, found = errors.margin_used_mw, []
    band = lead_band(errors.lead_hours, errors.of_forecasts)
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
