"""`gridrisk history`: trends in the stored results."""

import sys
from argparse import ArgumentParser, Namespace
from contextlib import closing
from dataclasses import replace
from typing import Any

from adapters.history.archive import Archive
from adapters.history.database import Database
from adapters.history.entry import StorageError
from adapters.history.trends import PARAMETERS, Query, as_csv, grids_in, thresholds_in, trend
from models.errors import InputError, listing, unknown
from monitor import parallel
from monitor.commands import options
from monitor.output import print_json, print_table, printable
from monitor.settings import values
from monitor.settings.schema import GridSettings
from monitor.settings.sources import add_flags, only_grid, read_settings

_TABLE_POINTS = 48


def configure(parser: ArgumentParser) -> None:
    add_flags(parser, "db", "grid", "timezone", "horizons", "cov", "network", "seed", "above")
    for name, summary in PARAMETERS.items():
        parser.add_argument(f"--{name}", help=summary)
    options.add_json(parser)
    parser.add_argument("--csv", action="store_true", help="print only CSV")
    parser.add_argument(
        "--reassess",
        metavar="NAME",
        help="first assess the stored snapshots again, and keep the results as the grid NAME",
    )
    options.add_case(parser, required=False)
    parallel.add_options(parser)


def run(args: Namespace) -> int:
    """Exits 1 if the database is away."""
    if args.json and args.csv:
        raise InputError("give --json or --csv, not both")
    settings = read_settings(args, any_grid=True)
    query = Query.read(
        {name: vars(args)[name] for name in PARAMETERS}, only_grid(settings.grids).timezone
    )
    try:
        with closing(Database(settings.db)) as database:
            database.require_history()
            grid = _stored_grid(database, settings.grids[0])
            name = _reassess(database, grid, query, args) if args.reassess else grid.grid
            if not (args.json or args.csv):
                query = replace(query, points=_TABLE_POINTS)
            answer = trend(database, name, query, grid.method if grid.case else None)
    except StorageError as error:
        print(f"gridrisk history: {error}", file=sys.stderr)
        return 1
    if args.json:
        print_json(answer)
    elif args.csv:
        sys.stdout.write(as_csv(answer))
    else:
        _print(answer)
    return 0


def _stored_grid(database: Database, grid: GridSettings) -> GridSettings:
    stored = grids_in(database)
    if not stored:
        raise InputError(f"{database.name}: it holds no history yet")
    if grid.grid and grid.grid not in stored:
        raise InputError(unknown("grid", grid.grid, stored))
    if not grid.grid and len(stored) > 1:
        raise InputError(f"choose a --grid: {listing(stored)}")
    return replace(grid, grid=grid.grid or stored[0])


def _reassess(database: Database, grid: GridSettings, query: Query, args: Namespace) -> str:
    # Imported late, since a plain query has no use for the engine.
    from monitor.daemon.grid_setup import load_setup
    from monitor.reassessment import reassess

    with values.at("--reassess"):
        if (name := values.name(args.reassess)) in grids_in(database):
            raise InputError(f"{name!r} has a history already, which is never overwritten")
    setup = load_setup(replace(grid, stability=False))
    source, target = (Archive(database, each, grid.counting) for each in (grid.grid, name))
    with parallel.mapper(args) as mapper:
        for done in reassess(setup, source, target, (query.start, query.end), mapper):
            print(f"{done} snapshots assessed", file=sys.stderr)
    return name


def _print(answer: dict[str, Any]) -> None:
    if not answer["points"]:
        print(f"No results for {printable(answer['grid'])} in this range.")
        return
    step = answer["step_seconds"]
    title = f"{answer['grid']}, {answer['horizon']} ahead"
    if step:
        title += f": the worst of each {_duration(step)}"
    _print_points(answer["points"], thresholds_in(answer), title)
    if len(answer["points"]) > 5:
        _print_points(answer["worst"][:5], thresholds_in(answer), "Worst periods")
    total = sum(answer["state_seconds"].values())
    rows = [
        (state, f"{seconds / 3600:.2f}", f"{seconds / total:.2%}" if total else "")
        for state, seconds in answer["state_seconds"].items()
    ]
    print_table(["state", "hours", "share"], rows, "Time in each state")


def _duration(seconds: int) -> str:
    units = (86400, "d"), (3600, "h"), (60, "min"), (1, "s")
    return next(f"{seconds // size} {unit}" for size, unit in units if seconds % size == 0)


def _print_points(points: list[dict[str, Any]], thresholds: list[str], title: str) -> None:
    """A column that is empty throughout is left out."""
    rows = [_cells(point, thresholds) for point in points]
    headers = [header for header in rows[0] if header == "out" or any(x[header] for x in rows)]
    print_table(headers, ([row[header] for header in headers] for row in rows), title)


def _cells(point: dict[str, Any], thresholds: list[str]) -> dict[str, str]:
    def shown(name: str, form: str) -> str:
        return "" if point[name] is None else format(point[name], form)

    above = point["lolp_above"]
    return {
        "time": point["timestamp"],
        "state": point["state"] + " (uncertain)" * point["condition_uncertain"],
        "LOLP": _probability(point),
        "95% interval": f"{point['lolp_low']:.1e} to {point['lolp_high']:.1e}",
        **{f"above {mw} MW": _probability(above.get(mw, {})) for mw in thresholds},
        "EDNS (MW)": shown("edns_mw", ".3g"),
        "load (MW)": shown("total_load_mw", ".0f"),
        "unsupplied (MW)": shown("unsupplied_mw", ".1f") if point["unsupplied_mw"] else "",
        "response risk": _probability(point, "response_"),
        "reserve (MW)": shown("reserve_mw", ".0f"),
        "overloads": shown("overloads_now", "d"),
        "after a trip": shown("overloads_after_trip", "d"),
        "P(overload)": shown("overload_probability", ".1e"),
        "out": listing(point["outages"], 4),
    }


def _probability(figures: dict[str, Any], prefix: str = "") -> str:
    if (lolp := figures.get(f"{prefix}lolp")) is None:
        return ""
    return f"{lolp:.2e}" + ("" if figures[f"{prefix}converged"] else " (unconverged)")
