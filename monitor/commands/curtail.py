"""`gridrisk curtail`: the least load shed for given outages."""

import sys
from argparse import ArgumentParser, Namespace

import numpy as np

from models.assessment.preparation import solver_for
from models.curtailment.dc.sharing import Sharing
from models.curtailment.solution import Solution
from models.errors import InputError
from models.grid.grid import Grid
from models.grid.loading import loading_at
from models.grid.state_distribution import down_now
from monitor.commands import options
from monitor.output import print_json, print_table


def configure(parser: ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument(
        "--out",
        action="append",
        default=[],
        metavar="ID,ID",
        help="components out of service, besides the snapshot's",
    )
    options.add_snapshot(parser)
    parser.add_argument("--network", choices=("dc", "ac"), default="dc")
    options.add_seed(parser)
    options.add_json(parser)


def run(args: Namespace) -> int:
    """Exits 1 if a state has no solution."""
    grid = options.case_from(args)
    try:
        out = [grid.component(name) for text in args.out for name in _names(text, grid)]
    except InputError as error:
        raise InputError(f"--out: {error}") from None
    solver = Sharing(grid) if args.network == "dc" else solver_for(grid, args.network)
    unresolved = False
    for snapshot in options.snapshots_from(args, grid):
        down = down_now(grid, snapshot)
        down[out] = True
        if solution := solver.solve(loading_at(grid, snapshot), grid.with_members_down(down)):
            _print(grid, solution, args.json)
            continue
        unresolved = True
        print("gridrisk curtail: unresolved: no operating point within the limits", file=sys.stderr)
        if args.json:
            print_json({"shed_mw": None, "buses": {}})
    return int(unresolved)


def _names(text: str, grid: Grid) -> list[str]:
    """An id may itself hold commas or spaces, if it is given in an --out of its own."""
    if text in grid.component_index:
        return [text]
    return [name.strip() for name in text.split(",") if name.strip()]


def _print(grid: Grid, solution: Solution, as_json: bool) -> None:
    shed_mw = solution.bus_shed_mw
    buses = {grid.buses.ids[bus]: round(shed_mw[bus], 6) for bus in np.flatnonzero(shed_mw)}
    if as_json:
        print_json({"shed_mw": round(solution.shed_mw, 6), "buses": buses})
    else:
        rows = [*buses.items(), ("total", solution.shed_mw)]
        print_table(["bus", "shed (MW)"], [(bus, f"{mw:.3f}") for bus, mw in rows])
