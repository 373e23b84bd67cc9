"""Looks for failure modes that sampling would be too slow to stumble on.

It tries every single outage, then follows each branch's flow from detour to detour for as long as
the combination is likely enough to matter. Then it takes units out around those combinations, as
many as the known failure modes allow, until a whole round of that finds nothing of weight.
"""

from collections.abc import Callable

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.curtailment.evaluator import States, shed_mw
from models.curtailment.solution import LOSS_MW
from models.failure_modes.catalogue import Catalogue
from models.failure_modes.coupling import Coupling, Neighbourhood
from models.failure_modes.failure_modes import explained_mw, fill
from models.failure_modes.mode_probabilities import ModeProbabilities
from models.failure_modes.significance import Significance
from models.failure_modes.unit_outages import UnitOutages
from models.steps import Steps

Screen = Callable[[Catalogue, States], Steps[Floats]]
"""Gives the shed of states, or 0 for those that it takes to be safe without solving them."""

_DEEPEST = 8
_ALL_PAIRS_UP_TO = 64
"""With no more branches than this, every pair is followed further, and not just tried."""
_CELLS_AT_ONCE = 1 << 21
_MOST_ROUNDS = 5
_MOST_TURNS = 3
_WORK_PER_ROUND = 50_000
_PROBES_PER_LESSON = 100
_KIN = 20
"""A combination matters if this many like it would add up to the error asked for."""


