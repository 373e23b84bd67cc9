"""AC curtailment against PYPOWER's optimal power flow: answers, speed and the unresolved share."""

import time
import warnings
from datetime import UTC, datetime

import numpy as np
from pypower.api import opf, ppoption

from adapters.cases import load_case
from models.curtailment.ac.ac_curtailment import AcCurtailment
from models.grid.loading import loading_at
from models.grid.snapshot import Snapshot
from models.network.admittances import reactive_load_mvar

REFERENCE_STATES = [
    (2850, ""),
    (2850, "G23 G24"),
    (2850, "G12 G13 G14"),
    (2850, "L5"),
    (2850, "L7"),
    (2850, "L6 L7"),
    (2365, "G23 G24 G33"),
]


def loading_of(grid, total_mw):
    return loading_at(grid, Snapshot(datetime.now(UTC), total_load_mw=total_mw))


def pypower_shed_mw(grid, loading, down):
    """Loads are dispatchable at constant power factor, and serving them is all that counts."""
    buses, units, lines = grid.buses, grid.generators, grid.branches
    bus = np.zeros((len(buses.ids), 13))
    bus[:, 0], bus[:, [1, 6, 7, 9, 10]] = np.arange(len(bus)), 1
    bus[:, [4, 5, 11, 12]] = np.c_[buses.shunt_mw, buses.shunt_mvar, buses.v_max_pu, buses.v_min_pu]
    running = np.c_[units.bus, units.q_max_mvar, units.q_min_mvar, loading.capacity_mw]
    running = running[~down[grid.generator_slice]]
    bus[int(running[0, 0]), 1] = 3
    at = np.flatnonzero(loading.load_mw)
    mw, mvar = -loading.load_mw[at], -reactive_load_mvar(grid, loading.load_mw)[at]
    gen = np.zeros((len(running) + len(at), 21))
    gen[:, [5, 6, 7]] = 1, 100, 1
    gen[: len(running), [0, 3, 4, 8]] = running
    gen[len(running) :, [0, 1, 2, 4, 9]] = np.c_[at, mw, mvar, mvar, mw]
    cost = np.tile([2.0, 0, 0, 2, 0, 0], (len(gen), 1))
    cost[len(running) :, 4] = 1000
    branch = np.zeros((len(lines.ids), 13))
    branch[:, :5] = np.c_[lines.from_bus, lines.to_bus, lines.r_pu, lines.x_pu, lines.b_pu]
    branch[:, [5, 8, 9]] = np.c_[lines.rating_mw, lines.tap_ratio, lines.shift_deg]
    branch[:, 10:] = 1, -360, 360
    tables = {"bus": bus, "gen": gen, "branch": branch[~down[grid.branch_slice]], "gencost": cost}
    with warnings.catch_warnings(action="ignore"):
        result = opf({"version": "2", "baseMVA": 100.0} | tables, ppoption(VERBOSE=0, OUT_ALL=0))
    return (result["gen"][len(running) :, 1] - mw).sum() if result["success"] else np.nan


def timed(function, *arguments, repeats=1):
    start = time.process_time()
    for _ in range(repeats):
        answer = function(*arguments)
    return answer, (time.process_time() - start) / repeats


def compare(grid, solver):
    print("| Load (MW) | Out | Shed (MW) | PYPOWER (MW) | ms | PYPOWER (ms) | Times faster |")
    print("|---|---|---|---|---|---|---|")
    for total_mw, out in REFERENCE_STATES:
        state = loading_of(grid, total_mw), np.isin(grid.component_ids, out.split())
        ours, fast = timed(solver.solve, *state, repeats=50)
        theirs, slow = timed(pypower_shed_mw, grid, *state)
        print(
            f"| {total_mw} | {out} | {ours.shed_mw:.2f} | {theirs:.2f} | {1e3 * fast:.2f} "
            f"| {1e3 * slow:.0f} | {slow / fast:.0f} |"
        )


def random_states(grid, rng, unit_chance, branch_chance, count):
    chance = np.full(len(grid.component_ids), branch_chance)
    chance[grid.generator_slice] = unit_chance
    for total_mw in rng.uniform(1000, 3000, count):
        yield loading_of(grid, total_mw), rng.random(len(chance)) < chance


def unit_outages(grid, solver, count=3000):
    print("\n| Units out | Branches out | States | Unresolved | Mean ms |")
    print("|---|---|---|---|---|")
    for units, branches in [(0.2, 0.01), (0.2, 0.05), (0.3, 0.15)]:
        states = list(random_states(grid, np.random.default_rng(0), units, branches, count))
        answers, seconds = zip(*(timed(solver.solve, *state) for state in states), strict=True)
        print(
            f"| {units:.0%} | {branches:.0%} | {count} | {answers.count(None)} "
            f"| {1e3 * np.mean(seconds):.2f} |"
        )


def agreement(grid, solver, count=40):
    states = list(random_states(grid, np.random.default_rng(1), 0.25, 0.03, count))
    gaps = np.array([solver.solve(*s).shed_mw - pypower_shed_mw(grid, *s) for s in states])
    print(
        f"\nPYPOWER solved {np.isfinite(gaps).sum()} of {count} random states. "
        f"Our shed minus its shed: {np.nanmin(gaps):.3f} to {np.nanmax(gaps):.3f} MW."
    )


def main():
    grid = load_case("rts79")
    solver = AcCurtailment(grid)
    compare(grid, solver)
    unit_outages(grid, solver)
    agreement(grid, solver)


if __name__ == "__main__":
    main()
