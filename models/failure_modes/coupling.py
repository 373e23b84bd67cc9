"""Which outages aggravate which, judged by distribution factors alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.compiled import kernel
from models.grid.grid import Grid
from models.network.factors import Factors, new_factors, refactor, solve
from models.network.network import Network
from models.steps import Steps

_PARTNERS = 8
_LEAST_SHARE = 0.15
_POCKET = 24
_KEPT_TOPOLOGIES = 4
_CELLS_AT_ONCE = 200_000


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """Of each branch in one topology, as component numbers padded with −1."""

    partners: Ints
    """The branches that pick up most of its flow when it trips."""
    pockets: Ints
    """Branch by end: the units whose loss would draw most power towards that end."""


class Coupling:
    def __init__(self, grid: Grid, network: Network) -> None:
        self.grid, self.network = grid, network
        self._factors = new_factors(network)
        self._neighbourhood: dict[bytes, Neighbourhood] = {}

    @cached_property
    def lead_branch(self) -> Ints:
        """By component, a branch that goes out with it, counted from 0; or −1."""
        branches = self.grid.branch_slice
        lead = np.full(len(self.grid.component_ids), -1)
        lead[branches] = np.arange(branches.stop - branches.start)
        for group, members in enumerate(self.grid.groups.members, self.grid.link_slice.stop):
            lead[group] = lead[list(members)].max(initial=-1)
        return lead

    @cached_property
    def group_of(self) -> Ints:
        """By component, a common-mode group it belongs to, or −1; and −1 for −1."""
        group_of = np.full(len(self.grid.component_ids) + 1, -1)
        for group, members in enumerate(self.grid.groups.members, self.grid.link_slice.stop):
            group_of[list(members)] = group
        return group_of

    def neighbourhood(self, down: Bools, failing: Bools) -> Steps[Neighbourhood]:
        """With the components `down` out, among those that are `failing` at all."""
        out = self._out(down)
        key = out.tobytes() + failing.tobytes()
        if key not in self._neighbourhood:
            partners = np.full((len(out), _PARTNERS), -1)
            pockets = np.full((len(out), 2, _POCKET), -1)
            size_mw = self.grid.generators.p_max_mw * failing[self.grid.generator_slice]
            at_once = _CELLS_AT_ONCE // max(len(out), 1) + 1
            for start in range(0, len(out), at_once):
                branches = np.arange(start, min(start + at_once, len(out)))
                flow, angle = self._transfers(np.tile(out, (len(branches), 1)), branches)
                own = np.arange(len(branches)), branches
                rest = np.abs(1 - flow[own])
                flow[own] = 0.0
                flow *= np.where(rest > 1e-9, 1 / (rest + 1e-300), 0.0)[:, None]
                partners[branches] = self._most_loaded(flow, failing, _PARTNERS)
                if size_mw.any():
                    pull = angle - np.median(angle, axis=1, keepdims=True)
                    for end, sign in enumerate((1, -1)):
                        # A unit far away is still worth more than an empty place.
                        pulls = np.maximum(sign * pull, 1e-6) * np.sqrt(size_mw)
                        pockets[branches, end] = _largest(pulls, _POCKET, 0.0)
                yield
            if len(self._neighbourhood) == _KEPT_TOPOLOGIES:
                del self._neighbourhood[next(iter(self._neighbourhood))]
            self._neighbourhood[key] = Neighbourhood(partners, pockets)
        return self._neighbourhood[key]

    def detours(self, down: Bools, component: Ints, failing: Bools, most: int) -> Ints:
        """In each state, the branches that carry most of what `component`, now down, used to."""
        flow, _ = self._transfers(self._out(down), self.lead_branch[component])
        return self._most_loaded(flow, failing, most)

    def _out(self, down: Bools) -> Bools:
        return np.ascontiguousarray(self.grid.with_members_down(down)[..., self.grid.branch_slice])

    def _most_loaded(self, flow: Floats, failing: Bools, most: int) -> Ints:
        branches = self.grid.branch_slice
        can_fail = self.grid.with_members_down(failing)[branches]
        found = _largest(np.abs(flow) * can_fail, most, _LEAST_SHARE)
        return np.where(found >= 0, found + branches.start, -1)

    def _transfers(self, out: Bools, branch: Ints) -> tuple[Floats, Floats]:
        unit_bus = self.network.position[self.grid.generators.bus]
        flow, angle = np.zeros(out.shape), np.zeros((len(out), len(unit_bus)))
        scratch = np.empty(len(self.network.position))
        _transfer(self.network, self._factors, out, branch, unit_bus, scratch, flow, angle)
        return flow, angle


def _largest(values: Floats, most: int, above: float) -> Ints:
    """By row, the columns of the largest values in falling order, padded with −1."""
    values = np.pad(values, ((0, 0), (0, max(most - values.shape[1], 0))))
    top = np.argpartition(-values, most - 1, axis=1)[:, :most]
    top = np.take_along_axis(top, np.argsort(-np.take_along_axis(values, top, 1), axis=1), 1)
    return np.where(np.take_along_axis(values, top, 1) > above, top, -1)


@kernel
def _transfer(
    network: Network,
    factors: Factors,
    out: Bools,
    branch: Ints,
    unit_bus: Ints,
    by_bus: Floats,
    flow: Floats,
    angle: Floats,
) -> None:
    """The flows, and the angles at the units, when 1 MW goes between each `branch`'s ends."""
    for state in range(len(out)):
        start, end = network.from_bus[branch[state]], network.to_bus[branch[state]]
        if refactor(network, factors, out[state]) and factors.island[start] == factors.island[end]:
            by_bus[:] = 0.0
            by_bus[start] += 1.0
            by_bus[end] -= 1.0
            solve(network, factors, by_bus)
            for other in range(out.shape[1]):
                across = by_bus[network.from_bus[other]] - by_bus[network.to_bus[other]]
                flow[state, other] = (
                    0.0 if out[state, other] else network.susceptance[other] * across
                )
            for unit in range(len(unit_bus)):
                angle[state, unit] = by_bus[unit_bus[unit]] * abs(
                    network.susceptance[branch[state]]
                )
