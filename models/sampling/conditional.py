"""Exact draws from within the known failure modes, at one level of shed.

With p the true density, this part of the sampler has the density

    q(x) = p(x) · Σₘ [x passes the level under mode m] · (aₘ + bₘ·excessₘ(x)).

The scores a and b give each mode a share of the draws in proportion to its probability, and to its
expected shed where EDNS is wanted. That bounds the weights of all the losses that are known (Owen,
Maximov and Chertkov, "Importance sampling the union of rare events").
"""

from typing import NamedTuple

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.compiled import compiled, inline, inner, kernel
from models.failure_modes.convolution import (
    TABLE_SIZE,
    UP,
    Convolution,
    ModeProbabilities,
    cell_steps,
    item_steps,
)
from models.failure_modes.failure_modes import FailureModes, Lists, list_items, look_up, new_lists
from models.grid.causes import Failures
from models.grid.outage_rows import list_down
from models.sampling.blame import blamed

_EDNS_EMPHASIS = 0.3
"""The share of the draws at level 0 that go by the shed rather than by the probability."""
_NEGLIGIBLE, _UNDERFLOW = 1e-6, 1e-290


class _Scores(NamedTuple):
    """By mode: a, b, and its share of the draws."""

    per_loss: Floats
    per_mw: Floats
    share: Floats


class WithinModes:
    """The part of a mixture that draws from the modes. One that is often wrong gets fewer draws."""

    def __init__(self, measured: ModeProbabilities) -> None:
        self.measured, self._counts = measured, np.ones((2, 0))
        """Two rows, by mode: its draws, and those that passed the level. Both start at 1."""

    def prepare(self, modes: FailureModes, evenly: bool) -> Floats:
        """Fix the scores for a sample. Returns the modes' summed probability and expected excess.

        To draw `evenly` is to give the lesser modes more than their due.
        """
        self._modes, self._sums = modes, self.measured.follow(modes)
        new = np.ones((2, len(modes.base_mw) - self._counts.shape[1]))
        self._counts = np.concatenate([self._counts, new], axis=1)
        hit_rate = self._counts[1] / self._counts[0]
        masses = hit_rate * (self._sums.probability, self._sums.mean_mw)
        if (totals := masses.sum(axis=1)).min() < _UNDERFLOW:
            return 0 * totals
        emphasis = 0.0 if self.measured.level_mw else _EDNS_EMPHASIS
        share = (per := (1 - emphasis, emphasis) / totals) @ masses
        favour = (share > _NEGLIGIBLE) / (np.sqrt(share + _NEGLIGIBLE) if evenly else 1.0)
        favour /= share @ favour
        self._scores = _Scores(
            per[0] * favour * hit_rate, per[1] * favour * hit_rate, share * favour
        )
        return totals

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Failures, Floats, Ints]:
        """The failures, scores and modes. Each mode gets its share of the draws to within one."""
        edges, distribution = np.cumsum(self._scores.share), self.measured.distribution
        source = edges.searchsorted((np.arange(size) + rng.random()) * (edges[-1] / size))
        causes, columns, cell = distribution.causes, self.measured.columns, np.zeros(size, np.int64)
        failures = causes.draw(size, rng)
        down = columns.down(failures) if len(causes.pairs) else failures.own
        _draw(self._modes, self._sums, self._scores, source, rng, down, cell)
        if len(causes.pairs):
            failures = blamed(causes, columns, self._modes, source, failures, down, rng)
        return failures, distribution.uncertainty.score(cell, rng), source

    def density(self, failures: Failures, down: Bools, score: Floats) -> Floats:
        """Over the true density. `down` is what the `failures` take out."""
        cell, found = self.measured.distribution.uncertainty.cell(score), np.zeros(len(down))
        differ = self.measured.level_mw and len(self.measured.distribution.causes.pairs)
        states = down, self.measured.columns.down(failures) if differ else down[:0], cell
        _density(self._modes, self._sums, self._scores, *states, new_lists(self._modes), found)
        return found

    def count(self, source: Ints, passed: Floats) -> None:
        """Take note of which draws from these modes passed the level."""
        for counts, values in zip(self._counts, (None, passed), strict=True):
            counts += np.bincount(source, values, len(counts))


