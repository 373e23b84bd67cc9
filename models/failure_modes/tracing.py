"""How a losing state that no failure mode explains becomes a new mode.

1. Its outages are put back, the least likely first, for as long as the loss stays unexplained.
   What is left is a minimal cut. The error in the loading is lessened likewise.
2. The prices of that state give the mode's inequality.
3. The branches of the cut are the mode's needs. So are the background's branches that the loss
   depends on, which are found by putting those back in turn.
4. If one of those leaves a smaller loss when it is back, that state is traced as well, since the
   line may well be repaired in time.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from models.arrays import Bools, Floats, Ints
from models.curtailment.evaluator import States, priced, shed_mw
from models.curtailment.solution import LOSS_MW
from models.failure_modes.catalogue import Catalogue, counted_mw, unexplained
from models.failure_modes.failure_modes import known_shed_mw
from models.failure_modes.inequalities import Inequalities
from models.steps import Steps

_AT_ONCE, _AT_ONCE_IF_SLOW = 48, 3
"""States traced together share the overhead of a call, but may all lead to the same mode."""
_MOST_MODES = 20_000
_LEAST_PRICE = 1e-7
_SHED_KEPT = 0.8
"""A background outage is not needed if putting it back leaves more than this share of the shed."""
_LIKELY_RETURNS = 0.02
"""A smaller loss is traced if the returns that it takes are at least this likely."""

Test = Callable[[Ints, States, Floats], Bools]
"""Given rows of a batch, trial states for them and their sheds, says which trials to keep."""


def learn(
    known: Catalogue,
    states: States,
    shed: Floats,
    levels_mw: Sequence[float],
    most: float = np.inf,
    least: float = 0.0,
) -> Steps[None]:
    """Add modes until they explain these sheds at these levels, or `most` are traced at each.

    The likeliest go first. A cut is left out if its probability is below `least`, and a batch of
    only such cuts ends the tracing at its level.
    """
    at_once = _AT_ONCE if known.evaluator.convex else _AT_ONCE_IF_SLOW
    for level_mw in levels_mw:
        if not len(rows := np.flatnonzero(known.unexplained(states, shed, level_mw))):
            continue
        chance = known.roles.all_down(states.down[rows]).max(axis=0)
        rows, traced = rows[np.argsort(-chance, kind="stable")], 0
        while len(rows) and len(known) < _MOST_MODES and traced < most:
            batch, rows, traced = states[rows[:at_once]], rows[at_once:], traced + at_once
            yield from _reduce(known, batch, level_mw)
            if (likely := known.roles.all_down(batch.down).max(axis=0) >= least).any():
                yield from _add(known, batch[likely].distinct(), level_mw)
            else:
                break
            rows = rows[known.unexplained(states[rows], shed[rows], level_mw)]


def _reduce(known: Catalogue, states: States, level_mw: float) -> Steps[None]:
    def still_unexplained(_: Ints, trial: States, shed: Floats) -> Bools:
        return known.unexplained(trial, shed, level_mw)

    roles = known.roles
    changes = (states.down != roles.background) & roles.failing
    yield from _undo(known, states, changes, level_mw, still_unexplained)
    for share in 0.0, 0.5, 0.7, 0.85:
        trial = States(states.down, states.error * share)
        yield from _try(
            known, states, trial, np.abs(states.error).sum(axis=1) > 0, still_unexplained
        )


def _undo(
    known: Catalogue, states: States, changes: Bools, level_mw: float, keep: Test
) -> Steps[None]:
    """Reverse as many of each state's `changes` as the test allows, in place."""
    if changes.sum(axis=1).max() > 3:
        # First all at once those that the prices show to add little to the shed.
        shed, price = yield from priced(known.evaluator, known.loading, states)
        slight_mw = (counted_mw(shed) - level_mw) / 2 / changes.sum(axis=1).clip(1)
        slight = changes & (_effect_mw(known, price) < slight_mw[:, None])
        trial = States(states.down ^ slight, states.error)
        kept = yield from _try(known, states, trial, slight.any(axis=1), keep)
        changes = changes & ~(slight & kept[:, None])

    used, rows = np.flatnonzero(changes.any(axis=0)), np.arange(len(states))
    chance = np.where(changes[:, used], known.roles.highest[used], np.inf)
    for column in np.argsort(chance, axis=1).T[: changes.sum(axis=1).max()]:
        trial = States(states.down.copy(), states.error)
        trial.down[rows, used[column]] ^= True
        yield from _try(known, states, trial, changes[rows, used[column]], keep)


