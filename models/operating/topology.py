"""The DC network with some branches out: its islands, flows and distribution factors."""

import numpy as np

from models.arrays import Bools, Floats, sum_by
from models.compiled import kernel
from models.grid.grid import BASE_MVA
from models.network import bridges
from models.network.elimination import Elimination, eliminate, new_elimination, switch
from models.network.factors import Factors, new_factors, power_flow, take_lane
from models.network.network import Network

_NUDGE = 1 + 1e-7
"""Where a negative reactance cancels a pivot, it is changed by this factor so that it does not."""


class Topology:
    """Its arguments and answers number buses as the grid does."""

    def __init__(self, network: Network, out: Bools) -> None:
        self.out, self.factors = np.ascontiguousarray(out), new_factors(network)
        _factor(network, new_elimination(network), self.out, self.factors)
        if np.isnan(self.factors.inverse_pivot).any():
            nudge = np.where(network.susceptance < 0, _NUDGE, 1.0)
            network = network._replace(susceptance=network.susceptance * nudge)
            _factor(
                network, new_elimination(network, least_pivot_share=0.0), self.out, self.factors
            )
        self.network, self._unshifted = network, network._replace(shifters=network.shifters[:0])
        bus_at = np.argsort(network.position)
        self.from_bus, self.to_bus = bus_at[network.from_bus], bus_at[network.to_bus]
        self.forest = bridges.search(len(bus_at), self.from_bus, self.to_bus, np.flatnonzero(~out))
        self.island = np.unique(self.forest.root, return_inverse=True)[1]

    def flows_mw(self, injection_mw: Floats) -> Floats:
        """Of injections that balance in each island."""
        return self._solve(self.network, injection_mw)[1]

    def angles(self, injection_mw: Floats) -> Floats:
        """In radians."""
        return self._solve(self.network, injection_mw)[0] / BASE_MVA

    def sensitivity(self, weight: Floats) -> Floats:
        """The rise in Σ weight · flow, per MW injected at each bus and taken at one of its island.

        The network's matrix is symmetric, so that is one solve however many branches have weight.
        """
        weight = np.pad(weight, (0, len(self.out) - len(weight)))
        pull, buses = weight * self.network.susceptance, len(self.island)
        source = sum_by(self.from_bus, pull, buses) - sum_by(self.to_bus, pull, buses)
        return self._solve(self._unshifted, source)[0]

    def transfer_angles(self, branch: int) -> Floats:
        """By bus, for a unit sent between the ends of this branch, be it open or closed."""
        source = np.zeros(len(self.island))
        source[self.from_bus[branch]] += 1
        source[self.to_bus[branch]] -= 1
        return self._solve(self._unshifted, source)[0]

    def _solve(self, network: Network, injection_mw: Floats) -> tuple[Floats, Floats]:
        placed, angle = np.empty((2, len(injection_mw)))
        placed[network.position] = injection_mw
        flow_mw = np.empty(len(self.out))
        _power_flow(network, self.factors, placed, angle, flow_mw)
        return angle[network.position], flow_mw


@kernel
def _factor(network: Network, every: Elimination, out: Bools, factors: Factors) -> None:
    switch(network, every, 0, out)
    eliminate(network, every)
    take_lane(every, 0, factors)


@kernel
def _power_flow(
    network: Network, factors: Factors, injection_mw: Floats, angle: Floats, flow_mw: Floats
) -> None:
    power_flow(network, factors, injection_mw, angle, flow_mw)
