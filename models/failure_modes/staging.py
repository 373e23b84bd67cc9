"""Sets each probe up for the present loading, so that any loss it shows is new and matters.

A probe's *aim* is the lowest level of shed that meets two conditions: the probe is likely enough to
matter at that level, and the known modes do not already say that it sheds more. The probe is then
made as severe as it can be while the known modes still predict no more than the aim. First an error
in the loading is added, and then its units are taken out one at a time.
"""

import math
from typing import NamedTuple

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.compiled import inline, kernel
from models.curtailment.evaluator import States
from models.curtailment.solution import LOSS_MW
from models.failure_modes.catalogue import Catalogue
from models.failure_modes.failure_modes import FailureModes, Lists, bound_mw, look_up, new_lists
from models.failure_modes.probes import DEEPEST, MOST_UNITS, Probes, Status
from models.failure_modes.significance import Significance
from models.grid.joint import joint_probability

_LIKELY_UNIT, _MOST_LIKELY_UNITS = 0.1, 8
"""Units this likely to be down are tried in every probe, after its own."""
LIKE_WITH_UNITS, _LIKE_STRESSES = 20, 50
"""A probe with units out matters if 20 like it would add up to the tolerance.

An error in the loading matters if 50 like it would. On top of a single outage, the 20 rises to the
number of units and links if that is larger, since any of them may overload a full branch.
"""


class _Setting(NamedTuple):
    """What the probes are set up against."""

    background: Bools
    standing: Ints
    """The outages of the background that some mode needs or weighs."""
    likely_units: Ints
    levels_mw: Floats
    tolerance: Floats
    like_probes: int
    like_with_one_unit: int
    spread: Floats
    """By distribution, the size of its error as a fraction of the largest among them."""
    rise_mw: Floats
    """By mode, what a stress of 1 adds to its shed."""


class Stage:
    """Turns probes into states, for the distributions of one catalogue."""

    def __init__(self, known: Catalogue, significance: Significance) -> None:
        self._known, self._significance, roles = known, significance, known.roles
        spreads = [each.uncertainty.spread for each in significance.distributions]
        sizes = np.array([each.sum() for each in spreads])
        self.spread, self._sizes = spreads[sizes.argmax()], sizes / (sizes.max() or 1.0)
        """The error that a stress of 1 stands for: a standard deviation of each entry."""
        units = known.items[~roles.background[known.items]]
        units = units[np.argsort(-roles.highest[units], kind="stable")[:_MOST_LIKELY_UNITS]]
        self.likely_units = np.sort(units[roles.highest[units] >= _LIKELY_UNIT])
        self._chances = np.zeros((0, len(sizes)))

    def chance(self, outages: np.ndarray) -> Floats:
        """Row by distribution: that of its contingency, with the likeliest of its units."""
        roles, changes = self._known.roles, outages[:, :DEEPEST]
        start = np.zeros(len(outages) + 1, np.int64)
        members = np.empty(changes.size, np.int64)
        _list_changes(outages, start, members)
        sets = start, members, ~roles.background[members[: start[-1]]]
        found = np.column_stack([joint_probability(each, *sets) for each in roles.causes])
        _with_units(outages, roles.change_probability, found)
        return found

    def chances(self, probes: Probes) -> Floats:
        """Of every probe in the queue."""
        if (done := len(self._chances)) < probes.size:
            self._chances = np.concatenate([self._chances, self.chance(probes.outages[done:])])
        return self._chances

    def set_up(self, probes: Probes, rows: Ints) -> None:
        modes, background = self._known.modes, self._known.roles.background
        is_item = modes.item_of[: len(background)] >= 0
        standing = background & ((np.diff(modes.listed_start)[:-1] > 0) | is_item)
        levels_mw, tolerance = self._significance.levels()
        like = self._significance.like_probes, max(modes.first_radial, LIKE_WITH_UNITS)
        stress = self._sizes, modes.slope_mw[:, : len(self.spread)] @ self.spread
        outages = background, np.flatnonzero(standing), self.likely_units
        setting = _Setting(*outages, levels_mw, tolerance, *like, *stress)
        scratch = background.copy(), new_lists(modes), np.empty(len(modes.base_mw))
        _set_up(modes, setting, probes, rows, self.chances(probes)[rows], *scratch)

    def states(self, probes: Probes, rows: Ints, starts: Ints) -> States:
        """One for each run of `rows`, with the outages of all its probes and the highest stress."""
        down = np.tile(self._known.roles.background, (len(starts), 1))
        state = np.arange(len(starts)).repeat(np.diff(starts, append=len(rows)))
        _take_out(probes, rows, state, self._known.roles.background, self.likely_units, down)
        return States(down, np.maximum.reduceat(probes.stress[rows], starts)[:, None] * self.spread)


