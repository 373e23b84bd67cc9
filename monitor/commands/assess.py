"""`gridrisk assess`: the short-horizon risk of a case or of snapshots."""

import time
from argparse import ArgumentParser, Namespace

from adapters.messages import what_if
from adapters.messages.plain import plain
from models.assessment.assessor import Assessor
from models.assessment.method import Method
from models.errors import InputError
from models.explanation.explainer import Explainer
from models.grid.grid import Grid
from models.grid.snapshot import Snapshot
from monitor.commands import options
from monitor.output import print_json
from monitor.risk_tables import print_comparison, print_explanation, print_result


def configure(parser: ArgumentParser) -> None:
    options.add_case(parser)
    options.add_snapshot(parser)
    usual, add = Method(), parser.add_argument
    add("--horizons", default=",".join(usual.horizons), help="durations, or steady (%(default)s)")
    add("--cov", type=float, default=usual.cov, help="relative error to reach (%(default)s)")
    add("--budget", type=float, default=60.0, metavar="SECONDS", help="per answer (%(default)s)")
    add("--network", choices=("dc", "ac"), default="dc")
    add(
        "--explain",
        nargs="?",
        const="",
        metavar="HORIZON",
        help="add why and where, at this horizon or the one nearest an hour",
    )
    add("--lolp-limit", type=float, default=usual.lolp_limit, help="for headroom (%(default)s)")
    add(
        "--what-if",
        action="append",
        default=[],
        metavar="CHANGE",
        help=f"set a change beside the result: {what_if.FORMS.replace('%', '%%')}; may be repeated",
    )
    options.add_seed(parser)
    options.add_json(parser)


def run(args: Namespace) -> None:
    if not args.budget > 0:
        raise InputError(f"--budget: {args.budget} is not above zero")
    horizons = tuple(name.strip().lower() for name in args.horizons.split(",") if name.strip())
    method = Method(
        horizons,
        args.cov,
        args.seed,
        args.network,
        lolp_limit=args.lolp_limit,
        focus=(args.explain or "").lower() or None,
    )
    grid = options.case_from(args)
    snapshots = options.snapshots_from(args, grid)
    imagined = [_imagined(snapshot, grid, args.what_if) for snapshot in snapshots]
    assessor = Assessor(grid, method, time.perf_counter)
    for snapshot, other in zip(snapshots, imagined, strict=True):
        assessment = assessor.begin(snapshot)
        result = assessment.run(args.budget)
        why = None if args.explain is None else Explainer(assessment).run(args.budget)
        changed = assessor.what_if(other).run(args.budget) if args.what_if else None
        if args.json:
            more = {key: part for key, part in (("explanation", why), ("what_if", changed)) if part}
            print_json(
                {"grid": grid.name, "mode": snapshot.mode or "default"} | plain(result) | more
            )
            continue
        print_result(grid.name, result)
        if why:
            print_explanation(why)
        if changed:
            print_comparison(result, changed)


def _imagined(snapshot: Snapshot, grid: Grid, questions: list[str]) -> Snapshot:
    for question in questions:
        try:
            snapshot = what_if.changed(snapshot, grid, question)
        except InputError as error:
            raise InputError(f"--what-if {question!r}: {error}") from None
    return snapshot
