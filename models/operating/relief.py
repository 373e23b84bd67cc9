"""The least redispatch that clears overloads: a security-constrained LP, built by cutting planes.

A branch's excess is the sum of its flows above their limits, now and after each trip that splits no
island. That is convex in the dispatch, and the sum over any of its terms is a plane below it. Each
round minimises the total excess and then the MW moved, screens the answer, and adds planes where
the LP knew less excess than there is. So the LP has a few rows for each branch that matters.
"""

from dataclasses import dataclass, replace
from functools import partial

import highspy
import numpy as np
from scipy import sparse

from models.arrays import Bools, Floats, Ints, sum_by
from models.curtailment.dc.dc_curtailment import new_model
from models.operating.assumptions import overloads_from_bad_data
from models.operating.operating import Overload, OverloadAfterTrip
from models.operating.operating_point import OperatingPoint
from models.operating.overloads import find_overloads
from models.operating.screen import screen
from models.operating.trips import Trips, loop_trips
from models.steps import Steps

_LEAST_MW = 1e-6
_CLOSE_MW = 1e-4
"""How well the LP must know each branch's excess: well within what counts as an overload."""
_BRANCHES_PER_ROUND = 40
_MOST_ROUNDS = 300
_MOST_UNITS_BY_HAND = 8


@dataclass(frozen=True)
class Relief:
    """A redispatch, and the overloads that it leaves."""

    dispatch_mw: dict[str, float]
    """The new output of each unit that moves from the snapshot's, be it only by balancing."""
    moves_mw: dict[str, float]
    """The redispatch itself, from the balanced outputs; the largest first."""
    moved_mw: float
    """The total raised."""
    remaining: tuple[Overload | OverloadAfterTrip, ...]
    """Every overload that is left, also after the trips that relief does not guard against."""


def relieve(
    point: OperatingPoint, after_trips: bool = True, by_hand: bool = False
) -> Steps[Relief]:
    """Without `after_trips`, only of the overloads now."""
    move_mw = yield from (_by_hand_mw if by_hand else least_moves_mw)(
        point, after_trips=after_trips
    )
    relieved = point.redispatched(point.injections.output_mw + move_mw)
    left = yield from find_overloads(relieved)
    ids = point.grid.generators.ids
    moved = np.argsort(-np.abs(move_mw), kind="stable")[: np.count_nonzero(move_mw)]
    return Relief(
        dispatch_mw=relieved.outputs_unlike(point.given.output_mw) if len(moved) else {},
        moves_mw={ids[unit]: round(float(move_mw[unit]), 6) for unit in moved},
        moved_mw=round(float(move_mw.clip(0).sum()), 6),
        remaining=left.overloads_now + left.overloads_after_trip,
    )