def _try(known: Catalogue, states: States, trial: States, among: Bools, keep: Test) -> Steps[Bools]:
    """Replace each state `among` these by its trial, if that passes the test. Says which did."""
    kept = among.copy()
    if len(rows := np.flatnonzero(among)):
        shed = yield from shed_mw(known.evaluator, known.loading, tried := trial[rows])
        kept[rows] = keep(rows, tried, shed)
        states.down[kept], states.error[kept] = trial.down[kept], trial.error[kept]
    return kept


def _effect_mw(known: Catalogue, price: Floats) -> Floats:
    """State by component: by the prices, about the most that its outage can add to the shed."""
    grid, loading = known.grid, known.loading
    found = np.full((len(price), len(grid.component_ids)), np.inf)
    found[:, grid.generator_slice] = price[:, grid.generators.bus] * loading.capacity_mw
    across = np.abs(price[:, grid.branches.from_bus] - price[:, grid.branches.to_bus])
    found[:, grid.branch_slice] = across * np.minimum(loading.rating_mw, loading.load_mw.sum())
    return found


def _add(known: Catalogue, cuts: States, level_mw: float) -> Steps[None]:
    roles, items = known.roles, known.items
    shed, dense = yield from priced(known.evaluator, known.loading, cuts)
    shed, price = counted_mw(shed), sparse.csr_array(dense * (np.abs(dense) > _LEAST_PRICE))

    smaller: list[tuple[States, Floats]] = []

    def about_as_large(rows: Ints, trial: States, other: Floats) -> Bools:
        kept = counted_mw(other) > _SHED_KEPT * shed[rows]
        back = (roles.background & ~trial.down)[:, None, roles.background]
        returns = np.where(back, 1 - roles.probability[:, roles.background], 1).prod(axis=2)
        worth = ~kept & (returns.max(axis=1) >= _LIKELY_RETURNS)
        smaller.append((trial[worth], other[worth]))
        return kept

    in_service, examples = known.grid.reliability.in_service, cuts[np.arange(len(cuts))]
    standing = cuts.down & roles.background & roles.switching & in_service
    yield from _undo(known, examples, standing, 0.0, about_as_large)
    needed = (examples.down | roles.background & ~cuts.down) & roles.switching & in_service

    # A unit that the cut needs becomes a need too, if its weight does not show that.
    known_mw, out = known_shed_mw(known.modes, cuts), cuts.down[:, items]
    weight_mw, base_mw, slope_mw = known.stated(price, needed & cuts.down)
    without_unit = unexplained(shed[:, None] - weight_mw, known_mw[:, :, None], level_mw)
    needed[:, items] = out & without_unit & ~roles.background[items]

    # Several cuts may stand for one mode, so each one's bound is tried on those after it.
    bound_mw = base_mw[:, None] + weight_mw @ out.T
    bound_mw += slope_mw[:, : cuts.error.shape[1]] @ cuts.error.T
    constant_mw = shed - np.diag(bound_mw) + _overstated_mw(known, cuts, dense)
    used, new = np.flatnonzero(needed.any(axis=0)), []
    for row in range(len(cuts)):
        if unexplained(shed[row], known_mw[:, row], level_mw):
            met = ~(needed[row, used] & (cuts.down[:, used] != cuts.down[row, used])).any(axis=1)
            mw = (bound_mw[row] + constant_mw[row]) * met
            known_mw = np.array([known_mw[0] + mw * (mw > LOSS_MW), np.maximum(known_mw[1], mw)])
            new.append(row)
    needs = sparse.csr_array((needed * np.where(cuts.down, np.int8(1), np.int8(-1)))[new])
    examples = States(examples.down[new] | roles.fixed, examples.error[new, :1])
    known.inequalities.extend(Inequalities(needs, price[new], constant_mw[new], examples))
    if smaller:
        states, sheds = zip(*smaller, strict=True)
        yield from learn(
            known, States.joined([*states]), np.concatenate(sheds), [level_mw], _AT_ONCE
        )


def _overstated_mw(known: Catalogue, cuts: States, price: Floats) -> Floats | float:
    """By cut, what its mode counts as lost from a varying unit beyond what that unit had."""
    if not (drivers := known.loading.drivers):
        return 0.0
    had_mw, grid = known.loading.capacities_mw(cuts.error), known.grid
    out = grid.with_members_down(cuts.down)[:, grid.generator_slice]
    beyond_mw = np.where(out, drivers.highest_mw - had_mw, (-had_mw).clip(0))
    return (price[:, grid.generators.bus].clip(0) * beyond_mw).sum(axis=1)
