"""What each part of the engine contributes: the time per snapshot with that part taken away."""

import sys
import time
from contextlib import ExitStack
from dataclasses import replace
from itertools import product
from unittest.mock import patch

import numpy as np

from benchmarks.grids import derated, feed, grid_named, wandering
from benchmarks.tables import heading, row
from models.assessment.assessor import Assessor
from models.assessment.method import Method
from models.curtailment.dc.dc_evaluator import DcEvaluator
from models.failure_modes.memory import Memory
from models.failure_modes.search import Search
from models.sampling.engine import Engine
from models.sampling.estimation import Estimation
from models.sampling.mixture import Mixture

_settle, _probed = DcEvaluator._settle, DcEvaluator.probed


def _nothing(*_):
    return iter(())


def _undecided(self, loading, states, *_):
    return np.full((len(states), 5), np.nan)


def _bounds_only(self, loading, states, _, *rest):
    return _settle(self, loading, states, False, *rest)


def _no_elm():
    return patch(
        "models.assessment.preparation.Engine",
        lambda *parts, **more: Engine(*parts, use_elm=False, **more),
    )


def _no_memory():
    return patch.object(Memory, "serves", lambda *_: False)


def _redispatch(stand_in):
    return patch.object(DcEvaluator, "_settle", stand_in)


VARIANTS = {
    "everything": lambda: [],
    "no redispatch: bounds, ELM, HiGHS": lambda: [_redispatch(_bounds_only)],
    "no redispatch or ELM: bounds, HiGHS": lambda: [_redispatch(_bounds_only), _no_elm()],
    "no bounds either: HiGHS alone": lambda: [_redispatch(_undecided), _no_elm()],
    "nothing carried between snapshots": lambda: [
        patch.object(Estimation, "remember", _nothing),
        _no_memory(),
    ],
    "a fresh search each time": lambda: [_no_memory()],
    "no audit": lambda: [patch("models.failure_modes.search.audit", _nothing)],
    "no cross-entropy tuning": lambda: [patch.object(Mixture, "tune", _nothing)],
    "no failure modes: cross-entropy alone": lambda: [
        patch("models.sampling.estimator.learn", _nothing),
        patch.object(Search, "begin", _nothing),
        patch.object(Search, "complete", lambda self: _nothing(setattr(self, "finished", True))),
    ],
}


def run(grid, snapshots, method, variants, budget=np.inf):
    """By variant, its results after the first. They take turns, so all meet the same machine."""
    assessors, results = {}, {name: [] for name in variants}
    for snapshot, (name, patches) in product(snapshots, variants.items()):
        with ExitStack() as stack:
            for each in patches():
                stack.enter_context(each)
            if name not in assessors:
                assessors[name] = Assessor(grid, method, time.perf_counter)
            results[name].append(assessors[name].assess(snapshot, budget))
    return {name: found[1:] for name, found in results.items()}


def lolps(results):
    return np.array([[(h.lolp.mean, h.lolp.stderr) for h in r.horizons.values()] for r in results])


def parts():
    grid = grid_named("rts79")
    heading(
        *("RTS-79 with", "Load, ratings", "Median seconds", "Times as long", "Converged in 10 s"),
        "Lowest LOLP ÷ full",
    )
    for load, ratings in (1.0, 1.0), (0.85, 1.0), (1.0, 0.65):
        snapshots = [
            replace(s, total_load_mw=load * s.total_load_mw, ratings_mw=derated(grid, ratings))
            for s in feed(grid, 13)
        ]
        full = None
        for name, results in run(grid, snapshots, Method(seed=1), VARIANTS, budget=10).items():
            seconds = np.median([result.compute_seconds for result in results])
            full = full or (seconds, lolps(results)[..., 0])
            row(
                *(name, f"{load:.0%}, {ratings:.0%}", f"{seconds:.3g}", f"{seconds / full[0]:.1f}"),
                f"{sum(result.converged for result in results)} of {len(results)}",
                f"{(lolps(results)[..., 0] / full[1]).min():.2f}",
            )


def memory():
    """What each thing that the memory keeps is worth on the large grids."""
    variants = {
        "everything": lambda: [],
        "nothing": lambda: [_no_memory()],
        "no dispatches": lambda: [
            patch.object(
                DcEvaluator, "probed", lambda self, *given: _probed(self, *given[:2], given[2][:0])
            )
        ],
        "no answers": lambda: [patch("models.failure_modes.memory._drift_mw", lambda *_: np.inf)],
    }
    heading("Median seconds, keeping", *variants)
    for name, above in product(("ACTIVSg2000", "france"), ((), ("100", "300"))):
        grid, method = grid_named(name), Method(cov=0.05, seed=1, above=above)
        found = run(grid, wandering(grid, 4), method, variants).values()
        seconds = (np.median([result.compute_seconds for result in each]) for each in found)
        row(name + ", two thresholds" * bool(above), *(f"{each:.2g}" for each in seconds))


def elm():
    heading(
        *("Case", "cov", "Seconds without", "Seconds with", "Times faster", "States predicted"),
        *("Within 5%, held out", "LOLP with ÷ without"),
    )
    for name, network, share, cov, count in (
        ("rts79", "dc", 1.0, 0.02, 13),
        ("rts79", "ac", 1.0, 0.01, 7),
        ("ACTIVSg2000", "dc", 0.85, 0.005, 3),
    ):
        grid = grid_named(name)
        snapshots = [replace(s, ratings_mw=derated(grid, share)) for s in feed(grid, count)]
        method = Method(("24h",), cov, 1, network)
        variants = {"without": lambda: [_no_elm()], "with": lambda: []}
        without, with_ = run(grid, snapshots, method, variants).values()
        slow, fast = (np.mean([r.compute_seconds for r in results]) for results in (without, with_))
        a, b = lolps(without).reshape(-1, 2).T, lolps(with_).reshape(-1, 2).T
        error = np.sqrt(((a[1] / a[0]) ** 2 + (b[1] / b[0]) ** 2).sum()) / a.shape[1]
        last = with_[-1]
        row(
            *(
                f"{name}, {network.upper()}, ratings at {share:.0%}",
                cov,
                f"{slow:.3g}",
                f"{fast:.3g}",
            ),
            *(f"{slow / fast:.1f}", f"{last.decided.elm / sum(vars(last.decided).values()):.0%}"),
            f"{last.elm.within_5_percent:.1%}" if last.elm else "left out",
            f"{np.mean(b[0] / a[0]):.3f} ± {error:.3f}",
        )


def main():
    for table in parts, memory, elm:
        if table.__name__ in (sys.argv[1:] or [table.__name__]):
            table()


if __name__ == "__main__":
    main()
