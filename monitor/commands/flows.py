"""`gridrisk flows`: flows at held dispatch, and the overloads now and after each trip."""

import time
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from typing import Any

import numpy as np

from adapters.cores import assessment_threads
from adapters.messages.values import at
from models.arrays import Bools, Floats
from models.grid.grid import Grid
from models.grid.snapshot import Outage, Snapshot
from models.grid.switching import switched
from models.network.network import analyse
from models.operating.assumptions import dispatch_assumptions
from models.operating.busbar_faults import busbar_overloads
from models.operating.operating_point import OperatingPoint
from models.operating.overloads import find_overloads
from models.operating.relief import relieve
from models.operating.remedies import find_remedies
from models.operating.sections import require_switchable
from models.steps import finish
from monitor.commands import options
from monitor.operating_tables import (
    print_busbar_faults,
    print_flows,
    print_overloads,
    print_relief,
    print_remedies,
)
from monitor.output import print_json, printable
from monitor.settings.schema import GridSettings

_AFTER_A_FAULT = (
    *("overloads_after_trip", "overloads_after_trip_count", "power_flow"),
    *("voltage_violations", "unsolved_trips"),
)


def configure(parser: ArgumentParser) -> None:
    options.add_inputs(parser, "response_minutes", "overload_from", "power_flow", "never_switch")
    options.add_out(parser)
    for flag, what in {
        "--relieve": "the least redispatch that clears overloads",
        "--remedies": "the switching that clears the overloads after each trip",
        "--busbar-faults": "the overloads after the fault of each busbar",
    }.items():
        parser.add_argument(flag, action="store_true", help=f"add {what}")
    options.add_json(parser)


def run(args: Namespace) -> None:
    settings, case, snapshots = options.inputs_from(args)
    for number, given in enumerate(snapshots):
        snapshot = with_out(given, options.out_from(args, switched(case, given), True))
        grid = switched(case, snapshot)
        with at("never_switch"):
            require_switchable(grid, settings.never_switch)
        if number == 0:
            # One step loads the compiled code, which is no part of the time reported.
            next(find_overloads(operating_point(grid, snapshot, settings)), None)
        _report(grid, snapshot, settings, args)


def with_out(snapshot: Snapshot, names: list[str]) -> Snapshot:
    others = (outage for outage in snapshot.outages if outage.id not in names)
    return replace(snapshot, outages=(*others, *map(Outage, names)))


def operating_point(grid: Grid, snapshot: Snapshot, settings: GridSettings) -> OperatingPoint:
    minutes, model = settings.response_minutes, settings.power_flow
    return OperatingPoint.of(grid, analyse(grid), snapshot, minutes, model, assessment_threads())


def _report(grid: Grid, snapshot: Snapshot, settings: GridSettings, args: Namespace) -> None:
    start, share = time.perf_counter(), settings.overload_from
    point = operating_point(grid, snapshot, settings)
    overloads = finish(find_overloads(point, share))
    faults = finish(busbar_overloads(point, share)) if settings.busbar_faults else None
    relief = finish(relieve(point)) if args.relieve else None
    remedies = None
    if settings.remedies:
        remedies = finish(find_remedies(point, share, settings.never_switch))
    seconds = time.perf_counter() - start
    assumptions = grid.assumptions + dispatch_assumptions(point)
    if args.json:
        print_json(
            {"grid": grid.name, "timestamp": snapshot.timestamp}
            | present_state(point)
            | vars(overloads)
            | ({"busbar_faults": {x: vars(faults)[x] for x in _AFTER_A_FAULT}} if faults else {})
            | ({"relief": relief} if relief else {})
            | ({} if remedies is None else {"remedies": remedies})
            | {"assumptions": assumptions, "compute_seconds": seconds}
        )
        return
    print_flows(point)
    print_overloads(grid, overloads)
    if faults:
        print_busbar_faults(grid, faults)
    if relief:
        print_relief(point, relief)
    if remedies is not None:
        print_remedies(grid, remedies)
    for assumption in assumptions:
        print(f"Assumed: {printable(assumption)}")


def present_state(point: OperatingPoint) -> dict[str, Any]:
    grid, (flow_mw, size_mw), rating_mw = point.grid, point.flows, point.rating_mw
    found = {
        "flows_mw": _by_id(grid.branches.ids, flow_mw, np.isfinite(flow_mw)),
        "loadings": _by_id(grid.branches.ids, size_mw / rating_mw, np.isfinite(rating_mw)),
        "imbalance_mw": point.imbalance_mw,
    }
    if ac := point.ac:
        base_kv = grid.buses.base_kv[grid.branches.from_bus]
        amperes = 1000 * size_mw / (np.sqrt(3) * np.where(base_kv > 0, base_kv, np.inf))
        output_mw = ac.injections.output_mw
        found |= {
            "currents_a": _by_id(grid.branches.ids, amperes, base_kv > 0),
            "voltages_pu": _by_id(grid.buses.ids, ac.voltage_pu, ac.whole.live),
            "dispatch_mw": _by_id(grid.generators.ids, output_mw, point.dispatch.running),
        }
    return found


def _by_id(ids: tuple[str, ...], values: Floats, shown: Bools) -> dict[str, float]:
    rounded = (values.round(6) + 0.0).tolist()
    return {ids[k]: rounded[k] for k in np.flatnonzero(shown).tolist()}
