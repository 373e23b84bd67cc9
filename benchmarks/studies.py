"""The studies against the papers they come from, and their speed on two workers."""

import sys
import time
from argparse import Namespace
from itertools import product

import numpy as np
from scipy.linalg import expm

from benchmarks.grids import grid_named
from benchmarks.tables import heading, row
from models.assessment.results import STATES
from models.grid.snapshot import Snapshot
from models.markov.chain import Chain
from models.statistics.loss_of_load import LOST
from models.steps import finish
from models.study import subject as subjects
from models.study.crude import Crude
from models.study.gibbs import Gibbs
from models.study.sequential import Simulator
from models.study.study import study
from models.study.subject import subject_of
from monitor import parallel
from tests.random_grids import NOW, assessor, make_grid


def timed(subject, method, cov, seed=1, mapper=map):
    start = time.perf_counter()
    *_, last = study(subject, method, cov, seed, mapper)
    return last, time.perf_counter() - start


def ac():
    from benchmarks.ac import pypower_shed_mw

    subject = subject_of(grid_named("rts79"), Snapshot(NOW, total_load_mw=2365), "ac", None)
    p, start = subject.distribution.down_probability, time.perf_counter()
    for down in np.random.default_rng(0).random((20, len(p))) < p:
        pypower_shed_mw(subject.grid, subject.distribution.loading, down)
    opf = (time.perf_counter() - start) / 20
    heading(
        *("AC at 2365 MW", "cov", "Runs", "Mean LOLP", "Of it unresolved", "EDNS (MW)", "Seconds"),
        "PYPOWER solves",
    )
    for cov, seeds in (0.05, 16), (0.01, 2):
        by_method = {"ce": [], "ce-elm": []}
        for seed, method in product(range(seeds), by_method):
            # A new engine each time, so that no run profits from another's memo.
            vars(subjects._kept).clear()
            assert subject.engine
            by_method[method].append(timed(subject, method, cov, seed))
        for method, runs in by_method.items():
            found, seconds = [run.indices for run, _ in runs], [took for _, took in runs]
            figures = [(i.lolp.mean, i.unresolved_probability, i.edns_mw.mean) for i in found]
            means = *np.mean(figures, axis=0), np.mean(seconds), np.mean(seconds) / opf
            row(method, cov, seeds, *(f"{each:.3g}" for each in means))


def gibbs():
    """The variance of LOLP at the same number of states, from many independent batches."""
    lines = [(0, 1, 0.1, 0)] * 2
    tower = make_grid([0, 50], [(0, 100)], lines, [0, 50, 50, 10], 20, groups=[(1, 2)])
    heading("Grid", "Variance of crude ÷ variance of MCMC")
    for name, grid in ("RTS-79", grid_named("rts79")), ("two circuits on one tower", tower):
        subject, variances = subject_of(grid, Snapshot(NOW), "dc", None), []
        for sampler in Crude(subject), Gibbs(subject):
            batches = [sampler.batch(np.random.default_rng(seed)) for seed in range(400)]
            means = [batch.moments.sums[LOST] / batch.moments.count for batch in batches]
            variances.append(np.var(means, ddof=1) * batches[0].counts["states"])
        row(name, f"{variances[0] / variances[1]:.2f} ±20%")


def three_states():
    """As the paper does: 8000 runs of 300 steps from normal, and the chain fitted to them."""
    grid, rng = grid_named("rbts"), np.random.default_rng(0)
    simulator = Simulator(subject_of(grid, Snapshot(NOW), "dc", None))
    heading("Mean error over 300 hourly steps", "Runs", *STATES)
    for runs in 8000, 80_000:
        intact = np.zeros(len(grid.component_ids), bool)
        seen = np.array(
            [simulator.path(intact, 301, rng).system_state_at(np.arange(301)) for _ in range(runs)]
        )
        simulated = (seen[:, 1:, None] == np.arange(3)).mean(axis=0)
        counts = np.bincount((3 * seen[:, :-1] + seen[:, 1:]).ravel()).reshape(3, 3)
        prior = expm(finish(assessor(grid).transition_rates(Snapshot(NOW))))
        for name, matrix in ("chain fitted to the runs", counts), ("the daemon's prior", prior):
            forecast = np.array(
                [Chain.from_counts(matrix).forecast("normal", m) for m in range(1, 301)]
            )
            row(
                name,
                runs,
                *(f"{each:.2%}" for each in np.abs(simulated / forecast - 1).mean(axis=0)),
            )


def workers():
    subject = subject_of(grid_named("rts79"), Snapshot(NOW), "dc", None)
    heading("Method", "One process (s)", "Two workers (s)", "Times faster", "Same answer")
    with parallel.mapper(Namespace(workers=2, scheduler=None)) as mapper:
        for method, cov in ("crude", 0.0008), ("sequential", 0.004):
            for each in map, mapper:
                timed(subject, method, 0.01, mapper=each)
            (alone, slow), (shared, fast) = (
                timed(subject, method, cov, mapper=m) for m in (map, mapper)
            )
            same = alone.indices == shared.indices
            row(method, f"{slow:.1f}", f"{fast:.1f}", f"{slow / fast:.2f}", "yes" if same else "NO")


def main():
    for table in ac, gibbs, three_states, workers:
        if table.__name__ in (sys.argv[1:] or [table.__name__]):
            table()


if __name__ == "__main__":
    main()
