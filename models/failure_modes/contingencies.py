"""Which sets of outages a search tries. Each is a row of component numbers."""

import numpy as np

from models.arrays import Bools, Ints
from models.failure_modes.coupling import Coupling, Neighbourhood
from models.failure_modes.significance import Significance
from models.steps import Steps

_ALL_PAIRS_UP_TO = 64
"""With no more branches than this, every pair is followed further, and not just tried."""
_CELLS_AT_ONCE = 1 << 20


class Contingencies:
    def __init__(
        self,
        coupling: Coupling,
        around: Neighbourhood,
        significance: Significance,
        background: Bools,
        most: int,
    ) -> None:
        """`most` is about how many the search can afford at each step."""
        self._coupling, self.around, self._significance = coupling, around, significance
        self._roles, self._background, self._most = significance.roles, background, most
        self._free = self._roles.failing & ~background
        self._branches = np.count_nonzero(self._free & self._roles.switching)
        self.many = self._branches > _ALL_PAIRS_UP_TO
        """Whether only the pairs that share flow are followed."""

    def branches(self, singles: Ints) -> Ints:
        """Those that change the network."""
        return singles[self._roles.switching[singles[:, 0]]]

    def close_to(self, components: Bools, branches: Ints) -> Ints:
        close = self._coupling.close_to(components, self.around)
        return branches[close[self._coupling.lead_branch[branches[:, 0]]]]

    def all_pairs(self, singles: Ints) -> Ints:
        """On a grid of middling size, where each pair can be tried but not followed further."""
        few = self.many and self._branches <= np.sqrt(3 * self._most)
        pairs = np.column_stack(np.triu_indices(len(singles) if few else 0, 1))
        return self._worth_trying(singles[pairs, 0])

    def extended(self, contingencies: Ints) -> Steps[Ints]:
        """Those worth trying with one more branch out, on the path that the flow has taken."""
        if contingencies.shape[1] > 1:
            contingencies, more = yield from self._detours(contingencies)
        elif not self.many:
            more = np.tile(contingencies.T, (len(contingencies), 1))
        else:
            more = self.around.partners[self._coupling.lead_branch[contingencies[:, 0]]]
        if self._coupling.grid.groups.ids:
            more = np.hstack([more, self._coupling.group_of[more]])
        longer = np.column_stack([contingencies.repeat(more.shape[1], axis=0), more.ravel()])
        return self._worth_trying(self._distinct(longer))

    def _detours(self, contingencies: Ints) -> Steps[tuple[Ints, Ints]]:
        """Those that could matter with one more branch out, and where their flow now goes."""
        roles = self._roles
        likeliest = np.argmax(roles.highest * (roles.switching & self._free))
        contingencies = self._worth_trying(np.insert(contingencies, 0, likeliest, axis=1))[:, 1:]
        more = np.empty((len(contingencies), 4 if contingencies.shape[1] == 2 else 3), int)
        at_once = _CELLS_AT_ONCE // len(self._background) + 1
        for start in range(0, len(contingencies), at_once):
            part = contingencies[start : start + at_once]
            down = np.tile(self._background, (len(part), 1))
            np.put_along_axis(down, part, True, axis=1)
            found = self._coupling.detours(down, part[:, 0], roles.failing, more.shape[1])
            more[start : start + at_once] = found
            yield
        return contingencies, more

    def _distinct(self, longer: Ints) -> Ints:
        """Each set once, of those whose last outage adds something."""
        added = longer[:, -1]
        fresh = (added >= 0) & self._free[added] & (longer[:, :-1] != added[:, None]).all(axis=1)
        longer = longer[fresh]
        return longer[np.unique(self._coupling.labels(longer), return_index=True)[1]]

    def _worth_trying(self, contingencies: Ints) -> Ints:
        return self._significance.worth_trying(contingencies, 2 * self._most)
