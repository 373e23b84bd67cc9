"""How often the 95% interval holds the truth: cold, and at the end of a feed.

python -m benchmarks.calibration [TABLE ...]
"""

import json
import sys
from unittest.mock import patch

import numpy as np

from adapters.messages.snapshots import canonical, to_snapshot
from benchmarks.grids import data, derated, grid_named, reference_rows
from benchmarks.tables import heading, row
from models.assessment.method import horizon_hours
from models.assessment.preparation import prepare
from models.curtailment.evaluator import States, sampled_shed_mw
from models.grid.loading import loading_at
from models.grid.snapshot import Outage, Snapshot
from models.grid.state_distribution import distribution_at
from models.statistics.moments import Moments
from models.steps import finish
from models.study.study import study
from models.study.subject import subject_of
from tests.arrivals import ARRIVALS, COUPLER, at_the_end, leading_to, random_ending, with_coupler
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


def percent(held):
    return f"{np.mean(held):.1%}"


def precise(expected):
    """The reference answers with an error under 0.5%, by horizon and index."""
    return {
        (horizon, index): truth[index]
        for horizon, truth in expected.items()
        for index, error in (("lolp", "lolp_stderr"), ("edns_mw", "edns_stderr"))
        if truth[error] < 0.005 * truth[index]
    }


def beside(result, truths):
    return [(getattr(result.horizons[h], index), truth) for (h, index), truth in truths.items()]


def references():
    heading("Reference row, cold", "Figures", "Lowest coverage", "Worst bias")
    for title, grid, snapshot, expected in reference_rows():
        truths = precise(expected)
        runs = [
            beside(assessor(grid, *expected, seed=seed).assess(snapshot), truths)
            for seed in range(SEEDS)
        ]
        held = np.mean([[holds(*each) for each in run] for run in runs], axis=0)
        ratios = np.mean([[found.mean / truth for found, truth in run] for run in runs], axis=0)
        row(title, len(truths), percent(held.min()), f"{np.abs(ratios - 1).max():.1%}")


def severity():
    heading("RTS-79, 1 h", "Above (MW)", "Covered, cold", "After a jump", "Mean ÷ truth")
    grid = grid_named("rts79")
    for case in map(json.loads, data("reference/severity.jsonl").read_text().splitlines()):
        last, above = to_snapshot(canonical(case["snapshot"], grid)), tuple(case["lolp_above"])
        cold, warm = [], []
        for seed in range(SEEDS):
            one, other = (assessor(grid, seed=seed + k * SEEDS, above=above) for k in (0, 1))
            cold.append(one.assess(last))
            warm.append(at_the_end(other, grid, last, "jump", np.random.default_rng(seed)))
        for mw, truth in case["lolp_above"].items():
            found = [[x.horizons["1h"].lolp_above[mw] for x in runs] for runs in (cold, warm)]
            covered = (percent([holds(x, truth["mean"]) for x in runs]) for runs in found)
            ratio = np.mean([x.mean for x in found[0]]) / truth["mean"]
            row(f"{last.total_load_mw:g} MW", mw, *covered, f"{ratio:.3f}")


def rts79_feeds():
    """Each feed ends at one of the reference rows, in turn."""
    heading("RTS-79, after a", "Feeds", "Answers", "Covered", "In the worst reference row")
    rows = [each[1:] for each in reference_rows() if each[1].name == "rts79"]
    for arrival in ARRIVALS:
        held = [[] for _ in rows]
        for seed in range(feeds := 30 * len(rows)):
            (grid, last, expected), rng = rows[seed % len(rows)], np.random.default_rng(seed)
            if arrival == "switch":
                grid = with_coupler(grid, int(rng.choice(grid.branches.from_bus)))
            result = at_the_end(assessor(grid, *expected, seed=seed), grid, last, arrival, rng)
            held[seed % len(rows)] += [holds(*x) for x in beside(result, precise(expected))]
        every = np.concatenate(held)
        row(arrival, feeds, len(every), percent(every), percent(min(map(np.mean, held))))


def _ended(grid, last, arrival, seed, *horizons, **settings):
    """The result, with the grid and the snapshot that it is of."""
    rng = np.random.default_rng(seed)
    case, last, grid = random_ending(grid, last, arrival, rng)
    engine = assessor(case, *horizons, seed=seed, **settings)
    cold = arrival == "cold"
    return engine.assess(last) if cold else at_the_end(engine, case, last, arrival, rng), grid, last


def _small_grid(seed):
    rng = np.random.default_rng(seed)
    buses = int(rng.integers(3, 8))
    grid = random_grid(seed, buses, int(rng.integers(3, 7)), int(rng.integers(buses, 11)))
    return grid, random_condition(grid, rng)


def small_grids():
    heading("Random, 3 to 7 buses", "Answers", "LOLP covered", "EDNS", "Above 40.5 MW")
    for arrival in "cold", *ARRIVALS:
        held = []
        for seed in range(SEEDS):
            result, grid, last = _ended(
                *_small_grid(seed), arrival, seed, *HORIZONS, above=("40.5",)
            )
            exact = Enumeration(grid, loading_at(grid, last))
            for horizon, risk in result.horizons.items() if exact.resolved else ():
                p = distribution_at(grid, last, horizon_hours(horizon)).down_probability
                found = risk.lolp, risk.edns_mw, risk.lolp_above["40.5"]
                held.append(list(map(holds, found, [*exact.indices(p), exact.above(40.5, p)])))
        row(arrival, len(held), *map(percent, np.transpose(held)))


