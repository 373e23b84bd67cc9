"""Exact indices of a grid without its network, from the table of capacity outages.

Beside each outage's probability the table carries its flow: the sum over its states of p·Σμ for the
units down, as the real part, and of p·Σλ for those up, as the imaginary part. Over the losing
outages, their difference sums to the frequency of loss (Billinton and Allan, "Reliability
Evaluation of Power Systems").
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from models.arrays import Complexes, Floats, Ints
from models.curtailment.solution import LOSS_MW
from models.errors import InputError
from models.statistics.loss_of_load import LOST, SHED
from models.statistics.moments import Means
from models.study.indices import AT_PEAK, INTERRUPTED, ONSETS, TERMS, Indices, indices_from
from models.study.subject import Subject

Block = tuple[int | None, list[int]]

_MOST_LEVELS = 2_000_000
_STEPS_MW = (1.0, 0.1, 0.01, 0.001)


@dataclass(frozen=True, eq=False)
class _Table:
    steps: Ints
    """The capacity out, rising."""
    probability: Floats
    flow: Complexes

    @classmethod
    def merged(cls, steps: Ints, probability: Floats, flow: Complexes) -> "_Table":
        levels = np.flatnonzero(sums := np.bincount(steps, probability))
        flow = np.bincount(steps, flow.real) + 1j * np.bincount(steps, flow.imag)
        return cls(levels, sums[levels].astype(float), flow[levels])

    def __mul__(self, other: "_Table") -> "_Table":
        """The table of two independent sets of units."""
        flow = np.outer(self.flow, other.probability) + np.outer(self.probability, other.flow)
        steps, both = (
            np.add.outer(self.steps, other.steps),
            np.outer(self.probability, other.probability),
        )
        return _Table.merged(steps.ravel(), both.ravel(), flow.ravel())


_NOTHING = _Table(np.zeros(1, np.int64), np.ones(1), np.zeros(1, complex))


def convolve(subject: Subject) -> Indices:
    """With more than two million levels of capacity, units are rounded to fit."""
    loading, error = subject.distribution.loading, subject.hourly_error
    capacity_mw = loading.capacity_mw[None]
    if loading.drivers:
        capacity_mw = np.array([loading.with_error(each).capacity_mw for each in error])
    p = subject.distribution.down_probability
    varying = np.ptp(capacity_mw, axis=0) > 0
    failing = subject.grid.with_members_down(p > 0)[: len(varying)]
    step_mw = _step_mw(capacity_mw[:, failing])
    sizes = np.round(capacity_mw / step_mw).astype(np.int64) * failing

    blocks = [block for block in _blocks(subject) if failing[block[1]].any()]
    steady = (_block(subject, *block, sizes[0]) for block in blocks if not varying[block[1]].any())
    fixed = reduce(_Table.__mul__, steady, _NOTHING)
    moving, steps_by_hour = _moving(subject, [b for b in blocks if varying[b[1]].any()], sizes)
    out_mw = step_mw * fixed.steps
    columns = [fixed.probability, fixed.probability * out_mw, fixed.flow, fixed.flow * out_mw]
    tails = np.pad(np.cumsum(np.array(columns)[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
    fixed_mw = subject.grid.buses.shunt_mw + subject.distribution.loading.fixed_mw
    spare_mw = capacity_mw.sum(axis=1) - subject.hourly_mw - fixed_mw.sum()

    by_hour, largest_mw = np.zeros((len(spare_mw), TERMS)), 0.0
    for hour, terms in enumerate(by_hour):
        left_mw = spare_mw[hour] - step_mw * steps_by_hour(hour % len(sizes))
        lost, lost_mw, flow, flow_mw = tails[:, np.searchsorted(out_mw, left_mw + LOSS_MW, "right")]
        lost, shed_mw = lost.real, (lost_mw - left_mw * lost).real
        onsets = moving.probability @ flow + moving.flow @ lost
        interrupted = moving.probability @ (flow_mw - left_mw * flow) + moving.flow @ shed_mw
        terms[LOST], terms[SHED] = moving.probability @ lost, moving.probability @ shed_mw
        terms[ONSETS] = onsets.real - onsets.imag
        terms[INTERRUPTED] = interrupted.real + interrupted.imag
        largest_mw = max(largest_mw, float(out_mw[-1] - left_mw.min()))
    # Losses also begin when the margin falls from one hour to the next.
    by_hour[:, ONSETS] += (by_hour[:, LOST] - np.roll(by_hour[:, LOST], 1)).clip(0)
    by_hour[:, AT_PEAK] = by_hour[:, LOST] * subject.daily_peak
    return indices_from(subject, Means(by_hour.mean(axis=0), np.zeros((TERMS, TERMS))), largest_mw)


def _moving(
    subject: Subject, blocks: list[Block], sizes: Ints
) -> tuple[_Table, Callable[[int], Ints]]:
    """The table of units whose size varies, and the capacity out in each of its rows in an hour.

    Units that are alike in every hour form a kind, and a row says how many of each kind are out.
    """
    kinds: dict[bytes, list[int]] = {}
    for unit in (unit for _, units in blocks for unit in units):
        kinds.setdefault(sizes[:, unit].tobytes(), []).append(unit)
    shape = [len(units) + 1 for units in kinds.values()]
    if math.prod(shape) > _MOST_LEVELS:
        raise InputError("too many different units follow a series; use another method")
    place = np.zeros(sizes.shape[1], np.int64)
    for number, units in enumerate(kinds.values()):
        place[units] = math.prod(shape[:number])
    table = reduce(_Table.__mul__, (_block(subject, *block, place) for block in blocks), _NOTHING)
    first = [units[0] for units in kinds.values()]
    out = table.steps[:, None] // place[first] % np.array(shape, np.int64)
    return table, lambda hour: out @ sizes[hour, first]


def _step_mw(capacity_mw: Floats) -> float:
    finest = capacity_mw.sum(axis=1).max() / _MOST_LEVELS
    for step in _STEPS_MW:
        if step >= finest and np.allclose(
            capacity_mw / step, np.round(capacity_mw / step), 0, 1e-6
        ):
            return step
    return max(finest, _STEPS_MW[-1])


def _blocks(subject: Subject) -> list[Block]:
    """Independent sets of units: each common-mode group with its members, and each other unit."""
    grid = subject.grid
    grouped = [unit for members in grid.groups.members for unit in members]
    if len(set(grouped)) < len(grouped):
        raise InputError("convolution cannot take a unit that is in two groups; use another method")
    groups = [(g, list(m)) for g, m in enumerate(grid.groups.members, grid.link_slice.stop)]
    return [*groups, *((None, [u]) for u in range(len(grid.generators.ids)) if u not in grouped)]


def _block(subject: Subject, group: int | None, units: list[int], sizes: Ints) -> _Table:
    def two_state(component: int, steps: int) -> _Table:
        p = subject.distribution.down_probability[component]
        flow = p * subject.repair_per_hour[component]
        return _Table.merged(np.array([0, steps]), np.array([1 - p, p]), np.array([1j, 1]) * flow)

    own = reduce(_Table.__mul__, (two_state(unit, sizes[unit]) for unit in units))
    if group is None:
        return own
    both = own * two_state(group, whole := sizes[units].sum())
    return _Table.merged(np.minimum(both.steps, whole), both.probability, both.flow)
