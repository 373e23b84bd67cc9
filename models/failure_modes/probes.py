"""The states that a search tries, kept as short lists of outages on top of a background."""

from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from models.arrays import Bools, Floats, Ints
from models.compiled import inner, kernel
from models.curtailment.evaluator import States
from models.curtailment.solution import LOSS_MW
from models.failure_modes.failure_modes import (
    FailureModes,
    Lists,
    bound_mw,
    look_up,
    new_lists,
    sum_and_greatest_mw,
)

Rows: TypeAlias = NDArray[np.int32]

DEEPEST, MOST_UNITS = 8, 24
"""The most outages in a contingency, and the most units taken out on top of one."""


@dataclass(frozen=True, eq=False)
class Probes:
    outages: Rows
    """A contingency, and after `DEEPEST` columns the units. Components, padded with −1."""
    z: Floats
    """The load error, in standard deviations."""
    bare: Bools
    """Whether it has the fixed outages alone for its background, the rest hiding what it tests."""
    split: Bools
    """Whether it has shed load, and its units have been tried again a few at a time."""
    clashes: Ints
    """How often it has been in a pack that shed load."""

    @classmethod
    def of(cls, contingencies: Ints) -> Self:
        count = len(contingencies)
        outages = np.full((count, DEEPEST + MOST_UNITS), -1, np.int32)
        outages[:, : contingencies.shape[1]] = contingencies
        bare, split = np.zeros((2, count), bool)
        return cls(outages, np.zeros(count), bare, split, np.zeros(count, np.int64))

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        if len(parts := [part for part in parts if len(part)]) < 2:
            return parts[0] if parts else cls.of(np.zeros((0, 0), np.int64))
        return cls(*map(np.concatenate, zip(*(vars(x).values() for x in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.z)

    def __getitem__(self, rows: slice | Ints | Bools) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    @property
    def contingencies(self) -> Ints:
        return self.outages[:, :DEEPEST].astype(np.int64)

    @property
    def has_units(self) -> Bools:
        return self.outages[:, DEEPEST] >= 0

    @property
    def order(self) -> Ints:
        """The fewest outages of a loss that only it could show, counted up to three."""
        second = (self.outages[:, 1] >= 0) | self.has_units
        third = (self.outages[:, 2] >= 0) | (self.outages[:, 1] >= 0) & self.has_units
        return 1 + second.astype(np.int64) + third


def packed(probes: Probes, starts: Ints, sizes: Ints, backgrounds: Bools, sigma: float) -> States:
    """One state for each run of probes, with all their outages and their highest load error.

    `backgrounds` has the usual one, and last the bare one.
    """
    down = np.empty((len(starts), backgrounds.shape[1]), bool)
    load_error = np.zeros(len(down))
    _pack(probes.outages, probes.z, probes.bare, starts, sizes, backgrounds, down, load_error)
    return States(down, sigma * load_error)


def explained_on(modes: FailureModes, backgrounds: Bools, probes: Probes, sigma: float) -> Floats:
    """By probe, the summed shed of the failure modes it falls under."""
    found, rows = sigma * probes.z, (probes.outages, probes.bare, backgrounds, backgrounds.copy())
    _explain(modes, *rows, new_lists(modes), found)
    return found


def probability(probes: Probes, counted: Bools, p: Floats) -> float:
    """Summed over those `counted`: at most that of a contingency with one of its units, or two."""
    return _probability(probes.outages, counted, p)


def fill(
    modes: FailureModes, backgrounds: Bools, probes: Probes, sigma: float, units: Ints
) -> None:
    """Stress probes in place, but stop short of every failure mode they were not yet under.

    Each keeps as much of its load error as it can, then takes out what it can of its row of
    `units` (−1 for none). If it then loses load, it does so in a way not yet known. The units
    taken are struck from `units`.
    """
    rows = probes.outages, probes.bare, backgrounds, backgrounds.copy()
    _fill(modes, *rows, probes.z, sigma, units, new_lists(modes), np.empty_like(modes.base_mw))


@inner
def _take_out(outages: Rows, down: Bools) -> None:
    for component in outages:
        if component >= 0:
            down[component] = True


@inner
def _put_back(outages: Rows, down: Bools, background: Bools) -> None:
    for component in outages:
        if component >= 0:
            down[component] = background[component]


@kernel
def _pack(
    outages: Rows,
    z: Floats,
    bare: Bools,
    starts: Ints,
    sizes: Ints,
    backgrounds: Bools,
    down: Bools,
    top: Floats,
) -> None:
    for pack in range(len(down)):
        row, background = down[pack], backgrounds[-1 if bare[starts[pack]] else 0]
        for component in range(len(row)):
            row[component] = background[component]
        for probe in range(starts[pack], starts[pack] + sizes[pack]):
            _take_out(outages[probe], row)
            top[pack] = max(top[pack], z[probe])


@kernel
def _probability(outages: Rows, counted: Bools, p: Floats) -> float:
    total = 0.0
    for probe in range(len(outages)):
        if counted[probe]:
            contingency, any_unit, row = 1.0, 0.0, outages[probe]
            for at in range(len(row)):
                if row[at] >= 0 and at < DEEPEST:
                    contingency *= p[row[at]]
                elif row[at] >= 0:
                    any_unit += p[row[at]]
            any_unit = any_unit if row[0] >= 0 else any_unit**2 / 2
            total += contingency * (min(any_unit, 1.0) if row[DEEPEST] >= 0 else 1.0)
    return total


@kernel
def _explain(
    modes: FailureModes,
    outages: Rows,
    bare: Bools,
    backgrounds: Bools,
    scratch: Bools,
    lists: Lists,
    error_then_mw: Floats,
) -> None:
    for probe in range(len(outages)):
        which = -1 if bare[probe] else 0
        _take_out(outages[probe], scratch[which])
        _, met, out = look_up(modes, scratch[which], lists)
        under = lists.modes[:met], lists.items[:out]
        error_then_mw[probe], _ = sum_and_greatest_mw(modes, *under, error_then_mw[probe])
        _put_back(outages[probe], scratch[which], backgrounds[which])


@kernel
def _fill(
    modes: FailureModes,
    outages: Rows,
    bare: Bools,
    backgrounds: Bools,
    scratch: Bools,
    z: Floats,
    sigma: float,
    units: Ints,
    lists: Lists,
    room_mw: Floats,
) -> None:
    near = lists.modes
    for probe in range(len(outages)):
        which, count, taken = -1 if bare[probe] else 0, 0, DEEPEST
        down = scratch[which]
        _take_out(outages[probe], down)
        _, met, out = look_up(modes, down, lists)
        for mode in near[:met]:
            near[count], room_mw[count] = mode, LOSS_MW - bound_mw(modes, mode, lists.items[:out])
            if room_mw[count] >= 0:
                if modes.slope_mw[mode] * sigma * z[probe] > 0.99 * room_mw[count]:
                    z[probe] = 0.99 * room_mw[count] / (modes.slope_mw[mode] * sigma)
                count += 1
        for k in range(count):
            room_mw[k] -= modes.slope_mw[near[k]] * sigma * z[probe]

        for turn in range(units.shape[1]):
            unit = units[probe, turn]
            if unit < 0 or down[unit] or modes.item_of[unit] < 0:
                units[probe, turn] = -1
                continue
            for k in range(count):
                if modes.weight_mw[near[k], modes.item_of[unit]] > room_mw[k]:
                    break
            else:
                down[unit], outages[probe, taken], units[probe, turn] = True, unit, -1
                taken += 1
                for k in range(count):
                    room_mw[k] -= modes.weight_mw[near[k], modes.item_of[unit]]
        _put_back(outages[probe], down, backgrounds[which])
