"""`gridrisk report`: the history of a shift or a month, as one HTML file."""

import sys
from argparse import ArgumentParser, Namespace
from contextlib import closing
from datetime import UTC
from pathlib import Path

from adapters.history.database import Database
from adapters.history.entry import StorageError
from adapters.history.review import review
from adapters.history.trends import PARAMETERS, Query
from adapters.reports.history import history_html
from models.errors import InputError
from monitor.commands import options
from monitor.output import print_json, printable
from monitor.settings.sources import add_flags, only_grid, read_settings

_RANGE = "from", "to", "horizon"


def configure(parser: ArgumentParser) -> None:
    add_flags(parser, "db", "grid", "timezone")
    for name in _RANGE:
        parser.add_argument(f"--{name}", help=PARAMETERS[name])
    parser.add_argument(
        "--output", type=Path, metavar="FILE", help="report.html, unless --json is given"
    )
    options.add_json(parser)
    options.add_case(parser, required=False)


def run(args: Namespace) -> int:
    """Exits 1 if the database is away."""
    settings = read_settings(args, any_grid=True)
    grid = only_grid(settings.grids)
    query = Query.read({name: vars(args)[name] for name in _RANGE}, grid.timezone)
    try:
        with closing(Database(settings.db)) as database:
            database.require_history()
            name, method = (
                options.stored_grid(database, grid).grid,
                grid.method if grid.case else None,
            )
            found = review(database, name, query, method, grid.stale_after, grid.instability_limit)
    except StorageError as error:
        print(f"gridrisk report: {error}", file=sys.stderr)
        return 1
    if path := args.output or (None if args.json else Path("report.html")):
        try:
            path.write_text(history_html(found, grid.timezone or UTC), encoding="utf-8")
        except OSError as error:
            raise InputError(f"--output: {path}: {error.strerror}") from None
    if args.json:
        print_json(found)
    else:
        print("Wrote", printable(path))
    return 0