def _by_hand_mw(point: OperatingPoint, after_trips: bool) -> Steps[Floats]:
    """Moves that an operator could order: in whole MW, on a few units, and not for bad data."""
    rating_mw, margins_mw = point.rating_mw.copy(), _margins_mw(point)
    rating_mw[list(overloads_from_bad_data(point))] = np.inf
    least = partial(least_moves_mw, replace(point, rating_mw=rating_mw), after_trips=after_trips)
    if not (move_mw := (yield from least())).any():
        return move_mw
    # Only the units that can take a fair part of it are used, and then those that move most.
    fair_mw = max(move_mw.clip(0).sum() / _MOST_UNITS_BY_HAND / 4, 1.0)
    usable = margins_mw >= np.minimum(fair_mw, margins_mw.max(axis=1, keepdims=True))
    move_mw = yield from least(usable=usable)
    each_way = np.count_nonzero([move_mw > 0, move_mw < 0], axis=1)
    most = np.maximum(_MOST_UNITS_BY_HAND - each_way[::-1], _MOST_UNITS_BY_HAND // 2)
    usable &= np.argsort(np.argsort([-move_mw, move_mw])) < np.minimum(each_way, most)[:, None]
    return (yield from least(usable=usable, whole=True))


def least_moves_mw(
    point: OperatingPoint,
    spare_mw: Floats | float = 0.0,
    cost: Floats | float = 1.0,
    after_trips: bool = True,
    usable: Bools | bool = True,
    whole: bool = False,
) -> Steps[Floats]:
    """By unit. One that is not running may give up to `spare_mw`, and `cost` weighs each MW raised.

    `usable` says which units may rise, and which may fall. `whole` asks for whole MW.
    """
    output_mw, trips = point.injections.output_mw, loop_trips(point)
    if not after_trips:
        trips = Trips._make(column[:0] for column in trips)
    up_mw, down_mw = _margins_mw(point) * usable
    program = _Program(point, up_mw + spare_mw, down_mw, cost + np.zeros(len(up_mw)), whole)
    move_mw, known_mw = np.zeros(len(output_mw)), np.zeros(len(point.flow_mw))
    for _ in range(_MOST_ROUNDS):
        moved = point.redispatched(output_mw + move_mw)
        pairs = yield from screen(moved, trips, point.emergency_mw + _LEAST_MW)
        # A flow now is a pair too, with a trip of which it takes no share.
        now = np.flatnonzero(np.abs(moved.flow_mw) > point.rating_mw + _LEAST_MW)
        branch = np.concatenate([now, pairs.branch])
        opened = np.concatenate([now, pairs.trip - point.grid.branch_slice.start])
        factor = np.concatenate([0 * now, pairs.factor])
        flow_mw = np.concatenate([moved.flow_mw[now], pairs.flow_mw])
        limit_mw = np.concatenate([point.rating_mw[now], point.emergency_mw[pairs.branch]])
        excess_mw, sign = np.abs(flow_mw) - limit_mw, np.sign(flow_mw)

        missed_mw = np.bincount(branch, excess_mw, len(known_mw)) - known_mw
        worst = np.argsort(-missed_mw, kind="stable")[:_BRANCHES_PER_ROUND]
        worst = worst[missed_mw[worst] > _CLOSE_MW]
        if not len(worst):
            break
        for each in worst:
            terms = np.flatnonzero(branch == each)
            greatest = terms[[excess_mw[terms].argmax()]]
            for chosen in [terms, greatest][: len(terms)]:
                weight = sum_by(opened[chosen], sign[chosen] * factor[chosen], len(known_mw))
                weight[each] += sign[chosen].sum()
                slope = point.topology.sensitivity(weight)[point.injections.unit_bus]
                program.add_plane(each, slope, excess_mw[chosen].sum() - slope @ move_mw)
        if (solution := (yield from program.solve())) is None:
            break
        move_mw, known_mw = solution
    move_mw = move_mw.round() if whole else move_mw.clip(-down_mw, up_mw + spare_mw)
    return np.where(np.abs(move_mw) > _LEAST_MW, move_mw, 0.0)


def _margins_mw(point: OperatingPoint) -> Floats:
    """How far each unit can rise, and how far it can fall before its least output."""
    down_mw = (point.injections.output_mw - point.grid.generators.p_min_mw).clip(0)
    return np.array([point.injections.unit_margins_mw[0], down_mw * point.dispatch.running])


class _Program:
    """Columns: each unit's rise, fall and net move, and each branch's excess.

    Rows: the total excess, each unit's net move, each island's balance, and then the planes.
    """

    def __init__(
        self, point: OperatingPoint, up_mw: Floats, down_mw: Floats, cost: Floats, whole: bool
    ) -> None:
        self._units = units = np.flatnonzero(up_mw + down_mw > 0)
        self._size, count, branches = len(up_mw), len(units), len(point.flow_mw)
        island = np.unique(point.topology.island[point.injections.unit_bus], return_inverse=True)[1]
        one = sparse.eye_array(count)
        balance = sparse.eye_array(len(island), format="csc")[:, island[units]]
        total = sparse.csr_array(np.ones((1, branches)))
        blocks = [[None, None, None, total], [one, -one, -one, None], [None, None, balance, None]]
        self._moves = np.arange(2 * count, 3 * count)
        self._excesses = np.arange(branches) + 3 * count
        self._moving = np.concatenate([cost[units], np.zeros(2 * count + branches)])
        self._exceeding = np.concatenate([np.zeros(3 * count), np.ones(branches)])
        self._highs = new_model(sparse.block_array(blocks, format="csc"), self._moving)
        self._highs.setOptionValue("presolve", "off")
        low = np.concatenate([np.zeros(2 * count), -down_mw[units], np.zeros(branches)])
        high = np.concatenate([up_mw[units], down_mw[units], up_mw[units], [np.inf] * branches])
        self._columns = np.arange(len(low))
        self._highs.changeColsBounds(len(low), self._columns, low, high)
        if whole:
            self._highs.changeColsIntegrality(count, self._moves, np.ones(count, np.uint8))
            self._highs.setOptionValue("presolve", "on")

    def add_plane(self, branch: Ints, slope: Floats, intercept_mw: float) -> None:
        """The branch's excess is at least intercept + slope · moves."""
        columns = np.append(self._moves, self._excesses[branch])
        values = np.append(-slope[self._units], 1.0)
        self._highs.addRow(intercept_mw, np.inf, len(columns), columns, values)

    def solve(self) -> Steps[tuple[Floats, Floats] | None]:
        """The moves and the excesses. None if HiGHS finds no answer."""
        if (found := self._least(self._exceeding, np.inf)) is None:
            return None
        yield
        least_mw = float(found @ self._exceeding)
        if (found := self._least(self._moving, least_mw * (1 + 1e-9))) is None:
            return None
        move_mw = np.zeros(self._size)
        move_mw[self._units] = found[self._moves]
        return move_mw, found[self._excesses]

    def _least(self, cost: Floats, most_excess_mw: float) -> Floats | None:
        self._highs.changeColsCost(len(cost), self._columns, cost)
        for spare_mw in 0.0, _CLOSE_MW:
            self._highs.changeRowBounds(0, -np.inf, most_excess_mw + spare_mw)
            self._highs.run()
            if self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                return np.array(self._highs.getSolution().col_value)
            self._highs.clearSolver()
        return None
