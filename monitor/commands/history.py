"""`gridrisk history`: trends in the stored results, and what was shown at a past time."""

import sys
from argparse import ArgumentParser, Namespace
from contextlib import closing
from dataclasses import replace

from adapters.history.archive import Archive
from adapters.history.database import Database
from adapters.history.records import record_at
from adapters.history.trend_csv import as_csv
from adapters.history.trends import PARAMETERS, Query, grids_in, read_time, trend
from models.errors import InputError
from monitor import parallel
from monitor.commands import options
from monitor.history_tables import print_record, print_trend
from monitor.output import print_json
from monitor.settings import values
from monitor.settings.schema import GridSettings
from monitor.settings.sources import add_flags, only_grid, read_settings

_TABLE_POINTS = 48


def configure(parser: ArgumentParser) -> None:
    method = "horizons", "cov", "network", "seed", "above", "dependent_trip_share"
    add_flags(parser, "db", "grid", "timezone", *method)
    for name, summary in PARAMETERS.items():
        parser.add_argument(f"--{name}", help=summary)
    parser.add_argument("--at", metavar="TIME", help="print what was shown at this time")
    options.add_json(parser)
    parser.add_argument("--csv", action="store_true", help="print only CSV")
    parser.add_argument(
        "--reassess",
        metavar="NAME",
        help="first assess the stored snapshots again, and keep the results as the grid NAME",
    )
    options.add_case(parser, required=False)
    parallel.add_options(parser)


def run(args: Namespace) -> None:
    if args.json and args.csv:
        raise InputError("give --json or --csv, not both")
    if args.at and args.csv:
        raise InputError("--at: a record is not a table; give --json")
    settings = read_settings(args, any_grid=True)
    query = Query.read(
        {name: vars(args)[name] for name in PARAMETERS}, only_grid(settings.grids).timezone
    )
    with closing(Database(settings.db)) as database:
        database.require_history()
        grid = options.stored_grid(database, settings.grids[0])
        name = _reassess(database, grid, query, args) if args.reassess else grid.grid
        if not (args.json or args.csv):
            query = replace(query, points=_TABLE_POINTS)
        if args.at:
            with values.at("--at"):
                answer = record_at(database, name, read_time(args.at, grid.timezone))
        else:
            answer = trend(database, name, query, grid.method if grid.case else None)
    if args.json:
        print_json(answer)
    elif args.csv:
        sys.stdout.write(as_csv(answer))
    else:
        (print_record if args.at else print_trend)(answer)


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
