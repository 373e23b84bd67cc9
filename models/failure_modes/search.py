"""Looks for failure modes that sampling would be too slow to stumble on.

It tries every single outage, then follows each branch's flow from detour to detour for as long as
the combination is likely enough to matter. Then it takes units out around those contingencies, as
many as the known modes allow, until a whole round of that finds nothing of weight.

A later search on the same buses and branches solves all those probes again at its own loading. It
plans more only if the background, the failure modes or what matters have changed.
"""

from dataclasses import replace

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.curtailment.evaluator import States, shed_mw
from models.curtailment.solution import LOSS_MW
from models.failure_modes.catalogue import Catalogue
from models.failure_modes.contingencies import Contingencies
from models.failure_modes.coupling import Coupling, Neighbourhood
from models.failure_modes.failure_modes import explained_mw
from models.failure_modes.goal import Goal
from models.failure_modes.mode_probabilities import ModeProbabilities
from models.failure_modes.probe_log import Conditions, ProbeLog
from models.failure_modes.prober import Prober, Screen
from models.failure_modes.probes import DEEPEST
from models.failure_modes.search_record import Plan
from models.failure_modes.significance import Significance
from models.failure_modes.unit_outages import UnitOutages
from models.steps import Steps

_MOST_ROUNDS = 5
_WORK_PER_ROUND = 50_000
_KIN = 20
"""A contingency matters if this many like it would add up to the error asked for."""
_DEEPER = 0.5
"""Units are taken out on a contingency again when this many more of them could matter."""
_NO_OUTAGE = np.full((1, DEEPEST), -1)


