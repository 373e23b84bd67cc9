"""`gridrisk assess`: the short-horizon risk of a case or of snapshots."""

import time
from argparse import ArgumentParser, Namespace
from dataclasses import replace

from adapters.cores import assessment_threads
from adapters.messages import what_if
from adapters.messages.plain import plain
from models.assessment.assessor import Assessor
from models.errors import InputError
from models.explanation.explainer import Explainer
from models.grid.grid import Grid
from models.grid.snapshot import Snapshot
from monitor.commands import options
from monitor.operating_tables import print_actions, print_operating, print_remedies
from monitor.output import print_json
from monitor.risk_tables import print_comparison, print_explanation, print_result


def configure(parser: ArgumentParser) -> None:
    method = "horizons", "cov", "network", "above", "threshold_mw", "lolp_limit"
    operating = "response_minutes", "overload_from", "power_flow", "never_switch"
    options.add_inputs(parser, *method, "dependent_trip_share", "forecast_errors", *operating)
    add = parser.add_argument
    # Not the setting, which is only the daemon's time for a first answer that it goes on to refine.
    add("--budget", type=float, default=60.0, dest="seconds", help="per answer (%(default)s)")
    add(
        "--explain",
        nargs="?",
        const="",
        metavar="HORIZON",
        help="add why and where, at this horizon or else the focus",
    )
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
    if not args.seconds > 0:
        raise InputError(f"--budget: {args.seconds} is not above zero")
    settings, grid, snapshots = options.inputs_from(args)
    method = replace(settings.method, focus=(args.explain or "").lower() or settings.focus)
    imagined = [_imagined(snapshot, grid, args.what_if) for snapshot in snapshots]
    assessor = Assessor(grid, method, time.perf_counter, assessment_threads())
    for snapshot, other in zip(snapshots, imagined, strict=True):
        assessment = assessor.begin(snapshot)
        result = assessment.run(args.seconds)
        why = None if args.explain is None else Explainer(assessment).run(args.seconds)
        changed = assessor.what_if(other).run(args.seconds) if args.what_if else None
        if args.json:
            more = {key: part for key, part in (("explanation", why), ("what_if", changed)) if part}
            print_json({"grid": settings.grid, "mode": snapshot.mode} | plain(result) | more)
            continue
        print_result(settings.grid, result)
        print_operating(assessment.engine.grid, result.operating)
        if why:
            print_actions(assessment.engine.grid, why.actions)
            if why.remedies:
                print_remedies(assessment.engine.grid, why.remedies)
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