class Search:
    def __init__(
        self,
        known: Catalogue,
        by_distribution: list[ModeProbabilities],
        coupling: Coupling,
        cov: float,
        rng: np.random.Generator,
        screen: Screen | None = None,
    ) -> None:
        """With a `screen`, unit outages are evaluated by that."""
        self._screen = screen
        self.known, self.significance = known, Significance(known, by_distribution)
        self._coupling, self._cov, self._rng = coupling, cov, rng
        self._sigma = max(each.distribution.load_sigma for each in by_distribution)
        self._background = known.fixed | known.volatile
        """What every probe has out, besides its own outages."""
        self._components = len(known.fixed)
        affordable = 2 * self._components + _WORK_PER_ROUND / known.evaluator.state_work
        self._most_probes = int(affordable * np.clip(0.02 / cov, 1, 10))
        self._pack = int(np.clip(len(known.grid.buses.ids) // 150, 1, 32))
        """On a large grid, this many probes share one evaluation unless it sheds."""

    def begin(self, remembered: States) -> Steps[None]:
        """The little that must be known before any sampling."""
        known = self.known
        yield from self._probe(States.of(np.vstack([self._background, known.probability > 0.5])))
        down = remembered.down & known.failing | known.fixed | known.volatile & known.switching
        again = States(down, remembered.load_error * (self._sigma > 0))
        if known.evaluator.convex:
            yield from known.adopt(again)
        else:
            yield from self._probe(again)
        yield from self._probe(States.of(np.vstack([known.fixed, self._short_of_capacity()])))

    def complete(self) -> Steps[None]:
        known = self.known
        yield from self._settle_background()
        around = yield from self._coupling.neighbourhood(self._background, known.failing)
        singles = np.flatnonzero(known.failing & ~self._background)[:, None]
        yield from self._try_contingencies(singles)
        contingencies = [singles[known.switching[singles[:, 0]]]]
        if _ALL_PAIRS_UP_TO < len(contingencies[0]) <= np.sqrt(3 * self._most_probes):
            pairs = contingencies[0][np.column_stack(np.triu_indices(len(contingencies[0]), 1)), 0]
            yield from self._try_contingencies(self._worth_trying(pairs))
        while len(contingencies[-1]) and len(contingencies) < _DEEPEST:
            longer = self._worth_trying((yield from self._extend(contingencies[-1], around)))
            contingencies.append((yield from self._try_contingencies(longer)))
        if len(known.modes.items):
            pool = np.full((1 + sum(map(len, contingencies)), len(contingencies)), -1)
            for end, rows in zip(
                1 + np.cumsum([len(rows) for rows in contingencies]), contingencies, strict=True
            ):
                pool[end - len(rows) : end, : rows.shape[1]] = rows
            yield from self._take_units_out(pool, around)

    def _short_of_capacity(self) -> Bools:
        """The largest units out, until the rest cannot meet the load."""
        known, grid = self.known, self.known.grid
        size_mw = np.zeros(self._components)
        size_mw[grid.generator_slice] = known.loading.capacity_mw
        spare_mw = size_mw @ ~known.fixed - known.loading.net_mw(grid).sum()
        size_mw *= known.failing
        units = np.argsort(-size_mw)[: np.count_nonzero(size_mw)]
        down = known.fixed.copy()
        down[units[: np.searchsorted(np.cumsum(size_mw[units]), spare_mw + 1) + 1]] = True
        return down

    def _settle_background(self) -> Steps[None]:
        """Keep only as much of what is likely to be down as hides no other failure mode."""
        if self._covered(States.of(self._background))[0]:
            self._background = self.known.fixed.copy()
            for component in self._rng.permutation(np.flatnonzero(self.known.volatile)):
                self._background[component] = True
                self._background[component] = not self._covered(States.of(self._background))[0]
                yield

    def _try_contingencies(self, contingencies: Ints) -> Steps[Ints]:
        """Probe each combination, and return those that are still under no failure mode."""
        contingencies = (
            contingencies[self._rng.permutation(len(contingencies))]
            if self._pack > 1
            else contingencies
        )
        kept = [contingencies[:0]]
        for part in self._parts(len(contingencies)):
            states, clear = self._staged(contingencies[part], self._background)
            if self._sigma:
                states.load_error[:] = 3 * self._sigma
                fill(self.known.modes, states, np.zeros((len(states), 0), np.int64))
            before = len(self.known)
            # A small known loss may hide a much larger one, which EDNS would feel.
            small = explained_mw(self.known.modes, states) < self.significance.typical_mw / 4
            alone = ~clear & small & (contingencies.shape[1] <= 2)
            yield from self._probe_packed(states[clear], self._pack)
            if alone.any():
                yield from self._probe(states[alone])
            if len(self.known) > before:
                _, clear = self._staged(contingencies[part], self._background)
            kept.append(contingencies[part][clear])
        return np.vstack(kept)

    def _extend(self, contingencies: Ints, around: Neighbourhood) -> Steps[Ints]:
        """Each with one more branch out, on the path that its flow has taken."""
        if contingencies.shape[1] > 1:
            contingencies, more = yield from self._detours(contingencies)
        elif len(contingencies) <= _ALL_PAIRS_UP_TO:
            more = np.tile(contingencies.T, (len(contingencies), 1))
        else:
            more = around.partners[self._coupling.lead_branch[contingencies[:, 0]]]
        if self.known.grid.groups.ids:
            more = np.hstack([more, self._coupling.group_of[more]])
        return self._distinct(
            np.column_stack([contingencies.repeat(more.shape[1], axis=0), more.ravel()])
        )

    def _detours(self, contingencies: Ints) -> Steps[tuple[Ints, Ints]]:
        """Those that could matter with one more branch out, and where their flow now goes."""
        known = self.known
        likeliest = np.argmax(known.highest * (known.switching & known.failing & ~self._background))
        contingencies = self._worth_trying(np.insert(contingencies, 0, likeliest, axis=1))[:, 1:]
        more = np.empty((len(contingencies), 4 if contingencies.shape[1] == 2 else 3), int)
        for part in self._parts(len(contingencies)):
            down, first = _dense(contingencies[part], self._background), contingencies[part, 0]
            more[part] = self._coupling.detours(down, first, known.failing, more.shape[1])
            yield
        return contingencies, more

    def _distinct(self, longer: Ints) -> Ints:
        """Each set once, of those whose last outage adds something."""
        added = longer[:, -1]
        fresh = (added >= 0) & self.known.failing[added] & ~self._background[added]
        longer = longer[fresh & (longer[:, :-1] != added[:, None]).all(axis=1)]
        labels = self._rng.integers(1 << 58, size=self._components)
        return longer[np.unique(labels[longer].sum(axis=1), return_index=True)[1]]

    def _worth_trying(self, contingencies: Ints) -> Ints:
        """All but those which together would not matter even if every tenth one shed load."""
        share = np.exp(self.significance.log_shares(contingencies).max(axis=0))
        order = np.argsort(share, kind="stable")
        matter = (np.cumsum(share[order]) > self._cov / 2) | (share[order] > self._cov / 50)
        return contingencies[order[matter][-(2 * self._most_probes) :]]

    def _take_units_out(self, pool: Ints, around: Neighbourhood) -> Steps[None]:
        known, rng, background = self.known, self._rng, self._background
        unit_outages = UnitOutages(known, around, self._coupling.lead_branch, rng)
        for round_ in range(_MOST_ROUNDS):
            before = len(known)
            slack = self.significance.log_shares(pool) + np.log(_KIN / self._cov)
            contingencies, items = unit_outages.plan(
                pool, slack, self._most_probes, first=round_ == 0
            )
            for part in self._parts(len(contingencies)):
                yield from self._probe_filled(contingencies[part], items[part], background)
            if self.significance.novelty(before) < self._cov / 10:
                return
            background = self._background & (known.fixed | (rng.random(self._components) < 0.7))

    def _probe_filled(self, contingencies: Ints, items: Ints, background: Bools) -> Steps[None]:
        """Units that a known mode kept in get another turn, as do those that a new one hid."""
        for _ in range(_MOST_TURNS):
            states, _ = self._staged(contingencies, background)
            states.load_error[:] = self._sigma * self._rng.uniform(-2, 4, len(states)).clip(0)
            left = items.copy()
            fill(self.known.modes, states, left)
            if self._screen:
                new = yield from self.known.learn(
                    states, (yield from self._screen(self.known, states))
                )
            else:
                new = yield from self._probe_packed(states, self._pack // 2)
            again = new | ((left >= 0).any(axis=1) & (left != items).any(axis=1))
            contingencies, items = contingencies[again], np.where(new[:, None], items, left)[again]
            if not len(contingencies):
                return

    def _covered(self, states: States) -> Bools:
        """Which fall under a failure mode beyond any that the fixed outages bring by themselves."""
        known = self.known
        floor_mw = explained_mw(known.modes, States.of(known.fixed))[0]
        return explained_mw(known.modes, states) > floor_mw + LOSS_MW

    def _staged(self, contingencies: Ints, background: Bools) -> tuple[States, Bools]:
        """Each on the background, or without it where that is covered; and which are clear."""
        states = States.of(_dense(contingencies, background))
        covered = self._covered(states)
        if covered.any() and (background != self.known.fixed).any():
            states.down[covered] = _dense(contingencies[covered], self.known.fixed)
            covered[covered] = self._covered(states[covered])
        return states, ~covered

    def _probe(self, states: States) -> Steps[Bools]:
        """Says which were unexplained."""
        known = self.known
        shed = yield from shed_mw(known.evaluator, known.loading, states)
        return (yield from known.learn(states, shed))

    def _probe_packed(self, states: States, pack: int) -> Steps[Bools]:
        known, doubtful = self.known, np.ones(len(states), bool)
        if pack > 1 and (packs := len(states) // pack):
            down = states.down[: packs * pack].reshape(packs, pack, -1).max(axis=1)
            load_error = states.load_error[: packs * pack].reshape(packs, pack).max(axis=1)
            packed = States(down, load_error)
            shed = yield from shed_mw(known.evaluator, known.loading, packed)
            quiet = shed <= explained_mw(known.modes, packed) + LOSS_MW
            doubtful[: packs * pack] = ~quiet.repeat(pack)
            states = states[doubtful]
        doubtful[doubtful] = yield from self._probe(states)
        return doubtful

    def _parts(self, rows: int) -> list[slice]:
        size = max(_CELLS_AT_ONCE // self._components, 8 * self._pack)
        size = min(size, _PROBES_PER_LESSON) if self._screen else size
        return [slice(start, start + size) for start in range(0, rows, size)]


def _dense(contingencies: Ints, background: Bools) -> Bools:
    down = np.tile(background, (len(contingencies), 1))
    rows, columns = np.nonzero(contingencies >= 0)
    down[rows, contingencies[rows, columns]] = True
    return down
