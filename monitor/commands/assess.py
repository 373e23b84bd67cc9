"""`gridrisk assess`: the short-horizon risk of a case or of snapshots."""

import time
from argparse import ArgumentParser, Namespace

from adapters.messages.plain import plain
from models.assessment.assessor import Assessor
from models.assessment.method import Method
from models.errors import InputError
from monitor.commands import options
from monitor.output import print_json
from monitor.risk_tables import print_result


def configure(parser: ArgumentParser) -> None:
    options.add_case(parser)
    options.add_snapshot(parser)
    usual = Method()
    parser.add_argument(
        "--horizons", default=",".join(usual.horizons), help="durations, or steady (%(default)s)"
    )
    parser.add_argument(
        "--cov", type=float, default=usual.cov, help="relative error to reach (%(default)s)"
    )
    parser.add_argument(
        "--budget", type=float, default=60.0, metavar="SECONDS", help="per snapshot (%(default)s)"
    )
    parser.add_argument("--network", choices=("dc", "ac"), default="dc")
    options.add_seed(parser)
    options.add_json(parser)


def run(args: Namespace) -> None:
    if not args.budget > 0:
        raise InputError(f"--budget: {args.budget} is not above zero")
    horizons = tuple(name.strip().lower() for name in args.horizons.split(",") if name.strip())
    method = Method(horizons, args.cov, args.seed, args.network)
    grid = options.case_from(args)
    snapshots = options.snapshots_from(args, grid)
    assessor = Assessor(grid, method, time.perf_counter)
    for snapshot in snapshots:
        result = assessor.assess(snapshot, args.budget)
        if args.json:
            print_json({"grid": grid.name, "mode": snapshot.mode, **plain(result)})
        else:
            print_result(grid.name, result)
