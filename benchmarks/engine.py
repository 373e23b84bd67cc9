"""Time and memory per snapshot from 24 to 10,000 buses, and how closely budgets are kept."""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import islice
from multiprocessing import get_context

import numpy as np

from benchmarks.grids import feed, grid_named, lp_seconds
from benchmarks.tables import heading, row
from models.assessment.assessor import Assessor
from models.assessment.method import Method

# cov, snapshots, LPs after each, budgets in seconds, and the floors: median, 95th percentile, MB
CASES = {
    "rts79": (0.02, 121, 50, (0.02,), "400, 2000, 400"),
    "rts-gmlc": (0.02, 121, 50, (0.05,), "1000, 5000, 600"),
    "ACTIVSg2000": (0.05, 37, 8, (0.3, 0.8), "250, 1500, 3000"),
    "ACTIVSg10k": (0.05, 7, 4, (2.0,), "none"),
}


def measure(name):
    """Snapshots and LPs alternate, so that a machine whose speed drifts affects both alike."""
    cov, count, solves, budgets, _ = CASES[name]
    grid = grid_named(name)
    snapshots, lps = list(feed(grid, count)), islice(lp_seconds(grid), 1, None)
    assessor = Assessor(grid, Method(cov=cov, seed=1), time.perf_counter)
    results, lp = [], []
    for snapshot in snapshots:
        results.append(assessor.assess(snapshot))
        lp += islice(lps, solves)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    overrun = max(
        assessor.assess(snapshot, budget).compute_seconds / budget
        for budget in budgets
        for snapshot in snapshots[:12]
    )
    seconds = [result.compute_seconds for result in results]
    converged = sum(result.converged for result in results)
    return len(grid.buses.ids), seconds, converged, np.mean(lp), peak_mb, overrun


def main():
    heading(
        *("Grid", "Buses", "cov", "LP time", "Cold", "Median", "95th percentile", "Memory"),
        *("Floors (LP, LP, MB)", "Converged", "Worst time ÷ budget"),
    )
    for name in sys.argv[1:] or CASES:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            buses, seconds, converged, lp, peak_mb, overrun = fresh.submit(measure, name).result()
        times = seconds[0], *np.quantile(seconds[1:], [0.5, 0.95])
        row(
            *(name, buses, CASES[name][0], f"{1000 * lp:.3g} ms"),
            *(f"{each:.3g} s = {each / lp:.0f} LP" for each in times),
            *(f"{peak_mb:.0f} MB", CASES[name][4], f"{converged} of {len(seconds)}"),
            f"{overrun:.2f}",
        )


if __name__ == "__main__":
    main()