class Search:
    def __init__(
        self,
        known: Catalogue,
        by_distribution: list[ModeProbabilities],
        coupling: Coupling,
        goal: Goal,
        rng: np.random.Generator,
        screen: Screen | None = None,
    ) -> None:
        self.known, self.significance = known, Significance(known, by_distribution, goal)
        self._coupling, self._goal, self._rng, self._screen = coupling, goal, rng, screen
        self._sigma = max(each.distribution.load_sigma for each in by_distribution)
        self._background = known.roles.fixed | known.roles.volatile
        affordable = 2 * len(self._background) + _WORK_PER_ROUND / known.evaluator.state_work
        self._most_probes = int(affordable * np.clip(0.02 / goal.cov, 1, 10))
        self._prober: Prober | None = None
        self._unplanned = np.ones(len(by_distribution))

    def begin(self, remembered: States | None) -> Steps[None]:
        """The little that sampling must know, with `remembered` losing states solved again."""
        known, roles = self.known, self.known.roles
        likeliest = States.of(np.vstack([self._background, roles.probability > 0.5]))
        obvious = States.of(np.vstack([roles.fixed, self._short_of_capacity()]))
        if remembered is None or not len(remembered):
            return (yield from self._solve(States.joined([likeliest, obvious])))
        yield from self._solve(likeliest)
        down = remembered.down & roles.failing | roles.fixed | roles.topology
        again = States(down, remembered.load_error * (self._sigma > 0))
        yield from known.adopt(again) if known.evaluator.convex else self._solve(again)
        yield from self._solve(obvious)

    def complete(self, earlier: tuple[ProbeLog, Plan] | None) -> Steps[tuple[ProbeLog, Plan]]:
        known = self.known
        yield from self._settle_background()
        conditions = Conditions(known.loading, self._sigma, self._background)
        prober = Prober(known, conditions, self.significance, self._rng, self._screen)
        self._prober = prober
        if earlier and self._goal.near_trips:
            tripped = (known.roles.fixed | known.roles.volatile) & ~earlier[1].background
            plan = yield from self._probe_near(prober, tripped)
        elif earlier and (earlier[0].safe_under[0][0].sigma or not self._sigma):
            plan = yield from self._probe_again(prober, *earlier)
        else:
            plan = yield from self._probe_all(prober, None)
        return prober.log(), plan

    def unreached(self, number: int) -> float:
        """In one of its distributions, the probability of the states that it has yet to probe."""
        if self._prober is None or self._unplanned[number] >= 1:
            return float(self._unplanned[number])
        p = self.known.roles.probability[number] * ~self.known.roles.volatile
        return float(self._unplanned[number]) + self._prober.unreached(p)

    def _probe_again(self, prober: Prober, log: ProbeLog, plan: Plan) -> Steps[Plan]:
        """Solve the log's probes, and plan more only if its plan no longer serves."""
        known, before = self.known, len(self.known)
        if covered := plan.covers(self._plan(), known.roles.failing):
            self._unplanned[:] = 0.0
        clear = yield from prober.replay(log)
        if self._is_novel(before):
            plan = replace(plan, units=0 * plan.units)
        elif covered or plan.covers(self._plan(), known.roles.failing):
            opened = plan.units_of(labels := self._coupling.labels(clear)) < 0
            if not self.significance.worth_trying(clear[opened], self._most_probes).size:
                return plan
            plan = plan.having_seen(labels[opened])
        return (yield from self._probe_all(prober, plan))

    def _probe_all(self, prober: Prober, earlier: Plan | None) -> Steps[Plan]:
        """Plan in full, and probe what the `earlier` plan did not."""
        singles = yield from self._try_singles(prober, every_one=not self._goal.side_only)
        chains = yield from self._chains()
        # Units alone come next, as likelier than any two branches.
        done = self._done(earlier, _NO_OUTAGE)
        (alone,) = yield from self._take_units_out(prober, chains.around, _NO_OUTAGE, done)
        plan = yield from self._follow(prober, chains, chains.branches(singles), earlier, alone)
        return plan.after(earlier) if earlier else plan

    def _probe_near(self, prober: Prober, tripped: Bools) -> Steps[Plan]:
        """Look closely only around what has `tripped`, unless the grid is small."""
        alone = np.inf
        with prober.packing_all():
            singles = yield from self._try_singles(prober, every_one=False)
            chains = yield from self._chains()
            if (tripped & ~self.known.roles.switching).any() or not chains.many:
                done = self._done(None, _NO_OUTAGE)
                (alone,) = yield from self._take_units_out(prober, chains.around, _NO_OUTAGE, done)
        branches = chains.branches(singles)
        if chains.many:
            branches = chains.close_to(tripped, branches)
            yield from prober.try_contingencies(branches)
        return (yield from self._follow(prober, chains, branches, None, alone))

    def _try_singles(self, prober: Prober, every_one: bool) -> Steps[Ints]:
        singles = np.flatnonzero(self.known.roles.failing & ~self._background)[:, None]
        if not every_one:
            singles = self.significance.worth_trying(singles, len(singles))
        self._unplanned = self.significance.probability_of_two()
        return (yield from self._try_new(prober, singles))

    def _try_new(self, prober: Prober, contingencies: Ints) -> Steps[Ints]:
        """Probe those not yet tried, and return all that are clear."""
        if len(contingencies):
            tried = self._coupling.labels(prober.tried(contingencies.shape[1]))
            fresh = ~np.isin(self._coupling.labels(contingencies), tried)
            yield from prober.try_contingencies(contingencies[fresh])
        return contingencies[prober.clear(contingencies)]

    def _chains(self) -> Steps[Contingencies]:
        coupling, background = self._coupling, self._background
        around = yield from coupling.neighbourhood(background, self.known.roles.failing)
        return Contingencies(coupling, around, self.significance, background, self._most_probes)

    def _follow(
        self,
        prober: Prober,
        chains: Contingencies,
        branches: Ints,
        earlier: Plan | None,
        alone: float,
    ) -> Steps[Plan]:
        """Extend these branch outages, and take units out on them. So many were out `alone`."""
        roles, pool = self.known.roles, [_NO_OUTAGE, branches]
        self._unplanned = self.significance.probability_beyond(branches, chains.around)
        yield from self._try_new(prober, chains.all_pairs(branches))
        while len(pool[-1]) and len(pool) <= DEEPEST:
            pool.append((yield from self._try_new(prober, (yield from chains.extended(pool[-1])))))
        # A branch under repair is a contingency too, and the likeliest.
        pool.append(np.flatnonzero(self._background & roles.volatile & roles.switching)[:, None])
        done = self._done(earlier, rows := _stacked(pool))
        done[0], self._unplanned = alone, 0 * self._unplanned
        depth = yield from self._take_units_out(prober, chains.around, rows, done)
        order = np.argsort(labels := self._coupling.labels(rows))
        return replace(self._plan(), labels=labels[order], units=depth[order])

    def _done(self, earlier: Plan | None, contingencies: Ints) -> Floats:
        """How many units have been taken to matter on each."""
        if earlier is None:
            return np.zeros(len(contingencies))
        return earlier.units_of(self._coupling.labels(contingencies))

    def _plan(self) -> Plan:
        roles, none = self.known.roles, np.zeros(0)
        depths = self.significance.log_probability[:, :-1], self.significance.log_levels()
        background = roles.fixed | roles.volatile
        return Plan(background, roles.topology, *depths, none.astype(np.int64), none)

    def _take_units_out(
        self, prober: Prober, around: Neighbourhood, contingencies: Ints, done: Floats
    ) -> Steps[Floats]:
        """On each where more could matter than was `done`. Returns how many that now is."""
        known, rng = self.known, self._rng
        if not (known.is_item & ~known.roles.switching).any():
            return done.clip(0)
        planner = UnitOutages(known, around, self._coupling.lead_branch, rng)
        single = contingencies[:, 1] < 0
        for round_ in range(_MOST_ROUNDS):
            before = len(known)
            slack = self.significance.log_shares(contingencies) + np.log(_KIN / self._goal.cov)
            units = planner.units_that_matter(slack)
            # A branch at its limit is overloaded by any of the units behind it, and there are many.
            kin = np.log(max(planner.count / _KIN, 1.0))
            units = np.maximum(units, single & (planner.units_that_matter(slack + kin) >= 1))
            units[0] = max(units[0], 1.0)
            due = (units >= 1) & ((done < 1) | (units > done + _DEEPER) | (round_ > 0))
            # Units alone have had their rounds by the time that there are contingencies.
            due[0] &= len(due) == 1 or done[0] < 1 or units[0] > done[0] + _DEEPER
            most = int(self._most_probes * due.sum() / np.count_nonzero(units >= 1))
            pick, taken = planner.plan(contingencies, units * due, most, first=round_ == 0)
            yield from prober.try_units(contingencies[pick], taken)
            done = np.where(due, units, done.clip(0))
            if not self._is_novel(before):
                break
            thinned = known.roles.fixed | (rng.random(len(self._background)) < 0.7)
            prober.backgrounds[0] = self._background & thinned
        prober.backgrounds[0] = self._background
        return done

    def _is_novel(self, first: int) -> bool:
        return len(self.known) > first and self.significance.novelty(first) >= self._goal.cov / 10

    def _short_of_capacity(self) -> Bools:
        """The largest units out, until the rest cannot meet the load."""
        known, roles = self.known, self.known.roles
        size_mw = np.zeros(len(roles.fixed))
        size_mw[known.grid.generator_slice] = known.loading.capacity_mw
        spare_mw = size_mw @ ~roles.fixed - known.loading.net_mw(known.grid).sum()
        size_mw *= roles.failing
        units = np.argsort(-size_mw)[: np.count_nonzero(size_mw)]
        enough = np.searchsorted(np.cumsum(size_mw[units]), spare_mw + self._goal.threshold_mw + 1)
        down = roles.fixed.copy()
        down[units[: enough + 1]] = True
        return down

    def _settle_background(self) -> Steps[None]:
        """Keep only as much of what is likely to be down as hides no other failure mode."""
        modes, roles = self.known.modes, self.known.roles

        def covered() -> bool:
            floor_mw, mw = explained_mw(modes, States.of(np.stack([roles.fixed, self._background])))
            return mw > floor_mw + LOSS_MW

        if roles.volatile.any() and covered():
            self._background = roles.fixed.copy()
            for component in self._rng.permutation(np.flatnonzero(roles.volatile)):
                self._background[component] = True
                self._background[component] = not covered()
                yield

    def _solve(self, states: States) -> Steps[None]:
        known = self.known
        yield from known.learn(states, (yield from shed_mw(known.evaluator, known.loading, states)))


def _stacked(parts: list[Ints]) -> Ints:
    rows, first = np.full((sum(map(len, parts)), DEEPEST), -1), 0
    for part in parts:
        rows[first : (first := first + len(part)), : part.shape[1]] = part
    return rows
