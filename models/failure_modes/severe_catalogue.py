"""The failure modes of a loss above a threshold.

Loads on single lines are lost independently, and their sheds add. So here a bridge has a weight, as
a unit has, and one mode stands for every combination of bridges that passes the threshold.
"""

from functools import cached_property
from typing import cast

import numpy as np
from scipy import sparse

from models.arrays import Bools, Floats
from models.curtailment.evaluator import Evaluator, States
from models.curtailment.excess import Excess
from models.failure_modes.catalogue import Catalogue, Stated
from models.failure_modes.inequalities import Inequalities
from models.failure_modes.probes import Probes, explained_on
from models.network import bridges

_LEAST_SHARE = 0.25
"""Of the threshold. A mode that sheds less passes it mostly by bridges, which have their own."""


class SevereCatalogue(Catalogue):
    def __init__(self, whole: Catalogue, threshold_mw: float, inequalities: Inequalities) -> None:
        """`whole` is the catalogue of any loss, at the same loading."""
        excess = cast(Evaluator, Excess(whole.evaluator, threshold_mw))
        super().__init__(whole.grid, excess, whole.loading, whole.roles, inequalities)
        self._whole, self._threshold_mw = whole, threshold_mw

    @cached_property
    def is_item(self) -> Bools:
        return self._whole.is_item | self._bridges

    def stated(self, price: sparse.csr_array, examples: States) -> Stated:
        weight_mw, base_mw, slope_mw = super().stated(price, examples)
        if len(base_mw):
            weight_mw[:, self._bridges[self.is_item]] = self._bridge_mw
        return weight_mw, base_mw, slope_mw

    def inherited(self) -> Inequalities:
        """The modes of any loss that could pass the threshold, and that of bridges alone."""
        modes, every = self._whole.modes, self._whole.inequalities
        needs = abs(every.needs)
        on_bridges, weight_mw = needs @ self._bridges.astype(float), modes.weight_mw.sum(axis=1)
        can = modes.base_mw + weight_mw + modes.slope_mw > _LEAST_SHARE * self._threshold_mw
        only_bridge = (on_bridges == 1) & (np.diff(needs.indptr) == 1) & (weight_mw == 0)
        found = every[np.flatnonzero(can & ~only_bridge)]
        # A bridge that a mode needs is given its weight, so that is taken out of the constant.
        counted_mw = (found.needs > 0)[:, np.flatnonzero(self._bridges)] @ self._bridge_mw
        found.constant_mw = found.constant_mw - counted_mw - self._threshold_mw
        if self._bridge_mw.any():
            alone = Inequalities.blank(self.grid, 1)
            alone.constant_mw -= self._threshold_mw
            found.extend(alone)
        return found

    @cached_property
    def _bridges(self) -> Bools:
        grid, roles, found = self.grid, self.roles, np.zeros(len(self.roles.fixed), bool)
        if self.evaluator.convex:
            closed = np.flatnonzero(~grid.with_members_down(roles.topology)[grid.branch_slice])
            ends = grid.branches.from_bus, grid.branches.to_bus
            found[grid.branch_slice] = (
                bridges.search(len(grid.buses.ids), *ends, closed).beyond >= 0
            )
        return found & roles.failing & ~roles.volatile

    @cached_property
    def _bridge_mw(self) -> Floats:
        """What each adds to the shed by itself."""
        probes = Probes.of(np.append(np.flatnonzero(self._bridges), -1)[:, None])
        shed_mw = explained_on(self._whole.modes, self.roles.topology[None], probes, 0.0)
        return (shed_mw[:-1] - shed_mw[-1]).clip(0)
