"""`gridrisk report`: the history of a shift or a month, as one HTML file."""

from argparse import ArgumentParser, Namespace
from datetime import UTC
from pathlib import Path

from adapters.history.database import Database
from adapters.history.review import review
from adapters.history.trends import PARAMETERS, Query
from adapters.reports.history import history_html
from models.errors import InputError
from models.verification.verification import Verification
from monitor.commands import options
from monitor.hindsight import verify
from monitor.output import print_json, printable
from monitor.settings.schema import GridSettings
from monitor.settings.sources import add_flags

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


def run(args: Namespace) -> None:
    with options.history_from(args) as (database, grid):
        query = Query.read({name: vars(args)[name] for name in _RANGE}, grid.timezone)
        method = grid.method if grid.case else None
        found = review(database, grid.grid, query, method, grid.stale_after, grid.instability_limit)
        verification = _verification(database, grid, query)
    if path := args.output or (None if args.json else Path("report.html")):
        try:
            path.write_text(history_html(found, verification, grid.timezone or UTC), "utf-8")
        except OSError as error:
            raise InputError(f"--output: {path}: {error.strerror}") from None
    if args.json:
        verified = None if isinstance(verification, str) else verification
        print_json(found | {"verification": verified})
    else:
        print("Wrote", printable(path))


def _verification(database: Database, grid: GridSettings, query: Query) -> Verification | str:
    """Or why there is none, which must not cost the rest of the report."""
    try:
        return verify(database, grid, query.start, query.end)
    except InputError as error:
        return str(error)
