"""Looks for hazards that sampling would be too slow to stumble on.

It tries every single outage, then follows each branch's flow from detour to detour for as long as
the combination is likely enough to matter. Then it takes units out around those combinations, as
many as the known hazards allow, until a whole round of that finds nothing of weight.
"""

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.curtailment.evaluator import States, shed_mw
from models.curtailment.solution import LOSS_MW
from models.sampling.catalogue import Catalogue
from models.sampling.coupling import Coupling, Surroundings
from models.sampling.hazards import explained_mw, fill
from models.sampling.mixture import Mixture
from models.steps import Steps

_DEEPEST = 8
_ALL_PAIRS_UP_TO = 64
"""With no more branches than this, every pair is tried."""
_CELLS_AT_ONCE = 1 << 21
_MOST_ROUNDS = 8


class Search:
    def __init__(
        self,
        catalogue: Catalogue,
        mixtures: list[Mixture],
        coupling: Coupling,
        cov: float,
        rng: np.random.Generator,
    ) -> None:
        self.known, self._mixtures, self._coupling = catalogue, mixtures, coupling
        self._cov, self._rng = cov, rng
        self._sigma = max(mixture.outlook.load_sigma for mixture in mixtures)
        self._scene = catalogue.fixed | catalogue.volatile
        self._components = len(catalogue.fixed)
        self._pack = int(np.clip(len(catalogue.grid.buses.ids) // 200, 1, 24))
        """On a large grid, this many probes share one evaluation unless it sheds."""
        self._log_probability = np.pad(np.log(catalogue.probability + 1e-300), ((0, 0), (0, 1)))

    def begin(self, remembered: States) -> Steps[None]:
        """The little that must be known before any sampling."""
        known, grid = self.known, self.known.grid
        size_mw = np.zeros(self._components)
        size_mw[grid.generator_slice] = known.loading.capacity_mw
        spare_mw = size_mw @ ~known.fixed - known.loading.load_mw.sum() - grid.buses.shunt_mw.sum()
        units = np.argsort(-size_mw * known.failing)[: np.count_nonzero(size_mw * known.failing)]
        short = known.fixed.copy()
        short[units[: np.searchsorted(np.cumsum(size_mw[units]), spare_mw + 1) + 1]] = True

        yield from self._probe(States.of(self._scene))
        yield from self._probe(States.of(np.vstack([known.probability > 0.5, known.fixed, short])))
        down = remembered.down & known.failing | known.fixed | known.volatile & known.switching
        again = States(down, remembered.load_error * (self._sigma > 0))
        shed = yield from shed_mw(known.evaluator, known.loading, again)
        yield from known.learn(again, shed, minimal=known.evaluator.convex)

    def complete(self) -> Steps[None]:
        known = self.known
        yield from self._settle_scene()
        around = yield from self._coupling.surroundings(self._scene, known.failing)
        singles = np.flatnonzero(known.failing & ~self._scene)[:, None]
        yield from self._try_seeds(singles)
        seeds = [singles[known.switching[singles[:, 0]]]]
        while len(seeds[-1]) and len(seeds) < _DEEPEST:
            longer = self._worth_trying((yield from self._extend(seeds[-1], around)))
            seeds.append((yield from self._try_seeds(longer)))

        pool = np.vstack([_padded(rows, len(seeds)) for rows in seeds])
        size = int(
            (150 + 4 * min(len(singles), 300) + len(singles) // 4) * min(0.02 / self._cov, 4) ** 0.5
        )
        for round_ in range(_MOST_ROUNDS):
            before = len(known)
            yield from self._stress(pool, around, size, first=round_ == 0)
            if self._share_since(before) < self._cov / 20:
                return
            size += size // 2

    def shares(self) -> Floats:
        """By hazard, its largest share of any outlook's known risk."""
        return self._shares().max(axis=0)

    def _probe(self, states: States) -> Steps[None]:
        known = self.known
        yield from known.learn(states, (yield from shed_mw(known.evaluator, known.loading, states)))

    def _settle_scene(self) -> Steps[None]:
        """Keep only as much of what is likely to be down as hides no other hazard."""
        known = self.known
        floor_mw = explained_mw(known.hazards, States.of(known.fixed))[0]
        if explained_mw(known.hazards, States.of(self._scene))[0] > floor_mw:
            self._scene = known.fixed.copy()
            for component in self._rng.permutation(np.flatnonzero(known.volatile)):
                self._scene[component] = True
                hides = explained_mw(known.hazards, States.of(self._scene))[0] > floor_mw
                self._scene[component] = not hides
                yield

    def _dense(self, seeds: Ints, scene: Bools) -> Bools:
        down = np.tile(scene, (len(seeds), 1))
        rows, columns = np.nonzero(seeds >= 0)
        down[rows, seeds[rows, columns]] = True
        return down

    def _staged(self, seeds: Ints, scene: Bools) -> tuple[States, Bools]:
        """The seeds in the scene, or without it where it brings a known hazard; which are clear."""
        known = self.known
        floor_mw = explained_mw(known.hazards, States.of(known.fixed))[0] + LOSS_MW
        states = States.of(self._dense(seeds, scene))
        covered = explained_mw(known.hazards, states) > floor_mw
        if covered.any() and (scene != known.fixed).any():
            states.down[covered] = self._dense(seeds[covered], known.fixed)
            covered[covered] = explained_mw(known.hazards, states[covered]) > floor_mw
        return states, ~covered

    def _try_seeds(self, seeds: Ints) -> Steps[Ints]:
        """Probe each combination, and return those that are still under no hazard."""
        seeds = seeds[self._rng.permutation(len(seeds))] if self._pack > 1 else seeds
        kept = [seeds[:0]]
        for part in self._parts(len(seeds)):
            states, clear = self._staged(seeds[part], self._scene)
            if self._sigma:
                states.load_error[:] = 3 * self._sigma
                fill(self.known.hazards, states, seeds[part, :0].copy())
            before = len(self.known)
            yield from self._probe_packed(states[clear], self._pack)
            if seeds.shape[1] <= 2:
                # A small loss may hide a much larger one, which EDNS would feel.
                yield from self._probe(states[~clear])
            if len(self.known) > before:
                _, clear = self._staged(seeds[part], self._scene)
            kept.append(seeds[part][clear])
        return np.vstack(kept)

    def _probe_packed(self, states: States, pack: int) -> Steps[None]:
        known = self.known
        if pack > 1 and len(states) >= pack:
            packs = len(states) // pack
            down = states.down[: packs * pack].reshape(packs, pack, -1).any(axis=1)
            packed = States(
                down, states.load_error[: packs * pack].reshape(packs, pack).min(axis=1)
            )
            shed = yield from shed_mw(known.evaluator, known.loading, packed)
            quiet = shed <= explained_mw(known.hazards, States.of(known.fixed))[0] + LOSS_MW
            states = states[np.flatnonzero(~np.pad(quiet.repeat(pack), (0, len(states) % pack)))]
        yield from self._probe(states)

    def _parts(self, rows: int) -> list[slice]:
        size = max(_CELLS_AT_ONCE // self._components, 8 * self._pack)
        return [slice(start, start + size) for start in range(0, rows, size)]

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
                down = self._dense(seeds[part], self._scene)
                more[part] = coupling.detours(down, seeds[part, 0], known.failing, more.shape[1])
                yield
        more = np.hstack([more, coupling.group_of[more]])
        longer = np.column_stack([seeds.repeat(more.shape[1], axis=0), more.ravel()])
        added = longer[:, -1]
        fresh = (added >= 0) & known.failing[added] & ~self._scene[added]
        longer = longer[fresh & (longer[:, :-1] != added[:, None]).all(axis=1)]
        labels = self._rng.integers(1 << 58, size=self._components)
        return longer[np.unique(labels[longer].sum(axis=1), return_index=True)[1]]

    def _levels(self) -> Floats:
        """By outlook, the probability beside which a hazard matters, to LOLP or else to EDNS."""
        load_mw = self.known.loading.load_mw
        typical_mw = load_mw.clip(0).sum() / max(np.count_nonzero(load_mw), 1) + LOSS_MW
        levels = []
        for mixture in self._mixtures:
            mixture.follow(self.known.hazards)
            probability, mean_mw = mixture.masses()
            levels.append(min(1.0, probability.sum(), 2.5 * mean_mw.sum() / typical_mw))
        return np.maximum(levels, 1e-30)

    def _relevance(self, seeds: Ints) -> Floats:
        """The largest share of any outlook's risk that each combination could account for."""
        log_share = self._log_probability[:, seeds].sum(axis=2) - np.log(self._levels())[:, None]
        return np.exp(log_share.max(axis=0))

    def _worth_trying(self, seeds: Ints) -> Ints:
        """All but those which together would not matter even if every tenth one shed load."""
        relevance = self._relevance(seeds)
        order = np.argsort(relevance, kind="stable")
        matter = (np.cumsum(relevance[order]) > self._cov / 2) | (relevance[order] > self._cov / 50)
        return seeds[order[matter][-(4000 + 8 * self._components) :]]

    def _share_since(self, before: int) -> float:
        """The largest share of any outlook's known risk that lies in the newer hazards."""
        return self._shares()[:, before:].sum(axis=1).max()

    def _shares(self) -> Floats:
        """Each hazard's share of the known LOLP, and of the known EDNS, at each outlook."""
        self._levels()
        masses = np.array([mass for mixture in self._mixtures for mass in mixture.masses()])
        return masses / (masses.sum(axis=1, keepdims=True) + 1e-300)

    def _stress(self, pool: Ints, around: Surroundings, size: int, first: bool) -> Steps[None]:
        """Take units out, around a branch or anywhere, on top of seeds from the `pool`."""
        known, rng = self.known, self._rng
        pool = np.vstack([np.full(pool.shape[1], -1), pool])
        # How many times likelier than a hazard of any weight each seed is, as a logarithm.
        slack = np.log(self._relevance(pool) * 100 / self._cov + 1e-300).clip(0, 25)
        chance = slack**2
        chance[0] = max(chance.sum() / 3, 1.0)
        comb = (np.arange(size) + rng.random()) / size * chance.sum()
        picks = np.searchsorted(np.cumsum(chance), comb).clip(max=len(pool) - 1)
        ends = (np.arange(size) + rng.integers(2)) % 2
        shuffled = rng.permutation(size)
        for part in self._parts(size):
            pick, end = picks[shuffled[part]], ends[shuffled[part]]
            scene = (
                self._scene
                if first
                else self._scene & (known.fixed | (rng.random(self._components) < 0.7))
            )
            states, _ = self._staged(pool[pick], scene)
            states.load_error[:] = self._sigma * rng.uniform(-2, 4, len(pick)).clip(0)
            fill(known.hazards, states, self._units(pool[pick], end, slack[pick], around))
            yield from self._probe(states)

    def _units(self, seeds: Ints, end: Ints, slack: Floats, around: Surroundings) -> Ints:
        """For each seed, the units to take out in turn: more of them the likelier the seed is."""
        known, rng, count = self.known, self._rng, len(seeds)
        items = np.flatnonzero(known.failing & ~known.switching)
        width = around.pockets.shape[2]
        if not len(items):
            return np.full((count, 1), -1)
        chance = np.cumsum(np.sqrt(known.highest[items]))
        usual = int(1.5 * known.highest[items].sum())
        anywhere = items[np.searchsorted(chance, rng.random((count, width + usual)) * chance[-1])]
        units = anywhere[:, :width]
        if len(around.pockets):
            member = seeds[np.arange(count), rng.integers((seeds >= 0).sum(axis=1).clip(1))]
            any_branch = rng.integers(len(around.pockets), size=count)
            branch = np.where(member >= 0, self._coupling.lead_branch[member], any_branch)
            jostled = np.argsort(
                (np.arange(width) + 1) * rng.uniform(0.3, 1, (count, width)), axis=1
            )
            pocket = np.take_along_axis(around.pockets[branch, end], jostled, axis=1)
            near = (rng.random((count, 1)) < 0.8) & (rng.random((count, width)) < 0.9)
            units = np.where(near & known.failing[pocket], pocket, units)
        depth = (2 + slack) * rng.uniform(0.5, 1, count)
        units = np.where(np.arange(width) < depth[:, None], units, -1)
        return np.hstack([units, anywhere[:, width:]])


def _padded(seeds: Ints, width: int) -> Ints:
    return np.pad(seeds, ((0, 0), (0, width - seeds.shape[1])), constant_values=-1)
