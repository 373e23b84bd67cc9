"""`gridrisk outlook`: the risk in each period of a schedule."""

import logging
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from adapters.cores import assessment_threads
from adapters.messages import what_if
from adapters.messages.exports import Exports, unamended_case
from adapters.messages.files import Placed, read_schedule, to_periods
from adapters.messages.plain import plain
from adapters.messages.values import at
from models.assessment.assessor import Assessor
from models.errors import InputError
from models.grid.snapshot import Snapshot
from models.grid.switching import switched
from models.outlook.planning import Planning
from monitor.commands import options
from monitor.outlook_tables import print_outlook
from monitor.output import print_json
from monitor.settings.schema import GridSettings

log = logging.getLogger(__name__)


def configure(parser: ArgumentParser) -> None:
    method = "cov", "network", "above", "threshold_mw", "lolp_limit", "notice_minutes"
    operating = "response_minutes", "overload_from", "power_flow"
    options.add_inputs(parser, *method, "dependent_trip_share", "forecast_errors", *operating)
    add = parser.add_argument
    add(
        "--schedule",
        type=Path,
        action="append",
        dest="schedules",
        metavar="FILE",
        help="periods as JSON or JSON Lines, a network file, or a folder of those; may be repeated",
    )
    add("--budget", type=float, default=3600.0, dest="seconds", help="in all (%(default)s)")
    add("--explain", action="store_true", help="add why and where, and advice, for every period")
    add(
        "--request",
        action="append",
        default=[],
        metavar="'ID DURATION'",
        help="rank the possible starts of an outage, such as 'L11 8h'; may be repeated",
    )
    options.add_seed(parser)
    options.add_json(parser)


def run(args: Namespace) -> None:
    if not args.seconds > 0:
        raise InputError(f"--budget: {args.seconds} is not above zero")
    settings, case, snapshots = options.inputs_from(args)
    live = max(snapshots, key=lambda snapshot: snapshot.timestamp)
    exports = Exports(case, unamended_case(settings.case, settings.case_data))
    if not (paths := args.schedules or [*filter(None, [settings.schedule])]):
        raise InputError("give a schedule, with --schedule or as `schedule` in the settings")
    documents = (each for path in paths for each in read_schedule(path))
    planning = plan(settings, exports, live, documents, args.request, args.explain, dashes="--")
    outlook = planning.run(args.seconds)
    if not outlook.complete:
        log.warning("the outlook is incomplete: --budget ran out")
    if args.json:
        print_json({"grid": settings.grid} | plain(outlook))
    else:
        print_outlook(settings.grid, switched(case, live), outlook)


def plan(
    settings: GridSettings,
    exports: Exports,
    live: Snapshot,
    schedule: Iterable[Placed],
    requests: Iterable[str],
    explain: bool,
    dashes: str = "",
) -> Planning:
    """An error names a flag if `dashes` is given, and otherwise an argument in Python."""
    case, given = exports.case, to_periods(schedule, exports, settings.timezone)
    periods = [replace(each, mode=settings.mode_of(case, each)) for each in given]
    if not (periods and periods[-1].timestamp >= live.timestamp):
        last = f", and its last is at {plain(periods[-1].timestamp)}" if periods else ""
        raise InputError(
            f"{dashes}schedule: it has no period after {plain(live.timestamp)}{last}. It is seen "
            f"from the time of {dashes}snapshot, or from now without one"
        )
    outages = []
    for text in requests:
        with at(f"{dashes}request {text!r}"):
            outages.append(what_if.request(text, switched(case, periods[-1])))
    assessor = Assessor(case, settings.method, time.perf_counter, assessment_threads())
    return Planning(assessor, live, periods, explain, outages)
