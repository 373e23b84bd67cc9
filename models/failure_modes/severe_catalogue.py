"""The failure modes of a loss above a threshold.

Branches that shed load by themselves mostly do so in different places, and their sheds add. So here
such a branch has a weight, as a unit has, and one mode stands for every combination of them that
passes the threshold.
"""

from functools import cached_property
from typing import cast

import numpy as np
from scipy import sparse

from models.arrays import Bools, Floats
from models.curtailment.evaluator import Evaluator, States
from models.curtailment.excess import Excess
from models.curtailment.solution import LOSS_MW
from models.failure_modes.catalogue import Catalogue, Stated
from models.failure_modes.inequalities import Inequalities
from models.failure_modes.probes import Probes, explained_on
from models.network import bridges

_LEAST_SHARE = 0.25
"""Of the threshold. A mode that sheds less passes it mostly by those, which have their own."""


class SevereCatalogue(Catalogue):
    def __init__(self, whole: Catalogue, threshold_mw: float, inequalities: Inequalities) -> None:
        """`whole` is the catalogue of any loss, at the same loading."""
        excess = cast(Evaluator, Excess(whole.evaluator, threshold_mw))
        super().__init__(whole.grid, excess, whole.loading, whole.roles, inequalities)
        self._whole, self._threshold_mw = whole, threshold_mw

    @cached_property
    def is_item(self) -> Bools:
        return self._whole.is_item | (self._alone_mw > 0)

    @cached_property
    def moves_prices(self) -> Bools:
        """A bridge does not: it leaves the rest of the network as it was."""
        grid, found = self.grid, self.roles.switching.copy()
        closed = np.flatnonzero(~grid.with_members_down(self.roles.topology)[grid.branch_slice])
        ends = grid.branches.from_bus, grid.branches.to_bus
        is_bridge = bridges.search(len(grid.buses.ids), *ends, closed).beyond >= 0
        found[grid.branch_slice] = ~(is_bridge & self.evaluator.convex)
        return found | (self._alone_mw == 0) & self.roles.switching

    def stated(self, price: sparse.csr_array, examples: States) -> Stated:
        weight_mw, base_mw, slope_mw = super().stated(price, examples)
        alone_mw = self._alone_mw[self.is_item]
        weight_mw[:, alone_mw > 0] = alone_mw[alone_mw > 0]
        return weight_mw, base_mw, slope_mw

    def inherited(self) -> Inequalities:
        """The modes of any loss that could pass the threshold, and that of branches alone."""
        modes, every = self._whole.modes, self._whole.inequalities
        weight_mw, weighted = (
            modes.weight_mw.sum(axis=1),
            abs(every.needs) @ np.sign(self._alone_mw),
        )
        can = modes.base_mw + weight_mw + modes.slope_mw > _LEAST_SHARE * self._threshold_mw
        only_weight = (weighted == 1) & (np.diff(every.needs.indptr) == 1) & (weight_mw == 0)
        found = every[np.flatnonzero(can & ~only_weight)]
        # A branch that a mode needs is given its weight, so that is taken out of the constant.
        counted_mw = (found.needs > 0) @ self._alone_mw
        found.constant_mw = found.constant_mw - counted_mw - self._threshold_mw
        if self._alone_mw.any():
            alone = Inequalities.blank(self.grid, 1)
            alone.constant_mw -= self._threshold_mw
            found.extend(alone)
        return found

    @cached_property
    def _alone_mw(self) -> Floats:
        """By component, what the outage of a branch or group adds to the shed by itself."""
        roles, found = self.roles, np.zeros(len(self.roles.fixed))
        each = np.flatnonzero(roles.switching & roles.failing & ~roles.volatile)
        probes = Probes.of(np.append(each, -1)[:, None])
        shed_mw = explained_on(self._whole.modes, (roles.topology | roles.fixed)[None], probes, 0.0)
        found[each] = shed_mw[:-1] - shed_mw[-1]
        return found * (found > LOSS_MW)