@kernel
def _list_changes(outages: np.ndarray, start: Ints, members: Ints) -> None:
    for row in range(len(outages)):
        start[row + 1] = start[row]
        for component in outages[row, :DEEPEST]:
            if component < 0:
                break
            members[start[row + 1]] = component
            start[row + 1] += 1


@kernel
def _with_units(outages: np.ndarray, p: Floats, found: Floats) -> None:
    for row in range(len(outages)):
        for which in range(len(p)):
            unit = 0.0 if outages[row, DEEPEST] >= 0 else 1.0
            for at in range(DEEPEST, outages.shape[1]):
                if outages[row, at] < 0:
                    break
                unit = max(unit, p[which, outages[row, at]])
            # Each unit has a probe of its own, so a probe of units alone is there for two of them.
            first = outages[row, 0]
            found[row, which] *= unit * unit if first < 0 else unit * (p[which, first] > 0)


@inline
def _unit_at(probes: Probes, row: int, likely_units: Ints, bit: int) -> int:
    return (
        probes.outages[row, DEEPEST + bit] if bit < MOST_UNITS else likely_units[bit - MOST_UNITS]
    )


@kernel
def _take_out(
    probes: Probes, rows: Ints, state: Ints, background: Bools, likely_units: Ints, down: Bools
) -> None:
    for k, row in enumerate(rows):
        for component in probes.outages[row, :DEEPEST]:
            if component >= 0:
                down[state[k], component] = not background[component]
        for bit in range(MOST_UNITS + len(likely_units) if probes.taken[row] else 0):
            if probes.taken[row] >> bit & 1:
                down[state[k], _unit_at(probes, row, likely_units, bit)] = True


@kernel
def _set_up(
    modes: FailureModes,
    setting: _Setting,
    probes: Probes,
    rows: Ints,
    chance: Floats,
    down: Bools,
    lists: Lists,
    room_mw: Floats,
) -> None:
    for k, row in enumerate(rows):
        # Most probes are too unlikely or still clear, and need no look at the modes.
        level, least_mw = _aim(setting, probes, row, chance[k], 0.0), setting.levels_mw[0]
        # One that the modes held back may go further now, which matters at the lowest level.
        held_back = probes.known_mw[row] > least_mw + LOSS_MW or probes.trimmed[row]
        may_differ = level == 0 and (held_back or probes.stress[row] > 0)
        if level < 0 or (_is_clear(setting, probes, row, level) and not may_differ):
            probes.status[row] = Status.UNLIKELY if level < 0 else Status.CLEAR
            continue
        outages, returns = len(setting.standing), False
        for at in range(outages):
            lists.outages[at] = setting.standing[at]
        for component in probes.outages[row, :DEEPEST]:
            if component >= 0:
                down[component], lists.outages[outages] = not down[component], component
                outages, returns = outages + down[component], returns or not down[component]
        met, out = look_up(modes, down, outages, lists)
        known_mw = 0.0
        for at, mode in enumerate(met):
            room_mw[at] = -bound_mw(modes, mode, out, len(modes.items))
            known_mw = max(known_mw, -room_mw[at])
        level = _aim(setting, probes, row, chance[k], known_mw)
        probes.known_mw[row] = known_mw
        if level < 0:
            probes.status[row] = Status.UNLIKELY
        else:
            share, stress = _share_and_stress(setting, chance[k], level)
            # One outage can relieve what another overloads, so a weighty probe is not packed.
            weighty = level == 0 and share > 0.5
            probes.alone[row] = returns or weighty or known_mw > least_mw + LOSS_MW
            _harden(modes, setting, probes, row, level, stress, down, met, room_mw)
        for component in probes.outages[row, :DEEPEST]:
            if component >= 0:
                down[component] = setting.background[component]


