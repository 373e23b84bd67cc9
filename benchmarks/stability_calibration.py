"""How often the stability risk's 95% interval holds the answer found by exhaustive quadrature."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
from scipy.special import ndtr

from adapters.cases import load_case
from models.grid.snapshot import Outage, Snapshot
from models.stability.fault_table import FaultTable
from models.stability.faults import FaultModel, faults_per_year
from models.stability.prefault import prefault_state
from models.stability.risk import stability_risk
from models.stability.simulator import Simulator

BASE = Snapshot(datetime(2026, 1, 15, tzinfo=UTC))
SNAPSHOTS = {
    "as it stands": BASE,
    "G2 at 120 MW": replace(BASE, dispatch_mw={"G2": 120}),
    "G3 at 150 MW": replace(BASE, dispatch_mw={"G3": 150}),
    "280 MW of load": replace(BASE, total_load_mw=280),
    "L5 out": replace(BASE, outages=(Outage("L5"),)),
}
RUNS = 50


def integrate(simulator, fault_table, cell, positions, step, rng):
    """One random point in each box of position × clearing time, with no early stop."""
    edges = np.arange(-2, 8, step)
    mass = -np.diff(np.append(1, ndtr(-edges[1:])))
    along = (1 - np.cos(np.linspace(0, np.pi, positions + 1))) / 2
    shape = positions, len(mass)
    quantile = (along[:-1, None] + np.diff(along)[:, None] * rng.random(shape)).ravel()
    deviation = (edges[:-1] + step * rng.random(shape)).ravel()
    site, kind, reclosing = (np.full(len(quantile), each) for each in cell)
    faults = fault_table.faults(site, quantile, kind, reclosing, deviation)
    return np.diff(along) @ simulator.unstable(faults, early=False).reshape(shape) @ mass


def quadrature(grid, snapshot, model):
    simulator, rng = Simulator(prefault_state(grid, snapshot), model), np.random.default_rng(0)
    rates = faults_per_year(grid, snapshot, simulator.sites) * simulator.in_service
    fault_table = FaultTable(grid, simulator.sites, rates)
    cells = list(zip(*fault_table.share.nonzero(), strict=True))
    parts = np.array(
        [fault_table.share[c] * integrate(simulator, fault_table, c, 16, 0.25, rng) for c in cells]
    )
    for k in np.flatnonzero(parts > parts.sum() / 1000):
        parts[k] = fault_table.share[cells[k]] * integrate(
            simulator, fault_table, cells[k], 100, 0.05, rng
        )
    return parts.sum()


def main():
    grid, model = load_case("wscc9"), FaultModel()
    print("| wscc9 | Instability given a fault | Mean estimate ÷ that | Intervals that hold it |")
    print("|---|---|---|---|")
    for name, snapshot in SNAPSHOTS.items():
        truth = quadrature(grid, snapshot, model)
        runs = [stability_risk(grid, snapshot, model, seed=seed) for seed in range(RUNS)]
        estimates = [run.instability_given_fault for run in runs]
        ratio = np.mean([each.mean for each in estimates]) / truth
        held = sum(each.low <= truth <= each.high for each in estimates)
        print(f"| {name} | {truth:.2e} | {ratio:.2f} | {held} of {RUNS} |", flush=True)


if __name__ == "__main__":
    main()