@inline
def _worth(table: Floats, threshold: int, per_step: float, row: int, s: int) -> float:
    """The expected score of a state whose sum stands at `s`, with `row` items still to be drawn.

    Each row of the table ends at the threshold. Past that, the worth rises by `per_step`.
    """
    size = max(threshold, 0)
    return table[np.uint64(row * (size + 1) + min(s, size))] + per_step * max(s - threshold, 0)


@inner
def _tabulate(
    modes: FailureModes,
    sums: Convolution,
    mode: int,
    per_step: float,
    table: Floats,
    weighted: Ints,
) -> int:
    """Fill the table for `_worth` from its first row. List and count the items with a weight."""
    size, count = max(sums.threshold[mode], 0), 0
    for item in range(sums.items):
        steps = item_steps(modes, sums, mode, item, UP)
        if steps > 0:
            weighted[count, 0], weighted[count, 1] = modes.items[item], steps
            count, chance = count + 1, sums.p[modes.items[item]]
            row, later = table[count * (size + 1) :], table[(count - 1) * (size + 1) :]
            shifted = later[steps:]
            for s in range(size - steps):
                row[s] = (1 - chance) * later[s] + chance * shifted[s]
            for s in range(max(size - steps, 0), size + 1):
                past = later[size] + per_step * (s + steps - size)
                row[s] = (1 - chance) * later[s] + chance * past
    return count


@compiled(nogil=True, error_model="numpy")
def _draw(
    modes: FailureModes,
    sums: Convolution,
    scores: _Scores,
    source: Ints,
    rng: np.random.Generator,
    down: Bools,
    cell: Ints,
) -> None:
    """Redraw each state within its `source` mode: first the error's cell, then item by item."""
    table = np.empty(min((sums.items + 1) * (max(sums.threshold.max(), 0) + 1), TABLE_SIZE))
    weighted, edges, count = np.empty((sums.items, 2), np.int64), np.zeros_like(sums.cell_tail), 0
    for state, mode in enumerate(source):
        threshold, per_step = sums.threshold[mode], scores.per_mw[mode] / sums.steps_per_mw[mode]
        if state == 0 or mode != source[state - 1]:
            table[: max(threshold, 0)], table[max(threshold, 0)] = (
                0,
                scores.per_loss[mode] + per_step,
            )
            count = _tabulate(modes, sums, mode, per_step, table, weighted)
            for c in range(len(edges) - 1):
                worth = _worth(table, threshold, per_step, count, cell_steps(sums, mode, c))
                edges[c + 1] = edges[c] + worth * (sums.cell_tail[c] - sums.cell_tail[c + 1])
        cell[state] = np.searchsorted(edges[1:-1], rng.random() * edges[-1], side="right")
        s = cell_steps(sums, mode, cell[state])
        for k in range(modes.needs_start[mode], modes.needs_start[mode + 1]):
            down[state, modes.needs[k]] = modes.needs_down[k]
        # One random number picks the next outage: it is the item that brings `left` below zero.
        left, all_up = rng.random() * _worth(table, threshold, per_step, count, s), 1.0
        for row in range(count - 1, -1, -1):
            component, steps = np.uint64(weighted[row, 0]), weighted[row, 1]
            left -= all_up * sums.p[component] * _worth(table, threshold, per_step, row, s + steps)
            down[state, component], all_up = left < 0, all_up * (1 - sums.p[component])
            if left < 0:
                s += steps
                left, all_up = rng.random() * _worth(table, threshold, per_step, row, s), 1.0


@kernel
def _density(
    modes: FailureModes,
    sums: Convolution,
    scores: _Scores,
    down: Bools,
    columns: Bools,
    cell: Ints,
    lists: Lists,
    found: Floats,
) -> None:
    """`columns` is empty if the items are down just where `down` says."""
    for state in range(len(down)):
        met, out = look_up(modes, down[state], list_down(down[state], lists.outages), lists)
        if len(columns):
            out = lists.items[: list_items(modes, list_down(columns[state], lists.outages), lists)]
        for mode in met:
            if not scores.share[mode]:
                continue
            s = cell_steps(sums, mode, cell[state]) - sums.threshold[mode] + 1
            for item in out:
                s += item_steps(modes, sums, mode, item, UP) * (item < sums.items)
            if s > 0:
                found[state] += (
                    scores.per_loss[mode] + scores.per_mw[mode] * s / sums.steps_per_mw[mode]
                )
