"""The search for a few operations that bring flows within limits: a beam search, shortest first.

Each plan in the beam is extended by every operation that is allowed. Distribution factors rank the
extensions, first on the branches that are over their limits and then, for the best, on all. Under
AC the best of those get a power flow, so that the next round starts from true flows.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.grid.grid import BASE_MVA
from models.network.ac.power_flow import variants_of
from models.operating.ac_flow import slack_shares
from models.operating.operating_point import OperatingPoint
from models.operating.sections import COUPLER_PU
from models.operating.switching_factors import SwitchingFactors

MOST_OPERATIONS = 3
_WATCHED = 8
"""The worst branches of a plan, on which every extension of it is judged."""
_EXTENSIONS = 40
"""Of each plan, that are judged on all branches."""
_SOLVED = 48
"""Plans of each length that get a power flow."""
_BEAM = 20
_HALF_SPLITS = 6
"""Plans that join the beam for what they allow: a bus with two couplers splits at the second."""
_LEAST_GAIN = 1e-3
"""An operation must move this share of a rating off some branch that is over its limit."""


class Plan(NamedTuple):
    """Some branches switched, and what that gives. Arrays are by branch of the sectioned grid."""

    switched: tuple[int, ...]
    excess: float
    """The sum of the flows above their limits, each as a share of its rating."""
    across: Floats
    """δ, which for a closed branch is its flow over its susceptance."""
    size_mw: Floats
    voltage_pu: Floats | None = None


class Search:
    """From a state of the sectioned grid, with limits and ratings for all of its branches."""

    def __init__(
        self,
        state: OperatingPoint,
        factors: SwitchingFactors,
        allowed: Bools,
        limit_mw: Floats,
        rating_mw: Floats,
    ) -> None:
        topology = state.topology
        self._state, self._factors, self._limit_mw = state, factors, limit_mw
        self._per_rating = 1 / rating_mw
        self._allowed = allowed & np.equal(*topology.island[[topology.from_bus, topology.to_bus]])
        self._is_coupler = np.abs(factors.susceptance) >= 1 / COUPLER_PU

    def plans(self) -> Iterator[list[Plan]]:
        """For each length from 1, the best plans in order. It gives [] between rounds of work."""
        beam = [self._unswitched()]
        for _ in range(MOST_OPERATIONS):
            found: dict[frozenset[int], Plan] = {}
            halves: list[Plan] = []
            for plan in beam:
                extended, half_splits = self._extensions(plan)
                found |= {frozenset(each.switched): each for each in extended}
                halves += half_splits
                yield []
            best = self._solved(sorted(found.values(), key=_excess)[:_SOLVED])
            yield best
            beam = [x for x in best if x.excess > 0][:_BEAM] + halves[: 2 * _HALF_SPLITS]

    def _unswitched(self) -> Plan:
        state, topology = self._state, self._state.topology
        if state.ac:
            voltage = state.ac.state.voltage
            turn = np.exp(-1j * topology.network.shift / BASE_MVA)
            across = np.angle(voltage[topology.from_bus] * voltage[topology.to_bus].conj() * turn)
        else:
            angle = topology.angles(state.injections.net_mw)
            across = angle[topology.from_bus] - angle[topology.to_bus]
            across -= topology.network.shift / BASE_MVA
        voltage_pu = state.ac.voltage_pu if state.ac else None
        plan = Plan((), 0.0, BASE_MVA * across, np.zeros(len(across)))
        return self._with_flows(plan, ~topology.out, *state.flows, voltage_pu)

    def _with_flows(
        self, plan: Plan, closed: Bools, flow_mw: Floats, size_mw: Floats, voltage_pu: Floats | None
    ) -> Plan:
        across, sizes_mw, own = plan.across.copy(), np.zeros(len(closed)), slice(len(flow_mw))
        across[own] = np.where(closed[own], flow_mw / self._factors.susceptance[own], across[own])
        sizes_mw[own] = size_mw
        excess = float((sizes_mw - self._limit_mw).clip(0) @ self._per_rating)
        return Plan(plan.switched, excess, across, sizes_mw, voltage_pu)

    def _extensions(self, plan: Plan) -> tuple[list[Plan], list[Plan]]:
        """The best, and those that open one of several couplers between the same sections."""
        factors = self._factors
        for earlier in plan.switched:
            factors = factors.switched(earlier)
        over = (plan.size_mw - self._limit_mw).clip(0) * self._per_rating
        watched = np.argsort(-over)[: min(_WATCHED, np.count_nonzero(over > 0))]
        if not len(watched):
            return [], []
        pivots, allowed = factors.pivots, self._allowed.copy()
        allowed[list(plan.switched)] = False
        option = np.flatnonzero(allowed & np.isfinite(pivots))
        pull = plan.across[option] / pivots[option]
        size_of = _Sizes(plan, factors, self._state)

        across = plan.across[watched] - factors.columns(watched)[:, option].T * pull[:, None]
        size_mw = size_of(across, watched) * (option[:, None] != watched)
        gain = ((plan.size_mw[watched] - size_mw) * self._per_rating[watched]).max(axis=1)
        left = (size_mw - self._limit_mw[watched]).clip(0) @ self._per_rating[watched]
        helps = np.flatnonzero(gain > _LEAST_GAIN)
        best = helps[np.argsort(left[helps], kind="stable")[:_EXTENSIONS]]
        has_twin = self._is_coupler & factors.closed & (np.abs(pivots) > 0.05 * COUPLER_PU)
        halves = np.flatnonzero(has_twin[option] & (gain > 0))
        halves = halves[np.argsort(-gain[halves], kind="stable")[:_HALF_SPLITS]]

        chosen = np.append(best, halves)
        if not len(chosen):
            return [], []
        branch = option[chosen]
        across = plan.across - factors.columns(branch) * pull[chosen, None]
        size_mw, rows = size_of(across, slice(None)), np.arange(len(branch))
        own_mw = np.abs(across[rows, branch] * factors.susceptance[branch])
        size_mw[rows, branch] = own_mw * ~factors.closed[branch]
        excess = (size_mw - self._limit_mw).clip(0) @ self._per_rating
        found = [
            Plan((*plan.switched, k), excess[row], across[row], size_mw[row], plan.voltage_pu)
            for row, k in enumerate(branch.tolist())
        ]
        return found[: len(best)], found[len(best) :]

    def _solved(self, plans: list[Plan]) -> list[Plan]:
        """Under DC the factors are exact. Under AC, a plan with no solution is dropped."""
        ac, found = self._state.ac, []
        if not (ac and plans):
            return plans
        at = self._state.topology.from_bus[[plan.switched[0] for plan in plans]]
        for bus in np.unique(ac.forest.root[at[ac.whole.live[at]]]):
            island = ac.island_of(bus)
            some = [plans[k] for k in np.flatnonzero(island.live[at])]
            schedule = ac.schedule(slack_shares(ac.injections, island.live))
            variants = variants_of(np.array([plan.switched for plan in some]))
            inside = island.live[ac.grid.branches.from_bus]
            for rows, outcomes in island.vary(schedule, ac.state, variants):
                for plan, slack, flow, current, voltage_pu in zip(
                    some[rows], *outcomes, strict=True
                ):
                    if not np.isnan(slack):
                        closed = self._factors.closed.copy()
                        closed[list(plan.switched)] ^= True
                        flows_mw = np.where(inside, BASE_MVA * np.array([flow, current]), ac.flows)
                        found.append(
                            self._with_flows(plan, closed, flows_mw[0], flows_mw[1], voltage_pu)
                        )
        return sorted(found, key=_excess)


class _Sizes:
    """The size of each flow at another δ, if its reactive part and its voltage stay as they are."""

    def __init__(self, plan: Plan, factors: SwitchingFactors, state: OperatingPoint) -> None:
        self._slope = factors.susceptance * factors.closed
        if plan.voltage_pu is not None:
            voltage_pu = plan.voltage_pu[state.topology.from_bus]
            self._slope /= np.where(voltage_pu > 0, voltage_pu, 1.0)
        self._rest = (plan.size_mw**2 - (self._slope * plan.across) ** 2).clip(0)

    def __call__(self, across: Floats, branches: Ints | slice) -> Floats:
        return np.sqrt((across * self._slope[branches]) ** 2 + self._rest[branches])


def _excess(plan: Plan) -> float:
    return plan.excess
