"""`gridrisk curtail`: the least load shed for given outages."""

import sys
from argparse import ArgumentParser, Namespace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from models.assessment.preparation import solver_for
from models.curtailment.dc.sharing import Sharing
from models.curtailment.solution import Solution
from models.grid.grid import Grid
from models.grid.loading import loading_at
from models.grid.state_distribution import down_now
from models.grid.switching import switched
from monitor.commands import options
from monitor.output import print_json, print_table


def configure(parser: ArgumentParser) -> None:
    options.add_inputs(parser, "network")
    options.add_out(parser)
    options.add_seed(parser)
    options.add_json(parser)


def run(args: Namespace) -> int:
    """Exits 1 if a state has no solution."""
    settings, case, snapshots = options.inputs_from(args)
    solver_of = lru_cache(1)(
        Sharing if settings.network == "dc" else partial(solver_for, network="ac")
    )
    unresolved = False
    for snapshot in snapshots:
        grid = switched(case, snapshot)
        down, loading = down_now(grid, snapshot), loading_at(grid, snapshot)
        down[[grid.component(name) for name in options.out_from(args, grid)]] = True
        solution = solver_of(grid).solve(loading, grid.with_members_down(down))
        if not solution:
            unresolved = True
            print(
                "gridrisk curtail: unresolved: no operating point within the limits",
                file=sys.stderr,
            )
        if args.json:
            print_json(_answer(grid, solution, loading.unsupplied_mw))
        elif solution:
            _print(_answer(grid, solution, loading.unsupplied_mw))
    return int(unresolved)


def _answer(grid: Grid, solution: Solution | None, unsupplied_mw: float) -> dict[str, Any]:
    """`names` and `unsupplied_mw` are there only for a grid that can have them."""
    answer: dict[str, Any] = {"shed_mw": None, "buses": {}}
    if solution:
        ids, names, shed_mw = grid.buses.ids, grid.buses.name, solution.bus_shed_mw
        shedding = np.flatnonzero(shed_mw)
        answer["shed_mw"] = round(solution.shed_mw, 6)
        answer["buses"] = {ids[bus]: round(shed_mw[bus], 6) for bus in shedding}
        if named := {ids[bus]: names[bus] for bus in shedding if names[bus]}:
            answer["names"] = named
    return answer | ({"unsupplied_mw": round(unsupplied_mw, 6)} if grid.from_network_file else {})


def _print(answer: dict[str, Any]) -> None:
    names = answer.get("names", {})
    rows = [
        (f"{bus} ({names[bus]})" if bus in names else bus, mw)
        for bus, mw in answer["buses"].items()
    ]
    rows.append(("total", answer["shed_mw"]))
    print_table(["bus", "shed (MW)"], [(bus, f"{mw:.3f}") for bus, mw in rows])
    if unsupplied_mw := answer.get("unsupplied_mw"):
        print(f"Besides, {unsupplied_mw:.3f} MW is unsupplied in small islands of the file.")
