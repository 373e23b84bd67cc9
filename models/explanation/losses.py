"""Where the risk falls and what kind it is, from a sample of losing states looked at one by one."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from models.arrays import Bools, Floats
from models.curtailment.dc.dc_curtailment import DcSolution
from models.curtailment.dc.sharing import Sharing
from models.curtailment.evaluator import States, shed_mw
from models.curtailment.solution import LOSS_MW, Solution, Solver
from models.explanation.baseline import Baseline
from models.explanation.explanation import Share
from models.grid.loading import Loading
from models.statistics.estimate import Estimate
from models.steps import Steps

CAUSES = ("generation", "transmission", "both")
_ALL = ("all", "")

Key = tuple[str, str]
"""A kind (bus, area, cause or branch) and a name."""


@dataclass(frozen=True)
class _Row:
    weight: float
    mw: dict[Key, float]


class Losses:
    """Each figure is its share of this sample times the headline, so the parts add up to it."""

    def __init__(self, baseline: Baseline, solver: Solver) -> None:
        self._baseline, self._solver = baseline, solver
        self._solved: dict[bytes, dict[Key, float]] = {}
        self._rows: list[_Row] = []
        self.states = baseline.focus.catalogue.examples
        """Losing states, each once."""

    def add(self, draws: int) -> Steps[None]:
        """One more sample, spread evenly enough that the lesser failure modes are seen too."""
        known = self._baseline.focus.catalogue
        sample = self._baseline.focus.draw(draws, self._baseline.rng, evenly=True)
        shed = yield from shed_mw(known.evaluator, known.loading, sample.states)
        rows, fresh = [], []
        for row in np.flatnonzero(shed > LOSS_MW):
            state = sample.states[row : row + 1]
            key = np.packbits(state.down).tobytes() + state.load_error.tobytes()
            if key not in self._solved:
                self._solved[key] = yield from self._parts(state, known.loading)
                fresh.append(row)
                yield
            rows.append(_Row(sample.weight[row], self._solved[key]))
        self._rows += rows
        self.states = States.joined([self.states, sample.states[np.array(fresh, int)]])

    def shares(self) -> dict[str, dict[str, Share]]:
        """By kind and name, the largest EDNS first."""
        weight = np.array([row.weight for row in self._rows])
        whole_mw = weight * [row.mw.get(_ALL, 0.0) for row in self._rows]
        columns: dict[Key, dict[int, float]] = defaultdict(dict)
        for number, row in enumerate(self._rows):
            for key, mw in row.mw.items():
                columns[key][number] = mw
        for cause in CAUSES if columns else ():
            columns.setdefault(("cause", cause), {})

        headline, found = self._baseline.headline, []
        for key, column in columns.items():
            by_row = np.zeros(len(weight))
            by_row[list(column)] = list(column.values())
            lolp = _part(weight * (by_row > LOSS_MW), weight * (whole_mw > 0), headline.lolp)
            found.append((key, Share(lolp, _part(weight * by_row, whole_mw, headline.edns_mw))))
        by_kind: dict[str, dict[str, Share]] = defaultdict(dict)
        for (kind, name), share in sorted(found, key=lambda item: -item[1].edns_mw.mean):
            by_kind[kind][name] = share
        return by_kind

    def _parts(self, state: States, expected: Loading) -> Steps[dict[Key, float]]:
        grid, loading = self._baseline.engine.grid, expected.with_error(state.load_error[0])
        down = grid.with_members_down(state.down[0])
        found = self._islanded(state, expected) or (yield from self._shared(loading, down))
        if found is None:
            return {}
        demand_mw = loading.net_mw(grid).sum()
        deficit_mw = demand_mw - loading.capacity_mw @ ~down[grid.generator_slice]
        cause = "both" if found.shed_mw > deficit_mw + LOSS_MW else "generation"
        parts: dict[Key, float] = defaultdict(float)
        parts[_ALL] = parts["cause", cause if deficit_mw > LOSS_MW else "transmission"] = (
            found.shed_mw
        )
        for bus in np.flatnonzero(found.bus_shed_mw):
            parts["bus", grid.buses.ids[bus]] = found.bus_shed_mw[bus]
            parts["area", grid.buses.area[bus]] += found.bus_shed_mw[bus]
        for branch in np.flatnonzero(found.relief > 1e-6) if isinstance(found, DcSolution) else ():
            parts["branch", grid.branches.ids[branch]] = found.shed_mw
        return parts

    def _shared(self, loading: Loading, down: Bools) -> Steps[Solution | None]:
        if isinstance(self._solver, Sharing):
            return (yield from self._solver.steps(loading, down))
        return self._solver.solve(loading, down)

    def _islanded(self, state: States, expected: Loading) -> Solution | None:
        """The common case that needs no LP: some buses are cut off and lose everything."""
        engine = self._baseline.engine
        if not engine.evaluator.convex:
            return None
        (shed,), (price,) = engine.evaluator.priced(expected, state)
        demand_mw = expected.with_error(state.load_error[0]).net_mw(engine.grid)
        dark_mw = demand_mw.clip(0) * (price > 0)
        return Solution(dark_mw, price) if abs(dark_mw.sum() - shed) < 1e-6 else None


def _part(terms: Floats, whole_terms: Floats, whole: Estimate) -> Estimate:
    """`whole` times the ratio of two sums, allowing for one more typical term than was seen."""
    share = terms.sum() / whole_terms.sum()
    unseen = np.mean(terms[terms > 0]) if terms.any() else np.mean(whole_terms)
    noise = np.hypot(np.linalg.norm(terms - share * whole_terms), unseen) / whole_terms.sum()
    return whole.times(Estimate.normal(share, noise))
