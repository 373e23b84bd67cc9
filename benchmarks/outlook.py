"""What an outlook costs beside cold snapshots, and whether its intervals hold the truth.

python -m benchmarks.outlook [cost | coverage]
"""

import json
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from benchmarks.engine import peak_mb
from benchmarks.grids import data, grid_named
from benchmarks.tables import heading, row
from models.assessment.assessor import Assessor
from models.assessment.method import Method
from models.grid.loading import loading_at
from models.outlook.planning import Planning
from tests.random_grids import holds
from tests.schedules import at, brute_force, outlook_of, random_schedule, read

COV = {"rts-gmlc": 0.02, "ACTIVSg2000": 0.05}


def day_of(grid):
    """The present and 24 hours: RTS-GMLC's tightest day, or a swing between 75% and 100%."""
    if grid.name == "rts-gmlc":
        lines = data("data/rts-gmlc/schedule/snapshots.jsonl").read_text().splitlines()
        return list(map(json.loads, lines[264:289]))
    shares = 0.875 - 0.125 * np.cos((np.arange(25) - 4) * np.pi / 12)
    load_mw = grid.buses.load_mw.sum()
    return [{"timestamp": at(k), "total_load_mw": x * load_mw} for k, x in enumerate(shares)]


def with_members(grid, period, size, rng):
    """Each area's load errs by 2%, and wind by 25%, each with a part that is common to all.

    ACTIVSg2000 names no wind, so every twentieth unit stands in for it.
    """
    loading, areas = loading_at(grid, read(grid, period)), np.array(grid.buses.area)
    ids, common = grid.generators.ids, rng.standard_normal((2, size))

    def error(kind):
        return 0.8 * common[kind] + 0.6 * rng.standard_normal(size)

    wind = [k for k, name in enumerate(ids) if "WIND" in name] or range(0, len(ids), 20)
    wind_mw = {ids[k]: (loading.capacity_mw[k] * (1 + 0.25 * error(1))).clip(0) for k in wind}
    area_mw = {
        x: loading.load_mw[areas == x].sum() * (1 + 0.02 * error(0)) for x in sorted({*areas})
    }
    return period | {
        "available_mw": period.get("available_mw", {}) | {x: [*mw] for x, mw in wind_mw.items()},
        "area_loads_mw": {str(area): [*mw] for area, mw in area_mw.items()},
    }


def _measured(name, members):
    """Seconds, whether all converged, and the peak memory. With no `members`, 24 cold snapshots."""
    grid, rng = grid_named(name), np.random.default_rng(0)
    live, *periods = day_of(grid)

    def engine():
        return Assessor(grid, Method(("1h",), COV[name], seed=1), time.perf_counter)

    engine().assess(live := read(grid, live))
    periods = [
        read(grid, with_members(grid, x, members, rng) if members > 1 else x) for x in periods
    ]
    if members:
        outlook = Planning(engine(), live, periods).run()
        return outlook.compute_seconds, all(x.converged for x in outlook.periods), peak_mb()
    results = [engine().assess(period) for period in periods]
    return sum(x.compute_seconds for x in results), all(x.converged for x in results), peak_mb()


def cost():
    heading("Grid", "24 of", "Seconds", "Times the row above", "Target", "Converged", "Peak memory")
    for name in COV:
        above = np.nan
        for title, members, target in (
            ("cold snapshots", 0, ""),
            ("periods", 1, 1),
            ("periods of 120 members", 120, 5),
            ("periods of 2000 members", 2000, 2),
        ):
            with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
                seconds, converged, mb = fresh.submit(_measured, name, members).result()
            ratio = f"{seconds / above:.2f}" if members else ""
            row(name, title, f"{seconds:.1f}", ratio, target, converged, f"{mb:.0f} MB")
            above = seconds


def coverage():
    heading("Random schedules", "Answers", "Interval holds the truth", "Mean ÷ truth")
    found = []
    for seed in range(100):
        grid, live, periods = random_schedule(seed)
        outlook = outlook_of(grid, live, periods.values(), seed=seed)
        for hours, period in zip(periods, outlook.periods, strict=True):
            truths = brute_force(grid, live, periods, hours)
            found += zip([period.lolp, period.edns_mw], truths, strict=True)
    ratios = [estimate.mean / truth for estimate, truth in found if truth]
    held = np.mean([holds(*each) for each in found])
    row(100, len(found), f"{held:.1%}", f"{min(ratios):.2f} to {max(ratios):.2f}")


def main():
    for table in cost, coverage:
        if table.__name__ in (sys.argv[1:] or [table.__name__]):
            table()


if __name__ == "__main__":
    main()
