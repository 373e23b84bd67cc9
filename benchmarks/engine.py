"""Time and memory per snapshot from 24 to 10,000 buses, and how closely budgets are kept."""

import gc
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from datetime import timedelta
from itertools import islice
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.grids import grid_named, lp_seconds, wandering
from benchmarks.tables import heading, row
from models.assessment.assessor import Assessor
from models.assessment.method import Method
from models.explanation.explainer import Explainer
from models.grid.loading import loading_at
from models.grid.snapshot import ForecastPoint, Outage

SITUATIONS = "Only load moved", "After a trip", "With a forecast", "Explanation"
# cov, snapshots in each situation, LPs after each, a short budget, and the targets in LP times
CASES = {
    "rts79": (0.02, 60, 40, 0.01, (80, 170, 200, None)),
    "rts-gmlc": (0.02, 40, 40, 0.03, (120, 250, 250, 2500)),
    "ACTIVSg2000": (0.05, 16, 4, 0.2, (12, 30, 30, 200)),
    "france": (0.05, 16, 4, 0.1, (25, 60, 60, 400)),
    "ACTIVSg10k": (0.05, 6, 2, 1.0, (8, None, None, None)),
}
_FORECAST = (0.25, 1.005), (1, 1.02), (4, 1.04), (24, 0.97)


def tripping(grid, snapshots):
    """Every second snapshot has a new forced outage: two branches, and then a unit."""
    rng = np.random.default_rng(0)
    can_fail = grid.reliability.in_service & (grid.reliability.failure_rate_per_year > 0)
    for number, snapshot in enumerate(snapshots):
        kind = grid.generator_slice if number % 6 == 5 else grid.branch_slice
        name = str(rng.choice(np.array(grid.component_ids)[kind][can_fail[kind]]))
        yield replace(snapshot, outages=(Outage(name),) * (number % 2))


def forecast(grid, snapshot):
    total_mw = loading_at(grid, snapshot).total_load_mw
    points = (
        ForecastPoint(snapshot.timestamp + timedelta(hours=h), x * total_mw) for h, x in _FORECAST
    )
    return replace(snapshot, forecast=tuple(points))


def measure(name, grid, moved):
    """Snapshots and LPs alternate, so that a machine whose speed drifts affects both alike."""
    cov, count, solves, budget, targets = CASES[name]
    lps, times, converged = islice(lp_seconds(grid), 1, None), {}, []
    feeds = (
        moved[: count + 1],
        tripping(grid, moved),
        (forecast(grid, each) for each in moved[: count + 1]),
        moved[: count // 4 + 1],
    )
    for situation, snapshots, target in zip(SITUATIONS, feeds, targets, strict=True):
        assessor, seconds, lp = Assessor(grid, Method(cov=cov, seed=1), time.perf_counter), [], []
        for snapshot in snapshots if target else ():
            start = time.perf_counter()
            assessment = assessor.begin(snapshot)
            converged.append(assessment.run().converged)
            if situation == "Explanation":
                start = time.perf_counter()
                Explainer(assessment).run()
            seconds.append(time.perf_counter() - start)
            lp += islice(lps, solves)
        if target:
            counted = seconds[1 :: 2 if situation == "After a trip" else 1]
            spread = np.quantile(counted, [0.5, 0.95])
            times[situation] = seconds[0], *spread, np.mean(lp), target, peak_mb()
    gc.freeze()  # As the daemon's workers do.
    overrun = max(assessor.assess(x, budget).compute_seconds / budget for x in moved[:8])
    return times, np.mean(converged), overrun


def peak_mb():
    """Of this process alone, which `getrusage` does not give after a spawn."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def main():
    heading(
        *("Grid", "Situation", "LP time", "First", "Median", "95th percentile", "Target (LP)"),
        *("Converged", "Peak memory so far", "Worst time ÷ budget"),
    )
    for name in sys.argv[1:] or CASES:
        # The case and the feed are read here, so that the memory measured is the engine's.
        moved = list(wandering(grid := grid_named(name), 2 * CASES[name][1]))
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            times, converged, overrun = fresh.submit(measure, name, grid, moved).result()
        for situation, (*seconds, lp, target, mb) in times.items():
            row(
                *(name, situation, f"{1000 * lp:.3g} ms"),
                *(f"{each:.3g} s = {each / lp:.3g} LP" for each in seconds),
                *(target, f"{converged:.0%}", f"{mb:.0f} MB", f"{overrun:.2f}"),
            )


if __name__ == "__main__":
    main()
