"""Where the risk falls and what kind it is, from a sample of losing states looked at one by one."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from models.arrays import Bools, Floats
from models.curtailment.dc.dc_curtailment import DcSolution
from models.curtailment.dc.sharing import Sharing
from models.curtailment.evaluator import States, sampled_shed_mw
from models.curtailment.solution import LOSS_MW, Solution, Solver
from models.explanation.baseline import Baseline
from models.explanation.explanation import Share
from models.grid.loading import Loading
from models.grid.state_distribution import distribution_at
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
    """Shares the risk out: each part is its share of a sample, times the headline."""

    def __init__(self, baseline: Baseline, solver: Solver) -> None:
        self._baseline, self._solver = baseline, solver
        self._solved: dict[bytes, dict[Key, float]] = {}
        self._rows: list[_Row] = []
        self.states = States.of(baseline.focus.catalogue.inequalities.examples.down)
        """Losing states, each once."""

    def add(self, draws: int, solves: int) -> Steps[None]:
        """One more sample, spread evenly enough that the lesser failure modes are seen too.

        Of the new states that need an LP, about `solves` are kept, and weigh more to make up.
        """
        known, rng = self._baseline.focus.catalogue, self._baseline.rng
        sample = self._baseline.focus.draw(draws, rng, evenly=True)
        shed = yield from sampled_shed_mw(known.evaluator, known.loading, sample.states)
        states, weight = sample.states[shed > LOSS_MW], sample.weight[shed > LOSS_MW]
        keys = [
            np.packbits(down).tobytes() + error.tobytes()
            for down, error in zip(states.down, states.error, strict=True)
        ]
        fresh = {key: row for row, key in enumerate(keys) if key not in self._solved}
        unseen = states[np.array([*fresh.values()], int)]
        for key, parts in zip(fresh, (yield from self._islanded(unseen)), strict=True):
            if parts:
                self._solved[key] = parts
        weights: dict[bytes, list[float]] = defaultdict(list)
        for key, each in zip(keys, weight, strict=True):
            weights[key].append(each)
        slow = [key for key in weights if key not in self._solved]
        shed_mw = shed[shed > LOSS_MW]
        mass = np.array(
            [sum(weights[key]) * (shed_mw.mean() + shed_mw[fresh[key]]) for key in slow]
        )
        for key, chance in zip(slow, _chances(mass, solves), strict=True):
            if rng.random() >= chance:
                del weights[key]
                continue
            state = states[fresh[key] : fresh[key] + 1]
            found = yield from _shared(self._solver, *self._outcome(state))
            self._solved[key] = self._parts(state, found) if found else {}
            if chance < 1:
                weights[key] = [sum(weights[key]) / chance]
            yield
        rows = [_Row(each, self._solved[key]) for key in weights for each in weights[key]]
        self._rows += rows
        self.states = States.joined([self.states, States.of(unseen.down)])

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

    def _outcome(self, state: States) -> tuple[Loading, Bools]:
        known = self._baseline.focus.catalogue
        return known.loading.with_error(state.error[0]), known.grid.with_members_down(state.down[0])

    def _parts(self, state: States, found: Solution) -> dict[Key, float]:
        grid, (loading, down) = self._baseline.engine.grid, self._outcome(state)
        demand_mw = loading.net_mw(grid).sum()
        deficit_mw = demand_mw - loading.capacity_mw @ ~down[grid.generator_slice]
        cause = "both" if found.shed_mw > deficit_mw + LOSS_MW else "generation"
        parts: dict[Key, float] = defaultdict(float)
        cause = cause if deficit_mw > LOSS_MW else "transmission"
        parts[_ALL] = parts["cause", cause] = found.shed_mw
        for bus in np.flatnonzero(found.bus_shed_mw):
            parts["bus", grid.buses.ids[bus]] = found.bus_shed_mw[bus]
            parts["area", grid.buses.area[bus]] += found.bus_shed_mw[bus]
        for branch in np.flatnonzero(found.relief > 1e-6) if isinstance(found, DcSolution) else ():
            parts["branch", grid.branches.ids[branch]] = found.shed_mw
        return parts

    def _islanded(self, states: States) -> Steps[list[dict[Key, float] | None]]:
        """The common case that needs no LP: some buses are cut off and lose everything."""
        known, found = self._baseline.focus.catalogue, list[dict[Key, float] | None]()
        if not known.evaluator.convex:
            return [None] * len(states)
        for start in range(0, len(states), size := known.evaluator.batch_size):
            part = states[start : start + size]
            for row, (shed, price) in enumerate(
                zip(*known.evaluator.priced(known.loading, part), strict=True)
            ):
                state = part[row : row + 1]
                dark_mw = self._outcome(state)[0].net_mw(known.grid).clip(0) * (price > 0)
                dark = abs(dark_mw.sum() - shed) < 1e-6
                found.append(self._parts(state, Solution(dark_mw, price)) if dark else None)
            yield
        return found


def shedding_mw(baseline: Baseline) -> Steps[dict[str, float]]:
    """Where the shed of the present state falls."""
    if not baseline.result.shed_mw or baseline.foresight:
        return {}
    grid = baseline.engine.grid
    now = distribution_at(grid, baseline.snapshot, 0.0)
    down = grid.with_members_down(now.down_probability > 0.5)
    if not (found := (yield from _shared(baseline.engine.sharing(), now.loading, down))):
        return {}
    mw = found.bus_shed_mw
    order = np.argsort(-mw, kind="stable")
    return {grid.buses.ids[bus]: round(float(mw[bus]), 4) for bus in order if mw[bus] > LOSS_MW}


def _shared(solver: Solver, loading: Loading, down: Bools) -> Steps[Solution | None]:
    if isinstance(solver, Sharing):
        return (yield from solver.steps(loading, down))
    return solver.solve(loading, down)


def _chances(mass: Floats, count: int) -> Floats:
    """In proportion to the mass and at most 1, adding up to `count` where that can be."""
    if len(mass) <= count:
        return np.ones(len(mass))
    falling = np.sort(mass)[::-1]
    rest = np.cumsum(falling[::-1])[::-1][:count]
    return (mass / (rest / (count - np.arange(count))).min()).clip(max=1)


def _part(terms: Floats, whole_terms: Floats, whole: Estimate) -> Estimate:
    """`whole` times the ratio of two sums, allowing for one more typical term than was seen.

    A few terms may all be light by chance, so one term of the whole counts among the typical.
    """
    share = terms.sum() / whole_terms.sum()
    unseen = (terms.sum() + np.mean(whole_terms)) / (np.count_nonzero(terms) + 1)
    noise = np.hypot(np.linalg.norm(terms - share * whole_terms), unseen) / whole_terms.sum()
    return whole.times(Estimate.normal(share, noise))
