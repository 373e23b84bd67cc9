"""A rough map of critical clearing times, which tells the sampler where to look.

Stability is not monotone in the clearing time, least of all after a failed reclosing, whose second
fault may check the swing or add to it. So times are tried upwards, and bisected only within the
last step. An error here costs samples, but cannot bias the estimate. Times are in standard
deviations from the mean.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from models.arrays import Bools, Floats, Ints
from models.grid.grid import Grid
from models.stability.fault_table import FaultTable
from models.stability.simulator import Simulator

QUANTILES = np.linspace(0, 1, 5)
"""Of the position along a line."""
_LADDER = np.array([-4.0, 1, 2, 3, 4, 5, 6, 7, 8])
"""The first rung is taken to be stable."""
_NEVER = len(_LADDER)
_HALVINGS = 3


def batch_size(grid: Grid) -> int:
    """Faults to simulate between looks at the clock: about a second's worth."""
    return int(np.clip(2e9 / len(grid.generators.ids) ** 3, 8, 1024))


@dataclass(frozen=True, eq=False)
class ClearingMap:
    """Rough critical clearing times, by fault site and type."""

    critical: Floats
    """By site, type, reclosing and quantile. Infinite where nothing up to `longest` is unstable."""
    longest: float
    simulations: int
    complete: bool


class _Prober:
    """Simulates points of the map until time runs out."""

    def __init__(
        self, simulator: Simulator, fault_table: FaultTable, expired: Callable[[], bool]
    ) -> None:
        self._simulator, self._fault_table, self._expired = simulator, fault_table, expired
        self.shape = (*fault_table.share.shape, len(QUANTILES))
        self.simulations = 0

    def climb(self, rung: Ints, chosen: Bools, step: int) -> None:
        """Try the chosen points that have held so far at this step, and mark those that fail."""
        points = np.flatnonzero(chosen & (rung == _NEVER))
        rung.flat[points[self._unstable(points, _LADDER[step])]] = step

    def bisect(self, rung: Ints) -> Floats:
        points = np.flatnonzero(rung < _NEVER)
        low, high = _LADDER[rung.flat[points] - 1], _LADDER[rung.flat[points]]
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            unstable = self._unstable(points, middle)
            low, high = np.where(unstable, low, middle), np.where(unstable, middle, high)
        critical = np.full(self.shape, np.inf)
        critical.flat[points] = low
        return critical

    def _unstable(self, points: Ints, deviation: Floats | float) -> Bools:
        site, kind, reclosing, at = np.unravel_index(points, self.shape)
        faults = self._fault_table.faults(site, QUANTILES[at], kind, reclosing, deviation)
        unstable = np.zeros(len(points), bool)
        for chunk in np.array_split(
            np.arange(len(points)), len(points) // batch_size(self._simulator.point.grid) + 1
        ):
            if len(chunk) and not self._expired():
                unstable[chunk] = self._simulator.unstable(faults.take(chunk))
                self.simulations += len(chunk)
        return unstable


def clearing_map(
    simulator: Simulator, fault_table: FaultTable, expired: Callable[[], bool]
) -> ClearingMap:
    """Tries the worst type at each line's ends and middle, and more only where that fails."""
    prober = _Prober(simulator, fault_table, expired)
    possible = (fault_table.share > 0) & simulator.in_service[:, None, None]
    worse = np.cumsum(possible[:, ::-1], axis=1)[:, ::-1] - possible
    worst = np.broadcast_to((possible & (worse == 0))[..., None], prober.shape)
    first = np.isin(QUANTILES, (0, 0.5, 1))
    rung = np.full(prober.shape, _NEVER)
    site_share, found = fault_table.share.sum(axis=(1, 2)), 0.0

    exposed = np.zeros(len(site_share), bool)
    for top in range(1, _NEVER):
        prober.climb(rung, worst & first, top)
        newly = (rung == top).any(axis=(1, 2, 3)) & ~exposed
        exposed |= newly
        found += site_share[newly].sum() * ndtr(-_LADDER[top])
        if ndtr(-_LADDER[top]) < found / 5:
            break
    for step in range(1, top + 1):
        prober.climb(rung, worst & ~first & exposed[:, None, None, None], step)
        failed = rung.min(axis=1) <= step
        for kind in reversed(range(prober.shape[1])):
            milder = np.zeros(prober.shape, bool)
            milder[:, kind] = failed & possible[:, kind, :, None] & ~worst[:, kind]
            prober.climb(rung, milder, step)
            failed &= (rung[:, kind] <= step) | ~milder[:, kind]
    return ClearingMap(prober.bisect(rung), float(_LADDER[top]), prober.simulations, not expired())
