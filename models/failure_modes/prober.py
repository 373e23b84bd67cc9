"""Evaluates a search's probes, learns from those that shed load, and logs the rest."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.curtailment.evaluator import Shares, States, new_shares, probed_mw, shed_mw
from models.curtailment.solution import LOSS_MW
from models.failure_modes.catalogue import Catalogue
from models.failure_modes.failure_modes import explained_mw
from models.failure_modes.probe_log import Conditions, Packs, ProbeLog
from models.failure_modes.probes import DEEPEST, Probes, explained_on, fill, packed, probability
from models.failure_modes.significance import Significance
from models.steps import Steps

Screen = Callable[[Catalogue, States], Steps[Floats]]
"""Gives the shed of states, or 0 for those that it takes to be safe without solving them."""

_CELLS_AT_ONCE = 1 << 21
_PROBES_PER_LESSON = 100
_MOST_TURNS = 3


class Prober:
    def __init__(
        self,
        known: Catalogue,
        conditions: Conditions,
        significance: Significance,
        rng: np.random.Generator,
        screen: Screen | None = None,
    ) -> None:
        """A `screen` evaluates the unit outages."""
        self._known, self._conditions, self._significance = known, conditions, significance
        self._sigma, self._rng, self._screen = conditions.sigma, rng, screen
        self.backgrounds = np.stack([conditions.background, known.roles.fixed])
        """What every probe has out besides its own outages, and what a bare one has."""
        self._pack = int(np.clip(len(known.grid.buses.ids) // 150, 1, 32))
        """On a large grid, this many probes share one evaluation unless it sheds."""
        self._packs_all = False
        """Or else weighty probes go alone, since one outage can relieve what another overloads."""
        (floor_mw,) = known.evaluator.shed_mw(known.loading, States.of(known.roles.fixed))
        self._floor_mw = 0.0 if np.isnan(floor_mw) else floor_mw
        none = Probes.joined([])
        self._packs = [Packs(none, np.zeros(0, np.int64), new_shares(known.grid, 0))]
        self._pending: list[Probes] = []
        self._harder: tuple[tuple[Conditions, int], ...] = ()
        """The hardest conditions, if any, that the first so many packs are safe under too."""
        self._waiting: Callable[[], list[tuple[Probes, Bools]]] = list
        """The probes that it is now working through, and which of them are left."""

    def log(self) -> ProbeLog:
        packs = Packs.joined(self._packs)
        safe_under = *self._harder, (self._conditions, len(packs.sizes))
        return ProbeLog(packs, Probes.joined(self._pending), safe_under)

    def tried(self, size: int) -> Ints:
        """The contingencies of so many outages that have been probed by themselves."""
        every = [each.outages for each in (*(x.probes for x in self._packs), *self._pending)]
        rows = [(x[:, size - 1] >= 0) & (x[:, size] < 0) & (x[:, DEEPEST] < 0) for x in every]
        return np.concatenate([x[kept, :size] for x, kept in zip(every, rows, strict=True)])

    @contextmanager
    def packing_all(self) -> Iterator[None]:
        """Even weighty probes, for a quick look at those that were safe before a trip far away."""
        self._packs_all = True
        try:
            yield
        finally:
            self._packs_all = False

    def replay(self, log: ProbeLog) -> Steps[Ints]:
        """Check every probe of the log again, and return the pending contingencies now clear.

        A pack is solved from the dispatch that served it last, which is mostly one power flow.
        """
        packs, first = log.packs, 0
        whole = np.ones(len(packs.sizes), bool)
        if self._pack > 1 and len(packs.sizes):
            weighty = np.logical_or.reduceat(self._significance.weighty(packs.probes), packs.starts)
            whole = ~weighty | (packs.sizes == 1)
        for conditions, count in log.safe_under:
            if conditions.at_least_as_hard_as(self._conditions):
                first = count
                self._harder = self._harder or ((conditions, int(whole[:count].sum())),)
        starts, order = packs.starts, packs.likeliest_first(first)
        order, safe, due = order[whole[order]], whole, np.arange(len(starts)) >= first
        self._waiting = lambda: [
            (packs.probes, (due | ~safe).repeat(packs.sizes)),
            (log.pending, ~self._covered(log.pending)),
        ]
        for part in self._parts(len(order), 1):
            rows = order[part]
            states, dispatch = (
                self._states(packs.probes, starts[rows], packs.sizes[rows]),
                packs.dispatch[rows],
            )
            safe[rows] = self._is_safe((yield from self._shed_mw(states, dispatch)))
            packs.dispatch[rows], due[rows] = dispatch, False
        self._packs.append(packs.only(safe))

        again = Probes.joined([log.pending, packs.only(~safe).probes])
        with_units, alone = again[again.has_units], again[~again.has_units]
        covered = self._covered(with_units, self._sigma)
        to_split = with_units[covered & ~with_units.split]
        with_units.split[covered] = True
        self._pending.append(with_units[covered])
        clear = alone.contingencies[(yield from self._try_alone(alone))]
        self._waiting = lambda: [(with_units, ~covered)]
        yield from self._repack(with_units[~covered], self._pack // 2)
        yield from self.try_units(to_split.contingencies, to_split.outages[:, DEEPEST:].astype(int))
        return clear

    def unreached(self, down_probability: Floats) -> float:
        """The probability of the probes that it has been given and has yet to solve."""
        return sum(probability(*each, down_probability) for each in self._waiting())

    def clear(self, contingencies: Ints) -> Bools:
        """Which are under no failure mode, on the background or else without it."""
        return self._staged(contingencies)[1]

    def try_contingencies(self, contingencies: Ints) -> Steps[None]:
        probes = self._shuffled(Probes.of(contingencies))
        for part in self._parts(len(probes), self._pack):
            self._wait_from(part.start, probes)
            yield from self._try_alone(probes[part])

    def _try_alone(self, given: Probes) -> Steps[Bools]:
        """Contingencies without units. Says which were clear."""
        probes, clear = self._staged(given.contingencies)
        probes.clashes[:] = given.clashes
        if self._sigma:
            probes.z[:] = 3.0
            self._fill(probes, np.zeros((len(probes), 0), np.int64))
        yield from self._repack(probes[logged := clear & ~probes.bare], self._pack)
        if not logged.all():
            # These are staged again every time, since they may be clear on the background by then.
            self._pending.append(others := probes[~logged])
            yield from self._probe(self._shuffled(probes[clear & ~logged]), self._pack, False)
            if not self._harder:
                covered = others[~clear[~logged]]
                said_mw = explained_on(self._known.modes, self.backgrounds, covered, self._sigma)
                hiding = self._significance.may_hide_more(covered.contingencies, said_mw)
                yield from self._probe(covered[hiding], 1, False)
        return clear

    def try_units(self, contingencies: Ints, units: Ints) -> Steps[None]:
        """Take each row of `units` out on top of its contingency, as far as known modes allow."""
        given = Probes.of(np.hstack([contingencies, np.sort(units, axis=1)[:, ::-1]]))
        for part in self._parts(len(contingencies), self._pack // 2):
            self._wait_from(part.start, given)
            yield from self._in_turns(contingencies[part], units[part])

    def _wait_from(self, first: int, probes: Probes) -> None:
        self._waiting = lambda: [(probes, np.arange(len(probes)) >= first)]

    def _in_turns(self, contingencies: Ints, units: Ints) -> Steps[None]:
        """Units that a known mode kept in get another turn, as do those that a new one hid."""
        for turn in range(_MOST_TURNS):
            probes, _ = self._staged(contingencies)
            if self._sigma:
                probes.z[:] = self._rng.uniform(-2, 4, len(probes)).clip(0)
            self._fill(probes, left := units.copy())
            new, useful = np.zeros(len(probes), bool), probes.has_units | (probes.z > 0)
            if self._screen:
                states = self._states(probes[useful])
                shed = yield from self._screen(self._known, states)
                new[useful] = yield from self._known.learn(states, shed)
            else:
                # Those that come again are near known losses, which would hide them in a pack.
                new[useful] = yield from self._probe(probes[useful], 1 if turn else self._pack // 2)
            again = new | (left >= 0).any(axis=1) & probes.has_units
            contingencies, units = contingencies[again], np.where(new[:, None], units, left)[again]
            if not len(contingencies):
                return

    def _repack(self, probes: Probes, size: int) -> Steps[None]:
        """Those that keep clashing with others go in smaller packs, and in the end alone."""
        sizes = np.array([size, size, size // 3, 1]).clip(1)[probes.clashes.clip(max=3)]
        for each in set(sizes.tolist()):
            alike = probes[sizes == each]
            yield from self._probe(self._shuffled(alike) if alike.clashes.any() else alike, each)

    def _probe(self, probes: Probes, size: int, logged: bool = True) -> Steps[Bools]:
        """Evaluate them `size` at a time, the weighty ones alone. Says which were unexplained."""
        new = np.zeros(len(probes), bool)
        if size <= 1 or not len(probes):
            return (yield from self._in_packs(probes, 1, logged)) if len(probes) else new
        alone = self._significance.weighty(probes) & (not self._packs_all)
        # Neighbours in the case share most of the work of factoring.
        order = np.flatnonzero(alone)[np.argsort(probes.outages[alone, 0], kind="stable")]
        runs = [(order[part], 1) for part in self._parts(len(order), 1)]
        runs += [(np.flatnonzero(~alone & (probes.bare == bare)), size) for bare in (False, True)]
        for rows, each in runs:
            if len(rows):
                new[rows] = yield from self._in_packs(probes[rows], each, logged)
        return new

    def _in_packs(self, probes: Probes, size: int, logged: bool) -> Steps[Bools]:
        known, new = self._known, np.zeros(len(probes), bool)
        starts = np.arange(0, len(probes), size)
        sizes = np.minimum(len(probes) - starts, size)
        packs = Packs(probes, sizes, new_shares(known.grid, len(starts)))
        states = self._states(probes, starts, sizes)
        shed = yield from self._shed_mw(states, packs.dispatch if logged else packs.dispatch[:0])
        safe = self._is_safe(shed)
        self._packs.append(packs.only(safe & logged))
        if safe.all():
            return new

        unsafe = probes[rows := np.flatnonzero(~safe.repeat(packs.sizes))]
        states, shed, alone = states[~safe], shed[~safe], np.ones(len(rows), bool)
        if size > 1:
            # A pack that sheds just what is known hides nothing.
            quiet = np.abs(shed - explained_mw(known.modes, states)) <= LOSS_MW
            states = self._states(unsafe[alone := ~quiet.repeat(packs.sizes[~safe])])
            shed = yield from shed_mw(known.evaluator, known.loading, states)
        unsafe.split[alone] |= ~self._is_safe(shed)
        unsafe.clashes[:] += 1
        self._pending += [unsafe] * logged
        new[rows[alone]] = yield from known.learn(states, shed)
        return new

    def _shed_mw(self, states: States, dispatch: Shares) -> Steps[Floats]:
        return probed_mw(self._known.evaluator, self._known.loading, states, dispatch)

    def _is_safe(self, shed: Floats) -> Bools:
        return shed <= self._floor_mw + LOSS_MW

    def _states(self, probes: Probes, *starts_and_sizes: Ints) -> States:
        starts, sizes = starts_and_sizes or (np.arange(len(probes)), np.ones(len(probes), np.int64))
        return packed(probes, starts, sizes, self.backgrounds, self._sigma)

    def _fill(self, probes: Probes, units: Ints) -> None:
        fill(self._known.modes, self.backgrounds, probes, self._sigma, units)

    def _covered(self, probes: Probes, sigma: float = 0.0) -> Bools:
        """Which fall under a failure mode beyond any that the fixed outages bring by themselves."""
        if not len(probes):
            return np.zeros(0, bool)
        modes = self._known.modes
        floor_mw = explained_mw(modes, States.of(self.backgrounds[-1]))[0]
        return explained_on(modes, self.backgrounds, probes, sigma) > floor_mw + LOSS_MW

    def _staged(self, contingencies: Ints) -> tuple[Probes, Bools]:
        """Each on the background, or bare where that is covered; and which are then clear."""
        covered = self._covered(probes := Probes.of(contingencies))
        if covered.any() and (self.backgrounds[0] != self.backgrounds[-1]).any():
            probes.bare[:] = covered
            covered[covered] = self._covered(probes[covered])
        return probes, ~covered

    def _shuffled(self, probes: Probes) -> Probes:
        return probes[self._rng.permutation(len(probes))] if self._pack > 1 else probes

    def _parts(self, rows: int, pack: int) -> list[slice]:
        size = max(_CELLS_AT_ONCE // self.backgrounds.shape[1], 8) * max(pack // 2, 1)
        size = min(size, _PROBES_PER_LESSON) if self._screen else size
        return [slice(*ends) for ends in pairwise([*range(0, rows, size), rows])]
