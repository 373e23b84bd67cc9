"""The screen of every trip, beside pypowsybl's and lightsim2grid's; and its memory on a large grid.

Our time runs from a grid that has been read to the lists of overloads: ordering, factors and all.
It covers the trips of units too, which the others are not asked for. Each has one thread. Times are
the least of several, but for pypowsybl's, which take too long to repeat.
"""

import re
import time
import tracemalloc

import numpy as np
import pypowsybl
from lightsim2grid.contingencyAnalysis import AlgorithmType, ContingencyAnalysisCPP
from lightsim2grid.network import init_from_matpower

from adapters.cases import load_case
from benchmarks.grids import data, grid_named
from benchmarks.tables import heading, row
from models.grid.snapshot import Snapshot
from models.network.network import analyse
from models.operating.operating_point import OperatingPoint
from models.operating.overloads import find_overloads
from models.operating.relief import relieve
from models.steps import finish
from tests.random_grids import NOW


def point_of(grid):
    return OperatingPoint.of(grid, analyse(grid), Snapshot(NOW), 10)


def screen(grid):
    return finish(find_overloads(point_of(grid)))


def least_seconds(turns, *runs):
    seconds = np.empty((turns, len(runs)))
    for turn, number in np.ndindex(seconds.shape):
        start = time.perf_counter()
        runs[number]()
        seconds[turn, number] = time.perf_counter() - start
    return seconds.min(axis=0)


def compare(grid, turns, peers):
    seconds = least_seconds(turns, *[lambda: screen(grid)] * 5, *peers.values())
    ours, theirs = seconds[:5].min(), seconds[5:]
    trips = np.count_nonzero(grid.reliability.in_service)
    for name, seconds in zip(peers, theirs, strict=True):
        row(
            grid.name,
            trips,
            f"{1000 * ours:.0f} ms",
            name,
            f"{seconds:.2f} s",
            f"{seconds / ours:.0f}",
        )


def france():
    path = data("data/france/2021-01-11.xiidm.gz")
    grid, network = load_case(path), pypowsybl.network.load(path)
    branches = network.get_branches()
    closed = list(branches.index[branches.connected1 & branches.connected2])

    def analysis(fast):
        study = pypowsybl.security.create_analysis()
        study.add_single_element_contingencies(closed)
        parameters = pypowsybl.security.Parameters(
            pypowsybl.loadflow.Parameters(dc=True), provider_parameters={"dcFastMode": fast}
        )
        return lambda: study.run_dc(network, parameters)

    compare(grid, 1, {"pypowsybl": analysis("false"), "pypowsybl, fast mode": analysis("true")})


def activsg2000():
    grid, text = grid_named("ACTIVSg2000"), data("data/matpower/case_ACTIVSg2000.m").read_text()
    case = {"baseMVA": 100.0}
    for name in "bus", "gen", "branch":
        rows = re.search(rf"mpc\.{name} = \[(.*?)\];", text, re.DOTALL)[1]
        case[name] = np.loadtxt(rows.replace(";", "").splitlines())
    model = init_from_matpower(case)

    def analysis():
        study = ContingencyAnalysisCPP(model)
        study.change_algorithm(AlgorithmType.DC_KLU)
        study.add_all_n1()
        study.compute(np.ones(model.total_bus(), complex), 10, 1e-8)
        study.compute_power_flows()
        assert study.nb_solved() > 0.8 * len(grid.branches.ids)

    compare(grid, 5, {"lightsim2grid, KLU": analysis})


def alone():
    heading("Grid", "Overloads", "Screen", "Its peak memory", "Relief", "MW moved", "Left")
    french = load_case(data("data/france/2021-01-11.xiidm.gz"))
    for grid in french, grid_named("ACTIVSg2000"), grid_named("ACTIVSg10k"):
        point = point_of(grid)
        runs = (lambda p=point: finish(find_overloads(p))), lambda p=point: finish(relieve(p))
        screen_seconds, relief_seconds = least_seconds(3, *runs)
        tracemalloc.start()
        found = screen(grid)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        relief = runs[1]()
        row(
            *(grid.name, found.overloads_now_count + found.overloads_after_trip_count),
            *(f"{1000 * screen_seconds:.0f} ms", f"{peak / 1e6:.0f} MB"),
            *(f"{1000 * relief_seconds:.0f} ms", f"{relief.moved_mw:.0f}", len(relief.remaining)),
        )


if __name__ == "__main__":
    heading("Grid", "Trips", "gridrisk", "Peer", "Its time", "Ratio")
    france()
    activsg2000()
    alone()
