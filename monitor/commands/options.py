"""Options that several commands share."""

import logging
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from datetime import UTC, datetime
from pathlib import Path

from adapters.cases import BUILT_IN, load_case
from adapters.messages.snapshots import read_snapshots
from adapters.text.times import parse_zone
from models.grid.grid import Grid
from models.grid.snapshot import Snapshot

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


def case_from(args: Namespace, log_notes: bool = True) -> Grid:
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
    zone = parse_zone(args.timezone) if args.timezone else None
    if args.snapshot is None:
        return [Snapshot(datetime.now(UTC).replace(microsecond=0))]
    return read_snapshots(args.snapshot, grid, zone)


def add_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print only JSON")


def add_seed(parser: ArgumentParser) -> None:
    parser.add_argument("--seed", type=_seed, metavar="N", help="make the run repeatable")


def _seed(text: str) -> int:
    if not text.strip().isdecimal():
        raise ArgumentTypeError(f"{text!r} is not a whole number, 0 or more")
    return int(text)