@inline
def _is_clear(setting: _Setting, probes: Probes, row: int, level: int) -> bool:
    return probes.unknown_mw[row] <= setting.levels_mw[level] - setting.levels_mw[0] + LOSS_MW


@inline
def _aim(setting: _Setting, probes: Probes, row: int, chance: Floats, known_mw: float) -> int:
    """The level's number, or −1. A single outage aims at the lowest, since small sheds add up."""
    single, has_units = probes.outages[row, 1] < 0, probes.outages[row, DEEPEST] >= 0
    like = (
        setting.like_probes
        if not has_units
        else setting.like_with_one_unit
        if single
        else LIKE_WITH_UNITS
    )
    for level, mw in enumerate(setting.levels_mw):
        if mw >= probes.least_aim_mw[row] and mw + LOSS_MW >= known_mw:
            for which in range(len(chance)):
                if chance[which] * like >= setting.tolerance[which, level]:
                    unknown = known_mw <= setting.levels_mw[0] + LOSS_MW
                    return 0 if single and unknown and not has_units else level
    return -1


@inline
def _share_and_stress(setting: _Setting, chance: Floats, level: int) -> tuple[float, float]:
    """A probe's chance over the tolerance, and the rarest error with which it still matters."""
    most, stress = 0.0, 0.0
    for which in range(len(chance)):
        share = chance[which] / setting.tolerance[which, level]
        most = max(most, share)
        if setting.spread[which] and share * _LIKE_STRESSES > 2:
            # The normal tail beyond z is about exp(−(z + 0.7)² / 2).
            score = math.sqrt(2 * math.log(share * _LIKE_STRESSES)) - 0.7
            stress = max(stress, setting.spread[which] * min(score, 7.0))
    return most, stress


@inline
def _harden(
    modes: FailureModes,
    setting: _Setting,
    probes: Probes,
    row: int,
    level: int,
    stress: float,
    down: Bools,
    met: Ints,
    room_mw: Floats,
) -> None:
    """Set a probe's aim, stress, units and status. `room_mw` starts as minus each mode's shed."""
    aim_mw, taken, probes.trimmed[row] = setting.levels_mw[level], 0, False
    has_units = probes.outages[row, DEEPEST] >= 0
    # Probes with units differ in how much of the room they give to the error.
    for_stress = 0.98 * (row * 0.618 % 1 if has_units else 1.0)
    for at, mode in enumerate(met):
        room_mw[at] += aim_mw + LOSS_MW
        if stress * setting.rise_mw[mode] > for_stress * room_mw[at]:
            stress = for_stress * room_mw[at] / setting.rise_mw[mode]
    for at, mode in enumerate(met):
        room_mw[at] -= stress * setting.rise_mw[mode]

    for bit in range(0 if has_units else MOST_UNITS, MOST_UNITS + len(setting.likely_units)):
        unit = _unit_at(probes, row, setting.likely_units, bit)
        if unit < 0 or modes.item_of[unit] < 0:
            continue
        item, fits = modes.item_of[unit], True
        for at in range(0 if down[unit] else len(met)):
            fits &= modes.weight_mw[met[at], item] <= room_mw[at]
        for at in range(len(met) if fits and not down[unit] else 0):
            room_mw[at] -= modes.weight_mw[met[at], item]
        taken |= int(fits) << bit
        probes.trimmed[row] |= bit < MOST_UNITS and not fits

    harder = taken & ~probes.taken[row] or stress > probes.stress[row] + 1e-9
    if level == 0 and (harder or aim_mw < probes.aim_mw[row] - LOSS_MW):
        probes.unknown_mw[row] = np.inf
    same = (aim_mw, taken, stress) == (probes.aim_mw[row], probes.taken[row], probes.stress[row])
    if _is_clear(setting, probes, row, level):
        probes.status[row] = Status.CLEAR
    elif not (same and probes.status[row] == Status.LOSING):
        probes.status[row] = Status.WAITING
    probes.aim_mw[row], probes.taken[row], probes.stress[row] = aim_mw, taken, stress
