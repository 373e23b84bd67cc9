"""What the sampler asks of a network model: the shed in whole batches of states."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from models.arrays import Bools, Floats, Ints
from models.grid.grid import Grid
from models.grid.loading import Loading
from models.grid.outage_rows import first_alike
from models.steps import Steps

T = TypeVar("T")

Shares: TypeAlias = NDArray[np.uint8]
"""By state, a dispatch: each unit's output in 255ths of its capacity, and then 1; or all 0."""


def new_shares(grid: Grid, states: int) -> Shares:
    return np.zeros((states, len(grid.generators.ids) + 1), np.uint8)


@dataclass(frozen=True, eq=False)
class States:
    """A batch of states: what is down in each, and how its loading turned out."""

    down: Bools
    """State by component."""
    error: Floats
    """State by entry. With one entry, it is the relative error in total load. See `Uncertainty`."""

    @classmethod
    def of(cls, down: Bools) -> Self:
        down = np.atleast_2d(down)
        return cls(down, np.zeros((len(down), 1)))

    @classmethod
    def joined(cls, batches: list[Self]) -> Self:
        down, error = [b.down for b in batches], [b.error for b in batches]
        return cls(np.concatenate(down), np.concatenate(error))

    def __len__(self) -> int:
        return len(self.down)

    def __getitem__(self, rows: slice | Ints | Bools) -> Self:
        return type(self)(self.down[rows], self.error[rows])

    def distinct(self) -> Self:
        """The first state with each set of outages, in their order."""
        return self[self.repeats()[0]]

    def repeats(self) -> tuple[Ints, Ints]:
        """The first row with each set of outages, and for every row which of those it has."""
        return first_alike(self.down)


@dataclass(frozen=True, eq=False)
class Screening:
    """What the cheap bounds alone say of a batch of states."""

    shed_mw: Floats
    """NaN where the bounds do not meet."""
    features: Floats
    """State by three features, in MW. The first is the best cheap guess at the shed."""


class Evaluator(Protocol):
    """Gives the least shed in each of a batch of states, or NaN where no solver could settle it."""

    decided: Counter[str]
    """States settled so far, by stage."""
    work: float
    """Effort so far, in rough microseconds. Counted, not timed, so that seeded runs repeat."""

    screen_work: float
    state_work: float
    """The usual effort of screening one state, and of settling one."""
    convex: bool
    """Whether prices bound the shed of other states, rather than only suggest it."""
    batch_size: int
    """How many states take a few milliseconds."""

    def shed_mw(self, loading: Loading, states: States) -> Floats: ...

    def priced(self, loading: Loading, states: States) -> tuple[Floats, Floats]:
        """The shed, and by state and bus the extra shed for one more MW drawn there."""

    def probed(self, loading: Loading, states: States, dispatch: Shares) -> Floats:
        """The shed of states that are mostly safe. Each one's `dispatch`, if any, is tried first.

        One that needed repair is left there in its place.
        """

    def screen(self, loading: Loading, states: States) -> Screening:
        """Only what is cheap to find out."""


def _in_steps(
    evaluate: Callable[[Loading, States], T], size: int, loading: Loading, states: States
) -> Steps[list[T]]:
    parts = []
    for start in range(0, max(len(states), 1), size):
        parts.append(evaluate(loading, states[start : start + size]))
        yield
    return parts


def shed_mw(evaluator: Evaluator, loading: Loading, states: States) -> Steps[Floats]:
    parts = yield from _in_steps(evaluator.shed_mw, evaluator.batch_size, loading, states)
    return np.concatenate(parts)


def probed_mw(
    evaluator: Evaluator, loading: Loading, states: States, dispatch: Shares
) -> Steps[Floats]:
    found = np.empty(len(states))
    for start in range(0, len(states), size := 2 * evaluator.batch_size):
        part = slice(start, start + size)
        found[part] = evaluator.probed(loading, states[part], dispatch[part])
        yield
    return found


def sampled_shed_mw(evaluator: Evaluator, loading: Loading, states: States) -> Steps[Floats]:
    """The same for a sample, in which a few states recur again and again."""
    if states.error.any():
        return (yield from shed_mw(evaluator, loading, states))
    first, which = states.repeats()
    return (yield from shed_mw(evaluator, loading, states[first]))[which]


def shed_after_each_mw(
    evaluator: Evaluator, loading: Loading, down: Bools, trips: Ints
) -> Steps[Floats]:
    """With the components `down` out, and in turn each of `trips`, or each row of them."""
    found = np.empty(len(trips))
    for start in range(0, len(trips), evaluator.batch_size):
        part = slice(start, start + evaluator.batch_size)
        tripped = np.tile(down, (len(trips[part]), 1))
        tripped[np.arange(len(tripped)), trips[part].T] = True
        found[part] = evaluator.shed_mw(loading, States.of(tripped))
        yield
    return found


def priced(evaluator: Evaluator, loading: Loading, states: States) -> Steps[tuple[Floats, Floats]]:
    parts = yield from _in_steps(evaluator.priced, evaluator.batch_size, loading, states)
    shed, price = zip(*parts, strict=True)
    return np.concatenate(shed), np.concatenate(price)


def screen(evaluator: Evaluator, loading: Loading, states: States) -> Steps[Screening]:
    parts = yield from _in_steps(evaluator.screen, 4 * evaluator.batch_size, loading, states)
    shed, features = [part.shed_mw for part in parts], [part.features for part in parts]
    return Screening(np.concatenate(shed), np.concatenate(features))
