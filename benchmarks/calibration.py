"""How often the 95% interval holds the truth: cold, and straight after a trip or a load step."""

import sys
from dataclasses import replace

import numpy as np

from benchmarks.grids import grid_named, reference_rows
from benchmarks.tables import heading, row
from models.assessment.method import horizon_hours
from models.grid.loading import loading_at
from models.grid.snapshot import Outage, Snapshot
from models.grid.state_distribution import distribution_at
from models.study.study import study
from models.study.subject import subject_of
from tests.random_grids import (
    NOW,
    Enumeration,
    assessor,
    holds,
    medium_grid,
    random_condition,
    random_grid,
    up_to_third_order,
)

SEEDS = 200
HORIZONS = "15m", "1h", "24h", "steady"


def earlier(grid, snapshot, rng):
    """The snapshot before a step in load and a change of topology."""
    load_mw = loading_at(grid, snapshot).load_mw * rng.choice([0.8, 0.9, 1.1])
    outages = () if snapshot.outages else (Outage(str(rng.choice(grid.component_ids))),)
    return replace(
        snapshot, loads_mw=dict(zip(grid.buses.ids, load_mw, strict=True)), outages=outages
    )


def references():
    heading("Reference row", "Figures", "Lowest coverage, cold", "After a change", "Worst bias")
    for title, grid, snapshot, expected in reference_rows():
        truths = {
            (horizon, index): truth[index]
            for horizon, truth in expected.items()
            for index, error in (("lolp", "lolp_stderr"), ("edns_mw", "edns_stderr"))
            if truth[error] < 0.005 * truth[index]
        }
        held, ratios = np.zeros((2, SEEDS, len(truths))), np.zeros((2, SEEDS, len(truths)))
        for seed in range(SEEDS):
            cold, warm = (assessor(grid, *expected, seed=seed + k * SEEDS) for k in (0, 1))
            warm.assess(earlier(grid, snapshot, np.random.default_rng(seed)))
            for kind, monitor in enumerate((cold, warm)):
                risks = monitor.assess(snapshot).horizons
                found = [(getattr(risks[h], index), truth) for (h, index), truth in truths.items()]
                held[kind, seed] = [holds(*each) for each in found]
                ratios[kind, seed] = [estimate.mean / truth for estimate, truth in found]
        lowest = (f"{each:.1%}" for each in held.mean(axis=1).min(axis=1))
        row(title, len(truths), *lowest, f"{np.abs(ratios.mean(axis=1) - 1).max():.1%}")


def small_grids():
    held = [], []
    for seed in range(SEEDS):
        rng = np.random.default_rng(seed)
        buses = int(rng.integers(3, 8))
        grid = random_grid(seed, buses, int(rng.integers(3, 7)), int(rng.integers(buses, 11)))
        monitor = assessor(grid, *HORIZONS, seed=seed)
        for record in held:
            snapshot = random_condition(grid, rng)
            exact = Enumeration(grid, loading_at(grid, snapshot))
            for horizon, risk in monitor.assess(snapshot).horizons.items():
                truth = exact.indices(
                    distribution_at(grid, snapshot, horizon_hours(horizon)).down_probability
                )
                if not np.isnan(truth[1]):
                    record.append([holds(risk.lolp, truth[0]), holds(risk.edns_mw, truth[1])])
    heading("Random small grids", "Answers", "LOLP covered", "EDNS covered")
    for name, record in zip(("cold", "after a change"), held, strict=True):
        row(name, len(record), *(f"{each:.1%}" for each in np.mean(record, axis=0)))


def medium_grids():
    """At 15 minutes, when states of up to three outages are nearly all of the risk."""
    held, lowest = [], np.inf
    for seed in range(SEEDS):
        grid, snapshot = medium_grid(seed)
        lolp, edns_mw = up_to_third_order(grid, distribution_at(grid, snapshot, 0.25))
        risk = assessor(grid, "15m", seed=seed).assess(snapshot).horizons["15m"]
        held.append([holds(risk.lolp, lolp), holds(risk.edns_mw, edns_mw)])
        lowest = min(lowest, risk.lolp.mean / (lolp + 1e-300))
    heading("Random grids of 15 to 40 buses", "LOLP covered", "EDNS covered", "Lowest LOLP ÷ truth")
    row(SEEDS, *(f"{each:.1%}" for each in np.mean(held, axis=0)), f"{lowest:.3f}")


def large_grids():
    """Too large to enumerate, but in the steady state crude Monte Carlo can reach them."""
    heading("Steady state", "Crude LOLP", "Engine, mean of 8", "Crude EDNS", "Engine, mean of 8")
    gmlc = [(title, grid, s) for title, grid, s, _ in reference_rows() if grid.name == "rts-gmlc"]
    others = [(name, grid_named(name), Snapshot(NOW)) for name in ("ACTIVSg500", "ACTIVSg2000")]
    for title, grid, snapshot in *gmlc, *others:
        *_, crude = study(subject_of(grid, snapshot, "dc", None), "crude", 0.015, seed=1)
        risks = [
            assessor(grid, "steady", seed=k).assess(snapshot).horizons["steady"] for k in range(8)
        ]
        lolp, edns_mw = np.mean([(risk.lolp.mean, risk.edns_mw.mean) for risk in risks], axis=0)
        row(title, crude.indices.lolp, f"{lolp:.3g}", crude.indices.edns_mw, f"{edns_mw:.3g}")


def main():
    for table in references, small_grids, medium_grids, large_grids:
        if table.__name__ in (sys.argv[1:] or [table.__name__]):
            table()


if __name__ == "__main__":
    main()
