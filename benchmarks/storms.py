"""Whether the figures are right in a storm, and what thresholds and bad days cost.

python -m benchmarks.storms [TABLE ...]
"""

import json
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from datetime import timedelta
from itertools import chain
from multiprocessing import get_context

import numpy as np

from adapters.messages.snapshots import canonical, to_snapshot
from benchmarks.engine import peak_mb
from benchmarks.grids import data, grid_named, wandering
from benchmarks.tables import heading, row
from models.assessment.assessor import Assessor
from models.assessment.method import Method
from models.explanation.explainer import Explainer
from models.grid.snapshot import ForecastPoint, Outage, Snapshot
from models.statistics.estimate import Estimate
from tests.random_grids import NOW
from tests.storms import crude, in_a_storm, random_storm

# cov, storms, and crude draws for each
RANDOM = {
    "rts79": (0.02, 30, 300_000),
    "rts-gmlc": (0.02, 40, 600_000),
    "ACTIVSg2000": (0.05, 12, 40_000),
}
_COLUMNS = "Answers", "Converged", "Covered", "Lowest ÷ truth", "Highest ÷ truth", "Median seconds"


def assessed(grid, calm, storm, horizon, above, cov, seed):
    """Cold for an even seed. For an odd one, at the default horizons after a feed of calm ones."""
    horizons = Method.horizons if seed % 2 else (horizon,)
    method = Method(
        horizons, cov, seed, above=above, dependent_trip_share=storm.dependent_trip_share
    )
    engine = Assessor(grid, method, time.perf_counter)
    for share in (0.97, 0.99) * (seed % 2):
        load_mw = sum(calm.loads_mw.values()) or grid.buses.load_mw.sum()
        engine.assess(replace(calm, loads_mw={}, total_load_mw=share * load_mw))
    result = engine.assess(storm, 60)
    risk = result.horizons[horizon]
    severe = [(risk.lolp_above[mw], risk.lolp_above[mw].converged) for mw in above]
    return [
        (risk.lolp, risk.converged),
        (risk.edns_mw, risk.converged),
        *severe,
    ], result.compute_seconds


def summary(runs):
    """Of runs, each with its truths. A truth counts if its own error is within 10%.

    An interval covers if it reaches the truth's mean, once that error is added to its own.
    """
    pairs = [
        (found, converged, truth)
        for (figures, _), truths in runs
        for (found, converged), truth in zip(figures, truths, strict=True)
        if 0 < truth.stderr <= 0.115 * truth.mean
    ]
    held = [
        ok and abs(x.mean - t.mean) <= 1.96 * np.hypot(x.stderr, t.stderr) for x, ok, t in pairs
    ]
    ratios = [x.mean / t.mean for x, ok, t in pairs if ok]
    shares = np.mean([ok for _, ok, _ in pairs]), np.mean(held)
    seconds = np.median([seconds for (_, seconds), _ in runs])
    return (
        len(pairs),
        *(f"{x:.1%}" for x in shares),
        f"{min(ratios):.2f}",
        f"{max(ratios):.2f}",
        f"{seconds:.2g}",
    )


def references(seeds=20):
    heading("Reference storm", *_COLUMNS)
    cases = []
    for each in map(json.loads, data("reference/storms.jsonl").read_text().splitlines()):
        truths = [each["lolp"], each["edns_mw"], each["lolp_above"]["300"]]
        truths = [(truth["mean"], truth["stderr"]) for truth in truths]
        cases.append((each["case"], each["snapshot"], each["horizon"], "300", 0.02, truths))
    message = json.loads(data("inputs/storm_on_2000_buses.json").read_text())
    cases.append(
        ("ACTIVSg2000", message, "4h", "100", 0.05, [(0.0694, 1e-3), (2.01, 0.06), (6e-3, 3e-4)])
    )
    for name, message, horizon, mw, cov, truths in cases:
        storm = to_snapshot(canonical(message, grid := grid_named(name)))
        calm, truths = (
            replace(storm, failure_rate_factors={}),
            [Estimate.normal(*x) for x in truths],
        )
        runs = [(assessed(grid, calm, storm, horizon, (mw,), cov, k), truths) for k in range(seeds)]
        factors = list(storm.failure_rate_factors.values())
        row(f"{name}, {len(factors)} lines at ×{factors[0]:g}", *summary(runs))


def random_storms():
    heading("Random storms", "Storms", *_COLUMNS)
    for name, (cov, storms, draws) in RANDOM.items():
        calm, runs = next(wandering(grid := grid_named(name), 1)), ([], [])
        for number in range(storms):
            storm = random_storm(grid, calm, number)
            truths = crude(grid, *storm, draws, threads=2)
            for fed, each in enumerate(runs):
                each.append((assessed(grid, calm, *storm, cov, 2 * number + fed), truths))
        for title, each in zip(("cold", "after a feed"), runs, strict=True):
            row(f"{name}, {title}", storms, *summary(each))


