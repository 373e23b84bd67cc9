"""Random storms, and crude Monte Carlo for them."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from models.assessment.method import horizon_hours
from models.curtailment.dc.dc_evaluator import DcEvaluator
from models.curtailment.evaluator import States, sampled_shed_mw
from models.grid.state_distribution import distribution_at
from models.statistics.moments import Moments
from models.steps import finish


def in_a_storm(grid, snapshot, centre, lines, factor):
    """So many branches, the nearest to the bus `centre`, fail `factor` times as often."""
    ends, buses = (grid.branches.from_bus, grid.branches.to_bus), len(grid.buses.ids)
    places = tuple(end.astype(np.int32) for end in ends)
    graph = sparse.csr_array((np.ones(len(ends[0])), places), shape=(buses, buses))
    hops = shortest_path(graph, directed=False, unweighted=True, indices=centre)
    nearest = np.argsort(hops[ends[0]] + hops[ends[1]], kind="stable")[:lines]
    return replace(snapshot, failure_rate_factors={grid.branches.ids[k]: factor for k in nearest})


def random_storm(grid, calm, seed):
    """The snapshot, a horizon and two thresholds."""
    rng = np.random.default_rng(seed)
    centre = int(rng.choice(np.flatnonzero(grid.buses.load_mw > 0)))
    lines = int(rng.integers(10, min(len(grid.branches.ids) // 2, 80) + 1))
    storm = in_a_storm(grid, calm, centre, lines, round(30 * (10_000 / 30) ** rng.random()))
    above = rng.choice(["30", "60", "100"]), rng.choice(["200", "300", "500"])
    return storm, str(rng.choice(["15m", "1h", "4h", "24h"])), tuple(map(str, above))


def crude(grid, snapshot, horizon, above, draws, threads=1):
    """Estimates of LOLP, of EDNS and of each severity, from states at their true probabilities."""
    at, rng = distribution_at(grid, snapshot, horizon_hours(horizon)), np.random.default_rng(0)
    evaluator, sums, p = DcEvaluator(grid, threads), Moments(), at.causes.p
    size = min(draws, 10_000_000 // len(p))
    for _ in range(draws // size):
        down, of_pairs = np.hsplit(rng.random((size, len(p))) < p, [at.causes.components])
        state, pair = np.nonzero(of_pairs)
        down[state[:, None], at.causes.pairs[pair]] = True
        mw = finish(sampled_shed_mw(evaluator, at.loading, States.of(down.copy())))
        passed = (~(mw <= float(level) + 1e-3) for level in above)
        sums += Moments.of(np.column_stack([~(mw <= 1e-3), np.nan_to_num(mw), *passed]))
    return [sums.means.estimate(term) for term in range(2 + len(above))]
