"""Options that several commands share."""

import logging
import os
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from dataclasses import replace
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import NamedTuple

from adapters.cases import BUILT_IN, load_case
from adapters.messages.snapshots import read_snapshots
from adapters.messages.values import at
from adapters.text.times import parse_zone
from models.errors import InputError
from models.grid.grid import Grid
from models.grid.snapshot import Snapshot
from monitor.settings.schema import GridSettings
from monitor.settings.sources import add_flags, read_one_grid

log = logging.getLogger(__name__)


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
    grid = load_case(
        args.case, args.outage_data, args.typical_outage_data, args.machine_data, args.case_data
    )
    if log_notes and grid.notes:
        log.warning("%s: `gridrisk check` lists what was converted or left out", args.case)
    return grid


def add_snapshot(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--snapshot", type=Path, metavar="FILE", help="one JSON snapshot, or JSON Lines of several"
    )
    parser.add_argument(
        "--timezone", metavar="ZONE", help="of times that name none, such as Europe/Paris"
    )


def snapshots_from(args: Namespace, grid: Grid) -> list[Snapshot]:
    """The snapshots in the file, or else one of the case as it stands now."""
    return _snapshots(args, grid, parse_zone(args.timezone) if args.timezone else None)


def _snapshots(args: Namespace, grid: Grid, zone: tzinfo | None) -> list[Snapshot]:
    if args.snapshot is None:
        return [Snapshot(datetime.now(UTC).replace(microsecond=0))]
    return read_snapshots(args.snapshot, grid, zone)


class Inputs(NamedTuple):
    settings: GridSettings
    case: Grid
    snapshots: list[Snapshot]
    """Each with its mode."""


def add_inputs(parser: ArgumentParser, *settings: str) -> None:
    """For a command that can answer as the daemon does. Each of `settings` gets a flag."""
    add_case(parser, required=False)
    add_snapshot(parser)
    add_flags(parser, "grid", *settings)


def inputs_from(args: Namespace) -> Inputs:
    """With --case and no --config, the daemon's variables have no say."""
    settings = read_one_grid(args, {} if args.case and not args.config else os.environ)
    if not settings.case:
        raise InputError("give a case, with --case or as `case` in the file named by --config")
    case = case_from(settings)
    snapshots = _snapshots(args, case, settings.timezone)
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


def out_from(args: Namespace, grid: Grid) -> list[str]:
    """An id may itself hold commas or spaces, if it is given in an --out of its own."""
    names = []
    for given in args.out:
        whole = given in grid.component_index
        names += [given] if whole else [name.strip() for name in given.split(",") if name.strip()]
    with at("--out"):
        return [grid.component_ids[grid.component(name)] for name in names]


def add_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print only JSON")


def add_seed(parser: ArgumentParser) -> None:
    parser.add_argument("--seed", type=_seed, metavar="N", help="make the run repeatable")


def _seed(text: str) -> int:
    if not text.strip().isdecimal():
        raise ArgumentTypeError(f"{text!r} is not a whole number, 0 or more")
    return int(text)