def medium_grids():
    """At 15 minutes, when states of up to three outages are nearly all of the risk."""
    heading("Random, 15 to 40 buses", "Grids", "LOLP covered", "EDNS", "Lowest LOLP ÷ truth")
    truths = {}
    for arrival in "cold", *ARRIVALS:
        held, lowest = [], np.inf
        for seed in range(SEEDS):
            result, grid, last = _ended(*medium_grid(seed), arrival, seed, "15m")
            if (key := (seed, bool(last.switches))) not in truths:
                truths[key] = up_to_third_order(grid, distribution_at(grid, last, 0.25))
            lolp, edns_mw = truths[key]
            risk = result.horizons["15m"]
            held.append([holds(risk.lolp, lolp), holds(risk.edns_mw, edns_mw)])
            lowest = min(lowest, risk.lolp.mean / (lolp + 1e-300))
        row(arrival, SEEDS, *map(percent, np.transpose(held)), f"{lowest:.3f}")


def large_feeds(feeds=10):
    """ACTIVSg2000 at `cov` 0.05, against a cold run at 0.005, which also searches much further."""
    heading(
        "ACTIVSg2000, after a", "LOLP at 1 h before", "At the end", "Answers", "Covered", "Bias"
    )
    whole = grid_named("ACTIVSg2000")
    grid = with_coupler(whole, whole.bus_index["2063"])
    # Each of these opens cuts that the case does not have.
    higher = {"total_load_mw": 1.1 * grid.buses.load_mw.sum()}
    ends = {
        "ramp": higher,
        "jump": higher,
        "trip": {"outages": (Outage("L187"), Outage("L3167"))},
        "switch": {"switches": {COUPLER: "open"}},
        "ratings": {"ratings_mw": derated(grid, 0.9)},
    }
    for arrival, fields in ends.items():
        last, runs = Snapshot(NOW, **fields), []
        long = assessor(grid, cov=0.005, seed=0).assess(last).horizons
        truths = {(h, x): getattr(long[h], x).mean for h in long for x in ("lolp", "edns_mw")}
        for seed in range(1, feeds + 1):
            engine, rng = assessor(grid, cov=0.05, seed=seed), np.random.default_rng(seed)
            first, *_ = (engine.assess(x) for x in leading_to(last, grid, arrival, rng, 10))
            runs += beside(engine.assess(last), truths)
        lolp = (f"{risks['1h'].lolp.mean:.3g}" for risks in (first.horizons, long))
        bias = np.mean([found.mean / truth for found, truth in runs]) - 1
        row(arrival, *lolp, len(runs), percent([holds(*x) for x in runs]), f"{bias:+.1%}")


def ac(draws=2_000_000, seeds=40):
    """RTS-79 under AC. Crude Monte Carlo solves each distinct state once."""
    heading("AC, RTS-79", "Crude LOLP", "Mean of ours", "Crude EDNS", "Mean of ours", "Covered")
    grid, rng = grid_named("rts79"), np.random.default_rng(0)
    evaluator = prepare(grid, "ac").evaluator
    tripped = Snapshot(NOW, total_load_mw=2600, outages=(Outage("G23"), Outage("L11")))
    for title, last in ("peak", Snapshot(NOW)), ("2600 MW, G23 and L11 out", tripped):
        for horizon, share in ("4h", 10), ("24h", 1):
            at, sums = distribution_at(grid, last, horizon_hours(horizon)), Moments()
            for _ in range(share * draws // 200_000):
                down = rng.random((200_000, len(at.down_probability))) < at.down_probability
                mw = finish(sampled_shed_mw(evaluator, at.loading, States.of(down)))
                sums += Moments.of(np.column_stack([~(mw <= 1e-3), np.nan_to_num(mw)]))
            crude = [sums.means.estimate(term) for term in (0, 1)]
            risks = [
                assessor(grid, horizon, network="ac", cov=0.05, seed=seed)
                .assess(last)
                .horizons[horizon]
                for seed in range(seeds)
            ]
            found = [risk.lolp for risk in risks], [risk.edns_mw for risk in risks]
            held = [
                holds(x, truth.mean) for xs, truth in zip(found, crude, strict=True) for x in xs
            ]
            lolp, edns = (f"{np.mean([x.mean for x in xs]):.4g}" for xs in found)
            row(f"{title}, {horizon}", crude[0], lolp, crude[1], edns, percent(held))


def restarts():
    """What beginning a sample again does to LOLP: the same seeds, with it and without."""
    heading("Random grids", "Answers", "Changed by it", "Mean change, in standard errors")
    for title, made in ("3 to 7 buses", _small_grid), ("15 to 40 buses", medium_grid):
        changes = []
        for seed in range(5 * SEEDS):
            grid, last = made(seed)
            for horizon in "1h", "24h":
                usual = assessor(grid, horizon, seed=seed).assess(last).horizons[horizon].lolp
                with patch("models.sampling.estimator._NOISE_TO_BEGIN_AGAIN", np.inf):
                    other = (
                        assessor(grid, horizon, seed=seed).assess(last, 20).horizons[horizon].lolp
                    )
                changes.append((usual.mean - other.mean) / (usual.stderr or 1.0))
        error = 1.96 * np.std(changes) / len(changes) ** 0.5
        row(title, len(changes), np.count_nonzero(changes), f"{np.mean(changes):+.4f} ±{error:.4f}")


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
    feeds = rts79_feeds, small_grids, medium_grids, large_feeds
    for table in references, severity, *feeds, large_grids, ac, restarts:
        if table.__name__ in (sys.argv[1:] or [table.__name__]):
            table()


if __name__ == "__main__":
    main()