def _feed_seconds(grid, snapshots, share):
    """Two engines take turns, so that a machine whose speed drifts affects both alike."""
    methods = (Method(seed=1, dependent_trip_share=x) for x in (0.0, share))
    engines = [Assessor(grid, method, time.perf_counter) for method in methods]
    seconds = np.array([[x.assess(s).compute_seconds for x in engines] for s in snapshots])
    return seconds[0], np.median(seconds[1:], axis=0), peak_mb()


def dependent_trips(share=0.09):
    heading("Load moved", "Cold", "Times a plain one", "Median", "Times a plain one", "Peak memory")
    for name in "rts-gmlc", "ACTIVSg2000", "france":
        snapshots = list(wandering(grid := grid_named(name), 12))
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            *seconds, mb = fresh.submit(_feed_seconds, grid, snapshots, share).result()
        cells = ((f"{paired:.2g} s", f"{paired / plain:.1f}") for plain, paired in seconds)
        row(name, *chain(*cells), f"{mb:.0f} MB")
    heading("Random storms, with dependent trips", "Storms", *_COLUMNS)
    for name, storms, draws in (
        ("rts79", 20, 200_000),
        ("rts-gmlc", 12, 300_000),
        ("france", 3, 40_000),
    ):
        calm, runs = (
            replace(next(wandering(grid := grid_named(name), 1)), dependent_trip_share=share),
            [],
        )
        for number in range(storms):
            storm, cov = random_storm(grid, calm, number), 0.05 if name == "france" else 0.02
            runs.append((assessed(grid, calm, *storm, cov, number), crude(grid, *storm, draws, 2)))
        row(name, storms, *summary(runs))


def thresholds():
    heading("Load moved", "Plain", "With 100 and 300 MW", "Times, median", "Times, mean")
    for name in "ACTIVSg2000", "france":
        grid, methods = (
            grid_named(name),
            (Method(cov=0.05, seed=1, above=x) for x in ((), ("100", "300"))),
        )
        engines = [Assessor(grid, method, time.perf_counter) for method in methods]
        seconds = np.array(
            [[x.assess(s).compute_seconds for x in engines] for s in wandering(grid, 25)]
        )
        median, mean = np.median(seconds[1:], axis=0), seconds[1:].mean(axis=0)
        row(
            name,
            *(f"{x:.2g} s" for x in median),
            f"{median[1] / median[0]:.1f}",
            f"{mean[1] / mean[0]:.1f}",
        )


def bad_days():
    heading("From cold", "Seconds", "Times a calm one", "Converged", "LOLP at 1 h")
    texas, france, calm = grid_named("ACTIVSg2000"), grid_named("france"), Snapshot(NOW)
    storm = json.loads(data("inputs/storm_on_2000_buses.json").read_text())["failure_rate_factors"]
    in_service = np.array(france.branches.ids)[france.reliability.in_service[france.branch_slice]]
    scattered = np.random.default_rng(0).choice(in_service, 97, replace=False).tolist()
    together = in_a_storm(
        france, calm, int(france.buses.load_mw.argmax()), 97, 1
    ).failure_rate_factors
    for title, grid, snapshot in (
        ("ACTIVSg2000, load_sigma 0.03", texas, replace(calm, load_sigma=0.03)),
        ("ACTIVSg2000, storm of ×1000", texas, replace(calm, failure_rate_factors=storm)),
        (
            "ACTIVSg2000, storm of ×10,000",
            texas,
            replace(calm, failure_rate_factors=dict.fromkeys(storm, 1e4)),
        ),
        (
            "France, 97 scattered trips",
            france,
            replace(calm, outages=tuple(map(Outage, scattered))),
        ),
        ("France, 97 trips together", france, replace(calm, outages=tuple(map(Outage, together)))),
    ):
        plain, bad = (
            Assessor(grid, Method(cov=0.05, seed=1), time.perf_counter).assess(x, 60)
            for x in (calm, snapshot)
        )
        seconds = bad.compute_seconds
        row(
            title,
            f"{seconds:.2g}",
            f"{seconds / plain.compute_seconds:.1f}",
            bad.converged,
            bad.horizons["1h"].lolp,
        )


def _explained(grid, snapshot):
    assessment = Assessor(grid, Method(cov=0.05, seed=1), time.perf_counter).begin(snapshot)
    assessment.run()
    return Explainer(assessment).run().compute_seconds, peak_mb()


def long_forecast():
    heading("Explanation", "Seconds", "Peak memory")
    grid = grid_named("ACTIVSg2000")
    now, *later = wandering(grid, 97)
    points = (
        ForecastPoint(
            NOW + timedelta(minutes=15 * k),
            loads_mw={
                bus: mw * (0.92 + 0.08 * np.cos(k / 15)) for bus, mw in each.loads_mw.items()
            },
        )
        for k, each in enumerate(later, 1)
    )
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        seconds, mb = fresh.submit(_explained, grid, replace(now, forecast=tuple(points))).result()
    row("ACTIVSg2000, 96 points by bus", f"{seconds:.2g}", f"{mb:.0f} MB")


def main():
    for table in references, random_storms, dependent_trips, thresholds, bad_days, long_forecast:
        if table.__name__ in (sys.argv[1:] or [table.__name__]):
            table()


if __name__ == "__main__":
    main()
