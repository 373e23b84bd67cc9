"""`gridrisk check`: what was read from a case, and what looks wrong with it."""

from argparse import ArgumentParser, Namespace
from typing import Any

import numpy as np

from adapters.cases.review import capacity_mw, islands, likely_mistakes
from models.curtailment.dc.dc_curtailment import DcCurtailment
from models.curtailment.solution import LOSS_MW
from models.errors import listing
from models.grid.grid import Grid
from models.grid.loading import loading_at
from models.grid.snapshot import Snapshot
from models.grid.state_distribution import down_now
from monitor.commands import options
from monitor.output import print_json, print_table, printable


def configure(parser: ArgumentParser) -> None:
    options.add_case(parser)
    options.add_snapshot(parser)
    options.add_json(parser)


def run(args: Namespace) -> None:
    grid = options.case_from(args, log_notes=False)
    snapshots = options.snapshots_from(args, grid)
    shed_mw, shed_warnings = _shed_as_it_stands(grid, Snapshot(snapshots[0].timestamp))
    report = _summary(grid) | {
        "shed_mw": shed_mw,
        "snapshots": len(snapshots) if args.snapshot else 0,
        "notes": [*grid.notes, *grid.assumptions],
        "warnings": likely_mistakes(grid) + shed_warnings,
    }
    if args.json:
        print_json(report)
    else:
        _print(report, grid)


def _summary(grid: Grid) -> dict[str, Any]:
    return {
        "case": grid.name,
        "buses": len(grid.buses.ids),
        "generators": len(grid.generators.ids),
        "storage_units": np.isfinite(grid.generators.stored_mwh).sum(),
        "branches": len(grid.branches.ids),
        "links": len(grid.links.ids),
        "groups": len(grid.groups.ids),
        "out_of_service": (~grid.reliability.in_service).sum(),
        "islands": islands(grid).max() + 1,
        "total_load_mw": round(grid.buses.load_mw.sum(), 9),
        "capacity_mw": round(capacity_mw(grid).sum(), 9),
        "frequency_hz": grid.frequency_hz,
    }


def _shed_as_it_stands(grid: Grid, snapshot: Snapshot) -> tuple[float | None, list[str]]:
    down = grid.with_members_down(down_now(grid, snapshot))
    solution = DcCurtailment(grid).solve(loading_at(grid, snapshot), down)
    if solution is None:
        return None, ["no dispatch fits the ratings even with load shed; look at the phase shifts"]
    if solution.shed_mw <= LOSS_MW:
        return 0.0, []
    worst_first = np.argsort(-solution.bus_shed_mw, kind="stable")
    buses = [grid.buses.ids[bus] for bus in worst_first if solution.bus_shed_mw[bus] > 1e-9]
    warning = f"{solution.shed_mw:.6g} MW is shed with nothing out, at bus {listing(buses, 6)}"
    return solution.shed_mw, [warning]


def _print(report: dict[str, Any], grid: Grid) -> None:
    def first(ids: tuple[str, ...]) -> str:
        return ", ".join(ids[:3]) + (", …" if len(ids) > 3 else "")

    rows = [
        ("Buses", report["buses"], first(grid.buses.ids)),
        ("Generators", report["generators"], first(grid.generators.ids)),
        ("  of which storage", report["storage_units"], ""),
        ("Branches", report["branches"], first(grid.branches.ids)),
        ("DC links", report["links"], first(grid.links.ids)),
        ("Common-mode groups", report["groups"], first(grid.groups.ids)),
        ("Out of service", report["out_of_service"], ""),
        ("Islands", report["islands"], ""),
        ("Load, MW", f"{report['total_load_mw']:.7g}", ""),
        ("Capacity in service, MW", f"{report['capacity_mw']:.7g}", ""),
        ("Valid snapshots", report["snapshots"], ""),
    ]
    print_table((grid.name, "", "Ids"), [row for row in rows if row[1]])
    for note in report["notes"]:
        print("Note:", printable(note))
    for warning in report["warnings"]:
        print("Warning:", printable(warning))
    if not report["warnings"]:
        print("No likely mistakes found.")
