"""`gridrisk flows`: flows at held dispatch, and the overloads now and after each trip."""

import time
from argparse import ArgumentParser, Namespace
from dataclasses import replace

from models.assessment.method import Method
from models.grid.grid import Grid
from models.grid.snapshot import Outage, Snapshot
from models.grid.switching import switched
from models.network.network import analyse
from models.operating.assumptions import dispatch_assumptions
from models.operating.operating_point import OperatingPoint
from models.operating.overloads import find_overloads
from models.operating.relief import relieve
from models.steps import finish
from monitor.commands import options
from monitor.operating_tables import print_flows, print_overloads, print_relief
from monitor.output import print_json, printable


def configure(parser: ArgumentParser) -> None:
    options.add_inputs(parser, "response_minutes", "overload_from")
    options.add_out(parser)
    parser.add_argument(
        "--relieve", action="store_true", help="add the least redispatch that clears overloads"
    )
    options.add_json(parser)


def run(args: Namespace) -> None:
    settings, case, snapshots = options.inputs_from(args)
    method = settings.method
    for number, given in enumerate(snapshots):
        grid = switched(case, given)
        snapshot = _with_out(given, options.out_from(args, grid))
        if number == 0:
            # One step loads the compiled code, which is no part of the time reported.
            next(find_overloads(_point(grid, snapshot, method)), None)
        _report(grid, snapshot, method, args)


def _with_out(snapshot: Snapshot, names: list[str]) -> Snapshot:
    others = (outage for outage in snapshot.outages if outage.id not in names)
    return replace(snapshot, outages=(*others, *map(Outage, names)))


def _point(grid: Grid, snapshot: Snapshot, method: Method) -> OperatingPoint:
    return OperatingPoint.of(grid, analyse(grid), snapshot, method.response_minutes)


def _report(grid: Grid, snapshot: Snapshot, method: Method, args: Namespace) -> None:
    start = time.perf_counter()
    point = _point(grid, snapshot, method)
    overloads = finish(find_overloads(point, method.overload_from))
    relief = finish(relieve(point)) if args.relieve else None
    seconds = time.perf_counter() - start
    assumptions = grid.assumptions + dispatch_assumptions(point)
    if args.json:
        flows_mw = (point.flow_mw.round(6) + 0.0).tolist()
        print_json(
            {"grid": grid.name, "timestamp": snapshot.timestamp}
            | {"flows_mw": dict(zip(grid.branches.ids, flows_mw, strict=True))}
            | {"imbalance_mw": point.imbalance_mw}
            | vars(overloads)
            | ({"relief": relief} if relief else {})
            | {"assumptions": assumptions, "compute_seconds": seconds}
        )
        return
    print_flows(point)
    print_overloads(grid, overloads)
    if relief:
        print_relief(point, relief)
    for assumption in assumptions:
        print(f"Assumed: {printable(assumption)}")
