"""Chooses the probes that join the queue.

A contingency's *share* is its probability over the tolerance, at the levels that it is not known to
pass. While that is large enough, branches are added to it along the paths that its flow has taken,
and units are taken out on top of it. Each is done again only once the share has risen.
"""

from functools import cached_property

import numpy as np

from models.arrays import Floats, Ints
from models.curtailment.solution import LOSS_MW
from models.failure_modes.catalogue import Catalogue
from models.failure_modes.coupling import Neighbourhood
from models.failure_modes.memory import Memory
from models.failure_modes.probes import DEEPEST, MOST_UNITS, Probes
from models.failure_modes.significance import Significance
from models.failure_modes.staging import LIKE_WITH_UNITS, Stage
from models.steps import Steps

_WORK_PER_STEP = 50_000
_SURPLUS = 2.2
"""A probe lists this many times the units that could matter, since it is not known which do."""
_UNITS_TOGETHER, _RANDOM_PROBES, _TURNS = 12, 200, 2


class Planner:
    """Adds probes to a memory, for the distributions of one catalogue."""

    def __init__(
        self,
        known: Catalogue,
        memory: Memory,
        significance: Significance,
        stage: Stage,
        rng: np.random.Generator,
    ) -> None:
        self._known, self._memory, self._coupling = known, memory, memory.coupling
        self._significance, self._stage, self._rng, self._roles = (
            significance,
            stage,
            rng,
            known.roles,
        )
        affordable = 2 * len(known.roles.fixed) + _WORK_PER_STEP / known.evaluator.state_work
        self._most = int(affordable * np.clip(0.02 / significance.goal.cov, 1, 10))
        """About how many probes one step may add."""

    def add_pairs(self) -> None:
        """Queue the pairs of neighbours that have no probe yet."""
        if (pairs := self._roles.pairs) is not self._memory.pairs and len(pairs):
            probes, labels = self._memory.probes, self._coupling.labels
            old = labels(probes.contingencies[np.isfinite(probes.followed)])
            self._add(Probes.of(pairs[~np.isin(labels(pairs), old)]))
            self._memory.pairs = pairs

    def add_branches(self) -> Steps[bool]:
        """Add a branch to each contingency that would matter with one. False if none would."""
        probes, roles, (rows, share) = self._memory.probes, self._roles, self._shares()
        longer_share = (share * roles.next_branch_probability).max(axis=1)
        longer_share *= self._significance.like_probes
        due = (longer_share >= 1) & (longer_share > 2 * probes.followed[rows])
        due &= (rows > 0) & (probes.outages[rows, DEEPEST - 1] < 0)
        if not due.any():
            return False
        chosen = rows[due][np.argsort(-longer_share[due], kind="stable")[: self._most]]
        parents = probes.contingencies[chosen].astype(np.int64)
        around = yield from self._around()
        more = yield from self._coupling.next_branches(
            parents, roles.background, roles.failing, around
        )
        self._add_longer(parents, more, followed=True)
        singles, branches = (
            parents[parents[:, 1] < 0],
            np.flatnonzero(roles.switching & roles.failing),
        )
        pairs = np.count_nonzero((probes.outages[:, 1] >= 0) & (probes.outages[:, DEEPEST] < 0))
        if 2.2 * pairs < len(branches) ** 2 <= 3 * self._most:
            # On a small grid every pair is tried, though only those that share flow are followed.
            self._add_longer(singles, np.tile(branches, (len(singles), 1)), followed=False)
        self._memory.probes.followed[rows[due]] = longer_share[due]
        return True

    def add_units(self, only_alone: bool, afresh: bool) -> Steps[bool]:
        """Add probes with units out, on each contingency where more units matter than last time.

        Returns whether any probe was added. A threshold is passed more rarely than 0 MW, so more
        unit outages matter there, and it gets probes of its own. `only_alone` keeps to the probe
        with no contingency. `afresh` is for after new modes are found: the contingencies are done
        again, with their units in another order.
        """
        size, thresholds_mw = self._memory.probes.size, self._significance.goal.thresholds_mw
        for column, least_mw in enumerate(
            [0.0, *thresholds_mw[:1]] if len(self._known.items) else []
        ):
            probes, (rows, share) = self._memory.probes, self._shares(bool(column), only_alone)
            depth = self._units_that_matter(share)
            any_one = self._units_that_matter(share * len(self._known.items) / LIKE_WITH_UNITS)
            depth = np.maximum(depth, (any_one >= 1) & (probes.outages[rows, 1] < 0))
            done = probes.unit_depth[rows] * (np.arange(2) < column + (not afresh))
            due = (depth >= 1) & (depth > done.max(axis=1) + 0.5)
            due[0] &= only_alone or not afresh
            if due.any():
                most = int(self._most * due.sum() / (depth >= 1).sum())
                order = np.flatnonzero(due)[np.argsort(-depth[due], kind="stable")]
                around = yield from self._around()
                parent, units = self._unit_lists(rows[order], depth[order], most, around, afresh)
                probes.unit_depth[rows[due], column] = depth[due]
                self._add_with_units(parent, units, _TURNS, least_mw)
        return self._memory.probes.size > size

    def add_next_turns(self, rows: Ints) -> None:
        """Follow up the probes that could not take out all their units without a known loss.

        The units that stayed in service go into a new probe. If there is a higher threshold,
        another new probe tries the whole list of units against it.
        """
        probes, thresholds_mw = self._memory.probes, self._significance.goal.thresholds_mw
        if not len(rows := rows[(probes.turns[rows] > 0) & probes.trimmed[rows]]):
            return
        units = probes.outages[rows, DEEPEST:]
        kept_in = probes.taken[rows, None] >> np.arange(MOST_UNITS) & 1 == 0
        turns, least_mw, aim_mw = probes.turns[rows], probes.least_aim_mw[rows], probes.aim_mw[rows]
        probes.turns[rows] = 0
        some_out = probes.taken[rows] % (1 << MOST_UNITS) > 0
        left = np.where(kept_in, units, -1)[some_out]
        self._add_with_units(rows[some_out], left, turns[some_out] - 1, least_mw[some_out])
        next_mw = np.append(thresholds_mw, np.inf)[np.searchsorted(thresholds_mw, aim_mw, "right")]
        higher = (turns == _TURNS) & np.isfinite(next_mw)
        self._add_with_units(rows[higher], units[higher], _TURNS, next_mw[higher])

    def _around(self) -> Steps[Neighbourhood]:
        return self._coupling.neighbourhood(self._roles.background, self._roles.failing)

    def _shares(self, severe: bool = True, only_first: bool = False) -> tuple[Ints, Floats]:
        """The contingencies that may be followed, and by distribution the share of each.

        Thresholds count only if `severe`.
        """
        probes, (levels_mw, tolerance) = self._memory.probes, self._significance.levels()
        rows = np.flatnonzero(np.isfinite(probes.followed[: 1 if only_first else None]))
        rows = rows[(rows == 0) | self._roles.switching[probes.outages[rows, 0]]]
        if not severe:
            tolerance = np.where(
                np.isin(levels_mw, self._significance.goal.thresholds_mw), np.inf, tolerance
            )
        onward = np.minimum.accumulate(tolerance[:, ::-1], axis=1)[:, ::-1].T
        onward = np.vstack([onward, np.full(len(tolerance), np.inf)])
        passed = np.searchsorted(levels_mw + LOSS_MW, probes.known_mw[rows])
        return rows, self._stage.chances(probes)[rows] / onward[passed]

    def _add_longer(self, parents: Ints, more: Ints, followed: bool) -> None:
        """Each parent with each of its row of `more`, where that is new and matters."""
        probes, labels = self._memory.probes, self._coupling.labels
        longer, added = parents.repeat(more.shape[1], axis=0), more.ravel()
        useful = (
            (added >= 0) & ~self._roles.background[added] & (longer != added[:, None]).all(axis=1)
        )
        longer[np.arange(len(longer)), (longer >= 0).sum(axis=1)] = added
        new, first = np.unique(labels(longer[useful]), return_index=True)
        # A pair that has only been tried is added again, once it is to be followed.
        old = np.isfinite(probes.followed) if followed else probes.outages[:, DEEPEST] < 0
        longer = longer[useful][first[~np.isin(new, labels(probes.contingencies[old]))]]
        chance = self._stage.chance(Probes.of(longer).outages)
        share = (chance / self._significance.levels()[1].min(axis=1)).max(axis=1)
        best = np.argsort(-share, kind="stable")[: 2 * self._most]
        best = best[share[best] * self._significance.like_probes >= 1]
        best = best[np.argsort(longer[best, 0], kind="stable")]
        self._add(Probes.of(longer[best], followed))

    def _add_with_units(
        self, parent: Ints, units: Ints, turns: Ints | int, least_aim_mw: Floats | float
    ) -> None:
        # Units are taken out with a branch under repair still out, and not with it back.
        changes = self._memory.probes.contingencies[parent]
        changes[self._roles.background[changes]] = -1
        first = (
            np.take_along_axis(x, np.argsort(x < 0, axis=1, kind="stable"), 1)
            for x in (changes, units)
        )
        new = Probes.of(np.hstack([*first]), followed=False)
        new.turns[:], new.least_aim_mw[:] = turns, least_aim_mw
        self._add(new)

    def _add(self, new: Probes) -> None:
        """Queue the probes in random packs of similar probability.

        The probes of a pack then tend to matter at the same levels.
        """
        if new.size:
            chance = self._stage.chance(new.outages).max(axis=1)
            self._memory.add(new, chance * self._rng.uniform(1, 3, new.size))

    @cached_property
    def _log_odds_against_a_unit(self) -> Floats:
        """By distribution, for one of the likelier units."""
        p = np.sort(self._roles.probability[:, self._known.items], axis=1)
        return -np.log(p[:, p.shape[1] * 9 // 10].clip(1e-12, 0.3))

    def _units_that_matter(self, share: Floats) -> Floats:
        """How many can be out on top of each contingency before it stops mattering."""
        log_share = np.log((share * LIKE_WITH_UNITS).clip(1))
        return (log_share / self._log_odds_against_a_unit).max(axis=1)

    def _unit_lists(
        self, rows: Ints, depth: Floats, most: int, around: Neighbourhood, shuffled: bool
    ) -> tuple[Ints, Ints]:
        """The rows and units of about `most` probes, on contingencies given weightiest first."""
        rng, items, probes = self._rng, self._known.items, self._memory.probes
        # The units that each end of one of its branches leans on; or of any branch, if it has none.
        near = np.flatnonzero(rows > 0)[: most // 2]
        outages = probes.contingencies[rows[near]]
        branch = self._coupling.lead_branch[
            outages[np.arange(len(near)), rng.integers((outages >= 0).sum(axis=1))]
        ]
        any_branch = rng.permutation(len(around.pockets))[: most // 12 * (0 in rows)]
        near = np.append(near, np.full(len(any_branch), rows.argmin())).repeat(2)
        leaned_on = around.pockets[np.append(branch, any_branch)].reshape(len(near), MOST_UNITS)
        if shuffled:
            rank = (np.arange(MOST_UNITS) + 1) * rng.uniform(0.2, 1, leaned_on.shape)
            leaned_on = np.take_along_axis(leaned_on, np.argsort(rank, axis=1), axis=1)

        # Random units, the likelier more often.
        need = (depth - 1) ** 2 + 1e-18
        anywhere = rng.choice(len(rows), min(_RANDOM_PROBES, most // 4), p=need / need.sum())
        keys = rng.exponential(size=(len(anywhere), len(items))) / np.sqrt(
            self._roles.highest[items]
        )
        drawn = _padded(items[np.argsort(keys, axis=1)[:, :MOST_UNITS]])
        pick, units = np.append(near, anywhere), np.vstack([leaned_on, drawn])
        units[np.arange(MOST_UNITS) >= 1 + _SURPLUS * depth[pick, None]] = -1

        # Every unit once, a dozen together, on as many of the contingencies as there is room for.
        groups = -(-len(items) // _UNITS_TOGETHER)
        wide = np.arange(min(max((most - len(pick)) // groups, 1), len(rows)))
        every = np.tile(np.append(items, [-1] * (-len(items) % _UNITS_TOGETHER)), (len(wide), 1))
        every = _padded(rng.permuted(every.astype(np.int64), axis=1).reshape(-1, _UNITS_TOGETHER))
        return rows[np.append(pick, wide.repeat(groups))], np.vstack([units, every])


def _padded(units: Ints) -> Ints:
    return np.pad(units, ((0, 0), (0, MOST_UNITS - units.shape[1])), constant_values=-1)
