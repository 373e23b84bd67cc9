"""`gridrisk check`: what was read from a case, and what looks wrong with it."""

import math
from argparse import ArgumentParser, Namespace
from typing import Any

import numpy as np

from adapters.cases.review import capacity_mw, demand_of, has_supply, likely_mistakes
from adapters.messages.plain import plain
from models.arrays import Bools
from models.curtailment.dc.dc_curtailment import DcCurtailment
from models.curtailment.dc.dc_evaluator import DcEvaluator
from models.curtailment.evaluator import States
from models.curtailment.solution import LOSS_MW
from models.errors import listing
from models.grid.grid import Grid
from models.grid.loading import Loading, loading_at
from models.grid.snapshot import Snapshot
from models.grid.state_distribution import down_now
from models.grid.unsupplied import island_of_bus
from monitor.commands import options
from monitor.output import named, print_json, print_table, printable

_MOST_BUSES_FOR_LP = 5000
"""The LP names the buses that shed and needs no compiling, but is slow on a larger grid."""


def configure(parser: ArgumentParser) -> None:
    options.add_case(parser)
    options.add_snapshot(parser)
    options.add_json(parser)


def run(args: Namespace) -> None:
    grid = options.case_from(args, log_notes=False)
    snapshots = options.snapshots_from(args, grid)
    as_filed = Snapshot(snapshots[0].timestamp)
    loading = loading_at(grid, as_filed)
    shed_mw, shed_warnings = _shed_as_it_stands(grid, as_filed, loading)
    report = _summary(grid, loading) | {
        "shed_mw": shed_mw,
        "snapshots": len(snapshots) if args.snapshot else 0,
        "notes": [*grid.notes, *grid.assumptions],
        "warnings": likely_mistakes(grid, loading) + shed_warnings,
    }
    if args.json:
        print_json(report)
    else:
        _print(report, grid)


def _live_buses(grid: Grid) -> Bools:
    """An export keeps its dead busbars and open line ends. Tables hold only what was meant."""
    return has_supply(grid) | (not grid.from_network_file)


def _summary(grid: Grid, loading: Loading) -> dict[str, Any]:
    live, demand, detailed = _live_buses(grid), demand_of(grid, loading), grid.detailed
    return {
        "case": grid.name,
        "dated": grid.dated and plain(grid.dated),
        "buses": live.sum(),
        "dead_busbars": (grid.buses.busbar & ~grid.buses.border & ~live).sum(),
        "switches": len(detailed.switches.ids),
        "open_switches": (~detailed.switches.closed).sum(),
        "loads": len(detailed.loads.ids),
        "generators": len(grid.generators.ids),
        "storage_units": np.isfinite(grid.generators.stored_mwh).sum(),
        "branches": len(grid.branches.ids),
        "links": len(grid.links.ids),
        "groups": len(grid.groups.ids),
        "out_of_service": (~grid.reliability.in_service).sum(),
        "islands": len(np.unique(island_of_bus(grid)[live])),
        "total_load_mw": demand.total,
        "unsupplied_mw": round(loading.unsupplied_mw, 9),
        "infeeds_mw": demand.infeeds,
        "exports_mw": demand.exports,
        "imports_mw": demand.imports,
        "capacity_mw": round(capacity_mw(grid).sum(), 9),
        "frequency_hz": grid.frequency_hz,
    }


def _shed_as_it_stands(
    grid: Grid, snapshot: Snapshot, loading: Loading
) -> tuple[float | None, list[str]]:
    down = grid.with_members_down(down_now(grid, snapshot))
    if len(grid.buses.ids) > _MOST_BUSES_FOR_LP:
        shed_mw = float(DcEvaluator(grid).shed_mw(loading, States.of(down))[0])
        where = "; `gridrisk curtail` says where"
    elif solution := DcCurtailment(grid).solve(loading, down):
        worst_first = np.argsort(-solution.bus_shed_mw, kind="stable")
        ids, names = grid.buses.ids, grid.buses.name
        buses = [named(ids[at], names[at]) for at in worst_first if solution.bus_shed_mw[at] > 1e-9]
        shed_mw, where = solution.shed_mw, f", at bus {listing(buses, 6)}"
    else:
        shed_mw = math.nan
    if math.isnan(shed_mw):
        return None, ["no dispatch fits the ratings even with load shed; look at the phase shifts"]
    if shed_mw <= LOSS_MW:
        return 0.0, []
    return shed_mw, [f"{shed_mw:.6g} MW is shed with nothing out{where}"]


def _print(report: dict[str, Any], grid: Grid) -> None:
    def first(table: Any) -> str:
        shown = ", ".join(map(named, table.ids[:3], table.name))
        return shown + (", …" if len(table.ids) > 3 else "")

    def megawatts(key: str) -> str:
        return f"{report[key]:.7g}" if abs(report[key]) > LOSS_MW else ""

    live = grid.buses.take(np.flatnonzero(_live_buses(grid)))
    rows = [
        ("Dated", report["dated"], ""),
        ("Live buses" if grid.from_network_file else "Buses", report["buses"], first(live)),
        ("Dead busbars", report["dead_busbars"], ""),
        ("Switches", report["switches"], first(grid.detailed.switches)),
        ("  of which open", report["open_switches"], ""),
        ("Loads", report["loads"], first(grid.detailed.loads)),
        ("Generators", report["generators"], first(grid.generators)),
        ("  of which storage", report["storage_units"], ""),
        ("Branches", report["branches"], first(grid.branches)),
        ("DC links", report["links"], first(grid.links)),
        ("Common-mode groups", report["groups"], first(grid.groups)),
        ("Out of service", report["out_of_service"], ""),
        ("Islands", report["islands"], ""),
        ("Load, MW", megawatts("total_load_mw") or "0", ""),
        ("Unsupplied load, MW", megawatts("unsupplied_mw"), ""),
        ("Infeeds (negative loads), MW", megawatts("infeeds_mw"), ""),
        ("Exports, MW", megawatts("exports_mw"), ""),
        ("Imports, MW", megawatts("imports_mw"), ""),
        ("Capacity in service, MW", megawatts("capacity_mw") or "0", ""),
        ("Valid snapshots", report["snapshots"], ""),
    ]
    print_table((grid.name, "", "Ids"), [row for row in rows if row[1]])
    for note in report["notes"]:
        print("Note:", printable(note))
    for warning in report["warnings"]:
        print("Warning:", printable(warning))
    if not report["warnings"]:
        print("No likely mistakes found.")
