"""Options that several commands share."""

import logging
import os
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple

from adapters.cases import BUILT_IN, load_case
from adapters.history.archive import Archive
from adapters.history.database import Database
from adapters.history.entry import Parts, StorageError
from adapters.history.trends import PARAMETERS, Query, grids_in
from adapters.messages.exports import Exports, unamended_case
from adapters.messages.files import read_documents, to_snapshots
from adapters.messages.values import at
from adapters.text.times import parse_zone
from models.errors import InputError, listing, unknown
from models.grid.busbars import is_busbar
from models.grid.grid import Grid
from models.grid.snapshot import Snapshot
from monitor.given import Given
from monitor.settings.schema import GridSettings
from monitor.settings.sources import add_flags, only_grid, read_one_grid, read_settings

log = logging.getLogger(__name__)

_NO_CASE = "give a case, with --case or as `case` in the file named by --config"


def add_case(parser: ArgumentParser, required: bool = True) -> None:
    group = parser.add_argument_group("the grid")
    group.add_argument(
        "--case",
        required=required,
        help=f"{', '.join(BUILT_IN)}, a folder of tables, or a network file",
    )
    group.add_argument(
        "--outage-data",
        type=Path,
        metavar="FILE",
        help="a table of id, failure_rate_per_year and mean_repair_hours",
    )
    group.add_argument(
        "--typical-outage-data",
        action="store_true",
        help="assume typical values where outage data is missing",
    )
    group.add_argument(
        "--machine-data",
        type=Path,
        metavar="FILE",
        help="a table of id, inertia_s and xd_transient_pu",
    )
    group.add_argument(
        "--case-data",
        type=Path,
        metavar="FOLDER",
        help="tables that add to the case: storage, links, groups, load priority, frequency",
    )


def case_from(args: Namespace | GridSettings, log_notes: bool = True) -> Grid:
    if not args.case:
        raise InputError(_NO_CASE)
    grid = load_case(
        args.case, args.outage_data, args.typical_outage_data, args.machine_data, args.case_data
    )
    return _noted(grid, args.case) if log_notes else grid


def _noted(grid: Grid, case: str) -> Grid:
    if grid.notes:
        log.warning("%s: `gridrisk check` lists what was converted or left out", case)
    return grid


def add_snapshot(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--snapshot",
        type=Path,
        action="append",
        metavar="FILE",
        help="a JSON snapshot, JSON Lines of several, or a network file; may be repeated",
    )
    parser.add_argument(
        "--timezone", metavar="ZONE", help="of times that name none, such as Europe/Paris"
    )


def snapshots_from(args: Namespace, grid: Grid) -> list[Snapshot]:
    """The snapshots in the file, or else one of the case as it stands now."""
    zone = parse_zone(args.timezone) if args.timezone else None
    return _snapshots(
        args, grid, GridSettings(case=args.case, case_data=args.case_data, timezone=zone)
    )


def _snapshots(args: Namespace, case: Grid, settings: GridSettings) -> list[Snapshot]:
    if args.snapshot is None:
        return [Snapshot(datetime.now(UTC).replace(microsecond=0))]
    documents = [each for path in args.snapshot for each in read_documents(path)]
    exports = Exports(case)
    if any("network" in document for _, document in documents):
        unamended = unamended_case(settings.case, settings.case_data)
        stored = partial(_stored_export, args, settings.grid or case.name)
        exports = Exports(case, unamended, stored)
    return to_snapshots(documents, exports, settings.timezone)


def _stored_export(args: Namespace, grid: str, digest: str) -> Parts:
    """A condition copied from history, or from the daemon, names its export by a digest."""
    if not vars(args).get("config"):
        raise InputError("this export is in the daemon's history; name its settings with --config")
    settings = read_settings(args)
    try:
        with closing(Database(settings.db)) as database:
            database.require_history()
            return Archive(database, grid, settings.grids[0].counting).network(digest)
    except StorageError as error:
        raise InputError(str(error)) from None


def stored_grid(database: Database, grid: GridSettings) -> GridSettings:
    """The settings, named after the only grid in the database if they name none."""
    stored = grids_in(database)
    if not stored:
        raise InputError(f"{database.name}: it holds no history yet")
    if grid.grid and grid.grid not in stored:
        raise InputError(unknown("grid", grid.grid, stored))
    if not grid.grid and len(stored) > 1:
        raise InputError(f"choose a --grid: {listing(stored)}")
    return replace(grid, grid=grid.grid or stored[0])


def add_range(parser: ArgumentParser) -> None:
    for name in "from", "to":
        parser.add_argument(f"--{name}", metavar="DATE", help=PARAMETERS[name])


@contextmanager
def history_from(args: Namespace) -> Iterator[tuple[Database, GridSettings]]:
    """The database, and the settings of the grid in it that was asked for."""
    settings = read_settings(args, any_grid=True)
    with closing(Database(settings.db)) as database:
        database.require_history()
        yield database, stored_grid(database, only_grid(settings.grids))


def range_from(args: Namespace, settings: GridSettings) -> tuple[datetime | None, datetime | None]:
    query = Query.read({name: vars(args)[name] for name in ("from", "to")}, settings.timezone)
    return query.start, query.end


class Inputs(NamedTuple):
    """What a command that assesses snapshots starts from."""

    settings: GridSettings
    case: Grid
    snapshots: list[Snapshot]
    """Each with its mode."""


def add_inputs(parser: ArgumentParser, *settings: str) -> None:
    """For a command that can answer as the daemon does. Each of `settings` gets a flag."""
    add_case(parser, required=False)
    add_snapshot(parser)
    add_flags(parser, "grid", *settings)


def settings_from(args: Namespace) -> GridSettings:
    """With --case and no --config, the daemon's variables have no say."""
    settings = read_one_grid(args, {} if args.case and not args.config else os.environ)
    if not settings.case:
        raise InputError(_NO_CASE)
    return settings


def inputs_from(args: Namespace) -> Inputs:
    settings = settings_from(args)
    given = Given.load(settings)
    case = _noted(given.in_use(given.last_refit()), settings.case)
    snapshots = _snapshots(args, case, settings)
    with_modes = [replace(each, mode=settings.mode_of(case, each)) for each in snapshots]
    return Inputs(replace(settings, grid=settings.grid or case.name), case, with_modes)


def add_out(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        action="append",
        default=[],
        metavar="ID,ID",
        help="components out of service, besides the snapshot's",
    )


def out_from(args: Namespace, grid: Grid, busbars: bool = False) -> list[str]:
    """An id may itself hold commas or spaces, if it is given in an --out of its own."""
    names = []
    for given in args.out:
        whole = given in grid.component_index or (busbars and is_busbar(grid, given))
        names += [given] if whole else [name.strip() for name in given.split(",") if name.strip()]
    with at("--out"):
        return outage_ids(grid, names, busbars)


def outage_ids(grid: Grid, names: Iterable[str], busbars: bool) -> list[str]:
    return [
        name if busbars and is_busbar(grid, name) else grid.component_ids[grid.component(name)]
        for name in names
    ]


def add_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print only JSON")


def add_seed(parser: ArgumentParser) -> None:
    parser.add_argument("--seed", type=_seed, metavar="N", help="make the run repeatable")


def _seed(text: str) -> int:
    if not text.strip().isdecimal():
        raise ArgumentTypeError(f"{text!r} is not a whole number, 0 or more")
    return int(text)
