"""The engine beside the usual ways, on RTS-79 one hour ahead, at a LOLP error of 2%."""

import logging
import time
import warnings

import numpy as np

from benchmarks.grids import grid_named
from benchmarks.tables import heading, row
from models.assessment.assessor import Assessor
from models.assessment.method import Method
from models.curtailment.dc.dc_curtailment import DcCurtailment
from models.grid.snapshot import Snapshot
from models.grid.state_distribution import distribution_at
from tests.random_grids import NOW

COV = 0.02
TRUE_LOLP = {2850: 8.34027e-06, 2500: 2.48945e-08}


class Memo:
    """Warm HiGHS, asked once for each distinct state."""

    def __init__(self, grid, loading):
        self._solver, self._loading, self._known = DcCurtailment(grid), loading, {}

    def shed_mw(self, down):
        shed_mw, some = np.zeros(len(down)), np.flatnonzero(down.any(axis=1))
        for state, packed in zip(some, np.packbits(down[some], axis=1), strict=True):
            if (key := packed.tobytes()) not in self._known:
                self._known[key] = self._solver.solve(self._loading, down[state]).shed_mw
            shed_mw[state] = self._known[key]
        return shed_mw


def crude_seconds_per_state(grid, distribution, rng):
    """Once the memo is warm, which flatters it."""
    memo, p = Memo(grid, distribution.loading), distribution.down_probability
    for _ in range(2):
        start = time.perf_counter()
        for _ in range(200):
            memo.shed_mw(rng.random((10_000, len(p))) < p)
    return (time.perf_counter() - start) / 2_000_000


def textbook_ce(grid, distribution, rng, draws=5000, elite=0.05, smoothing=0.995):
    """One product distribution, fitted in levels of spare capacity with the paper's settings."""
    memo, p, loading = (
        Memo(grid, distribution.loading),
        distribution.down_probability,
        distribution.loading,
    )
    q, failing = p, p > 0

    def sample():
        down = rng.random((draws, len(p))) < q
        ratio = np.where(down[:, failing], (p / q)[failing], ((1 - p) / (1 - q))[failing])
        return down, ratio.prod(axis=1), memo.shed_mw(down)

    level = np.inf
    while level > 0:
        down, weight, shed_mw = sample()
        spare_mw = ~down[:, grid.generator_slice] @ loading.capacity_mw - loading.load_mw.sum()
        spare_mw = np.where(shed_mw > 1e-3, -shed_mw, spare_mw + 1e-3)
        level = max(min(np.quantile(spare_mw, elite), spare_mw.max() - 1), 0)
        weight *= spare_mw <= level
        q = smoothing * (weight @ down) / weight.sum() + (1 - smoothing) * q
    terms = np.zeros(0)
    while len(terms) < 40 * draws and (
        not terms.any() or terms.std() / terms.mean() > COV * len(terms) ** 0.5
    ):
        _, weight, shed_mw = sample()
        terms = np.append(terms, weight * (shed_mw > 1e-3))
    return terms.mean()


def pandapower_seconds_per_state(rng):
    import pandapower
    import pandapower.networks

    logging.getLogger("pandapower").setLevel(logging.ERROR)
    net, seconds = pandapower.networks.case24_ieee_rts(), []
    for unit in rng.choice(net.sgen.index, 21):
        net.sgen["in_service"] = net.sgen.index != unit
        start = time.perf_counter()
        pandapower.rundcopp(net)
        seconds.append(time.perf_counter() - start)
    return np.median(seconds[1:])


def main():
    grid, rng = grid_named("rts79"), np.random.default_rng(0)
    per_opf = pandapower_seconds_per_state(rng)
    heading("Load", "Method", "Seconds", "Times the engine's", "Estimate ÷ truth")
    for load_mw, truth in TRUE_LOLP.items():
        snapshot = Snapshot(NOW, total_load_mw=load_mw)
        distribution, states = distribution_at(grid, snapshot, 1), (1 - truth) / truth / COV**2
        results = [
            Assessor(grid, Method(("1h",), COV, seed), time.perf_counter).assess(snapshot)
            for seed in range(21)
        ]
        ours = np.median([result.compute_seconds for result in results])
        runs = []
        for _ in range(3):
            start = time.perf_counter()
            runs.append((textbook_ce(grid, distribution, rng), time.perf_counter() - start))
        found, seconds = np.median(runs, axis=0)
        for method, took, ratio in (
            ("the engine, cold", ours, np.median([r.horizons["1h"].lolp.mean for r in results])),
            ("textbook CE, warm HiGHS, memo", seconds, found),
            (
                "crude, warm HiGHS, memo (extrapolated)",
                states * crude_seconds_per_state(grid, distribution, rng),
                None,
            ),
            ("crude, pandapower DC OPF (extrapolated)", states * per_opf, None),
        ):
            accuracy = "" if ratio is None else f"{ratio / truth:.2f}"
            row(f"{load_mw} MW", method, f"{took:.3g}", f"{took / ours:,.0f}", accuracy)


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main()
