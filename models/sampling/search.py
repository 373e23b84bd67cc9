"""Looks for hazards that sampling would be too slow to stumble on.

It tries every single outage, then follows each branch's flow from detour to detour for as long as
the combination is likely enough to matter. Then it takes units out around those combinations, as
many as the known hazards allow, until a whole round of that finds nothing of weight.
"""

import numpy as np

from models.arrays import Bools, Ints
from models.curtailment.evaluator import States, shed_mw
from models.curtailment.solution import LOSS_MW
from models.sampling.catalogue import Catalogue
from models.sampling.coupling import Coupling, Surroundings
from models.sampling.hazards import explained_mw, fill
from models.sampling.mixture import Mixture
from models.sampling.stakes import Stakes
from models.sampling.stress import Stress
from models.sampling.surrogate import Surrogate
from models.steps import Steps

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
        mixtures: list[Mixture],
        coupling: Coupling,
        cov: float,
        rng: np.random.Generator,
        surrogate: Surrogate | None = None,
    ) -> None:
        """With a `surrogate`, only a share of the unit outages that it calls safe are solved."""
        self._surrogate = surrogate
        self.known, self.stakes = known, Stakes(known, mixtures)
        self._coupling, self._cov, self._rng = coupling, cov, rng
        self._sigma = max(mixture.outlook.load_sigma for mixture in mixtures)
        self._scene = known.fixed | known.volatile
        """What every probe has out, besides its own outages."""
        self._components = len(known.fixed)
        affordable = 2 * self._components + _WORK_PER_ROUND / known.evaluator.state_work
        self._most_probes = int(affordable * np.clip(0.02 / cov, 1, 10))
        self._pack = int(np.clip(len(known.grid.buses.ids) // 150, 1, 32))
        """On a large grid, this many probes share one evaluation unless it sheds."""

    def begin(self, remembered: States) -> Steps[None]:
        """The little that must be known before any sampling."""
        known = self.known
        yield from self._probe(States.of(np.vstack([self._scene, known.probability > 0.5])))
        down = remembered.down & known.failing | known.fixed | known.volatile & known.switching
        again = States(down, remembered.load_error * (self._sigma > 0))
        if known.evaluator.convex:
            yield from known.adopt(again)
        else:
            yield from self._probe(again)
        yield from self._probe(States.of(np.vstack([known.fixed, self._short_of_capacity()])))

    def complete(self) -> Steps[None]:
        known = self.known
        yield from self._settle_scene()
        around = yield from self._coupling.surroundings(self._scene, known.failing)
        singles = np.flatnonzero(known.failing & ~self._scene)[:, None]
        yield from self._try_seeds(singles)
        seeds = [singles[known.switching[singles[:, 0]]]]
        if _ALL_PAIRS_UP_TO < len(seeds[0]) <= np.sqrt(3 * self._most_probes):
            pairs = seeds[0][np.column_stack(np.triu_indices(len(seeds[0]), 1)), 0]
            yield from self._try_seeds(self._worth_trying(pairs))
        while len(seeds[-1]) and len(seeds) < _DEEPEST:
            longer = self._worth_trying((yield from self._extend(seeds[-1], around)))
            seeds.append((yield from self._try_seeds(longer)))
        if len(known.hazards.items):
            pool = np.full((1 + sum(map(len, seeds)), len(seeds)), -1)
            for end, rows in zip(1 + np.cumsum([len(rows) for rows in seeds]), seeds, strict=True):
                pool[end - len(rows) : end, : rows.shape[1]] = rows
            yield from self._take_units_out(pool, around)

    def _short_of_capacity(self) -> Bools:
        """The largest units out, until the rest cannot meet the load."""
        known, grid = self.known, self.known.grid
        size_mw = np.zeros(self._components)
        size_mw[grid.generator_slice] = known.loading.capacity_mw
        spare_mw = size_mw @ ~known.fixed - known.loading.load_mw.sum() - grid.buses.shunt_mw.sum()
        size_mw *= known.failing
        units = np.argsort(-size_mw)[: np.count_nonzero(size_mw)]
        down = known.fixed.copy()
        down[units[: np.searchsorted(np.cumsum(size_mw[units]), spare_mw + 1) + 1]] = True
        return down

    def _settle_scene(self) -> Steps[None]:
        """Keep only as much of what is likely to be down as hides no other hazard."""
        if self._covered(States.of(self._scene))[0]:
            self._scene = self.known.fixed.copy()
            for component in self._rng.permutation(np.flatnonzero(self.known.volatile)):
                self._scene[component] = True
                self._scene[component] = not self._covered(States.of(self._scene))[0]
                yield

    def _try_seeds(self, seeds: Ints) -> Steps[Ints]:
        """Probe each combination, and return those that are still under no hazard."""
        seeds = seeds[self._rng.permutation(len(seeds))] if self._pack > 1 else seeds
        kept = [seeds[:0]]
        for part in self._parts(len(seeds)):
            states, clear = self._staged(seeds[part], self._scene)
            if self._sigma:
                states.load_error[:] = 3 * self._sigma
                fill(self.known.hazards, states, np.zeros((len(states), 0), np.int64))
            before = len(self.known)
            # A small known loss may hide a much larger one, which EDNS would feel.
            small = explained_mw(self.known.hazards, states) < self.stakes.typical_mw / 4
            alone = ~clear & small & (seeds.shape[1] <= 2)
            yield from self._probe_packed(states[clear], self._pack)
            if alone.any():
                yield from self._probe(states[alone])
            if len(self.known) > before:
                _, clear = self._staged(seeds[part], self._scene)
            kept.append(seeds[part][clear])
        return np.vstack(kept)

    def _extend(self, seeds: Ints, around: Surroundings) -> Steps[Ints]:
        """Each seed with one more branch out, on the path that its flow has taken."""
        known, coupling = self.known, self._coupling
        if seeds.shape[1] == 1 and len(seeds) <= _ALL_PAIRS_UP_TO:
            more = np.tile(seeds.T, (len(seeds), 1))
        elif seeds.shape[1] == 1:
            more = around.partners[coupling.lead_branch[seeds[:, 0]]]
        else:
            likeliest = np.argmax(known.highest * (known.switching & known.failing & ~self._scene))
            seeds = self._worth_trying(np.insert(seeds, 0, likeliest, axis=1))[:, 1:]
            more = np.empty((len(seeds), 4 if seeds.shape[1] == 2 else 3), int)
            for part in self._parts(len(seeds)):
                down = _dense(seeds[part], self._scene)
                more[part] = coupling.detours(down, seeds[part, 0], known.failing, more.shape[1])
                yield
        if known.grid.groups.ids:
            more = np.hstack([more, coupling.group_of[more]])
        longer = np.column_stack([seeds.repeat(more.shape[1], axis=0), more.ravel()])
        added = longer[:, -1]
        fresh = (added >= 0) & known.failing[added] & ~self._scene[added]
        longer = longer[fresh & (longer[:, :-1] != added[:, None]).all(axis=1)]
        labels = self._rng.integers(1 << 58, size=self._components)
        return longer[np.unique(labels[longer].sum(axis=1), return_index=True)[1]]

    def _worth_trying(self, seeds: Ints) -> Ints:
        """All but those which together would not matter even if every tenth one shed load."""
        share = np.exp(self.stakes.log_shares(seeds).max(axis=0))
        order = np.argsort(share, kind="stable")
        matter = (np.cumsum(share[order]) > self._cov / 2) | (share[order] > self._cov / 50)
        return seeds[order[matter][-(2 * self._most_probes) :]]

    def _take_units_out(self, pool: Ints, around: Surroundings) -> Steps[None]:
        known, rng, scene = self.known, self._rng, self._scene
        stress = Stress(known, around, self._coupling.lead_branch, rng)
        for round_ in range(_MOST_ROUNDS):
            before = len(known)
            slack = self.stakes.log_shares(pool) + np.log(_KIN / self._cov)
            seeds, items = stress.plan(pool, slack, self._most_probes, first=round_ == 0)
            for part in self._parts(len(seeds)):
                yield from self._probe_filled(seeds[part], items[part], scene)
            if self.stakes.novelty(before) < self._cov / 10:
                return
            scene = self._scene & (known.fixed | (rng.random(self._components) < 0.7))

    def _probe_filled(self, seeds: Ints, items: Ints, scene: Bools) -> Steps[None]:
        """Units that a known hazard kept in get another turn, as do those that a new one hid."""
        for _ in range(_MOST_TURNS):
            states, _ = self._staged(seeds, scene)
            states.load_error[:] = self._sigma * self._rng.uniform(-2, 4, len(states)).clip(0)
            left = items.copy()
            fill(self.known.hazards, states, left)
            if self._surrogate:
                new = yield from self._probe_screened(states, self._surrogate)
            else:
                new = yield from self._probe_packed(states, self._pack // 2)
            again = new | ((left >= 0).any(axis=1) & (left != items).any(axis=1))
            seeds, items = seeds[again], np.where(new[:, None], items, left)[again]
            if not len(seeds):
                return

    def _covered(self, states: States) -> Bools:
        """Which fall under a hazard beyond any that the fixed outages bring by themselves."""
        known = self.known
        floor_mw = explained_mw(known.hazards, States.of(known.fixed))[0]
        return explained_mw(known.hazards, states) > floor_mw + LOSS_MW

    def _staged(self, seeds: Ints, scene: Bools) -> tuple[States, Bools]:
        """The seeds in the scene, or without it where that is covered; and which are clear."""
        states = States.of(_dense(seeds, scene))
        covered = self._covered(states)
        if covered.any() and (scene != self.known.fixed).any():
            states.down[covered] = _dense(seeds[covered], self.known.fixed)
            covered[covered] = self._covered(states[covered])
        return states, ~covered

    def _probe(self, states: States) -> Steps[Bools]:
        """Says which were unexplained."""
        known = self.known
        shed = yield from shed_mw(known.evaluator, known.loading, states)
        return (yield from known.learn(states, shed))

    def _probe_screened(self, states: States, surrogate: Surrogate) -> Steps[Bools]:
        known = self.known
        view = known.grid, known.evaluator, known.loading, known.hazards
        found = yield from surrogate.evaluate(*view, states, None, self._rng)
        return (yield from known.learn(states, found.exact_mw))

    def _probe_packed(self, states: States, pack: int) -> Steps[Bools]:
        known, doubtful = self.known, np.ones(len(states), bool)
        if pack > 1 and (packs := len(states) // pack):
            down = states.down[: packs * pack].reshape(packs, pack, -1).max(axis=1)
            load_error = states.load_error[: packs * pack].reshape(packs, pack).max(axis=1)
            packed = States(down, load_error)
            shed = yield from shed_mw(known.evaluator, known.loading, packed)
            quiet = shed <= explained_mw(known.hazards, packed) + LOSS_MW
            doubtful[: packs * pack] = ~quiet.repeat(pack)
            states = states[doubtful]
        doubtful[doubtful] = yield from self._probe(states)
        return doubtful

    def _parts(self, rows: int) -> list[slice]:
        size = max(_CELLS_AT_ONCE // self._components, 8 * self._pack)
        size = min(size, _PROBES_PER_LESSON) if self._surrogate else size
        return [slice(start, start + size) for start in range(0, rows, size)]


def _dense(seeds: Ints, scene: Bools) -> Bools:
    down = np.tile(scene, (len(seeds), 1))
    rows, columns = np.nonzero(seeds >= 0)
    down[rows, seeds[rows, columns]] = True
    return down
